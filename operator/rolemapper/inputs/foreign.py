"""Role mappings and roles that are defined by something other than this operator's resources."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import Any, NamedTuple

from rolemapper.inputs.documents import Document
from rolemapper.models.names import ROLE, ROLE_MAPPING, Kind
from rolemapper.models.warnings import SpecWarning


class Origin(Enum):
    """How a mapping reaches Elasticsearch."""

    API = auto()  # Through the API, where it replaces a mapping with the same name.
    FILE = auto()  # Through role_mapping.yml, which applies in addition to the API's mappings.
    ECK = auto()  # Through ECK or file settings, which also apply in addition to the API's mappings.
    OURS = auto()  # Through this operator. Only `export` reads a manifest as a `ForeignMapping`.


class ForeignMapping(NamedTuple):
    """A mapping in another input format. With no name, it is a place that may hold mappings and was not read."""

    place: str  # file:line
    name: str | None  # None if the place was not read.
    body: Any = None
    error: str | None = None  # Why it cannot be converted.
    caution: str | None = None  # What converting it would change.
    origin: Origin = Origin.API
    exact: bool = False  # Despite the error, `body` is exactly what Elasticsearch applies.
    literal: bool = False  # It comes from a server, or has been through a shell: a `$name` in it is just text.
    notes: tuple[SpecWarning, ...] = ()
    source: Document | None = None  # The body's document, which has the lines within it.
    server: tuple[tuple[str, str], ...] = ()  # Each sign of where it goes, as a kind and a value, which may be empty.

    @property
    def kind(self) -> Kind:
        return ROLE_MAPPING


class ForeignRole(ForeignMapping):
    """A role in another input format. One from roles.yml or ECK hides a role of the API that has the same name.

    With no name, it is a place that may define roles and was not read, and `body` is the text there.
    """

    __slots__ = ()

    @property
    def kind(self) -> Kind:
        return ROLE


def find_second_server(found: Iterable[ForeignMapping]) -> ForeignMapping | None:
    """Returns a place that was not read if the mappings were written to several servers, since they are not one set."""
    first: dict[str, tuple[str, str]] = {}
    for item in found:
        for kind, value in item.server:
            if value and first.setdefault(kind, (value, item.place))[0] != value:
                cause = f"this {item.kind.noun}'s {kind} shows that it goes to another server than {first[kind][1]}"
                return type(item)(item.place, None, error=f"{cause}; give each server its own input.")
    return None


def unread(document: Document, reason: str) -> ForeignMapping:
    return ForeignMapping(document.place, None, error=reason)


def unread_at(file: str, line: int, reason: str) -> ForeignMapping:
    return ForeignMapping(f"{file}:{line}", None, error=reason)


def found_in(document: Document, name: str, origin: Origin = Origin.API) -> ForeignMapping:
    return ForeignMapping(document.place, name, document.value, origin=origin, source=document)
