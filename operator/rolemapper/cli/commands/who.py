"""Prints the result of `rolemapper who`."""

import csv
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.reports.who import RoleHolders, WhoReport
from rolemapper.analysis.roles import is_glob
from rolemapper.analysis.words import describe_rule, describe_user, explain_command, title
from rolemapper.cli.output import WhoFormat, code, remark, remark_all, say, say_json
from rolemapper.text.jsontext import printable
from rolemapper.text.words import listed, word

_VOID = "can match nobody"
_REDUNDANT = "grants nothing beyond the other mappings, so it could be removed"
_ONLY_NAMES = (
    "This command searched for role names. It does not say who can read an index, or what any other role allows. "
    "For that, use --index PATTERN."
)


class _Row(NamedTuple):
    role: str
    mapping: str
    place: str
    when: str
    example: str
    note: str


def show(report: WhoReport, role: str | None, format: WhoFormat) -> bool:
    """Prints who can get `role`, and tells whether the input is free of errors."""
    remark_all(report.mapping_set.remarks)
    if format is WhoFormat.JSON:
        say_json(report.to_json())
    elif format is WhoFormat.TEXT:
        _say_text(report, role)
    else:
        print_table(_Row._fields, _rows(report), format)
    if format is not WhoFormat.TEXT:
        remark_all(report.unread)
        if role is not None and not any(holders.ways for holders in report.roles):
            remark(_ONLY_NAMES)
    return not any(gap.severity == "error" for gap in report.unread)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]], format: WhoFormat) -> None:
    """Prints a table as CSV or as Markdown."""
    if format is WhoFormat.CSV:
        csv.writer(sys.stdout).writerows(map(_as_cell, row) for row in (columns, *rows))
        return
    print(f"| {' | '.join(map(str.capitalize, columns))} |\n{'|---' * len(columns)}|")
    for row in rows:
        print("|", " | ".join(code(cell).replace("|", "\\|") if cell else "" for cell in row), "|")


def _as_cell(text: str) -> str:
    """Escapes what a spreadsheet would run as a formula. Some also start a cell at each semicolon, despite quotes."""
    parts = printable(text).split(";")
    return ";".join(
        f"'{part}" if part.lstrip(' "')[:1] in set("=+-@\uff1d\uff0b\uff0d\uff20") else part for part in parts
    )


def _rows(report: WhoReport) -> Iterator[_Row]:
    side, redundant = report.mapping_set, set(report.add_nothing)
    for holders in report.roles:
        role = holders.role if holders.stands_for is None else title(holders.role, holders.stands_for)
        for name, user, place, when in holders.ways:
            notes = (side.ends.until(name).strip(", "), _REDUNDANT if name in redundant else "")
            yield _Row(role, name, place or "", when, describe_user(user), "; ".join(filter(None, notes)))
        for name, reason, place, when in holders.undecided:
            yield _Row(role, name, place or "", when, "", f"undecided: {reason}")
    for name in report.match_nobody:
        yield _Row("", name, side.places.get(name, ""), describe_rule(side.mappings[name].get("rules")), "", _VOID)
    for gap in report.unread:
        yield _Row("any role", gap.mapping or "", f"{gap.file}:{gap.line}", "", "", f"undecided: {gap.problem}")


def _say_text(report: WhoReport, role: str | None) -> None:
    side = report.mapping_set
    found = [holders for holders in report.roles if holders.ways or holders.undecided]
    for index, holders in enumerate(found):
        if index:
            say()
        say(title(holders.role, holders.stands_for), "bold")
        say_ways(side, holders, with_command=role is not None)
    if not (found or report.unread):
        say(f"Nobody can get {_describe_search(role)} from these mappings.", "bold")
        if role is not None:
            say(_ONLY_NAMES)
    for gap in report.unread:
        say(f"? More roles may come from {gap.file}:{gap.line}: {gap.message}", "yellow")
    if report.match_nobody or report.add_nothing:
        say()
    for name in report.match_nobody:
        say(f"{side.located([name])} {_VOID}.", "yellow")
    for name in report.add_nothing:
        say(f"{side.located([name])} {_REDUNDANT}.", "yellow")
    if len(report.add_nothing) > 1:
        say(
            f"Remove only one of {listed(report.add_nothing)} at a time, and then check again: each may be "
            "redundant only because of the others."
        )


def _describe_search(role: str | None) -> str:
    if role is None:
        return "any role"
    return f"a role whose name matches {word(role)}" if is_glob(role) else word(role)


def say_ways(side: MappingSet, holders: RoleHolders, *, with_command: bool) -> None:
    """Prints the mappings that give a role, or may give it."""
    for name, user, _, when in holders.ways:
        say(f"  {side.located([name])}")
        say(f"    when {when}")
        say(f"    such as {describe_user(user)}")
        if with_command:
            say(f"    {explain_command(user, side.sources)}")
    for name, reason, _, _ in holders.undecided:
        say(f"  ? {side.located([name])}: undecided, since {reason}", "yellow")
