"""`rolemapper validate`."""

from collections.abc import Iterator

from rolemapper.cli.output import Format, ValidateFormat, count, remark, say, say_json, workflow_command
from rolemapper.cli.scope import find_rivals
from rolemapper.inputs.documents import Finding
from rolemapper.inputs.files import STANDARD_INPUT
from rolemapper.inputs.forms import Unrecognised
from rolemapper.inputs.manifests import Input
from rolemapper.models.warnings import Code


def validate(input: Input, format: Format | ValidateFormat, *, strict: bool) -> bool:
    others = len({(item.found.place, item.found.name) for item in input.others if item.found.name is not None})
    counts = {"roleMappings": len(input.manifests), "connections": len(input.connections), "otherMappings": others}
    findings = _findings(input, read_any=any(counts.values()))
    errors = sum(finding.severity == "error" for finding in findings)
    # An expired grant may stay in Git, and must not block the next change, which may be a revocation.
    valid = not (errors or (strict and any(finding.code is not Code.EXPIRED for finding in findings)))
    for skipped in input.skipped:
        remark(str(skipped))
    if not (findings or any(counts.values())):
        remark("Nothing to check: the input holds no role mappings.")
    if format == ValidateFormat.JSON:
        say_json({"valid": valid, **counts, "findings": [finding.to_json() for finding in findings]})
        return valid
    for finding in findings:
        if format == ValidateFormat.GITHUB:
            print(_annotation(finding))
        else:
            say(str(finding), "red" if finding.severity == "error" else "yellow")
    checked = [count(len(input.manifests), "RoleMapping")] if input.manifests or not others else []
    checked += [count(len(input.connections), "ElasticsearchConnection")] if input.connections else []
    checked += [f"{count(others, 'mapping')} in other forms"] if others else []
    remark(f"{' and '.join(checked)}: {count(errors, 'error')}, {count(len(findings) - errors, 'warning')}.")
    return valid


def _findings(input: Input, *, read_any: bool) -> list[Finding]:
    """Lists the findings in order. If nothing was read, a file that seems to define mappings is an error.

    A file with no sign of a mapping remains a warning, because pre-commit passes every changed YAML and JSON file.
    """
    others = []
    for other in input.others:
        is_warning = read_any or isinstance(other.found, Unrecognised)
        others += other.findings if is_warning else [other.error(f"not read: {other.found.error}")]
    findings = [*input.findings, *others, *find_rivals(input, input.manifests)]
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


def _annotation(finding: Finding) -> str:
    title = f"rolemapper: {finding.code}" if finding.code else "rolemapper"
    if finding.file == STANDARD_INPUT:
        return workflow_command(finding.severity, f"line {finding.line}: {finding.message}", title=title)
    file = finding.file.removeprefix("./")
    return workflow_command(finding.severity, finding.message, file=file, line=finding.line, title=title)
