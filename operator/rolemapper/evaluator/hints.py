"""Explains why a field test nearly matched, which is usually a setting of the realm. A clear miss gets no hint."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Any

from rolemapper.evaluator import dn, patterns
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.users import UNKNOWN, is_field
from rolemapper.evaluator.values import leaves, matches
from rolemapper.text.jsontext import Json, canonical, quote

_LONGEST_EXAMINED = 20_000
_LONGEST_SPELT = 200
_ALIKE = 0.8
_LONG_FORMS = {
    "the whole DN": re.compile(r" *[A-Za-z]+ *= *((?:[^,+\\]|\\.)+?) *(?:, *[A-Za-z]+ *=.*)?"),
    "a path": re.compile(r"(?:/[^,;|]*|[^/,;|]+)?/([^/,;|]+)"),
    "DOMAIN\\name": re.compile(r"[^\\,;|]+\\+([^\\,;|]+)"),
    "name@domain": re.compile(r"([^@,;|]+)@[^@,;| ]+"),
}
_DELIMITER = re.compile(r"""[^\w.=@\\()\[\]{}"'-]""")
_WRAPPED_KEY = re.compile(r"(?:oidc|saml)\((.*)\)|jwt_claim_(.*)|(.*)", re.DOTALL)
_GROUP_KEY = re.compile("group|role|member|team", re.IGNORECASE)
# What YAML and JSON make of a backslash and a letter, between double quotes.
_EATEN = str.maketrans({char: f"\\{letter}" for char, letter in zip("\a\b\t\n\v\f\r\x1b", "abtnvfre", strict=True)})


def near_miss(field: str, expected: list[Any], facts: Json) -> str | None:
    if not is_field(field):
        return "no such field exists, so it is missing for everyone"
    try:
        return next(filter(None, _hints(field, expected, facts)), None)
    except (CannotKnow, Refused):
        return None


def _hints(field: str, expected: list[Any], facts: Json) -> Iterator[str | None]:
    actual = facts.get(field)
    if actual == [] and None in expected:
        yield "an empty list matches nothing, not even null"
    if actual is None:
        yield from _other_keys(field, expected, facts)
    elif actual is not UNKNOWN:
        yield from (_how_near(field, value, item) for value in expected for item in leaves(actual))
    if field in ("groups", "dn"):
        yield from _in_metadata(field, expected, facts)
    # This is only a guess, so it comes last. A similar username or DN is usually another person.
    if field not in ("username", "dn"):
        yield from _similar_spellings(expected, actual)


def _similar_spellings(expected: list[Any], actual: Any) -> Iterator[str]:
    texts = [item for item in leaves(actual) if isinstance(item, str) and len(item) <= _LONGEST_SPELT]
    for value in expected:
        if isinstance(value, str) and len(value) <= _LONGEST_SPELT and not _is_pattern(value):
            for text in texts:
                if is_slip(*_comparable(value, text)):
                    yield f"the user's {quote(text)} is spelt almost like {quote(value)}"


def _comparable(one: str, other: str) -> tuple[str, str]:
    """Returns the two names, with a DN or another long form cut to its short name if the other one is short."""
    first, second = _long_form(one), _long_form(other)
    if first and second:
        return one, other
    return first[1] if first else one, second[1] if second else other


def is_slip(one: str, other: str) -> bool:
    """Returns whether two names differ only in case, punctuation, or a small misspelling of one word.

    `team_a` and `team_b`, or `tier1` and `tier2`, are different names and not misspellings.
    """
    first, second = _words(one[:_LONGEST_SPELT]), _words(other[:_LONGEST_SPELT])
    if "".join(first) == "".join(second):
        return bool(first)
    differing = [(a, b) for a, b in zip(first, second, strict=False) if a != b]
    if len(first) != len(second) or len(differing) != 1:
        return False
    [(a, b)] = differing
    return a.isalpha() and max(len(a), len(b)) > 3 and SequenceMatcher(None, a, b).ratio() >= _ALIKE


