"""Finds the mappings through which somebody has a privilege on an index, or is an administrator."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from rolemapper.analysis.access_paths import Holders, Reviewer
from rolemapper.analysis.budget import Undecided
from rolemapper.analysis.forecast.doubts import Doubt
from rolemapper.analysis.grants import Grants
from rolemapper.analysis.guarantees import GuaranteeResult, not_matching
from rolemapper.analysis.privileges.admins import AdminQuestion, Allowance
from rolemapper.analysis.privileges.combinations import also_having
from rolemapper.analysis.privileges.indices import IndexQuestion
from rolemapper.analysis.prover import Example, Progress
from rolemapper.analysis.roles import is_glob
from rolemapper.text.jsontext import Json
from rolemapper.text.words import listed, word

_MOST_PARTNERS = 200


def find_allowed(
    reviewer: Reviewer, question: AdminQuestion, progress: Progress | None = None
) -> Iterator[tuple[Holders, Allowance]]:
    """Yields each role that has, or may have, what is asked about, with the mappings that give it, if there are any."""
    catalog = question.catalog
    roles = sorted({*reviewer.grants.by_role, *catalog.names})
    others = []
    for done, role in enumerate(roles):
        if allowance := question.about_roles(role):
            yield reviewer.holders(role), allowance
        else:
            others.append(role)
        if progress:
            progress(done, len(roles))
    if isinstance(question, IndexQuestion):
        yield from _through_new_aliases(reviewer, question, others)
    doubt = catalog.doubt_about("*")
    if doubt or not catalog.is_complete:
        table = {role: Holders(role) for role in roles}
        reviewer.add_families(table, "*")
        for holders in (item for item in table.values() if item.family):
            why = f"a template gives roles whose definitions are not known, such as {word(holders.role)}"
            yield holders, Allowance(None, f"{why}; {doubt or catalog.advice}")


def _through_new_aliases(
    reviewer: Reviewer, question: IndexQuestion, roles: Sequence[str]
) -> Iterator[tuple[Holders, Allowance]]:
    """Yields each role that can add an alias to a matching index, if other roles let some holder use that alias."""
    given = [role for role in roles if reviewer.grants.givers(role)]
    partners = cache(lambda: sorted(dict.fromkeys(question.alias_partners(given)), key=len))
    for role in given:
        try:
            if question.can_add_alias(role) and (found := _with_partners(reviewer, question, role, partners())):
                yield found
        except Undecided as doubt:
            yield reviewer.holders(role), Allowance(None, str(doubt))


def _with_partners(
    reviewer: Reviewer, question: IndexQuestion, role: str, partners: Sequence[frozenset[str]]
) -> tuple[Holders, Allowance] | None:
    alone = reviewer.holders(role)
    for tried, roles in enumerate(partners if alone.ways or alone.doubts else ()):
        if tried == _MOST_PARTNERS:
            raise Undecided("it can add an alias there, which too many other roles may use; narrow its `manage`")
        constraint, others = reviewer.constraint, sorted(roles - {role})
        for other in others:
            constraint = also_having(constraint, reviewer.grants, other)
        holders = reviewer.holders(role, constraint)
        if (holders.ways or holders.doubts) and (allowance := question.about_roles(role, *others)):
            return holders, replace(allowance, why=f"{allowance.why}, if they also have {listed(others)}")
    return None


def check_privilege_guarantee(grants: Grants, question: AdminQuestion, only_if: Json) -> GuaranteeResult:
    """Checks that everyone who has what is asked about also matches the rule `only_if`."""
    result = GuaranteeResult()
    for holders, allowance in find_allowed(Reviewer(grants, not_matching(only_if)), question):
        if holders.ways and allowance.through:
            return GuaranteeResult(Example(holders.ways[0].example, holders.role), holders.ways[0].mapping)
        doubts = [*((way.mapping, allowance.why) for way in holders.ways), *holders.doubts.items()]
        if doubts and result.holds:
            result = GuaranteeResult(None, *doubts[0])
    return result


def may_allow(doubt: Doubt, question: AdminQuestion) -> bool:
    """Tells whether a mapping that is not known may give a role that has what is asked about."""
    catalog = question.catalog
    if any(is_glob(role) and not catalog.is_complete for role in doubt.roles):
        return True
    return any(map(question.about_roles, (*doubt.roles, *filter(doubt.may_give, catalog.names))))
