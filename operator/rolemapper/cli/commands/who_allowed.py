"""Prints the result of `rolemapper who --index` and `rolemapper who --admin`."""

from collections.abc import Iterator
from typing import NamedTuple

from rolemapper.analysis.privileges.admins import Allowance, Through
from rolemapper.analysis.privileges.indices import IndexQuestion
from rolemapper.analysis.reports.allowed import AllowedReport
from rolemapper.analysis.words import describe_limits, describe_user, title
from rolemapper.cli.commands.who import print_table, say_ways
from rolemapper.cli.output import WhoFormat, remark, remark_all, say, say_json
from rolemapper.models.accounts import NativeUser
from rolemapper.models.api_keys import ApiKey
from rolemapper.text.words import listed, word

_OFFLINE = "Files do not show aliases, data streams, native users or API keys. Ask a live server to include them."
_LIVE = "No API lists role_mapping.yml, the users of the file realm or service accounts, so they are not included."


class _Row(NamedTuple):
    role: str = ""
    mapping: str = ""
    place: str = ""
    when: str = ""
    example: str = ""
    note: str = ""
    access: str = ""
    through: str = ""
    example_index: str = ""


def show(report: AllowedReport, format: WhoFormat) -> bool:
    """Prints who has the access, and tells whether the input is free of errors."""
    remark_all(report.mapping_set.remarks)
    if format is WhoFormat.JSON:
        say_json(report.to_json())
    elif format is WhoFormat.TEXT:
        _say_text(report)
    else:
        print_table([*_Row._fields[:-1], "index"], _rows(report), format)
    if format is not WhoFormat.TEXT:
        remark_all([*report.unread, *report.not_read.values()])
    remark(_LIVE if report.mapping_set.live else _OFFLINE)
    return not any(gap.severity == "error" for gap in report.unread)


def _access(allowance: Allowance) -> str:
    if not allowance.through:
        return f"undecided, since {allowance.why}"
    mark = "administrator: " if allowance.through is Through.ADMIN else ""
    limited = f", limited by {describe_limits(allowance.limits)}" if allowance.limits else ""
    return mark + allowance.why + limited + (f"; may have more, since {allowance.doubt}" if allowance.doubt else "")


def _name(account: NativeUser | ApiKey) -> str:
    if isinstance(account, ApiKey):
        return f"API key {word(account.name)} ({account.id}) of {word(account.username)} in {word(account.realm)}"
    return f"{'reserved' if account.is_reserved else 'native'} user {word(account.username)}"


def _lifts(report: AllowedReport, role: str) -> Iterator[str]:
    for lift in report.lifts.get(role, ()):
        limit, user = "the " + describe_limits([lift.limit]).removeprefix("a "), describe_user(lift.user)
        yield f"{limit} does not hold for a user who also has {word(lift.lifter.role)}, such as {user}"


def _nobody(report: AllowedReport) -> str | None:
    """Returns the sentence that says that nobody has the access, if that is proved."""
    if report.roles or report.accounts or not report.complete:
        return None
    asked = "can become an administrator"
    if isinstance(question := report.question, IndexQuestion):
        asked = f"can get {question.privilege} on {word(question.target.pattern.text)}"
    return f"Nobody {asked} from these mappings."


def _rows(report: AllowedReport) -> Iterator[_Row]:
    def row(allowance: Allowance, *cells: str) -> _Row:
        access = _access(allowance) if allowance.through else "undecided"
        return _Row(*cells)._replace(
            access=access, through=allowance.through or "", example_index=allowance.index or ""
        )

    if nobody := _nobody(report):
        yield _Row(note=nobody)
    for holders in report.roles:
        role = holders.role if holders.stands_for is None else title(holders.role, holders.stands_for)
        allowance, lifts = report.allowances[holders.role], list(_lifts(report, holders.role))
        for name, user, place, when in holders.ways:
            notes = filter(None, [report.mapping_set.ends.until(name).strip(", "), *lifts])
            yield row(allowance, role, name, place or "", when, describe_user(user), "; ".join(notes))
        for name, reason, place, when in holders.undecided:
            yield row(allowance, role, name, place or "", when, "", f"undecided: {reason}")
    for account, allowance in report.accounts:
        roles = ", ".join(account.roles) if isinstance(account, NativeUser) else ""
        yield row(allowance, roles, "", "", "", _name(account), "" if allowance.through else _access(allowance))
    yield from (_Row(role, note="no mapping gives this role") for role in report.unmapped_roles)
    yield from (_Row(role, note=f"has only {listed(names)}") for role, names in report.lesser_roles.items())
    for gap in report.unread:
        yield _Row("any role", gap.mapping or "", f"{gap.file}:{gap.line}", note=f"undecided: {gap.problem}")
    yield from (_Row(note=f"undecided: {why}") for why in report.not_read.values())


def _say_text(report: AllowedReport) -> None:
    undefined = set(report.undefined_roles)
    for holders in (item for item in report.roles if item.role not in undefined):
        allowance, name = report.allowances[holders.role], title(holders.role, holders.stands_for)
        say(f"{name} ({_access(allowance)})" if allowance.through else name, "bold")
        for text in _lifts(report, holders.role):
            say(f"  Warning: {text}.", "yellow")
        say_ways(report.mapping_set, holders, with_command=False)
        say()
    for account, allowance in report.accounts:
        mark, style = ("", None) if allowance.through else ("? ", "yellow")
        say(f"{mark}{_name(account)} ({_access(allowance)})", style)
    if report.accounts:
        say()
    if nobody := _nobody(report):
        say(nobody, "bold")
    _say_remarks(report)


def _say_remarks(report: AllowedReport) -> None:
    if report.unmapped_roles:
        say(f"These roles allow it too, but no mapping gives them: {listed(report.unmapped_roles)}.")
    for role, names in report.lesser_roles.items():
        say(f"{word(role)} has a lesser privilege there: {listed(names)}.")
    if report.undefined_roles:
        say(f"? Undecided for the roles that have no known definition: {listed(report.undefined_roles)}.", "yellow")
        say(f"  For each one, {report.question.catalog.advice}.", "yellow")
    for gap in report.unread:
        say(f"? More roles may come from {gap.file}:{gap.line}: {gap.message}", "yellow")
    for why in report.not_read.values():
        say(f"? {why}", "yellow")
