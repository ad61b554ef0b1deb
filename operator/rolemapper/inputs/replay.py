"""Works out the mappings that a series of requests would leave."""

import re
from collections.abc import Iterable
from typing import NamedTuple, Self
from urllib.parse import unquote

from rolemapper.inputs.clues import ASK_THE_SERVER, ENDPOINT
from rolemapper.inputs.convert import is_read_only
from rolemapper.inputs.foreign import ForeignMapping
from rolemapper.text.jsontext import quote
from rolemapper.text.variables import find_variable

WRITES = ("PUT", "POST")
DELETE_WITH_BODY = "Elasticsearch refuses a DELETE with a body; remove the body."

_NAME = re.compile(r"/?([^?#]*?)/?(?:[?#]|\Z)")
_SERVER = re.compile(r"(?:(https?)://)?(?:[^/@]*+@)?([^/]*+)(.*)", re.DOTALL | re.IGNORECASE)
# Elasticsearch is known to accept these paths, parameters and headers.
_PATH = re.compile(r"/(?!\.\.?/?\Z)(?:[^/%]|%[0-9a-fA-F]{2})++/?")
_PARAMETER = re.compile(
    r"(?:pretty|human|error_trace|refresh)(?:=true|=false)?|refresh=wait_for|format=(?:json|yaml)|filter_path=[\w.,]+|"
)
_VERSIONED = r"application/vnd\.elasticsearch\+json; *compatible-with=8"
_HEADER = re.compile(
    rf"(?:content-type|accept): *(?:application/json(?:; *charset=utf-8)?|(?P<versioned>{_VERSIONED})) *|accept: *\*/\*"
    r"|(?:authorization|es-client-authentication|user-agent|cache-control|kbn-xsrf|x-opaque-id"
    r"|x-management-request|postman-token):.*",
    re.IGNORECASE,
)


class Address(NamedTuple):
    """The server and the name of a mapping, as given in a URL."""

    server: str
    name: str  # Empty if the URL addresses all mappings.

    @classmethod
    def read(cls, url: str) -> Self | None:
        """Returns the address in a URL, or None if the URL leads to another API."""
        if not (endpoint := ENDPOINT.search(url)) or not (name := _NAME.match(url, endpoint.end())):
            return None
        return cls(normalise_server(url[: endpoint.start()]), unquote(name[1]))

    @property
    def signs(self) -> tuple[tuple[str, str], ...]:
        """The facts that identify the server across files: its URL, or else its variables and their defaults."""
        if "\0" not in self.server and not find_variable(self.server):
            return (("URL", self.server),)
        names = re.findall(r"(?:\$[{(]?|\{\{ *)(\w+)", self.server.lower())
        return ("variable", " ".join(names)), ("default URL", " ".join(re.findall(r":[-=]([^}]*+)", self.server)))


def normalise_server(url: str) -> str:
    """Returns a server's URL with a scheme, and without credentials or a default port."""
    if not (url := url.rstrip("/")) or not (parts := _SERVER.match(url)):
        return url
    scheme = (parts[1] or "http").lower()
    host = parts[2] if "\0" in parts[2] else parts[2].lower()  # The case of a variable's name matters.
    return f"{scheme}://{host.removesuffix(':80' if scheme == 'http' else ':443')}{parts[3]}"


def check_url(url: str) -> str | None:
    """Returns why Elasticsearch may refuse to write or delete the mapping at this URL."""
    path, _, query = url.partition("#")[0].partition("?")
    endpoint = ENDPOINT.search(path)
    if endpoint and endpoint[0].startswith("_xpack"):
        return "Elasticsearch 8 refuses the old path _xpack/security; use _security."
    if not endpoint or path.endswith("//", 0, endpoint.start()) or not _PATH.fullmatch(path, endpoint.end()):
        return "Elasticsearch may refuse this path; use /_security/role_mapping/NAME, and percent-encode the name."
    for parameter in query.split("&"):
        if not _PARAMETER.fullmatch(parameter):
            return f"Elasticsearch may refuse the parameter {quote(parameter, 80)}; remove it."
    return None


