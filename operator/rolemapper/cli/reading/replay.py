"""The mappings that a series of requests would leave."""

import re
from typing import NamedTuple, Self
from urllib.parse import unquote

from rolemapper.cli.reading.clues import ENDPOINT
from rolemapper.cli.reading.found import Found
from rolemapper.models.jsontext import quote
from rolemapper.models.variables import find_variable

WRITES = ("PUT", "POST")

_NAME = re.compile(r"/?([^?#]*?)/?(?:[?#]|\Z)")


class Address(NamedTuple):
    server: str
    name: str  # Empty for all mappings.

    @classmethod
    def read(cls, url: str) -> Self | None:
        """None if it leads to another API."""
        if not (endpoint := ENDPOINT.search(url)) or not (name := _NAME.match(url, endpoint.end())):
            return None
        return cls(url[: endpoint.start()].rstrip("/"), unquote(name[1]))


class Replay:
    def __init__(self) -> None:
        self._left: dict[object, Found] = {}

    @property
    def found(self) -> list[Found]:
        return list(self._left.values())

    def put(self, address: Address, found: Found) -> None:
        """A request that fails replaces what came before as well: it is then not known what is left."""
        self._left[address] = found

    def delete(self, address: Address, place: str) -> None:
        if variable := find_variable(address.name):
            trouble = f"what is deleted depends on the variable {quote(variable, 80)}; fill that in."
            self.put(address, Found(place, address.name, trouble=trouble))
        else:
            self._left.pop(address, None)

    def note(self, unread: Found) -> None:
        self._left.setdefault(unread.place, unread)
