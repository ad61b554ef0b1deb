"""An object of any kind as Elasticsearch holds it, in a form that compares equal exactly when no write is needed."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, ClassVar, NamedTuple, Self

from rolemapper.models.logins import Logout
from rolemapper.models.marker import MARKER_KEY, NO_EXPIRY, Expiry, Marker
from rolemapper.models.names import Kind
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, canonical, printable, quote

KEPT_CHARACTERS = 1024  # A summary replaces each field that is longer than this.
_STAND_IN = re.compile(r"(.{1,200}) [0-9a-f]{32}")


class Omitted(NamedTuple):
    """The facts about a large object that its summary would otherwise lose."""

    size: int
    read_only: bool
    grants: str | None


@dataclass(frozen=True, slots=True)
class StoredObject:
    """The content of a stored object, with its ownership marker held apart. Each kind has a subclass."""

    kind: ClassVar[Kind]
    can_expire: ClassVar[bool] = False  # If not, whatever a marker says about expiry is ignored.
    field_names: ClassVar[tuple[str, ...]] = ("metadata",)  # The fields to keep of a body that is too large to parse.
    read_only_key: ClassVar[str] = "_read_only"  # Elasticsearch puts this in the metadata of what cannot be changed.
    read_only_because: ClassVar[str] = "comes from ECK or file settings"

    # Canonical JSON takes a fraction of the memory of the parsed body, and there may be thousands of these.
    content: str
    marker: Marker | None = None
    omitted: Omitted | None = field(default=None, compare=False, repr=False)  # Set only in a summary.
    expiry: Expiry = NO_EXPIRY
    padding: int = field(default=0, compare=False, repr=False)  # The spaces that `content` lacks, but that are stored.

    @classmethod
    def from_body(cls, body: Json) -> Self:
        """Normalises a body that is about to be sent, or one that Elasticsearch has returned."""
        metadata = dict(body.get("metadata") or {})
        marker = Marker.read(metadata.get(MARKER_KEY))
        marked = metadata.pop(MARKER_KEY) if marker else None
        expiry = Expiry.read(marked) if marked and cls.can_expire else NO_EXPIRY
        content = cls.normalise(body) | ({"metadata": metadata} if metadata else {})
        return cls(canonical(content), marker, None, expiry, sum(map(_padding_in, cls.json_strings(body))))

    @staticmethod
    def normalise(body: Json) -> Json:
        """Returns every field but `metadata`, in the form that Elasticsearch would return it."""
        raise NotImplementedError

    @staticmethod
    def json_strings(body: Json) -> Iterable[object]:
        """Returns the values that may be strings of JSON. Elasticsearch stores those with their spaces."""
        return ()

    def body(self) -> Json:
        """Returns what to send to Elasticsearch to store the same object. This must not be a summary."""
        body = self.fields
        if self.marker:
            body["metadata"] = body.get("metadata", {}) | {MARKER_KEY: self.marker._asdict() | self.expiry.to_json()}
        return body

    def with_pending_logouts(self, logins: Iterable[Logout]) -> Self:
        return replace(self, expiry=self.expiry._replace(pending_logouts=tuple(sorted(logins))))

    def summary(self, *, keep_grants: bool = True) -> Self:
        """Replaces each large field by its beginning and its digest. Summaries compare as the full objects do."""
        if self.omitted or len(self.content) <= KEPT_CHARACTERS:
            return self
        fields = self.fields
        stand_ins = {
            key: f"{quote(value)} {jsontext.digest(text)}"
            for key, value in fields.items()
            if len(text := canonical(value)) > KEPT_CHARACTERS
        }
        if not stand_ins:
            return self
        omitted = Omitted(self.size, self.read_only, canonical(self.grants) if keep_grants else None)
        return replace(self, content=canonical(fields | stand_ins), omitted=omitted)

    @property
    def size(self) -> int:
        """The size in bytes of JSON. Disabling an object does not make it larger."""
        if self.omitted:
            return self.omitted.size
        return len(self.content) + self.padding - self.content.startswith('{"enabled":false')

    @property
    def fields(self) -> Json:
        fields: Json = json.loads(self.content)
        return fields

    @property
    def is_enabled(self) -> bool:
        return bool(self.fields.get("enabled", True))

    @property
    def read_only(self) -> bool:
        """Whether the API lists the object, but cannot change it."""
        if self.omitted:
            return self.omitted.read_only
        return f'"{self.read_only_key}"' in self.content and self.read_only_key in self.fields.get("metadata", {})

    @property
    def grants(self) -> list[Any]:
        """What the object grants, for the tenant rules and the audit trail."""
        if self.omitted and self.omitted.grants:
            return list(json.loads(self.omitted.grants))
        return self.grants_in(self.fields)

    @classmethod
    def grants_in(cls, fields: Json) -> list[Any]:
        """Returns the grants in these fields. In a summary, a large field has been replaced by a string."""
        parts = (fields.get(key, ()) for key in cls.grant_fields())
        return [grant for part in parts for grant in ([_show(part)] if isinstance(part, str) else part)]

    @staticmethod
    def grant_fields() -> tuple[str, ...]:
        """Returns the names of the lists that say what the object grants."""
        raise NotImplementedError

    def changed_keys(self, other: "StoredObject") -> list[str]:
        before, after = self._compared(), other._compared()
        return [key for key in sorted(before | after) if canonical(before.get(key)) != canonical(after.get(key))]

    def differences(self, other: "StoredObject") -> list[str]:
        """Says in words what would change if this object became `other`."""
        before, after = self._compared(), other._compared()
        changes = (self.narrow_change(key, before.get(key), after.get(key)) for key in self.changed_keys(other))
        found = [f"{place} {_show(old)} -> {_show(new)}" for place, old, new in chain.from_iterable(changes)]
        return found if self.marker == other.marker else [*found, "the ownership marker"]

    @staticmethod
    def narrow_change(key: str, before: Any, after: Any) -> list[tuple[str, Any, Any]]:
        """Returns the parts of a changed field that a message should show, each with its place and both values."""
        return [(key, before, after)]

    def _compared(self) -> Json:
        return self.fields | self.expiry._replace(pending_logouts=()).to_json()


def _padding_in(value: object) -> int:
    """Returns how much longer a string of JSON is than its canonical form."""
    try:
        return max(len(value) - len(canonical(jsontext.loads(value.encode()))), 0) if isinstance(value, str) else 0
    except ValueError:
        return 0


def _show(value: object) -> str:
    """Returns a value for a message. Of a summary's stand-in for a field, that is the part before the digest."""
    stand_in = isinstance(value, str) and _STAND_IN.fullmatch(value)
    return printable(stand_in[1]) if stand_in else quote(value)
