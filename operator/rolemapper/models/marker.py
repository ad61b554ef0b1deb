"""The ownership marker, which the operator puts in the metadata of everything that it stores in Elasticsearch."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, Self, TypeVar

from rolemapper.models.logins import Login, Logout, Realm, UserKeys
from rolemapper.models.names import Key
from rolemapper.models.times import deadline_of
from rolemapper.text.jsontext import Json, shorten

T = TypeVar("T")

MARKER_KEY = "rolemapper"

_KEPT_CHARACTERS = 1024  # Anyone can write a marker, so each part is cut to this length.


class Marker(NamedTuple):
    """Says which resource owns a stored object. It holds no UID, so a restored resource finds its object again."""

    owner: str
    namespace: str
    name: str
    connection: str

    @property
    def resource(self) -> Key:
        return Key(self.namespace, self.name)

    @classmethod
    def read(cls, value: object) -> Self | None:
        if not isinstance(value, dict):
            return None
        owner, namespace, name = value.get("owner"), value.get("namespace"), value.get("name")
        if not (isinstance(owner, str) and isinstance(namespace, str) and isinstance(name, str)):
            return None
        owner, namespace, name, connection = (
            shorten(part, _KEPT_CHARACTERS) for part in (owner, namespace, name, str(value.get("connection", "")))
        )
        return cls(sys.intern(owner), sys.intern(namespace), name, sys.intern(connection))


class Expiry(NamedTuple):
    """The fields of a marker that say how a grant ends. Each is stored only if it is set."""

    expires_at: str | None = None  # The text as it was written, which may not be a valid time.
    end_sessions: bool = False
    pending_logouts: tuple[Logout, ...] = ()  # A role has been lost, and these have yet to be invalidated.
    end_api_keys: bool = False
    end_realms: bool = False  # The spec has `sessionScope: Realm`.

    @property
    def deadline(self) -> float:
        return deadline_of(self.expires_at)

    @property
    def due_at(self) -> float:
        """The time from which the operator has to act on the marker."""
        return 0 if self.pending_logouts else self.deadline

    @property
    def pending_noun(self) -> str:
        """What is left to end, for a message."""
        kinds = {"API keys" if isinstance(logout, UserKeys) else "sessions" for logout in self.pending_logouts}
        return " and ".join(sorted(kinds, reverse=True))

    @classmethod
    def read(cls, marker: Json) -> "Expiry":
        at = marker.get("expiresAt")
        expiry = cls(
            at if at is None else shorten(str(at), 64),
            marker.get("endSessions") is True,
            tuple(sorted({logout for logout in _read_logouts(marker) if not logout.is_blank})),
            marker.get("endApiKeys") is True,
            marker.get("sessionScope") == "Realm",
        )
        return NO_EXPIRY if expiry == NO_EXPIRY else expiry

    def to_json(self) -> Json:
        users_by_roles = defaultdict[tuple[str, ...], list[list[str]]](list)
        for keys in (logout for logout in self.pending_logouts if isinstance(logout, UserKeys)):
            users_by_roles[keys.roles].append(list(keys.login))
        parts = {
            "expiresAt": self.expires_at,
            "endSessions": self.end_sessions,
            "endApiKeys": self.end_api_keys,
            "sessionScope": "Realm" if self.end_realms else None,
            "sessionsToEnd": [list(logout) for logout in self.pending_logouts if isinstance(logout, Login)],
            "realmsToEnd": [logout.name for logout in self.pending_logouts if isinstance(logout, Realm)],
            "apiKeysToEnd": [{"roles": list(roles), "users": users} for roles, users in users_by_roles.items()],
        }
        return {key: value for key, value in parts.items() if value}


NO_EXPIRY = Expiry()  # Thousands of objects share this one instance.


def _read_logouts(marker: Json) -> Iterator[Logout]:
    """Reads the pending logouts. Anyone can write a marker, so whatever has another shape is ignored."""
    yield from _read_logins(marker.get("sessionsToEnd"))
    yield from map(Realm, _items(marker.get("realmsToEnd"), str))
    for entry in _items(marker.get("apiKeysToEnd"), dict):
        if roles := tuple(_items(entry.get("roles"), str)):
            yield from (UserKeys(*login, roles) for login in _read_logins(entry.get("users")))


def _read_logins(pairs: object) -> list[Login]:
    return [Login(*pair) for pair in _items(pairs, list) if [type(part) for part in pair] == [str, str]]


def _items(value: object, of_type: type[T]) -> list[T]:
    return [item for item in value if isinstance(item, of_type)] if isinstance(value, list) else []
