"""Whether a user matches a rule, and why."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from rolemapper.evaluator import dn, patterns
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.users import is_field
from rolemapper.models.jsontext import Json, canonical
from rolemapper.models.rules import as_list

_pattern = lru_cache(maxsize=1024)(patterns.read_pattern)


@dataclass(frozen=True)
class Verdict:
    """One node of a rule tree. `matched` is None where it cannot be known."""

    operator: str
    matched: bool | None
    children: tuple["Verdict", ...] = ()
    field: str = ""
    expected: Any = None
    actual: Any = None
    note: str | None = None


def judge(rule: Any, facts: Json) -> Verdict:
    if not isinstance(rule, dict) or len(rule) != 1:
        return Verdict("rule", None, note="it is nested too deep to read")
    [(operator, body)] = rule.items()
    if operator == "field" and isinstance(body, dict) and len(body) == 1:
        return _judge_field(*next(iter(body.items())), facts)
    children = tuple(judge(child, facts) for child in as_list(body))
    results = [child.matched for child in children]
    if operator == "any":
        return Verdict(operator, any_of(results), children)
    every = negate(any_of(map(negate, results)))
    return Verdict(operator, negate(every) if operator == "except" else every, children)


def negate(value: bool | None) -> bool | None:
    return None if value is None else not value


def any_of(values: Iterable[bool | None]) -> bool | None:
    found = set(values)
    return True if True in found else None if None in found else False


def _judge_field(field: str, expected: Any, facts: Json) -> Verdict:
    actual, note = facts.get(field), None
    results: list[bool | None] = []
    for value in as_list(expected):
        try:
            if field == "realm.name" and actual is None:
                results.append(_matches_any_realm(value))
            else:
                results.append(any(_matches(field, value, item) for item in _leaves(actual)))
        except (CannotKnow, Refused) as doubt:
            results.append(None)
            note = str(doubt)
    matched = any_of(results)
    if matched is False:
        note = _near_miss(field, as_list(expected), facts)
    return Verdict("field", matched, (), field, expected, actual, None if matched else note)


def _matches_any_realm(value: object) -> bool:
    if not isinstance(value, str):
        return False
    if (pattern := _pattern(value)) and pattern.matches_everything:
        return True
    raise CannotKnow("the user's realm was not given")


def _leaves(value: Any) -> list[Any]:
    return [leaf for item in value for leaf in _leaves(item)] if isinstance(value, list) else [value]


def _matches(field: str, expected: Any, actual: Any) -> bool:
    if not (isinstance(expected, str) and isinstance(actual, str)):
        return bool(expected == actual) and isinstance(expected, bool) == isinstance(actual, bool)
    if field in ("dn", "groups"):
        return _matches_as_dn(expected, actual)
    pattern = _pattern(expected)
    return pattern.matches(actual) if pattern else expected == actual


def _matches_as_dn(expected: str, actual: str) -> bool:
    normal = dn.normalise(actual)
    if pattern := _pattern(expected):
        if any(pattern.matches(form) for form in {actual, normal, actual.lower(), actual.upper()} if form is not None):
            return True
        is_subtree = expected.startswith("*,") and "*" not in expected[2:]
        base = dn.normalise(expected[2:]) if is_subtree else None
        return bool(normal and base is not None and (not base or normal.endswith(f",{base}")))
    if _same_but_for_case(expected, actual):
        return True
    if normal is None:
        return False
    wanted = dn.normalise(expected)
    return _same_but_for_case(expected, normal) if wanted is None else wanted == normal


def _same_but_for_case(one: str, other: str) -> bool:
    """Character by character, as Java compares: ß is not ss."""
    if one.isascii() and other.isascii():
        return one.lower() == other.lower()
    return len(one) == len(other) and all(_fold(a) == _fold(b) for a, b in zip(one, other, strict=True))


def _fold(char: str) -> str:
    return (upper if len(upper := char.upper()) == 1 else char).lower()[0]


def _near_miss(field: str, expected: list[Any], facts: Json) -> str | None:
    if not is_field(field):
        return "no such field exists, so it is missing for everyone"
    actual = facts.get(field)
    if actual is None:
        similar = [name for name in facts if facts[name] is not None and name.lower() == field.lower()]
        return f"the user has {similar[0]}, which differs only in case" if similar else None
    if actual == [] and None in expected:
        return "an empty list matches nothing, not even null"
    misses = (_how_near(field, value, item) for value in expected for item in _leaves(actual))
    return next(filter(None, misses), None)


def _how_near(field: str, expected: Any, actual: Any) -> str | None:
    if isinstance(expected, str) != isinstance(actual, str):
        texts = {value if isinstance(value, str) else canonical(value) for value in (expected, actual)}
        return "one is text and the other is not; check the quotes" if len(texts) == 1 else None
    if not isinstance(expected, str):
        return None
    try:
        if _matches(field, expected.lower(), actual.lower()):
            return "they differ only in case"
        if _matches(field, expected.strip(), actual.strip()):
            return "they differ only in surrounding spaces"
        if "?" in expected and "*" not in expected and _matches(field, f"{expected}*", actual):
            return "? is a wildcard only in a value that also has a *"
        if patterns.is_regex(expected) and _matches(field, f"/@({expected[1:-1].lstrip('^').rstrip('$')})@/", actual):
            return "a regular expression must match the whole value, and ^ and $ are ordinary characters in it"
    except (CannotKnow, Refused):
        return None
    return None
