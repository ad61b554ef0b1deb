"""Prints a plan as text, as JSON, or as Markdown for a pull request."""

import difflib
from collections import Counter
from collections.abc import Iterator

from rolemapper.analysis.planner import CHANGES, STALLS, Plan, PlanStep
from rolemapper.analysis.reports.diff import AccessChanges
from rolemapper.analysis.reports.privileges import privileges_json
from rolemapper.cli.changes import markdown_roles, markdown_verdict, say_roles, say_verdict
from rolemapper.cli.output import PlanFormat, code, code_block, say, say_json, to_yaml
from rolemapper.evaluator.access import Access
from rolemapper.models.names import ROLE, ROLE_MAPPING
from rolemapper.models.rolemapping import LOGOUT_KEYS
from rolemapper.models.stored import StoredObject
from rolemapper.text.jsontext import Json
from rolemapper.text.words import listed, word

_SIGNS = {"create": "+", "delete": "-", "update": "~", "adopt": "~", "inherit": "~"}
_STYLES = {"+": "green", "-": "red", "~": "yellow", "!": "bold red"}
_ORDER = (*CHANGES, *STALLS, "suspended", "expired", "unchanged")
_READING_ORDER = ("enabled", "roles", "role_templates", "rules", "metadata", "expiresAt", *LOGOUT_KEYS)


def report(plan: Plan, format: PlanFormat) -> None:
    """Prints the plan."""
    if format is PlanFormat.JSON:
        say_json(_to_json(plan))
    elif format is PlanFormat.MARKDOWN:
        print("\n".join(_markdown(plan)))
    else:
        _say_text(plan)


def _summary(plan: Plan) -> dict[str, int]:
    counts = Counter(step.action for step in plan.steps)
    return {action: counts[action] for action in _ORDER if counts[action]}


def _headline(plan: Plan) -> str:
    return "Plan: " + (", ".join(f"{count} {action}" for action, count in _summary(plan).items()) or "nothing") + "."


def _notable(plan: Plan) -> list[PlanStep]:
    return sorted(
        (step for step in plan.steps if step.action != "unchanged"), key=lambda step: _ORDER.index(step.action)
    )


def _lines(stored: StoredObject | None) -> list[str]:
    fields = stored.fields | stored.expiry.to_json() if stored else {}
    if stored and stored.kind == ROLE_MAPPING:
        fields = {key: fields[key] for key in _READING_ORDER if key in fields}
    return to_yaml(fields).split("\n")[:-1] if fields else []


def _verb(step: PlanStep) -> str:
    return step.action if step.kind == ROLE_MAPPING else f"{step.action} {step.kind.noun}"


def _diff(step: PlanStep) -> list[str]:
    if step.action not in CHANGES:
        return []
    lines = list(difflib.unified_diff(_lines(step.before), _lines(step.after), n=4, lineterm=""))[3:]
    return ["  ..." if line.startswith("@@") else f"{line[0]} {line[1:]}" for line in lines]


def _user_change(before: Access, after: Access) -> Json:
    return {
        "gains": sorted(set(after.roles) - set(before.roles)),
        "loses": sorted(set(before.roles) - set(after.roles)),
        "loginFailure": after.failure,
        "unknown": sorted({effect.name for effect in (*before.unknowns, *after.unknowns)}),
    }


def _sections(plan: Plan) -> Iterator[tuple[str, list[str]]]:
    """Yields the heading and the lines of each section. The lines come from the input, and must be quoted."""
    users, uses = [], Counter(user.username for (user, _, _), *_ in plan.users)
    for (user, _, line), before, after in plan.users:
        change = _user_change(before, after)
        parts = [f"{verb} {listed(change[verb])}" for verb in ("gains", "loses") if change[verb]]
        parts += [f"cannot log in: {after.failure}"] if after.failure else []
        parts += [f"the roles cannot be determined for {listed(change['unknown'])}"] if change["unknown"] else []
        who = word(user.username) + (f" (line {line})" if uses[user.username] > 1 else "")
        users.append(f"{who}: {'; '.join(parts) or 'no change'}")
    sections = {
        "Users": users,
        "Roles that Elasticsearch does not list (roles defined in roles.yml are never listed)": [
            f"{word(role)}, in {listed(names)}" for role, names in sorted(plan.missing_roles.items())
        ],
        "Unmanaged, and left alone": [word(name) for name in plan.unmanaged],
        "Managed by this operator, but not in the input (orphans, unless their resources exist in Kubernetes)": [
            word(name) for name in plan.orphaned
        ],
        "Unmanaged roles, which are left alone": [word(name) for name in plan.unmanaged_roles],
        "Roles managed by this operator, but not in the input": [word(name) for name in plan.orphaned_roles],
        "Notes": plan.notes,
    }
    return ((heading, lines) for heading, lines in sections.items() if lines)


def _say_text(plan: Plan) -> None:
    for step in _notable(plan):
        sign = _SIGNS.get(step.action, "!" if step.action in STALLS else "=")
        say(f"{sign} {_verb(step)} {word(step.name)} ({step.resource})", _STYLES.get(sign))
        if step.message:
            say(f"    {step.message}")
        for line in _diff(step):
            say(f"    {line}", _STYLES.get(line[0]))
        say()
    for heading, lines in _sections(plan):
        say(f"{heading}:", "bold")
        for line in lines:
            say(f"    {line}")
        say()
    if plan.access:
        say_roles(plan.access)
        say_verdict([plan.access])
    say(_headline(plan), "bold")


def _markdown(plan: Plan) -> Iterator[str]:
    yield f"### {_headline(plan)}"
    for step in _notable(plan):
        yield from ["", f"**{_verb(step)}** {code(step.name)} ({code(str(step.resource))})"]
        if step.message:
            yield from ["", code(step.message)]
        if diff := _diff(step):
            yield from ["", *code_block(diff, "diff")]
    for heading, lines in _sections(plan):
        yield from ["", f"**{heading}**", "", *(f"- {code(line)}" for line in lines)]
    if plan.access:
        yield from ["", *markdown_verdict([plan.access]), *markdown_roles(plan.access)]


def _step_json(step: PlanStep) -> Json:
    sides = {"before": step.before, "after": step.after}
    result: Json = {"action": step.action, "name": step.name, "resource": str(step.resource), "message": step.message}
    result |= {side: stored.fields if stored else None for side, stored in sides.items()}
    if step.kind == ROLE_MAPPING:
        result["expiresAt"] = {side: stored.expiry.expires_at if stored else None for side, stored in sides.items()}
    return result


def _privileges_json(access: AccessChanges) -> Json:
    return privileges_json(access.changed_privileges(), [(None, access.privileges)])


def _to_json(plan: Plan) -> Json:
    return {
        "summary": _summary(plan),
        "mappings": [_step_json(step) for step in plan.steps if step.kind == ROLE_MAPPING],
        "roles": [_step_json(step) for step in plan.steps if step.kind == ROLE],
        "users": [
            {"username": user.username, "line": line, **_user_change(*states)}
            for (user, _, line), *states in plan.users
        ],
        "access": plan.access.to_json() if plan.access else [],
        **(_privileges_json(plan.access) if plan.access else {}),
        **({"allowedExpiring": plan.access.allowed} if plan.access and plan.access.allowed else {}),
        "missingRoles": plan.missing_roles,
        "unmanaged": plan.unmanaged,
        "orphaned": plan.orphaned,
        "unmanagedRoles": plan.unmanaged_roles,
        "orphanedRoles": plan.orphaned_roles,
        "notes": plan.notes,
    }
