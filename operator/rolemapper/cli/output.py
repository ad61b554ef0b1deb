"""Everything that the commands print passes here, so that users' text stays text: on a terminal and in Markdown."""

import json
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from functools import cache

import yaml

from rolemapper.inputs.scalars import needs_quotes
from rolemapper.text.jsontext import printable

_PROGRESS_AFTER_SECONDS = 0.3


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


class ValidateFormat(StrEnum):
    TEXT = "text"
    JSON = "json"
    GITHUB = "github"


class ExportFormat(StrEnum):
    YAML = "yaml"
    JSON = "json"


class PlanFormat(StrEnum):
    TEXT = "text"
    JSON = "json"
    MARKDOWN = "markdown"


class WhoFormat(StrEnum):
    TEXT = "text"
    JSON = "json"
    MARKDOWN = "markdown"
    CSV = "csv"


def say(text: str = "", style: str | None = None) -> None:
    """One line of the result. `style` is Rich's, and applies only on a terminal."""
    line = printable(text)
    if style and _has_colour():
        from rich.style import Style

        line = Style.parse(style).render(line)
    print(line)


@cache
def _has_colour() -> bool:
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def remark(text: str) -> None:
    print(printable(text), file=sys.stderr)


@contextmanager
def progress(doing: str) -> Iterator[Callable[[int, int], None]]:
    """A line on a terminal, once the work has taken a moment."""
    due = time.monotonic() + _PROGRESS_AFTER_SECONDS if sys.stderr.isatty() else math.inf
    shown = False

    def report(done: int, total: int) -> None:
        nonlocal due, shown
        if time.monotonic() > due:
            print(f"\r{doing}: {done:,} of {total:,}", end="", file=sys.stderr, flush=True)
            due, shown = time.monotonic() + _PROGRESS_AFTER_SECONDS / 2, True

    try:
        yield report
    finally:
        if shown:
            print("\r" + " " * 60 + "\r", end="", file=sys.stderr, flush=True)


def say_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(word, names)) or "none"


def word(name: str) -> str:
    """Quoted, unless it cannot be mistaken for two words or for none."""
    plain = re.fullmatch(r"[\w./@:+-]+", name) and name != "none"
    return name if plain else json.dumps(name, ensure_ascii=False)


def code(text: str) -> str:
    """Markdown that shows the text as it is: no link, mention or HTML works inside a code span."""
    fence = "`" * (_longest_ticks(text) + 1)
    padding = " " if text.startswith(("`", " ")) or text.endswith(("`", " ")) or not text else ""
    return f"{fence}{padding}{printable(text)}{padding}{fence}"


def code_block(lines: Sequence[str], language: str = "") -> list[str]:
    fence = "`" * max(3, _longest_ticks(" ".join(lines)) + 1)
    return [fence + language, *map(printable, lines), fence]


def workflow_command(command: str, message: str, **properties: object) -> str:
    """For GitHub Actions. It stays on one line, and no text can end a property or start another command."""

    def escaped(text: object, special: str) -> str:
        plain = printable(str(text)).replace("##[", "## [")  # The runner obeys this older form anywhere in a line.
        return re.sub(f"[{special}]", lambda found: f"%{ord(found[0]):02X}", plain)

    listed = ",".join(f"{key}={escaped(value, '%:,')}" for key, value in properties.items() if value is not None)
    return f"::{command} {listed}::{escaped(message, '%')}"


def _longest_ticks(text: str) -> int:
    return max(map(len, re.findall("`+", text)), default=0)


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: object) -> bool:
        return True


def _represent_text(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
    style = '"' if needs_quotes(text) or not text.isprintable() else None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _represent_text)


def to_yaml(value: object) -> str:
    """YAML that kubectl reads back as the same value. PyYAML alone would leave `y` and `1e3` unquoted."""
    text = yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**20)
    return "\n".join(map(printable, text.split("\n")))
