"""Works out what a script's calls mean for the role mappings."""

import json
import re

from rolemapper.inputs.clues import ASK_THE_SERVER, ENDPOINT, find_clue
from rolemapper.inputs.documents import Malformed
from rolemapper.inputs.found import ForeignMapping
from rolemapper.inputs.jsonlike import read_json
from rolemapper.inputs.others import examine
from rolemapper.inputs.replay import DELETE_WITH_BODY, WRITES, Address, Replay, check_headers, check_url, check_write
from rolemapper.inputs.shell.curl import Call
from rolemapper.inputs.shell.values import first_unknown, masked, written
from rolemapper.text.characters import find_confusable
from rolemapper.text.jsontext import quote

# With no scheme curl uses HTTP, unless the host's name starts with that of another protocol.
_SERVER = re.compile(
    r"(?:https?://|(?!(?:ftp|dict|ldap|imap|smtp|pop3)\.))(?:[^\s/@]*+@)?"
    r"(?:[\w.\0-]++|\[[\da-f:]++\])(?::[\d\0]++)?(?:/[\w\0-][\w.\0-]*+)*+(?:/++|(?<=\0))",
    re.ASCII | re.IGNORECASE,
)
_NO_CONTENT_TYPE = (
    "Elasticsearch refuses this call with 406, and any earlier mapping stays; add -H 'Content-Type: application/json'."
)


def carry_out(replay: Replay, place: str, call: Call, doubt: str | None, context: str) -> None:
    """Apply a call. `doubt` says why it may not happen exactly once. In another `context`, it is another server."""
    context += call.route
    addresses = [found._replace(server=context + found.server) for found in map(Address.read, call.urls) if found]
    writes = call.method in (*WRITES, "DELETE") or first_unknown(call.method)
    if not (writes or _unlisted(call)):
        return
    if _may_hide_one(call, addresses) if writes else not addresses and find_clue(written(" ".join(call.urls))):
        replay.note(
            ForeignMapping(place, None, error=f"it is not clear which mapping this call writes; {ASK_THE_SERVER}")
        )
    headers = call.values("--header")
    typed = "--json" in call.options or any(re.match("(?i)content-type:", header) for header in headers)
    for address in (address for address in addresses if address.name):
        if trouble := _trouble(call, address.name, doubt, headers, typed):
            replay.put(address, ForeignMapping(place, written(address.name), error=trouble), final=True)
        elif call.method == "DELETE":
            replay.delete(address, place)
        elif not typed:
            replay.note(ForeignMapping(place, address.name, error=_NO_CONTENT_TYPE))
        else:
            found = check_write(_parsed(place, address.name, call.body))
            # If curl fails, the script may never reach a later call that corrects this one.
            replay.put(address, found, final=call.checks_status and examine(found).is_gap)


def _unlisted(call: Call) -> str | None:
    """Return the first argument whose effect is not known. One that is not the URL may expand to options."""
    strays = [url for url in call.urls if not Address.read(url)] or call.urls[1:]
    return call.unlisted or (strays[0] or '""' if strays and len(call.urls) > 1 else None)


def _may_hide_one(call: Call, addresses: list[Address]) -> bool:
    if addresses:
        return any(not address.name for address in addresses)
    if any("_security/\0" in url or "role_mapping" in url for url in call.urls):
        return True
    names_api = any(re.search("/_(?!(?:security)?\0)", url) for url in call.urls)
    open_ended = (not call.urls or any(map(first_unknown, call.urls))) and not names_api
    if call.method == "DELETE":
        return open_ended and any(url.endswith("\0") for url in call.urls)
    return bool(find_clue(written(call.body)) or (open_ended and (first_unknown(call.body) or call.unlisted)))


def _trouble(call: Call, name: str, doubt: str | None, headers: list[str], typed: bool) -> str | None:
    if argument := _unlisted(call):
        if dash := find_confusable(written(argument)[:1]):
            return f"an option starts with {dash}; type it again."
        return f"the effect of the argument {quote(written(argument), 80)} is not known; remove it, or fill it in."
    # A header that is wholly unknown is taken for credentials, unless it may be the content type.
    opaque = [header for header in headers if masked(header) == "\0"]
    needed = [name, call.method, call.body, call.urls[0].partition("?")[2], *(() if typed or not call.data else opaque)]
    if missing := next(filter(None, map(first_unknown, needed)), None):
        if missing.startswith("@"):
            return f"its body is in the file {quote(missing[1:], 80)}; give that file instead, named after the mapping."
        return f"it depends on {quote(missing, 80)}, which is not known here; fill that in."
    if doubt:
        return f"the call is {doubt}, so what it leaves is not known; {ASK_THE_SERVER}"
    return _check_request(call) or check_headers(written(header) for header in headers if header not in opaque)


def _check_request(call: Call) -> str | None:
    url = masked(call.urls[0])
    if not (endpoint := ENDPOINT.search(url)) or not _SERVER.fullmatch(url, 0, endpoint.start()):
        return "its URL does not plainly name a server; write http:// or https://, the host, and the API's path."
    if re.search(r"[][{}]|[^\0!-~]", url[endpoint.end() :]):
        return "curl would expand or refuse the brackets, spaces or other characters in its name; percent-encode them."
    if len(call.data) > 1 or ("--upload-file" in call.options and url.partition("?")[0].endswith("/")):
        return "it has more than one body, or curl would add a file's name to its URL; give one body and a full URL."
    if call.values("--anyauth", "--negotiate") and {"-", "/dev/stdin"} & {*call.values("--upload-file")}:
        return "curl may have to send the body twice to log in, and -T reads its input once; use --data-binary @-."
    return DELETE_WITH_BODY if call.method == "DELETE" and call.body else check_url(url)


def _parsed(place: str, name: str, body: str) -> ForeignMapping:
    try:
        value = read_json(body)
        json.loads(body)  # `read_json` also skips kinds of space that Elasticsearch refuses.
        return ForeignMapping(place, name, value, literal=True)
    except Malformed as malformed:
        line, text = malformed.line, malformed.text
    except json.JSONDecodeError as error:
        line, text = error.lineno, "this is not JSON; use only plain spaces."
    odd = find_confusable(body.split("\n")[line - 1][:2000].replace("\t", " "))
    return ForeignMapping(place, name, error=f"in line {line} of its body, {text}" + (f" It has {odd}." if odd else ""))
