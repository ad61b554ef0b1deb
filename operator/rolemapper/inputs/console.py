"""Reads the text of Kibana's console: requests, and any responses that were pasted below them."""

import re
from typing import Any

from rolemapper.inputs.clues import is_body
from rolemapper.inputs.documents import Document, Malformed
from rolemapper.inputs.foreign import ForeignMapping, found_in, unread, unread_at
from rolemapper.inputs.jsonlike import JsonReader
from rolemapper.inputs.parse import blame
from rolemapper.inputs.replay import DELETE_WITH_BODY, WRITES, Address, Replay, check_headers, check_url, check_write

_REQUEST_HERE = re.compile(
    r"(GET|PUT|POST|DELETE|HEAD|PATCH)[ \t]+([^\s:]\S*)(?:[ \t]+HTTP/[\d.]+)?(?:[ \t]*\n[\w-]+: .*)*+", re.IGNORECASE
)
_REQUEST = re.compile(rf"^[ \t]*+{_REQUEST_HERE.pattern}", re.IGNORECASE | re.MULTILINE)
_REFUSED = "the response below this request says that Elasticsearch refused it; correct the request."


def starts_with_request(text: str) -> bool:
    reader = JsonReader("", text, console=True)
    return bool(reader.peek() and _REQUEST_HERE.match(text, reader.at))


def has_request(text: str) -> bool:
    return bool(_REQUEST.search(text))


def read_console(file: str, text: str) -> list[ForeignMapping]:
    reader, replay = JsonReader(file, text, console=True), Replay()
    lines: list[str] = []
    while reader.peek():
        place, written = f"{file}:{reader.line}", None
        try:
            if not (request := _REQUEST_HERE.match(text, reader.at)):
                raise Malformed(reader.line, "a request such as PUT _security/role_mapping/NAME should come next.")
            reader.advance(request.end())
            method, (url, headers) = request[1].upper(), _target(request)
            address = Address.read(url)
            written = address if method in WRITES else None
            bodies = []
            while reader.peek() == "{":
                bodies.append(reader.document().sound())
            changes = address and address.name and method in (*WRITES, "DELETE")
            if address and changes and (reason := check_url(url) or check_headers(headers)):
                replay.put(address, ForeignMapping(place, address.name, error=reason))
            else:
                _apply(replay, place, method, address, bodies)
        except Malformed as malformed:
            lines = lines or text.split("\n")
            error = unread_at(file, malformed.line, malformed.text + blame(lines, malformed.line))
            if written and written.name:
                replay.put(written, error._replace(name=written.name))
            else:
                replay.note(error)
            if not _REQUEST_HERE.match(text, reader.at):
                following = _REQUEST.search(text, reader.at)
                reader.advance(following.start() if following else len(text))
    return replay.found


def _target(request: re.Match[str]) -> tuple[str, list[str]]:
    """Returns the URL of a request, with the host of any Host header, and the headers that decide its outcome."""
    url, headers = request[2], []
    for header in request[0].split("\n")[1:]:
        name, _, value = header.lower().partition(": ")
        if name == "host" and url.startswith("/"):
            url = value.strip() + url
        elif name not in ("host", "content-length", "connection", "accept-encoding"):  # A client sets these itself.
            headers.append(header)
    return url, headers


def _apply(replay: Replay, place: str, method: str, address: Address | None, bodies: list[Document]) -> None:
    """Applies one request. `bodies` has its own body, if any, and then the pasted responses."""
    if address and address.name and method in WRITES:
        replay.put(address, check_write(_written(place, address.name, bodies)))
    elif address and method == "DELETE" and any(is_error(response.value) for response in bodies):
        replay.put(address, ForeignMapping(place, address.name, error=_REFUSED))
    elif address and method == "DELETE" and any(response.value.keys() != {"found"} for response in bodies):
        replay.put(address, ForeignMapping(place, address.name, error=DELETE_WITH_BODY))
    elif address and method == "DELETE":
        replay.delete(address, place)
    elif address and method == "GET":
        for response in bodies:
            if is_error(response.value):
                replay.note(unread(response, "this response is an error; send the request again."))
                continue
            for name in response.value:
                replay.put(address._replace(name=name), found_in(response.part(name), name)._replace(literal=True))
    else:
        for body in (body for body in bodies if is_body(body.value)):
            replay.note(
                unread(body, "the request above this body names no mapping; use PUT _security/role_mapping/NAME.")
            )


def _written(place: str, name: str, bodies: list[Document]) -> ForeignMapping:
    if len(bodies) == 2 and is_error(bodies[1].value):
        return ForeignMapping(place, name, error=_REFUSED)
    if len(bodies) == 1 or (len(bodies) == 2 and bodies[1].value.keys() == {"role_mapping"}):
        return found_in(bodies[0], name)._replace(place=place)
    return ForeignMapping(place, name, error="the request needs exactly one JSON body.")


def is_error(response: Any) -> bool:
    return isinstance(response, dict) and "error" in response and isinstance(response.get("status"), int)
