"""What a curl command line would send."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from rolemapper.cli.reading.shell.values import unknown

_SHORT = {"X": "request", "d": "data", "T": "upload-file", "F": "form", "K": "config", "G": "get", "I": "head"}
_SHORT_WITH_VALUE = "AbcCdDeEFHKmoPQrtTuUwxXyYz"
_DATA = ("data", "data-ascii", "data-binary", "data-raw", "json")
_UNREADABLE = ("data-urlencode", "form", "form-string", "config", "expand-data", "expand-json")
# An option that is missing here leaves its value to be taken for a URL, which matters only if it looks like ours.
_WITH_VALUE = (
    *_DATA,
    *_UNREADABLE,
    *("request", "upload-file", "url", "header", "user", "output", "write-out", "referer", "cacert", "cert", "key"),
)


@dataclass
class Call:
    urls: list[str] = field(default_factory=list)
    data: list[str] = field(default_factory=list)
    asked: str | None = None
    implied: str = "GET"

    @property
    def method(self) -> str:
        return self.asked or self.implied

    @property
    def body(self) -> str:
        return "&".join(self.data)


def read_calls(arguments: Sequence[str], read: Callable[[str], str]) -> list[Call]:
    """`read` gives the content of a file, or for `-` of standard input."""
    calls, as_query = [Call()], False
    for option, value in _options(arguments):
        call = calls[-1]
        if option in ("next", ":"):
            calls.append(Call())
            as_query = False
        elif option == "url":
            call.urls.append(value)
        elif option == "request":
            call.asked = value
        elif option in ("get", "head"):
            as_query, call.implied = True, "GET"
        elif option in (*_DATA, *_UNREADABLE, "upload-file"):
            call.data.append(_data(option, value, read))
            call.implied = "GET" if as_query else "PUT" if option == "upload-file" else "POST"
        if as_query:
            calls[-1].data = []
    return calls


def _data(option: str, value: str, read: Callable[[str], str]) -> str:
    if option in _UNREADABLE:
        return unknown(f"--{option}")
    if option == "upload-file":
        return read(value)
    if option == "data-raw" or not value.startswith("@"):
        return value
    content = read(value[1:])
    return content.replace("\n", "") if option in ("data", "data-ascii") else content


def _options(arguments: Sequence[str]) -> Iterator[tuple[str, str]]:
    rest = iter(arguments)
    for argument in rest:
        if argument.startswith("--"):
            option, equals, value = argument[2:].partition("=")
            yield option, next(rest, "") if option in _WITH_VALUE and not equals else value
        elif argument.startswith("-"):
            for index, letter in enumerate(argument[1:], 2):
                if letter in _SHORT_WITH_VALUE:
                    yield _SHORT.get(letter, letter), argument[index:] or next(rest, "")
                    break
                yield _SHORT.get(letter, letter), ""
        else:
            yield "url", argument
