"""`rolemapper explain`: which roles one user gets, and why."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import replace

from rolemapper.analysis.roles import RoleSet
from rolemapper.cli.commands.explain_focus import could_give, named_roles, near_misses
from rolemapper.cli.commands.explain_text import MappingPrinter
from rolemapper.cli.output import Format, listed, remark, say, say_json, word
from rolemapper.cli.scope import Known
from rolemapper.evaluator.access import LOCAL, Access, Effect
from rolemapper.evaluator.hints import is_slip
from rolemapper.evaluator.matching import Verdict
from rolemapper.inputs.documents import Finding, Malformed
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.login import SavedLogin, is_from_directory
from rolemapper.inputs.yamltext import read_yaml
from rolemapper.text.jsontext import Json, quote

_MAY_BE_LOCAL = "a native or file realm may have looked the user up, and mappings do not apply to its users"
_MISSING_ROLE = "Such a role grants nothing, unless it is defined in roles.yml, which the API does not list."
_UNMAPPED_GROUPS = (
    "With unmapped_groups_as_roles, the realm makes a role of each group that role_mapping.yml does not list."
)


def read_metadata(pairs: Sequence[str]) -> Json:
    metadata = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not (key and equals):
            raise CannotRun(f"--metadata: {quote(pair)} is not KEY=VALUE; write it like level=3.")
        document = next(read_yaml("--metadata", text), None)
        if isinstance(document, Malformed):
            raise CannotRun(f"--metadata {quote(key)}: {document.text}")
        metadata[key] = document.value if document else ""
    return metadata


def explain(
    access: Access,
    format: Format,
    *,
    login: SavedLogin | None = None,
    known: Known | None = None,
    role_globs: Sequence[str] = (),
    existing_roles: Set[str] | None = None,
) -> bool:
    """Prints the user's roles and the mappings behind them, and tells whether all is well.

    `role_globs` chooses the mappings that are shown, and never changes the roles. `existing_roles` are those that the
    server lists, if one was asked.
    """
    known = known or Known({})
    gaps, ends = [*known.gaps, *(doubt.as_finding() for doubt in known.doubts)], known.ends
    if login and login.may_be_local:
        access = Access(list(map(_as_undecided, access.effects)), None)
    difference = _difference(access, login, gaps) if login else None
    shown, unmatched = _select(access.effects, known, role_globs)
    missing = _missing((role for item in access.effects for role in (*item.roles, *item.possible)), existing_roles)
    for finding in known.remarks:
        remark(str(finding))
    if format is Format.JSON:
        say_json(
            {
                "roles": access.roles,
                "complete": not (access.unknowns or gaps),
                "loginFailure": access.failure,
                "assumed": login.assumed if login else [],
                "difference": difference,
                "unread": [gap.to_json() for gap in gaps],
                "mappings": [_effect_json(effect, known, existing_roles) for effect in shown],
                "expired": ends.ended,
                "missingRoles": missing,
                "unmatchedRoleGlobs": unmatched,
            }
        )
    else:
        printer = MappingPrinter(known, existing_roles)
        _say_result(access, gaps)
        if missing:
            say(f"No such role on the server: {listed(missing)}. {_MISSING_ROLE}", "yellow")
        for glob in unmatched:
            _say_unmatched(glob, known)
        if len(shown) > 1:  # A lone mapping follows at once, with the same hint.
            printer.say_near_matches(shown)
        if login:
            _say_login(login, difference)
        printer.say_mappings(shown, in_full=bool(role_globs))
    # A place that was not read leaves the answer incomplete, but a mapping that cannot be converted is a fault.
    return access.failure is None and not any(gap.severity == "error" for gap in gaps)


def _as_undecided(effect: Effect) -> Effect:
    """Returns the effect of a mapping on a user to whom mappings may not apply at all."""
    if not (effect.roles or effect.failure):
        return effect
    unbounded = effect.unbounded or effect.failure is not None
    return replace(effect, roles=[], possible=effect.roles, unknown=_MAY_BE_LOCAL, unbounded=unbounded, failure=None)


def _select(effects: Sequence[Effect], known: Known, globs: Sequence[str]) -> tuple[Sequence[Effect], list[str]]:
    """Returns the mappings that could give a role that matches a glob, and the globs that found no mapping."""
    if not globs:
        return effects, []
    names = {
        glob: {effect.name for effect in effects if could_give(effect, known.mappings.get(effect.name, {}), roles)}
        for glob, roles in zip(globs, map(RoleSet, globs), strict=True)
    }
    shown = [effect for effect in effects if any(effect.name in found for found in names.values())]
    return shown, [glob for glob, found in names.items() if not found]


def _missing(roles: Iterable[str], existing: Set[str] | None) -> list[str] | None:
    return None if existing is None else sorted({role for role in roles if role not in existing})


def _say_unmatched(glob: str, known: Known) -> None:
    granted = (role for fields in known.mappings.values() for role in fields.get("roles", ()))
    similar = next((role for role in granted if is_slip(glob, role)), None)
    advice = f"did you mean {word(similar)}?" if similar else "--role takes the names of roles, not of indices."
    say(f"No mapping that was read can give a role whose name matches {word(glob)}; {advice}", "bold yellow")


def _say_result(access: Access, gaps: Sequence[Finding]) -> None:
    if access.failure:
        say(f"The login would fail: {access.failure}.", "bold red")
    else:
        say(f"Roles: {listed(access.roles)}", "bold")
    for effect in access.unknowns:
        more = "more" if effect.unbounded else listed(effect.possible)
        say(f"Perhaps also {more}, from {word(effect.name)}: {effect.unknown}.", "yellow")
    for gap in gaps:
        say(f"Perhaps also more, from {gap.file}:{gap.line}: {gap.message}", "yellow")


def _say_login(login: SavedLogin, difference: Json | None) -> None:
    if login.user.is_local:
        say(f"This user's roles are stored with the user: {LOCAL}.", "yellow")
    if login.assumed:
        say()
        say("Assumed:", "bold")
    for line in login.assumed:
        say(f"  {line}")
    if difference:
        say()
        say(f"The answer has other roles: {listed(login.roles or ())}", "bold yellow")
        for key, label in (("onlyInAnswer", "Only in the answer"), ("onlyHere", "Only here")):
            if difference[key]:
                say(f"  {label}: {listed(difference[key])}")
        for cause in difference["causes"]:
            say(f"  - {cause}")


def _difference(access: Access, login: SavedLogin, gaps: Sequence[Finding]) -> Json | None:
    if login.roles is None or set(login.roles) == set(access.roles):
        return None
    extra, missing = sorted(set(login.roles) - set(access.roles)), sorted(set(access.roles) - set(login.roles))
    doubtful = [item.name for item in access.unknowns if item.unbounded or set(item.possible) & set(extra)]
    causes = {
        f"They may come from {listed(doubtful)}, whose effect is not known here.": extra and doubtful,
        "They may come from the input that could not be read.": extra and gaps,
        "They may come from role_mapping.yml, which the API does not list, or from a mapping that is not here.": extra,
        _UNMAPPED_GROUPS: extra and is_from_directory(login.user.metadata),
        "The realm may split its groups at a delimiter, or take them from elsewhere.": extra and login.assumed,
        "Every user also gets the anonymous user's roles, if there is one.": extra,
        "A mapping here may not have been applied yet, or may go to another cluster.": missing,
        "The realm may take its groups or its DN from somewhere other than was assumed.": missing and login.assumed,
        "The answer is for a token, which keeps the roles that it was made with; log in again.": login.by_token,
        "A session, and a realm's cache, keep the roles of the login; log in again.": not login.by_token,
    }
    if login.user.is_local:
        causes = {"They are stored with the user; GET _security/user shows a native user's.": True}
    return {"onlyInAnswer": extra, "onlyHere": missing, "causes": [text for text, holds in causes.items() if holds]}


def _effect_json(effect: Effect, known: Known, existing_roles: Set[str] | None) -> Json:
    return {
        "name": effect.name,
        "enabled": effect.enabled,
        "matched": effect.verdict.matched,
        "roles": effect.roles,
        "unknown": effect.unknown,
        "loginFailure": effect.failure,
        "rules": _verdict_json(effect.verdict),
        **known.ends.to_json(effect.name),
        "nearMatch": bool(near_misses(effect)),
        "missingRoles": _missing(named_roles(effect, known.mappings.get(effect.name, {})), existing_roles),
    }


def _verdict_json(verdict: Verdict) -> Json:
    node = {"type": verdict.operator, "matched": verdict.matched, "note": verdict.note}
    if verdict.operator == "field":
        return node | {"field": verdict.field, "expected": verdict.expected, "actual": verdict.actual}
    return node | {"rules": [_verdict_json(child) for child in verdict.children]}
