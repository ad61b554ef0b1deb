"""Splits a privilege into the few parts that the permissions of another set of roles cover least."""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.patterns import EVERYTHING, Pattern, PatternIndex
from rolemapper.analysis.privileges.permissions import UNLIMITED, Kind, Patterns, Permission, actions_of


class Scope(NamedTuple):
    """Some resources of one kind. Each resource matches all of `within`, and its owner one pattern of each choice."""

    kind: Kind
    within: Patterns
    owners: tuple[Patterns, ...]
    names: Patterns  # The sets of names to search, one after the other.


class Point(NamedTuple):
    """One resource, with the permissions that are on it. `carriers` are those that also allow a certain action."""

    resource: str
    owner: str | None
    near: list[Permission]
    carriers: list[Permission]
    assumes_restricted: bool  # The resource is taken to be a system index, which it is only on some servers.


class Coverage:
    """What the roles of one catalog cover. It leaves out the built-in roles that nobody holds."""

    def __init__(self, catalog: Catalog, is_held: Callable[[str], bool]) -> None:
        self._catalog, self._is_held = catalog, is_held
        self._resources = cache(lambda scope: list(self._find_resources(scope)))
        self.points = cache(lambda scope, actions: list(self._find_points(scope, actions)))

    def _find_points(self, scope: Scope, actions: Patterns) -> Iterator[Point]:
        for point in self._resources(scope):
            names = frozenset(name for item in point.near for name in item.privileges)
            for enough in _least_allowed(scope.kind, actions, names):
                yield point._replace(carriers=[item for item in point.near if not enough.isdisjoint(item.privileges)])

    def _find_resources(self, scope: Scope) -> Iterator[Point]:
        for names in scope.names:
            is_restricted = names in (builtin.RESTRICTED, builtin.PERHAPS_RESTRICTED)
            for resource, found in self._catalog.by_resource(scope.kind).least_covered([*scope.within, names]):
                held = (item for item in found if item.role not in builtin.ROLES or self._is_held(item.role))
                usable = [item for item in held if item.allows_restricted or not is_restricted]
                for owner, near in _by_owner(usable, scope.owners):
                    yield Point(resource, owner, near, [], names == builtin.PERHAPS_RESTRICTED)


def scope_of(permission: Permission, partner: Permission, *within: Pattern) -> Scope:
    """Returns the resources of two merged permissions that match these patterns."""
    names: Patterns = (builtin.ORDINARY,) if permission.is_on_indices else (EVERYTHING,)
    if permission.allows_restricted:
        names += (builtin.RESTRICTED, builtin.PERHAPS_RESTRICTED)
    return Scope(permission.kind, within, (permission.owners, partner.owners), names)


def _by_owner(found: list[Permission], owners: tuple[Patterns, ...]) -> Iterator[tuple[str | None, list[Permission]]]:
    if all(item == UNLIMITED for item in (*owners, *(item.owners for item in found))):
        yield None, found
        return
    index = PatternIndex((pattern, item) for item in found for pattern in item.owners)
    for chosen in product(*owners):
        yield from index.least_covered(chosen)


@lru_cache(maxsize=4096)
def _least_allowed(kind: Kind, actions: Patterns, others: frozenset[str]) -> list[frozenset[str]]:
    """Returns, for each of the actions that the fewest of the others allow, those that do allow it."""
    index = PatternIndex((action, name) for name in sorted(others) for action in actions_of(kind, name))
    parts = (names for action in actions for _, names in index.least_covered([action]))
    found = dict.fromkeys(map(frozenset, parts))
    return [names for names in found if not any(other < names for other in found)]
