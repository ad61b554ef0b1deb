"""Works out what a curl command would do to the role mappings, from a list of options whose effect is known."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from rolemapper.inputs.checked import check_mapping
from rolemapper.inputs.clues import ASK_THE_SERVER, ENDPOINT, find_clue
from rolemapper.inputs.documents import Malformed
from rolemapper.inputs.foreign import ForeignMapping
from rolemapper.inputs.jsonlike import read_json
from rolemapper.inputs.replay import DELETE_WITH_BODY, WRITES, Address, Replay, check_headers, check_url, check_write
from rolemapper.inputs.shell.values import first_unknown, masked, unknown, written
from rolemapper.text.characters import find_confusable
from rolemapper.text.jsontext import quote

_SHORT = {"-X": "--request", "-d": "--data", "-T": "--upload-file", "-H": "--header", "-o": "--output"}
_SHORT |= {"-f": "--fail", "-G": "--get", "-I": "--head", "-:": "--next", "-D": "--dump-header", "-x": "--proxy"}
_DATA = ("--data", "--data-ascii", "--data-binary", "--data-raw", "--json", "--upload-file")
# These change neither the request nor the server that gets it.
_HARMLESS = (
    *("-s", "-S", "-k", "-v", "-i", "-L", "-g", "-n", "-q", "-4", "-#", "--silent", "--show-error", "--insecure"),
    *("--verbose", "--include", "--location", "--globoff", "--netrc", "--basic", "--compressed", "--http1.1"),
    *("--no-progress-meter", "--retry-connrefused", "--retry-all-errors", "--tlsv1.2", "--tlsv1.3"),
    *("--http2", "--anyauth", "--negotiate"),
)
_HARMLESS_WITH_VALUE = (
    *("-u", "-w", "-m", "-A", "-E", "--user", "--write-out", "--max-time", "--user-agent", "--cert", "--cert-type"),
    *("--key", "--pass", "--cacert", "--capath", "--netrc-file", "--oauth2-bearer", "--noproxy", "--connect-timeout"),
    *("--retry", "--retry-delay", "--retry-max-time"),
)
_ROUTING = ("--resolve", "--proxy")  # With these, the same URL may lead to another server.
_WITH_VALUE = (*_DATA, *_HARMLESS_WITH_VALUE, *_ROUTING, "--request", "--header", "--output", "--dump-header", "--url")
# With no scheme curl uses HTTP, unless the host's name starts with that of another protocol.
_SERVER = re.compile(
    r"(?:https?://|(?!(?:ftp|dict|ldap|imap|smtp|pop3)\.))(?:[^\s/@]*+@)?"
    r"(?:[\w.\0-]++|\[[\da-f:]++\])(?::[\d\0]++)?(?:/[\w\0-][\w.\0-]*+)*+(?:/++|(?<=\0))",
    re.ASCII | re.IGNORECASE,
)
_UNCLEAR = f"it is not clear which mapping this call writes; {ASK_THE_SERVER}"
_NO_CONTENT_TYPE = (
    "Elasticsearch refuses this call with 406, and any earlier mapping stays; add -H 'Content-Type: application/json'."
)


@dataclass
class Call:
    """One request that a curl command makes. The option `--next` starts another."""

    urls: list[str] = field(default_factory=list)  # Every argument that is not an option.
    data: list[str] = field(default_factory=list)
    asked: str | None = None  # The method given with -X.
    implied: str = "GET"  # The method that curl uses without -X.
    options: dict[str, list[str]] = field(default_factory=dict)  # The values of each listed option.
    unlisted: str | None = None  # The first option whose effect is not known.

    def values(self, *options: str) -> list[str]:
        return [value for option in options for value in self.options.get(option, [])]

    @property
    def method(self) -> str:
        return self.asked or ("GET" if self.options.keys() & {"--get", "--head"} else self.implied)

    @property
    def body(self) -> str:
        return unknown("--get") if self.options.keys() & {"--get", "--head"} else "&".join(self.data)

    @property
    def has_content_type(self) -> bool:
        return "--json" in self.options or any(re.match("(?i)content-type:", item) for item in self.values("--header"))

    @property
    def checks_status(self) -> bool:
        """Whether curl may fail when the server refuses the request."""
        return bool(self.unlisted or self.options.keys() & {"--fail", "--fail-with-body"})


def read_calls(arguments: Sequence[str], read: Callable[[str], str]) -> list[Call]:
    """Returns the requests. `read` gives the content of a file, or for `-` of standard input."""
    calls = [Call()]
    for option, value in _options(arguments):
        call = calls[-1]
        call.options.setdefault(option, []).append(value)
        if option == "--next":
            calls.append(Call())
        elif option == "--url":
            call.urls.append(value)
        elif option == "--request":
            call.asked = value
        elif option in _DATA:
            call.data.append(_data(option, value, read))
            call.implied = "PUT" if option == "--upload-file" else "POST"
        elif option not in (*_HARMLESS, *_WITH_VALUE, *_SHORT.values(), "--fail-with-body"):
            call.unlisted = call.unlisted or option
    return calls


def _data(option: str, value: str, read: Callable[[str], str]) -> str:
    if option == "--upload-file":
        return read(value)
    if option == "--data-raw" or not value.startswith("@"):
        return value
    content = read(value[1:])
    return content.replace("\n", "").replace("\r", "") if option in ("--data", "--data-ascii") else content


def _options(arguments: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yields each option with its value, under its long name if it has one here. A URL has the name `--url`."""
    rest = iter(arguments)
    for argument in rest:
        if argument.startswith("--"):
            yield argument, next(rest, "") if argument in _WITH_VALUE else ""
        elif argument.startswith("-"):
            for index, letter in enumerate(argument[1:], 2):
                if (option := _SHORT.get(f"-{letter}", f"-{letter}")) in _WITH_VALUE:
                    yield option, argument[index:] or next(rest, "")
                    break
                yield option, ""
        else:
            yield "--url", argument


