"""`rolemapper who`."""

import csv
import sys
from collections.abc import Iterator
from typing import NamedTuple

from rolemapper.analysis.access_paths import Holders, Review, review
from rolemapper.analysis.roles import is_glob
from rolemapper.cli.changes import Side, title
from rolemapper.cli.forecast.doubts import ANY_ROLE, Doubt
from rolemapper.cli.output import WhoFormat, code, listed, progress, remark, say, say_json, word
from rolemapper.cli.words import describe_rule, describe_user, explain_command, user_json
from rolemapper.models.times import NEVER
from rolemapper.text.jsontext import Json, printable, quote

_VOID = "can match nobody"
_REDUNDANT = "adds nothing to the others, so it could go"
_MOST_REVIEWS = 3
_ONLY_NAMES = "This searched for role names. It does not say who can read an index, or what any other role allows."


class _Row(NamedTuple):
    role: str
    mapping: str
    place: str
    when: str
    example: str
    note: str


def who(side: Side, role: str | None, format: WhoFormat) -> bool:
    glob = "*" if role is None else role
    doubts = (*side.doubts, *_later_logins(side))
    side = side._replace(gaps=[*side.gaps, *(doubt.as_finding() for doubt in doubts if doubt.may_give(glob))])
    with progress("Reviewing") as report:
        result = review(side.mappings, glob, report)
    result.redundant = _still_redundant(side, result.redundant, glob)
    if format is WhoFormat.JSON:
        say_json(_to_json(side, result))
    elif format is WhoFormat.TEXT:
        _say_text(side, result, role)
    elif format is WhoFormat.CSV:
        csv.writer(sys.stdout).writerows(map(_as_cell, row) for row in (_Row._fields, *_rows(side, result)))
    else:
        print(f"| {' | '.join(map(str.capitalize, _Row._fields))} |\n{'|---' * len(_Row._fields)}|")
        for row in _rows(side, result):
            print("|", " | ".join(code(cell).replace("|", "\\|") if cell else "" for cell in row), "|")
    if format is not WhoFormat.TEXT:
        for gap in side.gaps:
            remark(str(gap))
        if role is not None and not any(holders.ways for holders in result.roles):
            remark(_ONLY_NAMES)
    return not any(gap.severity == "error" for gap in side.gaps)


def _later_logins(side: Side) -> Iterator[Doubt]:
    """When a mapping that fails logins ends, its users get the roles of the other mappings."""
    for name in side.timed().fragile().ends:
        text = f"{word(name)} may fail logins until it ends; for the roles then, give --at {side.ends.times[name]}."
        yield Doubt(ANY_ROLE, text, side.places.get(name))


def _still_redundant(side: Side, names: list[str], glob: str) -> list[str]:
    """Those that stand in for a mapping may end before it does. Where that would take long to tell, none is named."""
    timed, kept = side.timed(), set()
    last_moments = {
        name: max((at for at in timed.ends.values() if at < timed.ends.get(name, NEVER)), default=-NEVER)
        for name in names
    }
    for moment in sorted(set(last_moments.values()))[-_MOST_REVIEWS:]:
        still = names if moment == -NEVER else review(timed.at(moment), glob).redundant
        kept |= {name for name in still if last_moments.get(name) == moment}
    return [name for name in names if name in kept]


def _as_cell(text: str) -> str:
    """A spreadsheet would run a formula. Some split a line at semicolons, whatever the quotes."""
    parts = printable(text).split(";")
    return ";".join(
        f"'{part}" if part.lstrip(' "')[:1] in set("=+-@\uff1d\uff0b\uff0d\uff20") else part for part in parts
    )


def _when(side: Side, name: str, role: str) -> str:
    fields = side.mappings[name]
    text = describe_rule(fields.get("rules"))
    if role in fields.get("roles", ()):
        return text
    templates = (item["template"] for item in fields.get("role_templates", ()))
    shown = (quote(item.get("source", item) if isinstance(item, dict) else item) for item in templates)
    return f"{text}, and the template {' or '.join(shown)} gives it"


def _rows(side: Side, result: Review) -> Iterator[_Row]:
    redundant = set(result.redundant)
    for holders in result.roles:
        role = holders.role if holders.family is None else title(holders.role, holders.family)
        for name, user in holders.ways:
            notes = (side.ends.until(name).strip(", "), _REDUNDANT * (name in redundant))
            when, note = _when(side, name, holders.role), "; ".join(filter(None, notes))
            yield _Row(role, name, side.places.get(name, ""), when, describe_user(user), note)
        for name, doubt in holders.doubts.items():
            yield _Row(
                role, name, side.places.get(name, ""), _when(side, name, holders.role), "", f"undecided: {doubt}"
            )
    for name in result.void:
        yield _Row("", name, side.places.get(name, ""), describe_rule(side.mappings[name].get("rules")), "", _VOID)
    for gap in side.gaps:
        yield _Row("any role", gap.mapping or "", f"{gap.file}:{gap.line}", "", "", f"undecided: {gap.problem}")


def _say_text(side: Side, result: Review, role: str | None) -> None:
    found = [holders for holders in result.roles if holders.ways or holders.doubts]
    for index, holders in enumerate(found):
        if index:
            say()
        _say_holders(side, holders, with_command=role is not None)
    if not (found or side.gaps):
        say(f"Nobody can get {_describe_search(role)} from these mappings.", "bold")
        if role is not None:
            say(_ONLY_NAMES)
    for gap in side.gaps:
        say(f"? Perhaps also more, from {gap.file}:{gap.line}: {gap.message}", "yellow")
    if result.void or result.redundant:
        say()
    for name in result.void:
        say(f"{side.located([name])} {_VOID}.", "yellow")
    for name in result.redundant:
        say(f"{side.located([name])} {_REDUNDANT}.", "yellow")
    if len(result.redundant) > 1:
        say(f"Remove one of {listed(result.redundant)} at a time: they may only stand in for each other.")


def _describe_search(role: str | None) -> str:
    if role is None:
        return "any role"
    return f"a role whose name matches {word(role)}" if is_glob(role) else word(role)


def _say_holders(side: Side, holders: Holders, *, with_command: bool) -> None:
    say(title(holders.role, holders.family), "bold")
    for name, user in holders.ways:
        say(f"  {side.located([name])}")
        say(f"    when {_when(side, name, holders.role)}")
        say(f"    such as {describe_user(user)}")
        if with_command:
            say(f"    {explain_command(user, side.sources)}")
    for name, doubt in holders.doubts.items():
        say(f"  ? {side.located([name])}: undecided, since {doubt}", "yellow")


def _to_json(side: Side, result: Review) -> Json:
    roles = [
        {
            "role": holders.role,
            "ways": [
                {
                    "mapping": name,
                    "example": user_json(user),
                    "place": side.places.get(name),
                    "when": _when(side, name, holders.role),
                    **side.ends.to_json(name),
                }
                for name, user in holders.ways
            ],
            "complete": not (holders.doubts or side.gaps),
            "standsFor": holders.family,
            "undecided": [{"mapping": name, "reason": doubt} for name, doubt in holders.doubts.items()],
        }
        for holders in result.roles
    ]
    if side.gaps and not roles:
        roles = [{"role": "*", "ways": [], "complete": False, "standsFor": "*", "undecided": []}]
    unread = [gap.to_json() for gap in side.gaps]
    return {"roles": roles, "matchNobody": result.void, "addNothing": result.redundant, "unread": unread}
