"""Who loses a role when a stored mapping is changed or removed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from rolemapper.evaluator.budget import Budget, OverBudget
from rolemapper.models.logins import FIELDS, Login, Logout, Realm, UserKeys, literal_of, logins_of, realms_of
from rolemapper.models.marker import Expiry
from rolemapper.models.rules import as_list
from rolemapper.models.stored import KEPT_CHARACTERS, StoredObject
from rolemapper.telemetry.audit_fields import MAX_REASON_CHARACTERS
from rolemapper.text.jsontext import Json, canonical, shorten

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
_Who = Login | Realm


def find_logouts(before: StoredObject, afters: Sequence[StoredObject | None], expiry: Expiry) -> set[Logout]:
    """Returns what must be invalidated when a mapping is replaced by these. None may be a summary.

    Raises `ValueError` if the rules of `before` do not list their users, or with the scope Realm, their realms.
    """
    lost, *others = (_lost_grants(before, after, by_realm=expiry.end_realms) for after in afters)
    for other in others:
        lost = {who: both for who, grants in lost.items() if (both := grants & other.get(who, frozenset()))}
    logouts = set[Logout](lost)
    if expiry.end_api_keys:
        names = {canonical(role): role for role in before.fields.get("roles", ())}
        roles = {grants: tuple(sorted(names[grant] for grant in grants & names.keys())) for grants in {*lost.values()}}
        users = ((who, roles[grants]) for who, grants in lost.items() if isinstance(who, Login))
        logouts.update(UserKeys(*login, held) for login, held in users if held)
    return logouts


def _lost_grants(before: StoredObject, after: StoredObject | None, *, by_realm: bool) -> dict[_Who, frozenset[str]]:
    """Returns the roles and templates, as JSON, that each user or realm loses.

    If that depends on groups or metadata, or the rules are too large to compare, it returns all that may be lost.
    """
    old, new = before.fields, after.fields if after else {}
    had = frozenset(map(canonical, before.grants))
    dropped = had.difference(map(canonical, after.grants)) if after and new["enabled"] else had
    if old["enabled"] is not True or (not dropped and canonical(old.get("rules")) == canonical(new.get("rules"))):
        return {}
    named: Iterable[_Who] = realms_of(old.get("rules")) if by_realm else logins_of(old.get("rules"))
    everyone, known = {who for who in named if not who.is_blank}, FIELDS[1:] if by_realm else FIELDS
    old_rule, new_rule = _prepared(old.get("rules"), known), _prepared(new["rules"], known) if dropped != had else None
    lost = dict.fromkeys(everyone, had)
    for who, ever_matched in _still_matched(everyone, known, old_rule, new_rule):
        lost[who] = dropped if ever_matched else frozenset()
    return {who: grants for who, grants in lost.items() if grants}


def tombstone(stored: StoredObject, full: StoredObject | None = None) -> StoredObject:
    """Returns what replaces a mapping while its sessions are ended. Elasticsearch can refuse no part of it.

    It keeps the reason for the audit trail. If `stored` is a summary, only `full` may still have that.
    """
    roles = stored.fields.get("roles")
    content = {"enabled": False, "roles": roles if isinstance(roles, list) else ["none"], "rules": _NOBODY}
    if metadata := _only_reason((full or stored).fields.get("metadata")):
        content["metadata"] = metadata
    return replace(stored, content=canonical(content), omitted=None)


def _only_reason(metadata: object) -> Json:
    """Returns metadata with nothing but the reason, which is cut short enough for a summary to keep it."""
    if not isinstance(metadata, dict) or (reason := metadata.get("reason")) is None:
        return {}
    text = shorten(reason if isinstance(reason, str) else canonical(reason), MAX_REASON_CHARACTERS)
    while len(canonical({"reason": text})) > KEPT_CHARACTERS:  # JSON takes up to 12 characters to escape one.
        text = shorten(text, len(text) * 9 // 10)
    return {"reason": text}


def is_tombstone(stored: StoredObject) -> bool:
    return bool(stored.expiry.pending_logouts) and stored.content == tombstone(stored).content


def _still_matched(
    everyone: set[_Who], known: Sequence[str], old: _Rule, new: _Rule | None
) -> Iterator[tuple[_Who, bool]]:
    """Yields those for whom the old rule implies the new one, as far as the budget allows that to be shown.

    Each comes with whether the old rule can match them at all.
    """
    budget, last, implied = Budget(_STEPS), None, False
    with suppress(OverBudget):
        for who in sorted(everyone):
            budget.spend(old.size + (new.size if new else 0))
            facts = dict(zip(known, who, strict=True))
            rests = _rest(old, facts), _rest(new, facts) if new else False
            if rests != last:  # Most users of one mapping have the same conditions left.
                last, implied = rests, _implies(*rests, budget)
            if implied:
                yield who, rests[0] is not False


def _prepared(rule: Any, known: Sequence[str]) -> _Rule:
    """Prepares a rule for users of whom only these fields are known."""
    if not isinstance(rule, dict) or len(rule) != 1:
        return _Rule("unreadable")
    [(key, body)] = rule.items()
    if key in ("any", "all", "except"):
        parts = tuple(_prepared(item, known) for item in as_list(body))
        whole = _Rule(key, parts, size=1 + sum(part.size or 1 for part in parts))
        if any(part.size for part in parts):
            return whole
        same_for_all = _rest(whole, {})
        return whole if isinstance(same_for_all, bool) else same_for_all
    if key != "field" or not isinstance(body, dict) or len(body) != 1:
        return _Rule("unreadable")
    [(field, values)] = body.items()
    if field in known:
        names = frozenset(literal_of(value) for value in as_list(values) if isinstance(value, str))
        if None not in names:
            return _Rule("login", values=names, field=field, size=1)
    return _Rule("field", values=frozenset(map(canonical, as_list(values))), field=field)


def _rest(rule: _Rule, facts: Mapping[str, str]) -> _Rest:
    """Returns what is left of a prepared rule once the values of its known fields are filled in."""
    if (kind := rule.kind) == "login":
        return facts[rule.field] in rule.values
    if not rule.size:
        return rule
    if kind == "except":
        part = _rest(rule.parts[0], facts)
        return not part if isinstance(part, bool) else _Rule(kind, (part,))
    left, deciding = [], kind == "any"
    for item in rule.parts:
        if (part := _rest(item, facts)) is deciding:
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