def check_headers(headers: Iterable[str]) -> str | None:
    """Returns why Elasticsearch may refuse a request with these headers."""
    seen, versioned = set(), 0
    for header in headers:
        name = header.partition(":")[0].lower()
        if name in seen:
            return f"Elasticsearch may refuse a request that has the header {quote(name, 80)} twice; keep one."
        if not (known := _HEADER.fullmatch(header)):
            if name in ("content-type", "accept"):
                return f"Elasticsearch may refuse the header {quote(header, 80)}; use application/json."
            # The value is left out of the message, because it may be a secret.
            return f"the effect of the header {quote(name.partition(' ')[0], 40)} is not known; remove it."
        seen.add(name)
        versioned += bool(known["versioned"])
    if versioned == 1:
        return "Elasticsearch needs compatible-with in both Content-Type and Accept; give both the same value."
    return None


def check_write(found: ForeignMapping) -> ForeignMapping:
    """Returns the mapping with an error if it has something that is valid in a response, but not in a request."""
    body = found.body if isinstance(found.body, dict) else {}
    types = {"roles": (list, str), "role_templates": (list,), "metadata": (dict,), "run_as": ()}
    if key := next((key for key in types if key in body and not isinstance(body[key], types[key])), None):
        return found._replace(error=f"Elasticsearch refuses {quote(body[key], 40)} as its {key}; remove that key.")
    if is_read_only(found.name or "", body):
        return found._replace(error="Elasticsearch refuses to write a read-only mapping; remove this request.")
    return found


class Replay:
    """The mappings of one server, as each request changes them."""

    def __init__(self) -> None:
        self._left: dict[object, ForeignMapping] = {}
        self._final: set[Address] = set()
        self._recent: set[Address] = set()  # Written since the last call of `may_stop`.
        self._servers: dict[str, str] = {}  # The place of the first request to each server.
        self._may_have_exited = False

    @property
    def found(self) -> list[ForeignMapping]:
        if len(self._servers) > 1:
            first, second, *_ = self._servers.values()
            reason = f"this request may go to another server than the one at {first}; give each server its own input."
            return [ForeignMapping(second, None, error=reason)]
        return list(self._left.values())

    def put(self, address: Address, found: ForeignMapping, *, final: bool = False) -> None:
        """Stores a mapping, or the reason why it is not known. No later request changes one that is `final`."""
        if not found.error:
            self._servers.setdefault(address.server, found.place)
        if address in self._final:
            return
        if not found.error and address in self._left and address not in self._recent:
            reason = f"the script may stop before this call, and leave the mapping of {self._left[address].place}"
            found, final = ForeignMapping(found.place, found.name, error=f"{reason}; {ASK_THE_SERVER}"), True
        self._left.pop(("deleted", address), None)
        self._left[address] = found._replace(server=address.signs)
        (self._final if final else self._recent).add(address)

    def delete(self, address: Address, place: str) -> None:
        if variable := find_variable(address.name):
            reason = (
                f"the name of the deleted mapping depends on the variable {quote(variable, 80)}; replace the "
                "variable with its value."
            )
            self.put(address, ForeignMapping(place, address.name, error=reason))
            return
        self.put(address, ForeignMapping(place, address.name))  # A delete needs the same checks as a write.
        if address not in self._final:
            del self._left[address]
            if self._may_have_exited:
                reason = f"the script may stop before this call, and leave the mapping in place; {ASK_THE_SERVER}"
                self._left["deleted", address] = ForeignMapping(place, address.name, error=reason)

    def may_stop(self, *, at_exit: bool = False) -> None:
        """Records that the requests may end here, so that no later one is sure to undo an earlier one."""
        self._recent.clear()
        self._may_have_exited |= at_exit

    def note(self, unread: ForeignMapping) -> None:
        """Records a request that was not read, and that changes no known address."""
        self._left.setdefault(unread.place, unread)
