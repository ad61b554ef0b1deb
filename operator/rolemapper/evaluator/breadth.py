"""Warns of rules that let in far more people than their author is likely to think."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from rolemapper.evaluator.matching import any_of, negate
from rolemapper.evaluator.users import is_field
from rolemapper.models.problems import Path
from rolemapper.models.rules import as_list
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import Json, printable, quote, shorten

_EVERYTHING = ("*", "/.*/", "/.+/", "/@/")
_REALMS_EXAMINED = 8


def check_breadth(rules: Json, roles: Sequence[str], path: Path) -> Iterator[SpecWarning]:
    if everyone := _is_constant(rules):
        text = "these rules match everyone who can log in; name a realm, a group or a user."
        yield SpecWarning(path, text, Code.MATCHES_EVERYONE)
    if "superuser" in roles and not _names_realm(rules):
        text = (
            "superuser is granted in every realm, so a user or group with the same name in any realm gets it; "
            "also test realm.name."
        )
        yield SpecWarning(path, text, Code.SUPERUSER_ANY_REALM)
    if everyone:
        return
    if "superuser" in roles:
        realms = islice(dict.fromkeys(realms_in(rules)), _REALMS_EXAMINED)
        if whole := next((realm for realm in realms if _is_constant(rules, realm)), None):
            text = f"everyone in the realm {quote(whole, 80)} gets superuser; also require a group or a user."
            yield SpecWarning(path, text, Code.SUPERUSER_FOR_REALM)
    yield from _realms_in_any(rules, path, excepted=False)


def _is_constant(rule: Json, realm: str | None = None) -> bool | None:
    """Returns True if the rule matches everyone, False if it matches nobody, and None if that depends on the user.

    With a `realm`, matching all but a few users of that realm counts as matching everyone.
    """
    [(key, body)] = rule.items()
    if key == "field":
        [(field, values)] = body.items()
        if not is_field(field):
            return None in as_list(values)
        everything = any(value in _EVERYTHING for value in as_list(values))
        if field == "realm.name" and realm is not None:
            return everything or realm in as_list(values)
        always_there = field in ("username", "realm.name") or (field == "groups" and realm is not None)
        return True if everything and (always_there or None in as_list(values)) else None
    if key == "except":
        excepted = _is_constant(body, realm)
        return True if excepted is None and realm is not None and not _has_except(body) else negate(excepted)
    results = [_is_constant(item, realm) for item in body]
    return any_of(results) if key == "any" else negate(any_of(map(negate, results)))


def _has_except(rule: Json) -> bool:
    [(key, body)] = rule.items()
    return key == "except" or (key != "field" and any(map(_has_except, body)))


def _names_realm(rule: Json) -> bool:
    [(key, body)] = rule.items()
    if key == "field":
        return "realm.name" in body and not _is_constant(rule)
    return key != "except" and (any if key == "all" else all)(map(_names_realm, body))


def realms_in(rule: Any) -> Iterator[str]:
    """Yields the values that the rule tests `realm.name` for, other than those under an `except`."""
    for key, body in rule.items() if isinstance(rule, dict) else ():
        if key == "field" and isinstance(body, dict):
            yield from (value for value in as_list(body.get("realm.name")) if isinstance(value, str))
        elif key != "except":
            yield from (realm for item in as_list(body) for realm in realms_in(item))


def _realms_in_any(rule: Json, path: Path, *, excepted: bool, checked: bool = False) -> Iterator[SpecWarning]:
    """Warns of each realm that is an alternative to a test of the user.

    Under an except, a realm beside a group only shuts out more, and is usually meant. `checked` says that the rule's
    alternatives were among those of its parent, so they need not be read again.
    """
    [(key, body)] = rule.items()
    if key == "except":
        yield from _realms_in_any(body, (*path, key), excepted=not excepted)
    elif key != "field":
        alternatives = () if excepted or checked else _alternatives(rule)
        tests = {field: value for test in alternatives for field, value in test.items()}
        if "realm.name" in tests and (people := sorted(filter(is_field, tests.keys() - {"realm.name"}))):
            realm, other = quote(tests["realm.name"], 80), shorten(printable(people[0]), 80)
            text = (
                f"the whole realm {realm} matches, whatever a user's {other}, since `any` needs only one of its "
                "rules to match; you probably meant `all`."
            )
            yield SpecWarning((*path, key), text, Code.REALM_IN_ANY)
            return
        for index, item in enumerate(body):
            yield from _realms_in_any(item, (*path, key, index), excepted=excepted, checked=_is_choice(key, body))


def _alternatives(rule: Json) -> Iterator[Json]:
    """Yields each field test that is enough by itself to match the rule."""
    [(key, body)] = rule.items()
    if key == "field":
        yield body
    elif _is_choice(key, body):
        for item in body:
            yield from _alternatives(item)


def _is_choice(key: str, body: Any) -> bool:
    """Returns whether each item of the rule is enough by itself to match it."""
    return key == "any" or (key == "all" and len(body) == 1)
