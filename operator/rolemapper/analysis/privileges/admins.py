"""Decides whether a role, a native user or an API key is an administrator."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from itertools import product

from rolemapper.analysis.budget import Undecided
from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.patterns import Pattern, find, find_in_each
from rolemapper.analysis.privileges.permissions import Kind, Limit, Permission, merge, read_permissions
from rolemapper.models.accounts import LiveFacts, NativeUser
from rolemapper.models.api_keys import ApiKey
from rolemapper.text.jsontext import Json
from rolemapper.text.words import word

# A user has one layer of permissions. An API key has only what all of its layers allow.
Layers = Sequence[Sequence[Permission]]

_ELASTIC = NativeUser("elastic", ("superuser",), is_reserved=True)
_SECURITY_INDEX = (Pattern(".security"), Pattern(".security-7"))
_WRITES = tuple(Pattern(f"indices:data/write/{name}") for name in ("index", "index:op_type/create", "update"))
_HARMLESS_FIELDS = ("global.application.", "global.profile.", "restriction.")
_RUN_AS_FIX = "list only native users in run_as, and ask a live server"
_ADMIN_ACTIONS = {
    "role/put": "can write roles",
    "role/bulk_put": "can write roles",
    "role_mapping/put": "can write role mappings",
    "user/put": "can write users",
    "user/change_password": "can change any user's password",
}


class Through(StrEnum):
    """How somebody has a privilege."""

    PRIVILEGE = auto()
    ALIAS = auto()
    NEW_ALIAS = auto()  # An alias that they can add themselves.
    ADMIN = auto()


@dataclass(frozen=True)
class Allowance:
    """Why somebody has what was asked about. If that is undecided, `through` is None and `why` says why."""

    through: Through | None
    why: str
    index: str | None = None  # An example.
    limits: tuple[Limit, ...] = ()
    alias: str | None = None  # The other name under which the data of `index` is reached.
    is_partial: bool = False  # Only some of the privilege's actions are allowed.
    doubt: str | None = None  # Why the access may be more than the limited or partial one that is known.

    @property
    def is_decided(self) -> bool:
        return bool(self.through and not self.doubt)

    @property
    def is_whole(self) -> bool:
        """Whether the access is certain, and neither limited nor partial."""
        return bool(self.through and not self.limits and not self.is_partial)

    def to_json(self) -> Json:
        return {key.removeprefix("is_"): value for key, value in vars(self).items()}


class AdminQuestion:
    """The question of who is an administrator: somebody who can give themselves any privilege."""

    def __init__(self, catalog: Catalog, live: LiveFacts | None = None) -> None:
        self.catalog = catalog
        self._users = live.users if live and "users" not in live.not_read else [_ELASTIC]

    def about_roles(self, *roles: str) -> Allowance | None:
        """Returns why a user with these roles has what is asked about, or None if it is proved that they do not."""
        return _best([self._about([self.catalog.together(roles)]), self._unknown_among(roles)])

    def about_key(self, key: ApiKey) -> Allowance | None:
        layers = (merge(item for role in layer.items() for item in read_permissions(*role)) for layer in key.layers)
        return self._about(list(layers))

    def _about(self, layers: Layers) -> Allowance | None:
        try:
            return _best([*self._as_oneself(layers), *self._as_others(layers)])
        except Undecided as doubt:
            return Allowance(None, str(doubt))

    def _as_oneself(self, layers: Layers) -> Iterator[Allowance]:
        for chosen in of_kind(layers, Kind.CLUSTER):
            yield from _on_cluster(chosen)
        for chosen in of_kind(layers, Kind.INDEX):
            yield from _on_security_index(chosen)
        for item, *_ in of_kind(layers, Kind.OTHER):
            if not item.privileges[0].startswith(_HARMLESS_FIELDS):
                yield Allowance(None, f"it is not known what the field {word(item.privileges[0])} allows")

    def _as_others(self, layers: Layers) -> Iterator[Allowance]:
        for chosen in of_kind(layers, Kind.RUN_AS):
            for patterns in product(*(item.resources for item in chosen)):
                known = [user for user in self._users if all(item.matches(user.username) for item in patterns)]
                for user in known:
                    yield from self._as_user(user)
                if name := find(patterns, [[Pattern.exactly(user.username)] for user in known]):
                    yield Allowance(None, f"it can run as {word(name)}, whose roles are not known; {_RUN_AS_FIX}")

    def _as_user(self, user: NativeUser) -> Iterator[Allowance]:
        layers, name = [self.catalog.together(user.roles)], word(user.username)
        if found := _best([*self._as_oneself(layers), self._unknown_among(user.roles)]):
            start = f"can run as {name}, who" if found.through else f"it can run as {name}, and"
            yield replace(found, why=f"{start} {found.why}")
        if any(of_kind(layers, Kind.RUN_AS)):
            yield Allowance(None, f"it can run as {name}, who can run as others")

    def _unknown_among(self, roles: Iterable[str]) -> Allowance | None:
        why = next(filter(None, map(self.catalog.why_unknown, roles)), None)
        return Allowance(None, why) if why else None


def _on_cluster(chosen: Sequence[Permission]) -> Iterator[Allowance]:
    for action, why in _ADMIN_ACTIONS.items():
        name = f"cluster:admin/xpack/security/{action}"
        if all(any(pattern.matches(name) for pattern in item.actions) for item in chosen):
            yield Allowance(Through.ADMIN, why)
    if unknown := [name for item in chosen for name in item.unknown_privileges]:
        why = f"it is not known what the cluster privilege {word(unknown[0])} allows"
        yield Allowance(None, f"{why}; {builtin.UNKNOWN_FIX}")


def _on_security_index(chosen: Sequence[Permission]) -> Iterator[Allowance]:
    restricted = all(item.allows_restricted for item in chosen)
    if restricted and find_in_each([], _SECURITY_INDEX, *(item.resources for item in chosen)):
        if find_in_each([], _WRITES, *(item.actions for item in chosen)):
            yield Allowance(Through.ADMIN, "can write the security index")
        elif any(item.unknown_privileges for item in chosen):
            yield Allowance(None, "it has a privilege on the security index that is not known")


def of_kind(layers: Layers, kind: Kind) -> Iterator[tuple[Permission, ...]]:
    """Yields each way to choose one permission of this kind from every layer."""
    return product(*([item for item in layer if item.kind is kind] for layer in layers))


def _best(found: Iterable[Allowance | None]) -> Allowance | None:
    """Returns the allowance that says the most. An administrator is marked as one, whatever else they have."""
    order = [Through.ADMIN, Through.PRIVILEGE, Through.ALIAS, Through.NEW_ALIAS, None]
    allowances = list(filter(None, found))
    best = min(
        allowances,
        key=lambda item: (item.through is None, item.is_partial, len(item.limits), order.index(item.through)),
        default=None,
    )
    if best and best.through and not best.is_whole:
        return replace(best, doubt=next((item.doubt or item.why for item in allowances if not item.is_decided), None))
    return best
