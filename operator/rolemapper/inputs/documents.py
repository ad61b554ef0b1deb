"""A parsed document, and what can be wrong with one."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rolemapper.models.findings import Finding as Finding
from rolemapper.models.problems import Path, Problem
from rolemapper.text.jsontext import Json, quote

MAX_DEPTH = 120


class Malformed(Exception):
    """Nothing more of this document can be read."""

    def __init__(self, line: int, text: str) -> None:
        super().__init__(text)
        self.line, self.text = line, text

    def finding(self, file: str) -> Finding:
        return Finding(file, self.line, "error", Problem((), self.text))

    @classmethod
    def too_deep(cls, line: int) -> "Malformed":
        return cls(line, f"this is nested more than {MAX_DEPTH} levels deep; flatten it.")


class UnquotedDate(NamedTuple):
    """A date without quotes in YAML. The document's value is one of these two strings."""

    written: str
    rewritten: str


@dataclass
class Document:
    file: str
    line: int
    value: Any = None
    # For each list and object, by its id, the line of each item. It holds the container too, to keep that id its own.
    lines: dict[int, tuple[object, dict[Any, int]]] = field(default_factory=dict)
    # Faults that did not stop the reading. They count only in a document that holds mappings.
    flaws: list[Finding] = field(default_factory=list)
    # The unquoted dates that kustomize rewrites, by the id of each one's value.
    dates: dict[int, UnquotedDate] = field(default_factory=dict)

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"

    def sound(self) -> "Document":
        """Raises its first flaw as `Malformed`."""
        if self.flaws:
            raise Malformed(self.flaws[0].line, self.flaws[0].problem.text)
        return self

    def track(self, container: object) -> dict[Any, int]:
        return self.lines.setdefault(id(container), (container, {}))[1]

    def put(self, container: Json, key: str, value: object, line: int) -> None:
        lines = self.track(container)
        if key in lines:
            text = (
                f"the key {quote(key, 80)} is given twice, first on line {lines[key]}, and one would be lost; keep one."
            )
            self.flaws.append(Finding(self.file, line, "error", Problem((), text)))
        container[key], lines[key] = value, line

    def line_of(self, path: Path) -> int:
        """Of as much of the path as exists."""
        value, line = self.value, self.line
        for step in path:
            if step not in (lines := self.lines.get(id(value), (None, {}))[1]):
                break
            value, line = value[step], lines[step]
        return line

    def part(self, *path: str | int) -> "Document":
        value = self.value
        for step in path:
            value = value[step]
        return Document(self.file, self.line_of(path), value, self.lines, dates=self.dates)

    def child(self, key: str) -> "Document | None":
        """None if it is missing or empty."""
        return self.part(key) if isinstance(self.value, dict) and self.value.get(key) else None

    def children(self) -> "list[Document]":
        value = self.value
        steps = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
        return [self.part(step) for step in steps]

    def find_dates(self, *path: str | int) -> Iterator[tuple[Path, UnquotedDate]]:
        """Finds the unquoted dates in this document. Each one's path is appended to `path`."""
        if date := self.dates.get(id(self.value)):
            yield path, date
        elif self.dates and isinstance(self.value, dict | list):
            for step in self.value if isinstance(self.value, dict) else range(len(self.value)):
                yield from self.part(step).find_dates(*path, step)

    def error(self, problem: Problem, resource: str | None = None) -> Finding:
        return Finding(self.file, self.line_of(problem.path), "error", problem, resource)
