"""Who loses a role when a stored mapping is changed or removed."""

from typing import Any

from rolemapper.models.jsontext import Json, canonical
from rolemapper.models.logins import FIELDS, Login, literal_of, logins_of
from rolemapper.models.mapping import Mapping
from rolemapper.models.rules import as_list

_NOBODY = {"field": {"username": None}}

_Rest = Json | bool


def losers(before: Mapping, after: Mapping | None) -> set[Login]:
    """Both are whole. Where it turns on a user's groups or metadata, whoever may lose counts. Raises `ValueError`."""
    old, new = before.fields, after.fields if after else {}
    if old["enabled"] is not True:
        return set()
    keeps_roles = after and new["enabled"] and set(map(canonical, before.grants)) <= set(map(canonical, after.grants))
    if keeps_roles and canonical(old.get("rules")) == canonical(new["rules"]):
        return set()
    old_rule, new_rule = _prepared(old.get("rules")), _prepared(new["rules"]) if keeps_roles else False
    return {
        login
        for login in logins_of(old.get("rules"))
        if not (login.is_blank or _implies(_rest(old_rule, login), _rest(new_rule, login)))
    }


def tombstone(stored: Mapping) -> Mapping:
    """What stands in for a mapping while its sessions are ended. It has no part that Elasticsearch could refuse."""
    roles = stored.fields.get("roles")
    content = {"enabled": False, "roles": roles if isinstance(roles, list) else ["none"], "rules": _NOBODY}
    return Mapping(canonical(content), stored.marker, terms=stored.terms)


def is_tombstone(stored: Mapping) -> bool:
    return bool(stored.terms.owed) and stored.content == tombstone(stored).content


def _prepared(rule: Any) -> Any:
    """A test of names that are all written out becomes a pair of the part of a login, and the set of those names."""
    if not isinstance(rule, dict) or len(rule) != 1:
        return {"unreadable": {}}
    [(key, body)] = rule.items()
    if key in ("any", "all", "except"):
        return {key: [_prepared(item) for item in as_list(body)]}
    for index, field in enumerate(FIELDS):
        if isinstance(body, dict) and field in body:
            names = {literal_of(value) for value in as_list(body[field]) if isinstance(value, str)}
            return rule if None in names else (index, names)
    return rule


def _rest(rule: tuple[int, set[str]] | _Rest, login: Login) -> _Rest:
    """What is left of a prepared rule once the username and the realm are known."""
    if isinstance(rule, tuple):
        return login[rule[0]] in rule[1]
    if isinstance(rule, bool) or (key := next(iter(rule))) not in ("any", "all", "except"):
        return rule
    parts = [_rest(item, login) for item in rule[key]]
    if key == "except":
        return not parts[0] if isinstance(parts[0], bool) else {key: parts[0]}
    if any(part is (key == "any") for part in parts):
        return key == "any"
    left = [part for part in parts if not isinstance(part, bool)]
    return key == "all" if not left else left[0] if len(left) == 1 else {key: left}


def _implies(one: _Rest, other: _Rest) -> bool:
    """True only where that is plain to see."""
    if isinstance(one, bool) or isinstance(other, bool):
        return one is False or other is True
    if "any" in one or "all" in other:
        pairs = [(part, other) for part in one["any"]] if "any" in one else [(one, part) for part in other["all"]]
        return all(_implies(*pair) for pair in pairs)
    if "all" in one or "any" in other:
        pairs = [(part, other) for part in one.get("all", ())] or [(one, part) for part in other["any"]]
        return any(_implies(*pair) for pair in pairs)
    if "except" in one and "except" in other:
        return _implies(other["except"], one["except"])
    return "field" in one and "field" in other and _tests(one) <= _tests(other)


def _tests(rule: Json) -> set[str]:
    return {canonical([name, value]) for name, values in rule["field"].items() for value in as_list(values)}