def carry_out(replay: Replay, place: str, call: Call, caveat: str | None, context: str) -> None:
    """Applies a call. `caveat` says why it may not happen exactly once. Another `context` means another server."""
    context += "".join(f"{value} " for value in call.values(*_ROUTING))
    addresses = [found._replace(server=context + found.server) for found in map(Address.read, call.urls) if found]
    writes = call.method in (*WRITES, "DELETE") or first_unknown(call.method)
    if writes:
        unclear = _may_hide_mapping(call, addresses)
    elif _unknown_argument(call):
        unclear = not addresses and bool(find_clue(written(" ".join(call.urls))))
    else:
        return
    if unclear:
        replay.note(ForeignMapping(place, None, error=_UNCLEAR))
    for address in (address for address in addresses if address.name):
        if reason := _why_unknown(call, address.name, caveat) or _check_request(call):
            replay.put(address, ForeignMapping(place, written(address.name), error=reason), final=True)
        elif call.method == "DELETE":
            replay.delete(address, place)
        elif not call.has_content_type:
            replay.note(ForeignMapping(place, address.name, error=_NO_CONTENT_TYPE))
        else:
            found = check_write(_parse_body(place, address.name, call.body))
            # If curl fails, the script may never reach a later call that corrects this one.
            replay.put(address, found, final=call.checks_status and check_mapping(found).is_gap)


def _unknown_argument(call: Call) -> str | None:
    """Returns the first argument whose effect is not known. One that is not the URL may expand to options."""
    others = [url for url in call.urls if not Address.read(url)] or call.urls[1:]
    return call.unlisted or (others[0] or '""' if others and len(call.urls) > 1 else None)


def _may_hide_mapping(call: Call, addresses: list[Address]) -> bool:
    """Returns whether a write may change a mapping that its URLs do not name."""
    if addresses:
        return any(not address.name for address in addresses)
    if any("_security/\0" in url or "role_mapping" in url for url in call.urls):
        return True
    names_api = any(re.search("/_(?!(?:security)?\0)", url) for url in call.urls)
    open_ended = (not call.urls or any(map(first_unknown, call.urls))) and not names_api
    if call.method == "DELETE":
        return open_ended and any(url.endswith("\0") for url in call.urls)
    return bool(find_clue(written(call.body)) or (open_ended and (first_unknown(call.body) or call.unlisted)))


def _why_unknown(call: Call, name: str, caveat: str | None) -> str | None:
    """Returns the reason why the request, or whether it is sent, is not known."""
    if argument := _unknown_argument(call):
        if dash := find_confusable(written(argument)[:1]):
            return f"an option starts with {dash}; type it again."
        return f"the effect of the argument {quote(written(argument), 80)} is not known; remove it, or fill it in."
    # A header that is wholly unknown is taken for credentials, unless it may be the content type.
    needed = [name, call.method, call.body, call.urls[0].partition("?")[2]]
    if call.data and not call.has_content_type:
        needed += [header for header in call.values("--header") if masked(header) == "\0"]
    if missing := next(filter(None, map(first_unknown, needed)), None):
        if missing.startswith("@"):
            return (
                f"the call's body is in the file {quote(missing[1:], 80)}; give that file instead, named after "
                "the mapping."
            )
        return f"the call depends on {quote(missing, 80)}, which is not known here; replace it with its value."
    return f"the call is {caveat}, so its result is not known; {ASK_THE_SERVER}" if caveat else None


def _check_request(call: Call) -> str | None:
    """Returns the reason why curl or Elasticsearch may refuse a known request."""
    url = masked(call.urls[0])
    if not (endpoint := ENDPOINT.search(url)) or not _SERVER.fullmatch(url, 0, endpoint.start()):
        return "the call's URL does not clearly name a server; write http:// or https://, the host, and the API's path."
    if re.search(r"[][{}]|[^\0!-~]", url[endpoint.end() :]):
        return (
            "curl would expand or refuse the brackets, spaces or other characters in the mapping's name; "
            "percent-encode them."
        )
    if len(call.data) > 1 or ("--upload-file" in call.options and url.partition("?")[0].endswith("/")):
        return (
            "the call has more than one body, or curl would add a file's name to its URL; give one body and a full URL."
        )
    if call.values("--anyauth", "--negotiate") and {"-", "/dev/stdin"} & {*call.values("--upload-file")}:
        return "curl may have to send the body twice to log in, and -T reads its input once; use --data-binary @-."
    if call.method == "DELETE" and call.body:
        return DELETE_WITH_BODY
    return check_url(url) or check_headers(written(item) for item in call.values("--header") if masked(item) != "\0")


def _parse_body(place: str, name: str, body: str) -> ForeignMapping:
    try:
        value = read_json(body)
        json.loads(body)  # `read_json` also skips kinds of space that Elasticsearch refuses.
        return ForeignMapping(place, name, value, literal=True)
    except Malformed as malformed:
        line, text = malformed.line, malformed.text
    except json.JSONDecodeError as error:
        line, text = error.lineno, "this is not JSON; use only plain spaces."
    confusable = find_confusable(body.split("\n")[line - 1][:2000].replace("\t", " "))
    hint = f" It has {confusable}." if confusable else ""
    return ForeignMapping(place, name, error=f"in line {line} of its body, {text}{hint}")
