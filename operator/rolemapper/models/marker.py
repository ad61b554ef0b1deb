"""The ownership marker, which the operator puts in the metadata of everything that it stores in Elasticsearch."""

import sys
from typing import NamedTuple, Self

from rolemapper.models.logins import Login
from rolemapper.models.names import Key
from rolemapper.models.times import deadline_of
from rolemapper.text.jsontext import Json, shorten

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
    pending_logouts: tuple[Login, ...] = ()  # These users have lost a role, and their sessions have yet to be ended.

    @property
    def deadline(self) -> float:
        return deadline_of(self.expires_at)

    @property
    def due_at(self) -> float:
        """The time from which the operator has to act on the marker."""
        return 0 if self.pending_logouts else self.deadline

    @classmethod
    def read(cls, marker: Json) -> "Expiry":
        at, pairs = marker.get("expiresAt"), marker.get("sessionsToEnd")
        logins = {
            Login(*pair)
            for pair in (pairs if isinstance(pairs, list) else ())
            if isinstance(pair, list) and [type(part) for part in pair] == [str, str]
        }
        expiry = cls(
            at if at is None else shorten(str(at), 64),
            marker.get("endSessions") is True,
            tuple(sorted(login for login in logins if not login.is_blank)),
        )
        return NO_EXPIRY if expiry == NO_EXPIRY else expiry

    def to_json(self) -> Json:
        parts = {
            "expiresAt": self.expires_at,
            "endSessions": self.end_sessions,
            "sessionsToEnd": [*map(list, self.pending_logouts)],
        }
        return {key: value for key, value in parts.items() if value}


NO_EXPIRY = Expiry()  # Thousands of objects share this one instance.
