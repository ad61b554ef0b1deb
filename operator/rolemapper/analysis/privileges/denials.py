"""Finds the gains that `--deny-admin` and `--deny-index` refuse."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rolemapper.analysis.budget import Undecided
from rolemapper.analysis.changes import Conclusion
from rolemapper.analysis.privileges.admins import AdminQuestion
from rolemapper.analysis.privileges.aliases import Target
from rolemapper.analysis.privileges.differences import Claim, Difference, DifferenceFinder
from rolemapper.analysis.privileges.patterns import Pattern
from rolemapper.analysis.privileges.permissions import Kind, Limit
from rolemapper.analysis.privileges.population import Population
from rolemapper.models.accounts import LiveFacts
from rolemapper.text.words import word


class Denials(NamedTuple):
    """What nobody may gain: any privilege on the indices that match these patterns, or being an administrator."""

    indices: Sequence[str] = ()
    admin: bool = False


NO_DENIALS = Denials()


class NewAdmin(NamedTuple):
    """A role through which somebody becomes an administrator, or may do so."""

    role: str
    why: str
    conclusion: Conclusion


def find_new_admins(population: Population, gains: Sequence[Difference], live: LiveFacts | None) -> Iterator[NewAdmin]:
    """Yields each role that makes somebody an administrator who was none before, or may do so."""
    here, there = (AdminQuestion(side.catalog, live) for side in (population.here, population.there))
    gained = (item.claim.permission for item in gains)
    roles = dict.fromkeys(item.role for item in gained if item.kind is not Kind.INDEX or item.allows_restricted)
    if not (allowances := {role: found for role in roles if (found := here.about_roles(role))}):
        return
    earlier = ((role, there.about_roles(role)) for role in there.catalog.names)
    already = frozenset(frozenset([role]) for role, found in earlier if found and found.through)
    for role, allowance in allowances.items():
        if any(conclusion := population.conclude((role,), already, frozenset(), "")):
            doubt = conclusion.doubt if allowance.through else allowance.why
            yield NewAdmin(role, allowance.why, conclusion._replace(doubt=doubt))


def why_index_is_denied(
    pattern: str, finder: DifferenceFinder, gains: Sequence[Difference], live: LiveFacts | None
) -> str | None:
    """Says why it is not proved that nobody gains a privilege on a matching index, or returns None if it is."""
    try:
        target = Target(Pattern(pattern), live.aliases if live else {})
        if why := next((why for item in gains for why in _violations(item.claim, target, finder)), None):
            return why
    except Undecided as doubt:
        return str(doubt)
    claim = next((item.claim for item in gains if item.claim.permission.kind is Kind.INDEX), None)
    if claim and live and (why := live.not_read.get("aliases")):
        return f"someone gains {claim.privilege} on {word(claim.pattern.text)}, which may match an alias. {why}"
    return None


def _violations(claim: Claim, target: Target, finder: DifferenceFinder) -> Iterator[str]:
    own = claim.permission
    if own.kind is Kind.RUN_AS:
        yield f"someone can newly run as {word(claim.pattern.text)} through {word(own.role)}"
    elif own.kind in (Kind.INDEX, Kind.MANAGE_ROLES):
        for name in (None, *target.other_names_in(claim.pattern, restricted=own.allows_restricted)):
            if found := finder.difference_within(claim, Pattern.exactly(name) if name else target.pattern):
                verb = "may gain" if found.conclusion.doubt else "gains"
                what = {None: claim.privilege, Limit.QUERY: "documents", Limit.FIELDS: "fields"}[found.claim.limit]
                same = f", which has data of {word(target.other_names[name])}," if name else ""
                yield f"someone {verb} {what} on {word(found.resource)}{same} through {word(found.claim.partner.role)}"
