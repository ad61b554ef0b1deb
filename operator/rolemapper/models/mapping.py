"""A role mapping as Elasticsearch holds it, in a form that compares equal exactly when no write is needed."""

import json
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from rolemapper.models import jsontext, rules
from rolemapper.models.jsontext import Json, canonical, quote, shorten
from rolemapper.models.logins import Login
from rolemapper.models.names import Key
from rolemapper.models.times import deadline_of

MARKER_KEY = "rolemapper"
READ_ONLY_SUFFIX = "-read-only-operator-mapping"

_KEPT_CHARACTERS = 1024  # Of one field, or of one part of a marker.


class Marker(NamedTuple):
    """Says whose a mapping is. It holds no UID, so a restored resource finds its mapping again."""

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


class Terms(NamedTuple):
    """What a marker says of the grant's end. It holds each part only if that is set."""

    expires_at: str | None = None  # As it was written, which may be no time at all.
    end_sessions: bool = False
    owed: tuple[Login, ...] = ()  # They have lost a role, and their sessions are still to be ended.

    @property
    def deadline(self) -> float:
        return deadline_of(self.expires_at)

    @property
    def due_at(self) -> float:
        """From when it calls for work."""
        return 0 if self.owed else self.deadline

    @classmethod
    def read(cls, marker: Json) -> "Terms":
        at, pairs = marker.get("expiresAt"), marker.get("sessionsToEnd")
        owed = {
            Login(*pair)
            for pair in (pairs if isinstance(pairs, list) else ())
            if isinstance(pair, list) and [type(part) for part in pair] == [str, str]
        }
        terms = cls(
            at if at is None else shorten(str(at), 64),
            marker.get("endSessions") is True,
            tuple(sorted(login for login in owed if not login.is_blank)),
        )
        return _NO_TERMS if terms == _NO_TERMS else terms

    def to_json(self) -> Json:
        parts = {
            "expiresAt": self.expires_at,
            "endSessions": self.end_sessions,
            "sessionsToEnd": [*map(list, self.owed)],
        }
        return {key: value for key, value in parts.items() if value}


_NO_TERMS = Terms()  # Thousands of mappings share it.


class Bulk(NamedTuple):
    """What the content of an abridged mapping no longer tells."""

    size: int
    read_only: bool
    grants: str | None


@dataclass(frozen=True, slots=True)
class Mapping:
    # Canonical JSON without the marker: a fraction of the size of the parsed body, and there may be thousands.
    content: str
    marker: Marker | None = None
    bulk: Bulk | None = field(default=None, compare=False, repr=False)
    terms: Terms = _NO_TERMS

    @classmethod
    def from_body(cls, body: Json) -> Self:
        metadata = dict(body.get("metadata") or {})
        marker = Marker.read(metadata.get(MARKER_KEY))
        terms = Terms.read(metadata.pop(MARKER_KEY)) if marker else _NO_TERMS
        content = {
            "enabled": body.get("enabled"),
            "rules": rules.stored_form(body.get("rules")),
            "roles": body.get("roles"),
            "role_templates": [_stored_template(item) for item in body.get("role_templates") or ()],
            "run_as": body.get("run_as"),
            "metadata": metadata,
        }
        text = canonical({key: value for key, value in content.items() if value or key == "enabled"})
        return cls(text, marker, terms=terms)

    def body(self) -> Json:
        """What to send to Elasticsearch to store the same. It must not be abridged."""
        body = self.fields
        for item in body.get("role_templates", ()):
            item["template"] = canonical(item["template"])
        if self.marker:
            body["metadata"] = body.get("metadata", {}) | {MARKER_KEY: self.marker._asdict() | self.terms.to_json()}
        return body

    def owing(self, logins: Iterable[Login]) -> Self:
        return replace(self, terms=self.terms._replace(owed=tuple(sorted(logins))))

    def abridged(self, *, keep_grants: bool = True) -> "Mapping":
        """Each large field becomes a string, of its beginning and its digest. Two of these compare as the wholes do."""
        if self.bulk or len(self.content) <= _KEPT_CHARACTERS:
            return self
        fields = self.fields
        stand_ins = {
            key: f"{quote(value)} {jsontext.digest(text)}"
            for key, value in fields.items()
            if len(text := canonical(value)) > _KEPT_CHARACTERS
        }
        if not stand_ins:
            return self
        bulk = Bulk(self.size, self.read_only, canonical(self.grants) if keep_grants else None)
        return Mapping(canonical(fields | stand_ins), self.marker, bulk, self.terms)

    @property
    def size(self) -> int:
        """In bytes of JSON. Disabling a mapping does not make it larger."""
        return self.bulk.size if self.bulk else len(self.content) - self.content.startswith('{"enabled":false')

    @property
    def fields(self) -> Json:
        fields: Json = json.loads(self.content)
        return fields

    @property
    def read_only(self) -> bool:
        """Whether it comes from ECK or file settings, which the API lists but cannot change."""
        if self.bulk:
            return self.bulk.read_only
        return '"_read_only"' in self.content and "_read_only" in self.fields.get("metadata", {})

    @property
    def grants(self) -> list[Any]:
        """Its roles, or its role templates."""
        if self.bulk and self.bulk.grants:
            return list(json.loads(self.bulk.grants))
        fields = self.fields
        parts = (fields.get("roles", ()), fields.get("role_templates", ()))
        return [grant for part in parts for grant in ([_show(part)] if isinstance(part, str) else part)]

    def changed_keys(self, other: "Mapping") -> list[str]:
        before, after = self._compared(), other._compared()
        return [key for key in sorted(before | after) if canonical(before.get(key)) != canonical(after.get(key))]

    def differences(self, other: "Mapping") -> list[str]:
        """What would change if this became `other`, in words."""
        before, after = self._compared(), other._compared()
        found = [f"{key} {_show(before.get(key))} -> {_show(after.get(key))}" for key in self.changed_keys(other)]
        return found if self.marker == other.marker else [*found, "the ownership marker"]

    def _compared(self) -> Json:
        return self.fields | self.terms._replace(owed=()).to_json()


def _show(value: object) -> str:
    """A long string can only stand for a field that is abridged."""
    return value.rpartition(" ")[0] if isinstance(value, str) and len(value) > 64 else quote(value)


def _stored_template(item: Json) -> Json:
    return {"template": parse_template(item.get("template")), "format": str(item.get("format", "string")).lower()}


def parse_template(template: object) -> object:
    """A template is an object or that object's JSON. Text that is not JSON comes back as it is."""
    if not isinstance(template, str):
        return template
    try:
        return jsontext.loads(template.encode())
    except ValueError:
        return template
