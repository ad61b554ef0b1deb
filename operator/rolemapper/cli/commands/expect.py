"""`rolemapper test`."""

from collections.abc import Collection, Iterator, Sequence

from rolemapper.analysis.guarantees import matches_everyone
from rolemapper.cli.changes import Side
from rolemapper.cli.commands.guarantees import check_guarantees, say_guarantees
from rolemapper.cli.idle import find_idle_globs
from rolemapper.cli.output import Format, count, listed, remark, say, say_json, word
from rolemapper.evaluator.access import Access, evaluate
from rolemapper.inputs.documents import Finding
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.users import Entry, ExpectedUser, GuaranteeEntry
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.globs import compile_glob
from rolemapper.text.jsontext import Json


def check_expectations(
    mappings: dict[str, Json],
    entries: Sequence[Entry],
    format: Format,
    *,
    remarks: Sequence[Finding] = (),
    ignored: Collection[Code] = (),
    guarantees: Sequence[GuaranteeEntry] = (),
    side: Side | None = None,
) -> bool:
    """Nothing passes beside the gaps of `side`, since they could give anyone any role."""
    side = side or Side(mappings, {}, ())
    gaps = side.gaps
    if idle := [entry for entry in entries if entry.user.roles is None and not entry.user.never]:
        text = "expects nothing, so it cannot fail; add roles or never."
        raise CannotRun(*(f"{entry.file}:{entry.line}: error: {word(entry.user.username)} {text}" for entry in idle))
    results: list[Json] = []
    for user, file, line in entries:
        access = evaluate(mappings, user, hints=False)
        problems = list(_problems(user, access, side))
        where = {"file": file, "line": line, "username": user.username}
        ending = {item.name: at for item in access.effects if item.roles and (at := side.ends.times.get(item.name))}
        results.append(where | {"passed": not problems, "roles": access.roles, "problems": problems, "ending": ending})
    failed = sum(not result["passed"] for result in results)
    findings = [*remarks, *(item for item in _idle_checks(side, entries, guarantees) if item.code not in ignored)]
    held = check_guarantees(side, guarantees)
    passed = not (failed or gaps) and all(item["holds"] for item in held)
    for finding in findings:
        remark(str(finding))
    if format is Format.JSON:
        unread, noted = ([finding.to_json() for finding in found] for found in (gaps, findings))
        say_json({"passed": passed, "users": results, "guarantees": held, "unread": unread, "findings": noted})
    else:
        _say_results(results, gaps)
        say_guarantees(held)
        if results:
            remark(f"{count(len(results), 'user')}: {len(results) - failed} passed, {failed} failed.")
    if gaps:
        remark(f"Failed: {count(len(gaps), 'place')} could give anyone any role. Fix each, or use --exclude.")
    return passed


def _say_results(results: list[Json], gaps: Sequence[Finding]) -> None:
    for result in results:
        if result["passed"]:
            say(
                f"{'?' if gaps else '✓'} {word(result['username'])}: {listed(result['roles'])}",
                "yellow" if gaps else "green",
            )
        for problem in result["problems"]:
            say(f"✗ {word(result['username'])} ({result['file']}:{result['line']}): {problem}", "red")
        for name, at in result["ending"].items():
            say(f"    {word(name)} ends at {at}")
    for gap in gaps:
        say(f"✗ {gap.file}:{gap.line}: {gap.message}", "red")


def _idle_checks(side: Side, entries: Sequence[Entry], guarantees: Sequence[GuaranteeEntry]) -> Iterator[Finding]:
    """Finds each `never` and each guarantee that no mapping in the input could break."""
    first: dict[str, Entry | GuaranteeEntry] = {item.guarantee.role: item for item in reversed(guarantees)}
    first |= {role: entry for entry in reversed(entries) for role in entry.user.never}
    for role, caution in find_idle_globs(sorted(first), [side]):
        yield Finding(first[role].file, first[role].line, "warning", caution)
    for guarantee, file, line in guarantees:
        if matches_everyone(guarantee.only_if):
            text = "every user matches this rule, so this check cannot fail; name a realm, a group or a user."
            yield Finding(file, line, "warning", SpecWarning(("onlyIf",), text, Code.CANNOT_FAIL))


def _problems(user: ExpectedUser, access: Access, side: Side) -> Iterator[str]:
    """Says how the user's roles differ from those expected. A result that cannot be determined is a problem too."""
    if access.failure:
        yield f"the login would fail: {access.failure}."
        return

    def is_unwanted(role: str) -> bool:
        forbidden = any(compile_glob(glob).fullmatch(role) for glob in user.never)
        return forbidden or (user.roles is not None and role not in user.roles)

    for role in filter(is_unwanted, access.roles):
        sources = [effect.name for effect in access.effects if role in effect.roles]
        yield f"gets {word(role)} from {listed(sources)}, and should not."
    missing = sorted(set(user.roles or ()) - set(access.roles))
    if missing:
        yield f"does not get {listed(missing)}; `rolemapper explain` shows why."
    for effect in access.unknowns:
        if effect.unbounded or any(is_unwanted(role) or role in missing for role in effect.possible):
            yield f"what {word(effect.name)} gives cannot be known, since {effect.unknown}."
    if unknown := next(filter(None, map(side.doubt_about, user.never if user.roles is None else ["*"])), None):
        yield f"undecided: {unknown}"
