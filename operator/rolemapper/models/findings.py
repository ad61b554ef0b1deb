"""A problem together with its place in a file. The readers report these, and the analysis passes them on."""

from typing import Literal, NamedTuple

from rolemapper.models.names import ROLE_MAPPING, Kind
from rolemapper.models.problems import Problem, format_path
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import Json, quote


class Finding(NamedTuple):
    """An error or a warning about one line of an input file."""

    file: str
    line: int
    severity: Literal["error", "warning"]
    problem: Problem
    resource: str | None = None
    mapping: str | None = None  # Its name, if it is in some form other than a resource.
    kind: Kind = ROLE_MAPPING  # What `resource` or `mapping` is.

    @property
    def code(self) -> Code | None:
        return self.problem.code if isinstance(self.problem, SpecWarning) else None

    @property
    def message(self) -> str:
        return (
            f"{self.problem}" if self.mapping is None else f"{self.kind.noun} {quote(self.mapping, 80)}: {self.problem}"
        )

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: {self.severity}: {self.message}"

    def to_json(self) -> Json:
        return {
            "file": self.file,
            "line": self.line,
            "resource": self.resource,
            "mapping": self.mapping,
            "severity": self.severity,
            "code": self.code,
            "path": format_path(self.problem.path),
            "message": self.problem.text,
        }
