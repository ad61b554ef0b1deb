"""What a script's calls mean for the role mappings."""

import re

from rolemapper.cli.reading.clues import ASK_THE_SERVER, find_clue
from rolemapper.cli.reading.documents import Malformed
from rolemapper.cli.reading.found import Found
from rolemapper.cli.reading.jsonlike import read_json
from rolemapper.cli.reading.replay import WRITES, Address, Replay
from rolemapper.cli.reading.shell.curl import Call
from rolemapper.cli.reading.shell.values import first_unknown, written
from rolemapper.models.characters import find_confusable
from rolemapper.models.jsontext import quote


def carry_out(replay: Replay, place: str, call: Call, doubt: str | None, context: str) -> None:
    """`doubt` says why the call may not happen, or may happen often. In another `context`, it is another server."""
    if call.method not in (*WRITES, "DELETE") and not first_unknown(call.method) and not _pasted_dash(call):
        return
    addresses = [found._replace(server=context + found.server) for found in map(Address.read, call.urls) if found]
    if _may_hide_one(call, addresses):
        replay.note(Found(place, None, trouble=f"it is not clear which mapping this call writes; {ASK_THE_SERVER}"))
    for address in (address for address in addresses if address.name):
        if trouble := _trouble(call, address.name, doubt):
            replay.put(address, Found(place, written(address.name), trouble=trouble))
        elif call.method == "DELETE":
            replay.delete(address, place)
        else:
            replay.put(address, _parsed(place, address.name, call.body))


def _pasted_dash(call: Call) -> str | None:
    """curl takes an option that starts with one for a URL."""
    return next(filter(None, (find_confusable(written(url)[:1]) for url in call.urls)), None)


def _may_hide_one(call: Call, addresses: list[Address]) -> bool:
    if addresses or call.method == "DELETE":
        return any(not address.name for address in addresses)
    open_ended = any(first_unknown(url) and "/_" not in url for url in call.urls) or not call.urls
    other_api = any("/_" in url for url in call.urls)
    if any("_security/\0" in url for url in call.urls):
        return True
    return bool(find_clue(written(call.body)) or (open_ended and not other_api and first_unknown(call.body)))


def _trouble(call: Call, name: str, doubt: str | None) -> str | None:
    if dash := _pasted_dash(call):
        return f"an option starts with {dash}; type it again."
    if missing := first_unknown(name) or first_unknown(call.method) or first_unknown(call.body):
        if missing.startswith("@"):
            return f"its body is in the file {quote(missing[1:], 80)}; give that file instead, named after the mapping."
        return f"it depends on {quote(missing, 80)}, which is not known here; fill that in."
    if re.search(r"[][{}]", name):
        return "curl or the shell would expand the brackets in its name; write out each call."
    if doubt:
        return f"the call is {doubt}, so what it leaves is not known; {ASK_THE_SERVER}"
    return None


def _parsed(place: str, name: str, body: str) -> Found:
    try:
        return Found(place, name, read_json(body), literal=True)
    except Malformed as malformed:
        odd = find_confusable(body.split("\n")[malformed.line - 1][:2000].replace("\t", " "))
        trouble = f"in line {malformed.line} of its body, {malformed.text}" + (f" It has {odd}." if odd else "")
        return Found(place, name, trouble=trouble)
