"""Sums up what is wrong with an input. This is the work of `rolemapper validate`."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from rolemapper.inputs.formats import Unrecognised
from rolemapper.inputs.lifts import find_lift_warnings
from rolemapper.inputs.manifests import Input
from rolemapper.inputs.scope import find_name_conflicts
from rolemapper.inputs.selection import Skipped
from rolemapper.models.findings import Finding
from rolemapper.models.warnings import Code
from rolemapper.text.jsontext import Json
from rolemapper.text.plain import as_plain_json


@dataclass(frozen=True)
class ValidateReport:
    """The result of `validate`: the errors and warnings, and how many things of each kind were checked."""

    valid: bool
    role_mappings: int
    connections: int
    other_mappings: int
    findings: tuple[Finding, ...]
    skipped: tuple[str, ...]  # A line for each file that is known to add no mappings.
    roles: int = 0

    def to_json(self) -> Json:
        """Returns what `rolemapper validate -o json` prints."""
        return as_plain_json(
            {
                "valid": self.valid,
                "roleMappings": self.role_mappings,
                **({"roles": self.roles} if self.roles else {}),
                "connections": self.connections,
                "otherMappings": self.other_mappings,
                "findings": [finding.to_json() for finding in self.findings],
            }
        )


def check_input(input: Input, *, strict: bool, ignored: Collection[Code] = ()) -> ValidateReport:
    """Returns the report on an input. With `strict`, a warning also makes it invalid."""
    others = len({(item.found.place, item.found.name) for item in input.others if item.found.name is not None})
    findings = tuple(_findings(input, read_any=bool(input.resources or input.connections or others)))
    findings += tuple(dict.fromkeys(find_lift_warnings(input, ignored)))
    has_errors = any(finding.severity == "error" for finding in findings)
    # An expired grant may stay in Git, and must not block the next change, which may be a revocation.
    valid = not (has_errors or (strict and any(finding.code is not Code.EXPIRED for finding in findings)))
    files = dict.fromkeys(item.place.rpartition(":")[0] for item in input.other_roles if item.name)
    unchecked = "its roles are not ElasticsearchRoles; `rolemapper export --roles` checks and converts them."
    skipped = tuple(map(str, (*input.skipped, *(Skipped(file, unchecked) for file in files))))
    counts = len(input.manifests), len(input.connections), others
    return ValidateReport(valid, *counts, findings, skipped, len(input.roles))


def _findings(input: Input, *, read_any: bool) -> list[Finding]:
    """Lists the findings in order. If nothing was read, a file that seems to define mappings is an error.

    A file with no sign of a mapping remains a warning, because pre-commit passes every changed YAML and JSON file.
    """
    others = []
    for other in input.others:
        is_warning = read_any or isinstance(other.found, Unrecognised)
        others += other.findings if is_warning else [other.error(f"not read: {other.found.error}")]
    findings = [*input.findings, *others, *find_name_conflicts(input, input.manifests)]
    return list(_without_repeats(sorted(findings, key=lambda finding: (finding.file, finding.line))))


def _without_repeats(findings: list[Finding]) -> Iterator[Finding]:
    """Keeps one warning about a file's name, which every mapping in that file carries."""
    seen = set()
    for finding in findings:
        if finding.code is not Code.FILE_NAME:
            yield finding
        elif (key := (finding.file, finding.problem.text)) not in seen:
            seen.add(key)
            yield finding._replace(mapping=None)
