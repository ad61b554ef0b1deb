"""Prints the result of `rolemapper diff`."""

from collections.abc import Iterator

from rolemapper.analysis.reports.diff import ClusterSides, DiffReport
from rolemapper.cli.changes import markdown_roles, markdown_verdict, say_roles, say_verdict
from rolemapper.cli.output import PlanFormat, code, say, say_json
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.text.words import listed


def show(report: DiffReport, format: PlanFormat, *, exit_code: bool) -> bool:
    """Prints the comparison of each cluster, and tells whether the checks pass on all of them."""
    if format is PlanFormat.JSON:
        say_json(report.to_json())
    elif format is PlanFormat.MARKDOWN:
        print("\n".join(_markdown(report)))
    else:
        _say_text(report)
    return report.passed and not (exit_code and report.has_changes)


def _needs_headings(report: DiffReport) -> bool:
    return [name for group, _ in report.clusters for name in group.connections] != [DEFAULT_CONNECTION]


def _heading(group: ClusterSides) -> str:
    return "Connections" if len(group.connections) > 1 else "Connection"


def _say_text(report: DiffReport) -> None:
    for group, changes in report.clusters:
        if _needs_headings(report):
            say(f"{_heading(group)} {listed(group.connections)}:{'' if changes.has_changes else ' no change.'}", "bold")
            say()
        for note in group.notes:
            say(f"Note: {note}", "yellow")
            say()
        say_roles(changes)
    say_verdict([changes for _, changes in report.clusters])


def _markdown(report: DiffReport) -> Iterator[str]:
    yield from markdown_verdict([changes for _, changes in report.clusters])
    for group, changes in report.clusters:
        if _needs_headings(report):
            names = ", ".join(map(code, group.connections))
            yield from ["", f"#### {_heading(group)} {names}{'' if changes.has_changes else ': no change'}"]
        for note in group.notes:
            yield from ["", f"**Note:** {code(note)}"]
        yield from markdown_roles(changes)
