"""Finds the gains that `--deny-admin` and `--deny-index` refuse."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from rolemapper.analysis.budget import Undecided
from rolemapper.analysis.changes import Conclusion
from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.admins import AdminQuestion, Allowance, Through
from rolemapper.analysis.privileges.aliases import Target, backing_indices, reachable
from rolemapper.analysis.privileges.differences import Claim, Difference, DifferenceFinder
from rolemapper.analysis.privileges.indices import IndexQuestion
from rolemapper.analysis.privileges.merges import find_unknown_merges
from rolemapper.analysis.privileges.patterns import Pattern, find, find_in_each
from rolemapper.analysis.privileges.permissions import Kind, Limit, Permission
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
    pattern: str, population: Population, finder: DifferenceFinder, gains: Sequence[Difference], live: LiveFacts | None
) -> str | None:
    """Says why it is not proved that nobody gains a privilege on a matching index, or returns None if it is."""
    try:
        names = _Names(Target(Pattern(pattern), live.aliases if live else {}), is_offline=live is None)
        reasons = chain(
            (why for item in gains for why in _violations(item.claim, names, finder)),
            _new_aliases(pattern, population, gains, live),
            find_unknown_merges(population, filter(names.are_touched_by, finder.suspects)),
        )
        if why := next(reasons, None):
            return why
    except Undecided as doubt:
        return str(doubt)
    claim = next((item.claim for item in gains if item.claim.permission.kind is Kind.INDEX), None)
    if claim and live and (why := live.not_read.get("aliases")):
        return f"someone gains {claim.privilege} on {word(claim.pattern.text)}, which may match an alias. {why}"
    return None


class _Names:
    """The names under which an entry can reach the data that `--deny-index` protects."""

    def __init__(self, target: Target, *, is_offline: bool) -> None:
        self._target = target
        # Only a server knows its data streams, so without one, any ordinary name may be one.
        self._may_be_stream = is_offline and bool(find([target.pattern, builtin.ORDINARY]))

    def near(self, entry: Permission, pattern: Pattern) -> Iterator[tuple[Pattern, str]]:
        """Yields the names that one pattern of an entry may match, each with the words that say why they count."""
        target, is_remote = self._target, entry.kind is Kind.REMOTE_INDEX
        yield target.pattern, " of a remote cluster" if is_remote else ""
        if self._may_be_stream:
            yield backing_indices(target.pattern), ", which may be a backing index of a matching data stream,"
        for name in () if is_remote else target.other_names_in(pattern, restricted=entry.allows_restricted):
            yield Pattern.exactly(name), f", which has data of {word(target.other_names[name])},"

    def are_touched_by(self, entry: Permission) -> bool:
        pairs = ([pattern, names] for pattern in entry.resources for names, _ in self.near(entry, pattern))
        usable = reachable(restricted=entry.allows_restricted)
        return entry.is_on_indices and any(find_in_each(pair, usable) for pair in pairs)


def _violations(claim: Claim, names: _Names, finder: DifferenceFinder) -> Iterator[str]:
    own = claim.permission
    if own.kind is Kind.RUN_AS:
        yield f"someone can newly run as {word(claim.pattern.text)} through {word(own.role)}"
    for within, note in names.near(own, claim.pattern) if own.is_on_indices else ():
        if found := finder.difference_within(claim, within):
            doubt, role = found.conclusion.doubt, word(found.claim.partner.role)
            what = {None: claim.privilege, Limit.QUERY: "documents", Limit.FIELDS: "fields"}[found.claim.limit]
            yield f"someone {'may gain' if doubt else 'gains'} {what} on {word(found.resource)}{note} through {role}"


def _new_aliases(
    pattern: str, population: Population, gains: Sequence[Difference], live: LiveFacts | None
) -> Iterator[str]:
    """Yields a reason for each role with which somebody can newly read or write through an alias that they add."""
    roles = dict.fromkeys(item.claim.permission.role for item in gains if item.claim.permission.kind is Kind.INDEX)
    for privilege in ("read", "create_doc", "delete"):
        sides = (population.here, population.there)
        here, there = (IndexQuestion(side.catalog, live, pattern, privilege) for side in sides)
        for role, found in ((name, way) for name in roles for way in here.new_aliases(name)):
            already = frozenset(frozenset([name]) for name in there.catalog.names if _could(there, name, found))
            if any(population.conclude((role,), already, frozenset(), "")):
                yield f"with {word(role)}, someone newly {found.why}"


def _could(question: IndexQuestion, role: str, new: Allowance) -> bool:
    """Tells whether the role is an administrator's, or can add an alias that shows as much as the new one."""
    if (found := question.about_roles(role)) and found.through is Through.ADMIN:
        return True
    same = (old for old in question.new_aliases(role) if old.index == new.index)
    return any(old.is_partial <= new.is_partial and set(old.limits) <= set(new.limits) for old in same)
