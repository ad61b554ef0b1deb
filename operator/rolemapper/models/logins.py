"""Lists the users or the realms that a rule can match, if it names them all. Only their sessions can be ended."""

import re
from collections.abc import Collection
from itertools import product
from typing import Any, NamedTuple

from rolemapper.models.rules import as_list
from rolemapper.text.jsontext import quote

MAX_LOGINS, MAX_REALMS = 500, 50
FIELDS = ("username", "realm.name")

_MOST_CASES = 100 * MAX_LOGINS
_MOST_STEPS = 200_000
# The repeats are possessive, or the matcher would keep a point to go back to for every character.
_LITERAL_WILDCARD = re.compile(r"(?!/)(?:\\.|[^\\*?])*+", re.DOTALL)
# In a regular expression, a backslash before a letter may make a class, such as \d.
_LITERAL_REGEX = re.compile(r'(?:\\[^A-Za-z]|[^][\\.?+*|{}()"#@&<>~])*+', re.DOTALL)
_QUOTED_REGEX = re.compile(r'/"([^"]*)"/')

_Names = frozenset[str] | None  # None means any name.
_Case = tuple[_Names, _Names]
_ANYONE: list[_Case] = [(None, None)]


class Login(NamedTuple):
    """A username in a realm."""

    username: str
    realm: str

    @property
    def is_blank(self) -> bool:
        """Whether a part is blank. Elasticsearch reads a blank username as every user, and a blank realm as all."""
        return not (self.username.strip() and self.realm.strip())


class Realm(NamedTuple):
    """Every user of a realm. It is a type of its own, so that no `Login` can come to mean this by a missing name."""

    name: str

    @property
    def is_blank(self) -> bool:
        return not self.name.strip()


class UserKeys(NamedTuple):
    """Those API keys of one user that hold any of these roles."""

    username: str
    realm: str
    roles: tuple[str, ...]

    @property
    def login(self) -> Login:
        return Login(self.username, self.realm)

    @property
    def is_blank(self) -> bool:
        return self.login.is_blank


# What must be invalidated because a role was lost: a user's tokens, a realm's tokens, or a user's API keys.
Logout = Login | Realm | UserKeys


class _StepBudget:
    """Counts the steps spent on one rule. A limit on each part alone would be multiplied by the number of parts."""

    def __init__(self) -> None:
        self._left = _MOST_STEPS

    def spend(self, steps: int) -> None:
        self._left -= steps
        if self._left < 0:
            raise ValueError("the rules are too complex to list the users that they match; split the mapping")


def literal_of(value: str) -> str | None:
    """Returns the only text that a rule's string matches, or None if the string is a real pattern."""
    if len(value) > 1 and value[0] == value[-1] == "/":
        if quoted := _QUOTED_REGEX.fullmatch(value):
            return quoted[1]
        return _unescape(value[1:-1]) if _LITERAL_REGEX.fullmatch(value[1:-1]) else None
    if "*" in value:
        return _unescape(value) if _LITERAL_WILDCARD.fullmatch(value) else None
    return value


def as_literal(text: str) -> str:
    """Returns a string for a rule that matches exactly this text."""
    if "*" in text:
        return re.sub(r"[\\*?]|\A/", r"\\\g<0>", text)
    # With no star it cannot be a wildcard, so only a regular expression can escape the slashes.
    return "/" + re.sub(r"\W", r"\\\g<0>", text) + "/" if len(text) > 1 and text[0] == text[-1] == "/" else text


def _unescape(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text, flags=re.DOTALL)


def logins_of(rule: Any) -> set[Login]:
    """Returns every login that the rule might match. Raises `ValueError` if they are not explicit, or too many."""
    logins: set[Login] = set()
    budget = _StepBudget()
    for usernames, realms in _cases(rule, FIELDS, budget):
        if usernames is None or realms is None:
            raise ValueError(
                f"the rules can match {'usernames' if usernames is None else 'realms'} that they do not list "
                "explicitly; require both username and realm.name, in full and with no pattern"
            )
        _check_count(len(usernames) * len(realms), MAX_LOGINS)
        budget.spend(len(usernames) * len(realms))
        logins.update(Login(*pair) for pair in product(usernames, realms))
        _check_count(len(logins), MAX_LOGINS)
    return logins


def check_logins(rule: Any) -> None:
    if blank := next((login for login in sorted(logins_of(rule)) if login.is_blank), None):
        raise ValueError(
            f"the username {quote(blank.username, 60)} in the realm {quote(blank.realm, 60)} has a blank part, which "
            "would log other users out too; remove it from the rules"
        )


def realms_of(rule: Any) -> set[Realm]:
    """Returns every realm that the rule might match. Raises `ValueError` if they are not explicit, or too many."""
    found: set[Realm] = set()
    for _, realms in _cases(rule, ("realm.name",), _StepBudget()):
        if realms is None:
            raise ValueError(
                "the rules can match realms that they do not list explicitly; require realm.name, in full and with no "
                "pattern"
            )
        found.update(map(Realm, realms))
        if len(found) > MAX_REALMS:
            raise ValueError(f"the rules name more than {MAX_REALMS} realms; split the mapping")
    return found


def check_realms(rule: Any) -> None:
    if any(realm.is_blank for realm in realms_of(rule)):
        raise ValueError("a realm's name is blank, which Elasticsearch reads as every realm; remove it from the rules")


def _cases(rule: Any, fields: Collection[str], budget: _StepBudget) -> list[_Case]:
    """Returns the rule's alternatives, each as a set of usernames and a set of realms. It reads only these fields."""
    if not isinstance(rule, dict) or len(rule) != 1:
        return _ANYONE
    [(key, body)] = rule.items()
    if key == "any":
        return list(dict.fromkeys(case for item in as_list(body) for case in _cases(item, fields, budget)))
    if key == "all":
        cases = _ANYONE
        for item in as_list(body):
            cases = _in_both(cases, _cases(item, fields, budget), budget)
        return cases
    if key == "field" and isinstance(body, dict) and len(body) == 1:
        usernames, realms = (_names(body[field]) if field in body and field in fields else None for field in FIELDS)
        return [(usernames, realms)] if frozenset() not in (usernames, realms) else []
    return _ANYONE


def _names(values: Any) -> _Names:
    """Returns the names that a test lists, or None if it has a pattern. Only text can equal a name."""
    literals = [literal_of(value) for value in as_list(values) if isinstance(value, str)]
    return None if None in literals else frozenset(literal for literal in literals if literal is not None)


def _in_both(first: list[_Case], second: list[_Case], budget: _StepBudget) -> list[_Case]:
    _check_count(len(first) * len(second), _MOST_CASES)
    if _ANYONE in (first, second):
        cases = second if first == _ANYONE else first
    else:
        budget.spend(len(first) * len(second))
        shared = (
            (_intersect(one[0], other[0], budget), _intersect(one[1], other[1], budget))
            for one, other in product(first, second)
        )
        cases = list(dict.fromkeys(case for case in shared if frozenset() not in case))
    _check_count(len(cases), 2 * MAX_LOGINS)
    return cases


def _intersect(one: _Names, other: _Names, budget: _StepBudget) -> _Names:
    if one is None or other is None:
        return other if one is None else one
    size = min(len(one), len(other))
    budget.spend(size if size < 8 else 4 * size)  # A large result also costs memory, about 100 bytes for each name.
    return one & other


def _check_count(count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(f"the rules name more than {MAX_LOGINS} pairs of a username and a realm; split the mapping")
