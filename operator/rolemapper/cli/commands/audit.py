"""Prints the result of `rolemapper audit`."""

import sys
from itertools import groupby

from rolemapper.cli.output import Format, remark_all, say, say_json
from rolemapper.offboarding.audit import AuditCode, AuditFinding, AuditReport
from rolemapper.text.words import count

_MOST_UNDECIDED = 10
_FIXES = {
    AuditCode.UNMANAGED_MAPPING: "Adopt each mapping with `rolemapper export`, or delete it.",
    AuditCode.UNMANAGED_ROLE: "Adopt each role with `rolemapper export --roles`, or delete it.",
    AuditCode.OVERDUE_GRANT: "Check that the operator is running, and read the status of each RoleMapping.",
    AuditCode.NATIVE_ADMIN: "Disable each user, or accept one such as the operator's with --ignore NAME.",
    AuditCode.OUTLIVED_API_KEY: "Invalidate each key by its id, or all of a user's keys with `rolemapper revoke`.",
}
_NOUNS = {"mappings": "mapping", "roles": "role", "users": "user", "apiKeys": "API key"}
_NOT_LISTED = "No API lists the users of the file realm, role_mapping.yml or roles.yml, so those are not audited."


def show(report: AuditReport, format: Format, *, exit_code: bool) -> bool:
    """Prints the report. Tells whether everything was read, and with `exit_code`, whether it is proved clean."""
    if format is Format.JSON:
        say_json(report.to_json())
    else:
        _say_text(report)
    sys.stdout.flush()
    remark_all(f"error: {text}" for text in report.not_read.values())
    return report.complete and not report.findings if exit_code else not report.not_read


def _say_text(report: AuditReport) -> None:
    for code, findings in groupby(report.findings, lambda item: item.code):
        say(code, "bold")
        for item in findings:
            say(f"  {_describe(item)}")
        say(f"  Fix: {_FIXES[code]}", "dim")
        say()
    if report.undecided:
        say("undecided", "bold")
        for item in report.undecided[:_MOST_UNDECIDED]:
            say(f"  ? {_describe(item)}", "yellow")
        if (more := len(report.undecided) - _MOST_UNDECIDED) > 0:
            say(f"  And {more} more, which -o json lists.")
        say()
    say(_NOT_LISTED)
    say(_summary(report), "bold")


def _describe(finding: AuditFinding) -> str:
    return f"{finding.name}: {finding.message}" if finding.code is AuditCode.OUTLIVED_API_KEY else finding.message


def _summary(report: AuditReport) -> str:
    *first, last = (count(number, _NOUNS[kind]) for kind, number in report.checked.items())
    extras = {"undecided": len(report.undecided), "ignored": report.ignored}
    totals = [count(len(report.findings), "finding"), *(f"{total} {noun}" for noun, total in extras.items() if total)]
    caveat = "" if report.complete else " The audit is not complete."
    return f"Checked {', '.join(first)} and {last}: {', '.join(totals)}.{caveat}"
