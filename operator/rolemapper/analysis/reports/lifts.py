"""The warning of `validate` about a query or a field limit that does not hold."""

from collections.abc import Iterator
from itertools import groupby

from rolemapper.analysis.grants import Grants
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.lifts import Lift, LiftFinder
from rolemapper.analysis.privileges.permissions import Limit
from rolemapper.analysis.words import describe_user
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.words import listed, word

_WORDS = {Limit.QUERY: ("query", "document"), Limit.FIELDS: ("field security", "field")}


def find_lifted_limits(side: MappingSet) -> Iterator[tuple[str, SpecWarning]]:
    """Yields the name of each role that has a limit which another role lifts for some user, with a warning."""
    finder = LiftFinder(Grants(side.mappings), Catalog(side.definitions))
    for role in side.definitions.roles:
        for _, same in groupby(finder.lifts_of(role), lambda lift: (lift.limited, lift.lifter)):
            yield role, SpecWarning((), _describe(*same), Code.LIFTED_RESTRICTION)


def _describe(lift: Lift, *others: Lift) -> str:
    limits = [item.limit for item in (lift, *others)]
    names, seen = (" and ".join(_WORDS[limit][part] for limit in limits) for part in (0, 1))
    role, other, privileges = word(lift.limited.role), word(lift.lifter.role), listed(lift.lifter.privileges)
    cause = f"{other} can read there without that"
    if lift.lifter.key == lift.limited.key:
        cause = f"{other} has an entry for the same names ({privileges}) without that, and Elasticsearch merges the two"
    fix = "" if lift.lifter.role in builtin.ROLES else f", or give that entry the same {names}"
    return (
        f"the {names} of {role} can be bypassed on {word(lift.example_index)}, because {cause}. "
        f"This user gets both roles, and sees every {seen}: {describe_user(lift.user)}. "
        f"Make sure that no user gets both{fix}."
    )
