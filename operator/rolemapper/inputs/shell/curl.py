"""Works out what a curl command line would send, from a list of options whose effect is known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from rolemapper.inputs.shell.values import unknown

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


@dataclass
class Call:
    """One request of a command line."""

    urls: list[str] = field(default_factory=list)  # Every argument that is not an option.
    data: list[str] = field(default_factory=list)
    asked: str | None = None
    implied: str = "GET"
    options: dict[str, list[str]] = field(default_factory=dict)  # The values of each listed option.
    unlisted: str | None = None  # The first option whose effect is not known.

    def values(self, *options: str) -> list[str]:
        return [value for option in options for value in self.options.get(option, [])]

    @property
    def route(self) -> str:
        return "".join(f"{value} " for value in self.values(*_ROUTING))

    @property
    def method(self) -> str:
        return self.asked or ("GET" if self.options.keys() & {"--get", "--head"} else self.implied)

    @property
    def body(self) -> str:
        return unknown("--get") if self.options.keys() & {"--get", "--head"} else "&".join(self.data)

    @property
    def checks_status(self) -> bool:
        """Whether curl may fail when the server refuses the request."""
        return bool(self.unlisted or self.options.keys() & {"--fail", "--fail-with-body"})


def read_calls(arguments: Sequence[str], read: Callable[[str], str]) -> list[Call]:
    """Return the requests. `read` gives the content of a file, or for `-` of standard input."""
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
