"""`rolemapper test`."""

from collections.abc import Iterator, Sequence

from rolemapper.cli.errors import CannotRun
from rolemapper.cli.output import Format, count, listed, remark, say, say_json, word
from rolemapper.cli.reading.users import Entry, ExpectedUser
from rolemapper.evaluator.access import Access, evaluate
from rolemapper.models.jsontext import Json


def check_expectations(mappings: dict[str, Json], entries: Sequence[Entry], format: Format) -> bool:
    if idle := [entry for entry in entries if entry.user.roles is None and not entry.user.never]:
        text = "expects nothing, so it cannot fail; add roles or never."
        raise CannotRun(*(f"{entry.file}:{entry.line}: error: {word(entry.user.username)} {text}" for entry in idle))
    results: list[Json] = []
    for user, file, line in entries:
        access = evaluate(mappings, user)
        problems = list(_problems(user, access))
        where = {"file": file, "line": line, "username": user.username}
        results.append(where | {"passed": not problems, "roles": access.roles, "problems": problems})
    failed = sum(not result["passed"] for result in results)
    if format is Format.JSON:
        say_json({"passed": not failed, "users": results})
        return not failed
    for result in results:
        if result["passed"]:
            say(f"✓ {word(result['username'])}: {listed(result['roles'])}", "green")
        for problem in result["problems"]:
            say(f"✗ {word(result['username'])} ({result['file']}:{result['line']}): {problem}", "red")
    remark(f"{count(len(results), 'user')}: {len(results) - failed} passed, {failed} failed.")
    return not failed


def _problems(user: ExpectedUser, access: Access) -> Iterator[str]:
    """What cannot be known does not pass."""
    if access.failure:
        yield f"the login would fail: {access.failure}."
        return

    def is_unwanted(role: str) -> bool:
        return role in user.never or (user.roles is not None and role not in user.roles)

    for role in filter(is_unwanted, access.roles):
        sources = [effect.name for effect in access.effects if role in effect.roles]
        yield f"gets {word(role)} from {listed(sources)}, and should not."
    missing = sorted(set(user.roles or ()) - set(access.roles))
    if missing:
        yield f"does not get {listed(missing)}; `rolemapper explain` shows why."
    for effect in access.unknowns:
        if effect.unbounded or any(is_unwanted(role) or role in missing for role in effect.possible):
            yield f"what {word(effect.name)} gives cannot be known, since {effect.unknown}."
