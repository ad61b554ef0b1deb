"""Compares one value of a rule with one value of a user."""

from functools import lru_cache
from typing import Any

from rolemapper.evaluator import dn, patterns

pattern_of = lru_cache(maxsize=1024)(patterns.read_pattern)


def leaves(value: Any) -> list[Any]:
    return [leaf for item in value for leaf in leaves(item)] if isinstance(value, list) else [value]


def matches(field: str, expected: Any, actual: Any) -> bool:
    if not (isinstance(expected, str) and isinstance(actual, str)):
        return bool(expected == actual) and isinstance(expected, bool) == isinstance(actual, bool)
    if field in ("dn", "groups"):
        return _matches_as_dn(expected, actual)
    pattern = pattern_of(expected)
    return pattern.matches(actual) if pattern else expected == actual


def _matches_as_dn(expected: str, actual: str) -> bool:
    normal = dn.normalise(actual)
    if pattern := pattern_of(expected):
        if any(pattern.matches(form) for form in {actual, normal, actual.lower(), actual.upper()} if form is not None):
            return True
        base = subtree_of(expected)
        return bool(normal and base is not None and (not base or normal.endswith(f",{base}")))
    if _same_but_for_case(expected, actual):
        return True
    if normal is None:
        return False
    wanted = dn.normalise(expected)
    return _same_but_for_case(expected, normal) if wanted is None else wanted == normal


def subtree_of(pattern: str) -> str | None:
    """Returns the normal form of the base DN in a pattern such as `*,ou=staff,dc=org`, or None for other patterns."""
    return dn.normalise(pattern[2:]) if pattern.startswith("*,") and "*" not in pattern[2:] else None


def _same_but_for_case(one: str, other: str) -> bool:
    """Returns whether two texts differ only in case. Like Java, it compares single characters, so ß is not ss."""
    if one.isascii() and other.isascii():
        return one.lower() == other.lower()
    return len(one) == len(other) and all(fold(a) == fold(b) for a, b in zip(one, other, strict=True))


def fold(char: str) -> str:
    return (upper if len(upper := char.upper()) == 1 else char).lower()[0]
