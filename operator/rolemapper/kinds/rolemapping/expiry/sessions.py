"""Who loses a role when a stored mapping is changed or removed."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from rolemapper.evaluator.budget import Budget, OverBudget
from rolemapper.models.logins import FIELDS, Login, literal_of, logins_of
from rolemapper.models.rules import as_list
from rolemapper.models.stored import StoredObject
from rolemapper.text.jsontext import canonical

_NOBODY = {"field": {"username": None}}

# This is enough for 500 users who each have a rule of their own, with a few more conditions in it.
_STEPS = 3_000_000
_COMPARISON_STEPS = 5


class _Rule(NamedTuple):
    """A rule in a form that is quick to evaluate and to compare."""

    kind: str  # One of a rule's keys, "login" for a test of names that are all listed, or "unreadable".
    parts: tuple["_Rule", ...] = ()
    values: frozenset[str | None] = frozenset()
    field: str = ""
    size: int = 0  # How many rules must be visited for each login. It is 0 if the login makes no difference.


_Rest = _Rule | bool


def losers(before: StoredObject, after: StoredObject | None) -> set[Login]:
    """Returns the logins that lose a role. Neither mapping may be a summary. Raises `ValueError`.

    If that depends on groups or metadata, or the rules are too large to compare, everyone who may lose one is returned.
    """
    old, new = before.fields, after.fields if after else {}
    if old["enabled"] is not True:
        return set()
    keeps_roles = after and new["enabled"] and set(map(canonical, before.grants)) <= set(map(canonical, after.grants))
    if keeps_roles and canonical(old.get("rules")) == canonical(new["rules"]):
        return set()
    logins = {login for login in logins_of(old.get("rules")) if not login.is_blank}
    return logins - _unaffected(logins, _prepared(old.get("rules")), _prepared(new["rules"]) if keeps_roles else None)


def tombstone(stored: StoredObject) -> StoredObject:
    """Returns what replaces a mapping while its sessions are ended. Elasticsearch can refuse no part of it."""
    roles = stored.fields.get("roles")
    content = {"enabled": False, "roles": roles if isinstance(roles, list) else ["none"], "rules": _NOBODY}
    return replace(stored, content=canonical(content), omitted=None)


def is_tombstone(stored: StoredObject) -> bool:
    return bool(stored.expiry.pending_logouts) and stored.content == tombstone(stored).content


def _unaffected(logins: set[Login], old: _Rule, new: _Rule | None) -> set[Login]:
    """Returns the logins for which the old rule implies the new one, as far as the budget allows that to be shown."""
    budget, unaffected = Budget(_STEPS), set()
    last, implied = None, False
    with suppress(OverBudget):
        for login in sorted(logins):
            budget.spend(old.size + (new.size if new else 0))
            rests = _rest(old, login), _rest(new, login) if new else False
            if rests != last:  # Most users of one mapping have the same conditions left.
                last, implied = rests, _implies(*rests, budget)
            if implied:
                unaffected.add(login)
    return unaffected


def _prepared(rule: Any) -> _Rule:
    if not isinstance(rule, dict) or len(rule) != 1:
        return _Rule("unreadable")
    [(key, body)] = rule.items()
    if key in ("any", "all", "except"):
        parts = tuple(map(_prepared, as_list(body)))
        whole = _Rule(key, parts, size=1 + sum(part.size or 1 for part in parts))
        if any(part.size for part in parts):
            return whole
        same_for_all = _rest(whole, Login("", ""))
        return whole if isinstance(same_for_all, bool) else same_for_all
    if key != "field" or not isinstance(body, dict) or len(body) != 1:
        return _Rule("unreadable")
    [(field, values)] = body.items()
    if field in FIELDS:
        names = frozenset(literal_of(value) for value in as_list(values) if isinstance(value, str))
        if None not in names:
            return _Rule("login", values=names, field=field, size=1)
    return _Rule("field", values=frozenset(map(canonical, as_list(values))), field=field)


def _rest(rule: _Rule, login: Login) -> _Rest:
    """Returns what is left of a prepared rule once the username and the realm are known."""
    if (kind := rule.kind) == "login":
        return login[FIELDS.index(rule.field)] in rule.values
    if not rule.size:
        return rule
    if kind == "except":
        part = _rest(rule.parts[0], login)
        return not part if isinstance(part, bool) else _Rule(kind, (part,))
    left, deciding = [], kind == "any"
    for item in rule.parts:
        if (part := _rest(item, login)) is deciding:
            return deciding
        if not isinstance(part, bool):
            left.append(part)
    return not deciding if not left else left[0] if len(left) == 1 else _Rule(kind, tuple(left))


def _implies(one: _Rest, other: _Rest, budget: Budget) -> bool:
    """Whether the first rule implies the second. It is true only where that is easy to see."""
    if isinstance(one, bool) or isinstance(other, bool):
        return one is False or other is True
    budget.spend(_COMPARISON_STEPS + min(len(one.values), len(other.values)) // 16)
    if one.kind == "any":
        return all(_implies(part, other, budget) for part in one.parts)
    if other.kind == "all":
        return all(_implies(one, part, budget) for part in other.parts)
    if one.kind == "all":
        return any(_implies(part, other, budget) for part in one.parts)
    if other.kind == "any":
        return any(_implies(one, part, budget) for part in other.parts)
    if one.kind == other.kind == "except":
        return _implies(other.parts[0], one.parts[0], budget)
    return one.kind == other.kind == "field" and one.field == other.field and one.values <= other.values
