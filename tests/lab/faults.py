"""Faults for a `Proxy` that several tests and the soak share."""

import json
import posixpath
import re
from urllib.parse import quote, unquote

PREFIX = "/search"


def mute_watches(call):
    """A watch is accepted and stays open, but delivers nothing."""
    if not call.is_watch:
        return call.forward()
    call.handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n")
    return call.hang()


def fail_watches(call):
    """Each watch of RoleMappings ends at once with an ERROR event."""
    if not (call.is_watch and "/rolemappings" in call.path):
        return call.forward()
    event = {"type": "ERROR", "object": {"kind": "Status", "code": 500, "message": "internal error"}}
    return call.answer(200, json.dumps(event).encode() + b"\n", {"Content-Type": "application/json"})


def tidy_paths(call, encode_again=quote):
    """Serves Elasticsearch under `PREFIX` as nginx does: it decodes the path, resolves it, and encodes it again."""
    path, mark, query = call.path.partition("?")
    path = posixpath.normpath(re.sub("/+", "/", unquote(path)))
    if not path.startswith(f"{PREFIX}/"):
        return call.answer(404, b"<html>Not Found</html>")
    return call.forward(encode_again(path.removeprefix(PREFIX)) + mark + query)


def fail_secrets(call):
    """The API server answers 500 for Secrets only, as it does when its encryption provider is down."""
    if "/secrets/" not in call.path:
        return call.forward()
    return call.answer(500, b'{"message": "Internal error occurred"}')
