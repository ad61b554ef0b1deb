"""Decides whether a user matches a rule, and records why."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.hints import near_miss
from rolemapper.evaluator.patterns import AmbiguousRegex
from rolemapper.evaluator.users import NO_REALM, UNKNOWN, not_shown
from rolemapper.evaluator.values import leaves, matches, pattern_of
from rolemapper.models.rules import as_list
from rolemapper.text.jsontext import Json


@dataclass(frozen=True)
class Verdict:
    """The result of one node of a rule tree for one user. `matched` is None if it cannot be known."""

    operator: str
    matched: bool | None
    children: tuple["Verdict", ...] = ()
    field: str = ""
    expected: Any = None
    actual: Any = None
    note: str | None = None


def judge(rule: Any, facts: Json, *, hints: bool = True) -> Verdict:
    """Returns the verdict of a rule on a user's facts, with the verdict of each of its parts."""
    if not isinstance(rule, dict) or len(rule) != 1:
        return Verdict("rule", None, note="the rule is nested too deep to read")
    [(operator, body)] = rule.items()
    if operator == "field" and isinstance(body, dict) and len(body) == 1:
        return _judge_field(*next(iter(body.items())), facts, hints)
    children = tuple(judge(child, facts, hints=hints) for child in as_list(body))
    results = [child.matched for child in children]
    if operator == "any":
        return Verdict(operator, any_of(results), children)
    every = negate(any_of(map(negate, results)))
    return Verdict(operator, negate(every) if operator == "except" else every, children)


def refused_by_one_version(rule: Any) -> Iterator[AmbiguousRegex]:
    """Yields the rule's regular expressions that only one of Elasticsearch 8 and 9 accepts.

    The other version refuses the whole mapping, so it is not certain that such a mapping grants anything.
    """
    for operator, body in rule.items() if isinstance(rule, dict) else ():
        if operator != "field":
            for child in as_list(body):
                yield from refused_by_one_version(child)
        elif isinstance(body, dict):
            for value in leaves(list(body.values())):
                if isinstance(value, str) and "\\" in value:
                    with suppress(CannotKnow, Refused):
                        if isinstance(pattern := pattern_of(value), AmbiguousRegex) and pattern.refused_by:
                            yield pattern


def negate(value: bool | None) -> bool | None:
    return None if value is None else not value


def any_of(values: Iterable[bool | None]) -> bool | None:
    found = set(values)
    if True in found:
        return True
    return None if None in found else False


def _judge_field(field: str, expected: Any, facts: Json, hints: bool) -> Verdict:
    actual, note = facts.get(field), None
    if actual is UNKNOWN:
        doubts = filter(None, (not_shown(field), near_miss(field, as_list(expected), facts)))
        return Verdict("field", None, (), field, expected, None, "; ".join(doubts))
    results: list[bool | None] = []
    for value in as_list(expected):
        try:
            if field == "realm.name" and actual is None:
                results.append(_matches_any_realm(value))
            else:
                results.append(any(matches(field, value, item) for item in leaves(actual)))
        except (CannotKnow, Refused) as doubt:
            results.append(None)
            note = str(doubt)
    matched = any_of(results)
    if matched is False:
        note = near_miss(field, as_list(expected), facts) if hints else None
    return Verdict("field", matched, (), field, expected, actual, None if matched else note)


def _matches_any_realm(value: object) -> bool:
    if not isinstance(value, str):
        return False
    if (pattern := pattern_of(value)) and pattern.matches_everything:
        return True
    raise CannotKnow(NO_REALM)