@lru_cache(maxsize=16384)
def _words(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


def _metadata(facts: Json) -> Iterator[tuple[str, Any]]:
    known = ((key, value) for key, value in facts.items() if value is not None and value is not UNKNOWN)
    return ((key, value) for key, value in known if key.startswith("metadata."))


def _other_keys(field: str, expected: list[Any], facts: Json) -> Iterator[str]:
    for key, actual in _metadata(facts):
        if key.lower() == field.lower():
            yield f"the user has {key}, which differs only in case"
        elif _bare(key) == _bare(field) and any(matches(key, a, b) for a in expected for b in leaves(actual)):
            escaped = key.replace("\\", "") == field.replace("\\", "")
            cause = (
                "the two differ only by escaping, which a key never needs" if escaped else "the realm uses that name"
            )
            yield f"the user's key is {key}: {cause}"


def _bare(key: str) -> str:
    found = _WRAPPED_KEY.fullmatch(key.removeprefix("metadata.").replace("\\", "").lower())
    return next(filter(None, found.groups()), "") if found else key


def _in_metadata(field: str, expected: list[Any], facts: Json) -> Iterator[str]:
    for key, actual in _metadata(facts):
        texts = [item for item in leaves(actual) if isinstance(item, str)]
        texts += [piece for text in texts for _, pieces in _splits(text) for piece in pieces if _GROUP_KEY.search(key)]
        for value in (value for value in expected if isinstance(value, str)):
            # A pattern is tried only on keys that look like groups, because it would match some claim of any user.
            if (_GROUP_KEY.search(key) or not _is_pattern(value)) and any(matches(field, value, t) for t in texts):
                yield f"the value is in {key}; set the realm to take {field} from there, or test that field"


def _is_pattern(value: str) -> bool:
    return "*" in value or patterns.is_regex(value)


def _how_near(field: str, expected: Any, actual: Any) -> str | None:
    if isinstance(expected, str) != isinstance(actual, str):
        texts = {value if isinstance(value, str) else canonical(value) for value in (expected, actual)}
        return "one is text and the other is not; check the quotes" if len(texts) == 1 else None
    if not isinstance(expected, str):
        return None
    trials = (*_slips(expected, actual), *_backslashes(expected, actual))
    if field != "realm.name":
        trials += (*_short_and_long(expected, actual), *_joined(field, expected, actual))
    return next((hint for wanted, had, hint in trials if _would_match(field, wanted, had)), None)


def _would_match(field: str, expected: str, actual: str) -> bool:
    try:
        return matches(field, expected, actual)
    except (CannotKnow, Refused):
        return False


# Each trial is a changed value of the rule, a changed value of the user, and the hint to give if those two match.
_Trials = Iterator[tuple[str, str, str]]


def _slips(expected: str, actual: str) -> _Trials:
    yield expected.lower(), actual.lower(), "they differ only in case"
    yield expected.strip(), actual.strip(), "they differ only in surrounding spaces"
    if "?" in expected and "*" not in expected:
        yield f"{expected}*", actual, "? is a wildcard only in a value that also has a *"
    if patterns.is_regex(expected):
        hint = "a regular expression must match the whole value, and ^ and $ are ordinary characters in it"
        yield f"/@({expected[1:-1].lstrip('^').rstrip('$')})@/", actual, hint


def _backslashes(expected: str, actual: str) -> _Trials:
    lost = "the rule has lost a backslash; in double quotes and in a pattern, write it twice"
    if "\\\\" in expected:
        yield expected.replace("\\\\", "\\"), actual, "the rule has a doubled backslash, and the user a single one"
    if "\\\\" in actual:
        yield expected, actual.replace("\\\\", "\\"), "the user has a doubled backslash, and the rule a single one"
    if "\\" in actual:
        yield expected.replace("\\", "\\\\"), actual, lost
        yield expected.translate(_EATEN), actual, lost
        yield expected, actual.replace("\\", ""), lost
    elif "\\" in expected and not _is_pattern(expected):
        yield expected.replace("\\", ""), actual, "the user's value lost a backslash before it reached Elasticsearch"


def _short_and_long(expected: str, actual: str) -> _Trials:
    if (long := _long_form(actual)) and not _long_form(expected):
        yield expected, long[1], f"the rule has the short name, and the user {long[0]}"
    elif not long and (long := _long_form(expected)) and not (patterns.is_regex(expected) or "*" in long[1]):
        yield long[1], actual, f"the rule has {long[0]}, and the user only the short name"


@lru_cache(maxsize=16384)
def _long_form(text: str) -> tuple[str, str] | None:
    """Returns the kind of long name that the text is, such as a DN, and the short name inside it."""
    for form, pattern in _LONG_FORMS.items() if len(text) <= 1000 else ():
        if found := pattern.fullmatch(text):
            return form, re.sub(r"\\(.)", r"\1", found[1])
    return None


def _joined(field: str, expected: str, actual: str) -> _Trials:
    if field in ("username", "dn"):
        return
    fix = "the realm needs a delimiter" if field == "groups" else "have the identity provider send a list"
    for delimiter, pieces in _splits(actual):
        hint = f"the value is inside one string, with others between {quote(delimiter)}; {fix}"
        yield from ((expected, piece, hint) for piece in pieces)


@lru_cache(maxsize=1024)
def _splits(text: str) -> list[tuple[str, list[str]]]:
    found = []
    for delimiter in list(dict.fromkeys(_DELIMITER.findall(text[:_LONGEST_EXAMINED])))[:8]:
        pieces = text.split(delimiter)
        if delimiter == "," and dn.normalise(text):  # The commas inside a DN do not separate values.
            pieces = re.sub(r"(?i)(\bdc=[^,=]*+), *+(?=cn=)", "\\1\0", text).split("\0")
        # Many single names contain a space or an ampersand, so one of those is not enough.
        if len(pieces) > (2 if delimiter in " &" else 1):
            found.append((delimiter, [piece.strip(" []\"'") for piece in pieces]))
    return sorted(found, key=lambda split: (split[0] not in ",;|", split[0] == " "))
