"""A parsed document, and what can be wrong with one."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from rolemapper.models.jsontext import Json, quote
from rolemapper.models.problems import Path, Problem, format_path

MAX_DEPTH = 120


class Finding(NamedTuple):
    file: str
    line: int
    severity: Literal["error", "warning"]
    problem: Problem
    resource: str | None = None

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: {self.severity}: {self.problem}"

    def to_json(self) -> Json:
        place = {"file": self.file, "line": self.line, "resource": self.resource}
        return place | {"severity": self.severity, "path": format_path(self.problem.path), "message": self.problem.text}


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


@dataclass
class Document:
    file: str
    line: int
    value: Any = None
    # For each list and object, by its id, the line of each item. It holds the container too, to keep that id its own.
    lines: dict[int, tuple[object, dict[Any, int]]] = field(default_factory=dict)
    # Faults that did not stop the reading. They count only in a document that turns out to be ours.
    flaws: list[Finding] = field(default_factory=list)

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
        return Document(self.file, self.line_of(path), value, self.lines)

    def error(self, problem: Problem, resource: str | None = None) -> Finding:
        return Finding(self.file, self.line_of(problem.path), "error", problem, resource)
