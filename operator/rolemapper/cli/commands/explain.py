"""`rolemapper explain`."""

from collections.abc import Sequence

from rolemapper.cli.errors import CannotRun
from rolemapper.cli.output import Format, listed, remark, say, say_json, word
from rolemapper.cli.reading.documents import Finding, Malformed
from rolemapper.cli.reading.login import Login
from rolemapper.cli.reading.yamltext import read_yaml
from rolemapper.cli.scope import Known
from rolemapper.evaluator.access import LOCAL, Access, Effect
from rolemapper.evaluator.matching import Verdict
from rolemapper.models.jsontext import Json, quote

_MARKS = {True: ("✓", "green"), False: ("✗", "red"), None: ("?", "yellow")}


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


def explain(access: Access, format: Format, *, login: Login | None = None, known: Known | None = None) -> bool:
    known = known or Known({})
    gaps, ends = known.gaps, known.ends
    difference = _difference(access, login, gaps) if login else None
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
                "mappings": [_effect_json(effect) | ends.to_json(effect.name) for effect in access.effects],
                "expired": ends.ended,
            }
        )
    else:
        _say_result(access, gaps)
        if login:
            _say_login(login, difference)
        for effect in sorted(access.effects, key=lambda effect: effect.verdict.matched is False or not effect.enabled):
            say()
            shows_end = effect.roles or ends.is_overdue(effect.name)
            say(f"{word(effect.name)}: {_summary(effect)}{ends.until(effect.name) if shows_end else ''}", "bold")
            _say_tree(effect.verdict, 1)
    # A place that was not read leaves the answer incomplete, but a mapping that cannot be converted is a fault.
    return access.failure is None and not any(gap.severity == "error" for gap in gaps)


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


def _say_login(login: Login, difference: Json | None) -> None:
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


def _difference(access: Access, login: Login, gaps: Sequence[Finding]) -> Json | None:
    if login.roles is None or set(login.roles) == set(access.roles):
        return None
    extra, missing = sorted(set(login.roles) - set(access.roles)), sorted(set(access.roles) - set(login.roles))
    doubtful = [item.name for item in access.unknowns if item.unbounded or set(item.possible) & set(extra)]
    causes = {
        f"They may come from {listed(doubtful)}, whose effect is not known here.": extra and doubtful,
        "They may come from the input that could not be read.": extra and gaps,
        "They may come from role_mapping.yml, which the API does not list, or from a mapping that is not here.": extra,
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


def _summary(effect: Effect) -> str:
    if not effect.enabled:
        return "disabled"
    if effect.failure:
        return f"fails the login, since {effect.failure}"
    if effect.unknown:
        known = f"gives {listed(effect.roles)}, and the rest " if effect.roles else ""
        return f"{known}cannot be known, since {effect.unknown}"
    return f"gives {listed(effect.roles)}" if effect.verdict.matched else "does not match"


def _say_tree(verdict: Verdict, depth: int) -> None:
    mark, style = _MARKS[verdict.matched]
    text = verdict.operator
    if verdict.operator == "field":
        actual = (
            quote(verdict.actual) if verdict.actual is not None else "unknown" if verdict.matched is None else "none"
        )
        text = f"{word(verdict.field)}: {quote(verdict.expected)}  (user: {actual})"
    say(f"{'  ' * depth}{mark} {text}" + (f"  <- {verdict.note}" if verdict.note else ""), style)
    for child in verdict.children:
        _say_tree(child, depth + 1)


def _effect_json(effect: Effect) -> Json:
    return {
        "name": effect.name,
        "enabled": effect.enabled,
        "matched": effect.verdict.matched,
        "roles": effect.roles,
        "unknown": effect.unknown,
        "loginFailure": effect.failure,
        "rules": _verdict_json(effect.verdict),
    }


def _verdict_json(verdict: Verdict) -> Json:
    node = {"type": verdict.operator, "matched": verdict.matched, "note": verdict.note}
    if verdict.operator == "field":
        return node | {"field": verdict.field, "expected": verdict.expected, "actual": verdict.actual}
    return node | {"rules": [_verdict_json(child) for child in verdict.children]}
