"""`rolemapper explain`."""

from collections.abc import Sequence

from rolemapper.cli.errors import CannotRun
from rolemapper.cli.output import Format, listed, say, say_json, word
from rolemapper.cli.reading.documents import Malformed
from rolemapper.cli.reading.yamltext import read_yaml
from rolemapper.evaluator.access import Access, Effect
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


def explain(access: Access, format: Format) -> bool:
    if format is Format.JSON:
        say_json(
            {
                "roles": access.roles,
                "complete": not access.unknowns,
                "loginFailure": access.failure,
                "mappings": [_effect_json(effect) for effect in access.effects],
            }
        )
        return access.failure is None
    if access.failure:
        say(f"The login would fail: {access.failure}.", "bold red")
    else:
        say(f"Roles: {listed(access.roles)}", "bold")
    for effect in access.unknowns:
        more = "more" if effect.unbounded else listed(effect.possible)
        say(f"Perhaps also {more}, from {word(effect.name)}: {effect.unknown}.", "yellow")
    for effect in sorted(access.effects, key=lambda effect: effect.verdict.matched is False or not effect.enabled):
        say()
        say(f"{word(effect.name)}: {_summary(effect)}", "bold")
        _say_tree(effect.verdict, 1)
    return access.failure is None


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
        actual = "none" if verdict.actual is None else quote(verdict.actual)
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
