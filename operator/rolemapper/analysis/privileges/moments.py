"""Chooses the later times at which two sides must be compared again, because some of their mappings expire."""

from bisect import bisect_left
from collections.abc import Iterator, Set

from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.timeline import Timed
from rolemapper.models.times import NEVER
from rolemapper.text.jsontext import canonical


def find_moments(here: Timed, there: Timed, catalog: Catalog, redefined: Set[str]) -> Iterator[float]:
    """Yields the times at which `there` covers the least of what a mapping in `here` gives: just before it ends."""
    if not (ends := sorted({*here.ends.values(), *there.ends.values()})):
        return
    theirs, end_of = there.lasting(), {name: here.ends.get(name, NEVER) for name in here.mappings}
    changed = {name for name, fields in here.mappings.items() if theirs.get(canonical(fields), -NEVER) < end_of[name]}
    given = {role for name in changed for role in here.mappings[name].get("roles", catalog.names)}
    roles = redefined | _partners(catalog, redefined | given)
    for name, fields in here.mappings.items():
        if name in changed or not roles.isdisjoint(fields.get("roles", roles)):  # A template may give any role.
            yield from ends[: bisect_left(ends, end_of[name])][-1:]
    # A mapping that fails logins takes every role away until it ends.
    for at in (bisect_left(ends, end) for end in here.fragile().ends.values()):
        yield from ends[max(at - 1, 0) : at + 1]


def _partners(catalog: Catalog, roles: Set[str]) -> set[str]:
    """Returns the roles whose entries are merged with an entry of these roles, where either entry has a limit."""
    own = (item for role in roles for item in catalog.permissions(role))
    return {other.role for item in own for other in catalog.merging_with(item) if item.limits or other.limits}
