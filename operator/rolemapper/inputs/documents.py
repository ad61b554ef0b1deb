"""A parsed document, and the types that report a problem at a line of a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from rolemapper.models.findings import Finding as Finding
from rolemapper.models.problems import Path, Problem
from rolemapper.models.warnings import SpecWarning
from rolemapper.text.jsontext import Json, quote

MAX_DEPTH = 120


class Malformed(Exception):
    """A syntax error that ends the reading of a document. A parser yields it if later documents can still be read."""

    def __init__(self, line: int, text: str) -> None:
        super().__init__(text)
        self.line, self.text = line, text

    def finding(self, file: str) -> Finding:
        return Finding(file, self.line, "error", Problem((), self.text))

    @classmethod
    def too_deep(cls, line: int) -> "Malformed":
        return cls(line, f"this is nested more than {MAX_DEPTH} levels deep; flatten it.")


@dataclass
class Document:
    """A parsed YAML or JSON value, with the line of everything in it."""

    file: str
    line: int
    value: Any = None
    # For each list and object, by its id, the line of each item. It holds the container too, to keep that id its own.
    lines: dict[int, tuple[object, dict[Any, int]]] = field(default_factory=dict)
    # Errors that did not stop the reading. They count only in a document that holds mappings.
    flaws: list[Finding] = field(default_factory=list)
    # The warning about each unquoted date that kustomize rewrites, by the value's id. This also holds the value itself.
    dates: dict[int, tuple[str, SpecWarning]] = field(default_factory=dict)

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"

    def sound(self) -> "Document":
        """Returns the document, or raises its first flaw as `Malformed`."""
        if self.flaws:
            raise Malformed(self.flaws[0].line, self.flaws[0].problem.text)
        return self

    def track(self, container: object) -> dict[Any, int]:
        """Returns the lines of the items of a list or an object, for a parser to fill in."""
        return self.lines.setdefault(id(container), (container, {}))[1]

    def put(self, container: Json, key: str, value: object, line: int) -> None:
        lines = self.track(container)
        if key in lines:
            cause = f"the key {quote(key, 80)} is given twice, first on line {lines[key]}, and one would be lost"
            self.flaws.append(Finding(self.file, line, "error", Problem((), f"{cause}; keep one.")))
        container[key], lines[key] = value, line

    def line_of(self, path: Path) -> int:
        """Returns the line of the value at this path, or of its nearest parent that exists."""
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

    def child(self, key: str, *below: str) -> "Document | None":
        """Returns the value under these nested keys, or None if it is missing or empty."""
        child = self.part(key) if isinstance(self.value, dict) and self.value.get(key) else None
        return child.child(*below) if child and below else child

    def children(self, *keys: str) -> "list[Document]":
        """Returns the items of this list or object, or of the one under these nested keys."""
        parent = self.child(*keys) if keys else self
        if parent is None or not isinstance(value := parent.value, dict | list):
            return []
        return [parent.part(step) for step in (value if isinstance(value, dict) else range(len(value)))]

    def date_warnings(self, *path: str | int) -> Iterator[SpecWarning]:
        """Yields a warning for each unquoted date in this document, whose own path is `path`."""
        if date := self.dates.get(id(self.value)):
            yield date[1].at(path)
        elif self.dates and isinstance(self.value, dict | list):
            for step in self.value if isinstance(self.value, dict) else range(len(self.value)):
                yield from self.part(step).date_warnings(*path, step)

    def error(self, problem: Problem, resource: str | None = None) -> Finding:
        return Finding(self.file, self.line_of(problem.path), "error", problem, resource)


def sound_documents(items: Iterable[Document | Malformed]) -> Iterator[Document]:
    """Yields the documents that are not empty. Raises `Malformed` at the first error of any kind."""
    for item in items:
        if isinstance(item, Malformed):
            raise item
        if item.sound().value is not None:
            yield item
