"""Prints the result of `rolemapper validate`."""

from rolemapper.cli.output import Format, ValidateFormat, remark, remark_all, say, say_json, workflow_command
from rolemapper.inputs.files import STANDARD_INPUT
from rolemapper.inputs.validation import ValidateReport
from rolemapper.models.findings import Finding
from rolemapper.text.words import count


def show(report: ValidateReport, format: Format | ValidateFormat) -> bool:
    """Prints the findings and a summary, and tells whether the input is valid."""
    findings, others = report.findings, report.other_mappings
    remark_all(report.skipped)
    if not (findings or report.role_mappings or report.roles or report.connections or others):
        remark("Nothing to check: the input holds no role mappings.")
    if format == ValidateFormat.JSON:
        say_json(report.to_json())
        return report.valid
    for finding in findings:
        if format == ValidateFormat.GITHUB:
            print(_annotation(finding))
        else:
            say(str(finding), "red" if finding.severity == "error" else "yellow")
    checked = (
        [count(report.role_mappings, "RoleMapping")] if report.role_mappings or not (others or report.roles) else []
    )
    checked += [count(report.roles, "ElasticsearchRole")] if report.roles else []
    checked += [count(report.connections, "ElasticsearchConnection")] if report.connections else []
    checked += [f"{count(others, 'mapping')} in other input formats"] if others else []
    errors = sum(finding.severity == "error" for finding in findings)
    remark(f"{' and '.join(checked)}: {count(errors, 'error')}, {count(len(findings) - errors, 'warning')}.")
    return report.valid


def _annotation(finding: Finding) -> str:
    title = f"rolemapper: {finding.code}" if finding.code else "rolemapper"
    if finding.file == STANDARD_INPUT:
        return workflow_command(finding.severity, f"line {finding.line}: {finding.message}", title=title)
    file = finding.file.removeprefix("./")
    return workflow_command(finding.severity, finding.message, file=file, line=finding.line, title=title)
