"""A role mapping in any form but our own, or a place that seems to hold some and was not read."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import Any, NamedTuple

from rolemapper.inputs.documents import Document
from rolemapper.models.warnings import SpecWarning


class Origin(Enum):
    API = auto()  # It replaces a namesake.
    FILE = auto()  # role_mapping.yml, which applies beside the API.
    ECK = auto()  # So does this.
    OURS = auto()  # A manifest, which only `export` sees in this form.


class ForeignMapping(NamedTuple):
    place: str  # file:line
    name: str | None  # None if not even that could be read.
    body: Any = None
    error: str | None = None  # Why it cannot be converted.
    caution: str | None = None  # What converting it would change.
    origin: Origin = Origin.API
    exact: bool = False  # In spite of the trouble, `body` is just what Elasticsearch makes of it.
    literal: bool = False  # It comes from a server, or has been through a shell: a `$name` in it is just text.
    notes: tuple[SpecWarning, ...] = ()
    source: Document | None = None  # Of the body, for the lines within it.
    server: tuple[tuple[str, str], ...] = ()  # Each sign of where it goes, as a kind and a value, which may be empty.


def find_second_server(found: Iterable[ForeignMapping]) -> ForeignMapping | None:
    """Returns a place that was not read if the mappings were written to several servers, since they are not one set."""
    first: dict[str, tuple[str, str]] = {}
    for item in found:
        for kind, value in item.server:
            if value and first.setdefault(kind, (value, item.place))[0] != value:
                cause = f"this goes to another server than {first[kind][1]}, to judge by its {kind}"
                return ForeignMapping(item.place, None, error=f"{cause}; give each server its own input.")
    return None


def unread(document: Document, trouble: str) -> ForeignMapping:
    return ForeignMapping(document.place, None, error=trouble)


def unread_at(file: str, line: int, reason: str) -> ForeignMapping:
    return ForeignMapping(f"{file}:{line}", None, error=reason)


def found_in(document: Document, name: str, origin: Origin = Origin.API) -> ForeignMapping:
    return ForeignMapping(document.place, name, document.value, origin=origin, source=document)
