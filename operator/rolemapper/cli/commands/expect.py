"""Prints the result of `rolemapper test`."""

from collections.abc import Sequence

from rolemapper.analysis.words import describe_rule
from rolemapper.cli.output import Format, remark, remark_all, say, say_json
from rolemapper.inputs.expectations import CheckedGuarantee, TestReport
from rolemapper.text.words import count, listed, word


def show(report: TestReport, format: Format) -> bool:
    """Prints the result of each check, and tells whether all of them passed."""
    remark_all(report.findings)
    if format is Format.JSON:
        say_json(report.to_json())
    else:
        _say_users(report)
        show_guarantees(report.guarantees)
        if users := report.users:
            passed = sum(user.passed for user in users)
            remark(f"{count(len(users), 'user')}: {passed} passed, {len(users) - passed} failed.")
    if report.unread:
        remark(
            f"Failed: {count(len(report.unread), 'place')} in the input could not be read, and could give anyone "
            "any role. Fix the input, or skip those files with --exclude."
        )
    return report.passed


def _say_users(report: TestReport) -> None:
    mark, style = ("?", "yellow") if report.unread else ("✓", "green")
    for user in report.users:
        if user.passed:
            say(f"{mark} {word(user.username)}: {listed(user.roles)}", style)
        for problem in user.problems:
            say(f"✗ {word(user.username)} ({user.file}:{user.line}): {problem}", "red")
        for name, at in user.ending:
            say(f"    {word(name)} ends at {at}")
    for gap in report.unread:
        say(f"✗ {gap.file}:{gap.line}: {gap.message}", "red")


def show_guarantees(guarantees: Sequence[CheckedGuarantee]) -> None:
    """Prints each guarantee, with the reason if it does not hold."""
    for item in guarantees:
        claim = f"{item.subject} only if {describe_rule(item.only_if)}"
        if item.holds:
            say(f"✓ {claim}", "green")
            for note in item.notes:
                say(f"    Note: {note}.", "yellow")
            continue
        say(f"✗ {claim} ({item.file}:{item.line})", "red")
        for detail in filter(None, (item.problem, item.explain)):
            say(f"    {detail}")
    if guarantees:
        proved = sum(item.holds for item in guarantees)
        remark(f"{count(len(guarantees), 'guarantee')}: {proved} proved, {len(guarantees) - proved} failed.")
