"""Prints the commands' output, and keeps text from an input from acting as terminal codes or as Markdown."""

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
    """The output formats of `explain` and `test`."""

    TEXT = "text"
    JSON = "json"


class ValidateFormat(StrEnum):
    """The output formats of `validate`."""

    TEXT = "text"
    JSON = "json"
    GITHUB = "github"


class ExportFormat(StrEnum):
    """The output formats of `export` and `grant`."""

    YAML = "yaml"
    JSON = "json"


class PlanFormat(StrEnum):
    """The output formats of `plan` and `diff`."""

    TEXT = "text"
    JSON = "json"
    MARKDOWN = "markdown"


class WhoFormat(StrEnum):
    """The output formats of `who`."""

    TEXT = "text"
    JSON = "json"
    MARKDOWN = "markdown"
    CSV = "csv"


def say(text: str = "", style: str | None = None) -> None:
    """Prints one line of the result. `style` is a Rich style, and applies only on a terminal."""
    line = printable(text)
    if style and _has_colour():
        from rich.style import Style

        line = Style.parse(style).render(line)
    print(line)


@cache
def _has_colour() -> bool:
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def remark(text: str) -> None:
    """Prints one line on standard error."""
    print(printable(text), file=sys.stderr)


def remark_all(items: Iterable[object]) -> None:
    """Prints each item as a line on standard error."""
    for item in items:
        remark(str(item))


@contextmanager
def progress(doing: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a callback that shows progress on a terminal, once the work has taken a moment."""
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


def code(text: str) -> str:
    """Returns Markdown that shows the text as it is. No link, mention or HTML works inside a code span."""
    fence = "`" * (_longest_ticks(text) + 1)
    padding = " " if text.startswith(("`", " ")) or text.endswith(("`", " ")) or not text else ""
    return f"{fence}{padding}{printable(text)}{padding}{fence}"


def code_block(lines: Sequence[str], language: str = "") -> list[str]:
    fence = "`" * max(3, _longest_ticks(" ".join(lines)) + 1)
    return [fence + language, *map(printable, lines), fence]


def workflow_command(command: str, message: str, **properties: object) -> str:
    """Returns a one-line command for GitHub Actions, in which no text can end a property or start another command."""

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
    """Returns YAML that kubectl reads back as the same value. PyYAML alone would leave `y` and `1e3` unquoted."""
    text = yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**20)
    return "\n".join(map(printable, text.split("\n")))
