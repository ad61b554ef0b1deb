"""Decides whether a role, a native user or an API key has a privilege on any index that matches a pattern."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from functools import lru_cache
from itertools import product

from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.admins import AdminQuestion, Allowance, Layers, Through, of_kind
from rolemapper.analysis.privileges.aliases import Target, reachable
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.patterns import Pattern, PatternIndex, find_in_each, includes
from rolemapper.analysis.privileges.permissions import Kind, Limit, Permission
from rolemapper.models.accounts import LiveFacts
from rolemapper.text.words import listed, word


class Share(IntEnum):
    """How much of one index privilege some others amount to."""

    NONE = 0
    PART = 1  # A lesser named privilege, as `delete` is of `write`.
    UNKNOWN = 2
    ACTIONS = 3  # Some of its actions, by their names. That may be all that it takes to search.
    ALL = 4


@lru_cache(maxsize=4096)
def share_of(privilege: str, held: tuple[str, ...]) -> Share:
    """Returns how much of an index privilege those in `held` amount to. Raises `Undecided`."""
    actions = {name: builtin.actions_of("index", name) for name in held}
    needed = builtin.needed_for(privilege)
    if privilege in held or includes((item for name in held for item in actions[name]), needed):
        return Share.ALL
    touching = (name for name in held if find_in_each([], actions[name], needed))
    overlapping = [name for name in touching if find_in_each([], actions[name], builtin.core_actions(privilege))]
    if patterns := [name for name in overlapping if builtin.is_action(name)]:
        # With a wildcard in its middle, a pattern may overlap the privilege only in names that no action has.
        return Share.UNKNOWN if all("*" in name.rstrip("*") for name in patterns) else Share.ACTIONS
    if not all(builtin.is_known("index", name) for name in held):
        return Share.UNKNOWN
    return Share.PART if overlapping else Share.NONE


class IndexQuestion(AdminQuestion):
    """The question of who has a privilege on any index that matches a pattern. Administrators are among them."""

    def __init__(self, catalog: Catalog, live: LiveFacts | None, pattern: str, privilege: str) -> None:
        super().__init__(catalog, live)
        self.target, self.privilege = Target(Pattern(pattern), live.aliases if live else {}), privilege
        self._aliases = live.aliases if live else {}
        self._example = find_in_each([self.target.pattern], reachable(restricted=True))

    def lesser_privileges(self, role: str) -> list[str]:
        """Returns the role's privileges there that are part of the one that is asked about."""
        there = (item for item in self.catalog.permissions(role) if item.kind is Kind.INDEX and self._reach([item]))
        names = dict.fromkeys(name for item in there for name in item.privileges)
        return [name for name in names if share_of(self.privilege, (name,)) is Share.PART]

    def can_add_alias(self, role: str) -> bool:
        """Tells whether the role has what it takes on a matching index to add an alias to it. Raises `Undecided`."""
        return any(self._to_alias(chosen) for chosen in of_kind([self.catalog.together([role])], Kind.INDEX))

    def new_aliases(self, role: str) -> Iterator[Allowance]:
        """Yields each way in which the role alone has the privilege through an alias that it can add."""
        return self._by_new_alias([self.catalog.together([role])])

    def alias_partners(self, roles: Iterable[str]) -> Iterator[frozenset[str]]:
        """Yields the sets of these roles that may both add an alias with some name, and have the privilege on it."""
        entries = [item for role in roles for item in self.catalog.together([role]) if item.kind is Kind.INDEX]
        managing = PatternIndex((name, item) for item in entries if _adds_aliases(item) for name in item.resources)
        for entry in (item for item in entries if share_of(self.privilege, item.privileges) >= Share.ACTIONS):
            near = dict.fromkeys(other for name in entry.resources for other in managing.near(name))
            yield from (frozenset([entry.role, other.role]) for other in near if _alias_name([entry, other]))

    def _by_new_alias(self, layers: Layers) -> Iterator[Allowance]:
        """Adding an alias takes the same action on the index and on the alias. Using it takes nothing on the index."""
        entries = list(of_kind(layers, Kind.INDEX))
        if not (index := next(filter(None, map(self._to_alias, entries)), None)):
            return
        for managing, chosen in product((item for item in entries if all(map(_adds_aliases, item))), entries):
            share = min(share_of(self.privilege, item.privileges) for item in chosen)
            if share >= Share.ACTIONS and (alias := _alias_name([*managing, *chosen])):
                what = self.privilege if share is Share.ALL else f"some actions of {self.privilege}"
                why = f"can add an alias such as {word(alias)} to {word(index)}, through which the user has {what}"
                yield Allowance(Through.NEW_ALIAS, why, index, _limits(chosen), alias, share is Share.ACTIONS)

    def _to_alias(self, chosen: Sequence[Permission]) -> str | None:
        """Returns an index with matching data that the permissions can add an alias to."""
        names = self._reached(chosen) if all(map(_adds_aliases, chosen)) else ()
        # Elasticsearch gives no alias to another alias, or to a backing index.
        others = self.target.other_names
        return next((n for n in names if n not in others or not (n in self._aliases or n.startswith(".ds-"))), None)

    def _as_oneself(self, layers: Layers) -> Iterator[Allowance]:
        direct = [found for chosen in of_kind(layers, Kind.INDEX) if (found := self._allowance(chosen))]
        yield from (found for found in direct if not found.through)
        if certain := [found for found in direct if found.through]:
            # One entry without a limit is enough to lift it.
            limits = tuple(limit for limit in Limit if all(limit in found.limits for found in certain))
            yield replace(min(certain, key=lambda found: (found.is_partial, len(found.limits))), limits=limits)
        if not any(found.is_whole for found in certain):
            yield from self._by_new_alias(layers)
        example = next((found.index for found in certain), self._example)
        yield from (replace(found, index=example) if found.through else found for found in super()._as_oneself(layers))
        for chosen in of_kind(layers, Kind.MANAGE_ROLES):
            if (found := self._allowance(chosen)) and found.through:
                yield Allowance(None, f"it can write roles that give {self.privilege} on {word(found.index or '')}")

    def _allowance(self, chosen: Sequence[Permission]) -> Allowance | None:
        if not (name := self._reach(chosen)):
            return None
        weakest = min(chosen, key=lambda item: share_of(self.privilege, item.privileges))
        share = share_of(self.privilege, weakest.privileges)
        if share is Share.UNKNOWN:
            why = f"it is not known what {listed(weakest.privileges)} allows on {word(name)}"
            return Allowance(None, f"{why}; {builtin.UNKNOWN_FIX}")
        if share < Share.UNKNOWN:
            return None
        found = Allowance(Through.PRIVILEGE, f"has {self.privilege} on {word(name)}", name, _limits(chosen))
        if share is Share.ACTIONS:
            why = f"has some actions of {self.privilege} on {word(name)}, by {listed(weakest.privileges)}"
            found = replace(found, why=why, is_partial=True)
        if same := self.target.other_names.get(name):
            why = f"{found.why}, which has data of {word(same)}"
            return replace(found, through=Through.ALIAS, why=why, index=same, alias=name)
        if builtin.PERHAPS_RESTRICTED.matches(name) and not all(item.allows_restricted for item in chosen):
            return replace(found, why=f"{found.why}, unless that is a system index")
        return found

    def _reach(self, chosen: Sequence[Permission]) -> str | None:
        """Returns a name that all of the permissions match, and that is a matching index or has the data of one."""
        return next(self._reached(chosen), None)

    def _reached(self, chosen: Sequence[Permission]) -> Iterator[str]:
        restricted = all(item.allows_restricted for item in chosen)
        names = (*(item.resources for item in chosen), reachable(restricted=restricted))
        others = (
            name for item in chosen[0].resources for name in self.target.other_names_in(item, restricted=restricted)
        )
        if example := find_in_each([self.target.pattern], *names):
            yield example
        yield from (name for name in others if all(any(item.matches(name) for item in own.resources) for own in chosen))


def _limits(chosen: Sequence[Permission]) -> tuple[Limit, ...]:
    return tuple(limit for limit in Limit if any(limit in item.limits for item in chosen))


def _adds_aliases(entry: Permission) -> bool:
    return any(action.matches("indices:admin/aliases") for action in entry.actions)


def _alias_name(entries: Sequence[Permission]) -> str | None:
    """Returns a name that an alias can have, and that all of the entries match."""
    return find_in_each([builtin.ORDINARY], *(item.resources for item in entries))
