"""Elasticsearch's rule tree: which trees are valid, and the form in which the server keeps one."""

from collections.abc import Iterator
from typing import Any

from rolemapper.models.problems import Path, Problem, unknown_key
from rolemapper.text.jsontext import Json, printable, quote, shorten

MAX_DEPTH = 32
RULES_PATH = ("spec", "rules")
KEYS = ("any", "all", "field", "except")
ONE_KEY = "a rule has exactly one key: any, all, field or except"
MISPLACED_EXCEPT = "except may only be an item of an all list; wrap it in all, beside a rule that says who is included"
EMPTY_LIST = {
    "all": "an empty all would match everyone; add a rule to it",
    "any": "an empty any would match nobody; add a rule to it, or set enabled to false",
}

_FLAT = "must be text, a whole number, true, false or null, or a flat list of those"
_LONG = range(-(2**63), 2**63)


class EmptyList(Problem):
    """An empty `all` or `any`. The operator refuses it as a mistake, but Elasticsearch stores it and acts on it."""


def check_rule(rule: object, path: Path = (), parent: str | None = None, depth: int = 1) -> Iterator[Problem]:
    if depth > MAX_DEPTH:
        yield Problem(path, f"rules are nested more than {MAX_DEPTH} levels deep; flatten them or split the mapping.")
        return
    if not isinstance(rule, dict) or not rule:
        yield Problem(path, f"{quote(rule, 60)} is not a rule; {ONE_KEY}.")
        return
    if len(present := [key for key in KEYS if key in rule]) > 1:
        yield Problem(path, f"has {' and '.join(present)}, but {ONE_KEY}; make each an item of an all or any list.")
    for key, body in rule.items():
        here = (*path, key)
        if key == "field":
            yield from _check_field(body, here)
        elif key == "except":
            if parent != "all":
                yield Problem(here, f"{MISPLACED_EXCEPT}.")
            yield from check_rule(body, here, key, depth + 1)
        elif key in EMPTY_LIST:
            yield from _check_list(key, body, here, depth)
        else:
            yield unknown_key(key, KEYS).under(*path)


def _check_list(key: str, items: object, path: Path, depth: int) -> Iterator[Problem]:
    if not isinstance(items, list):
        yield Problem(path, "must be a list of rules; start each with a dash.")
    elif not items:
        yield EmptyList(path, f"{EMPTY_LIST[key]}.")
    else:
        for index, item in enumerate(items):
            yield from check_rule(item, (*path, index), key, depth + 1)


def _check_field(field: object, path: Path) -> Iterator[Problem]:
    if not isinstance(field, dict):
        yield Problem(path, f"{quote(field, 60)} must be one name and its value, such as {{groups: sre}}.")
    elif not field:
        yield Problem(path, "is empty. Kubernetes drops a bare null on a patch: to test for null, write [null].")
    elif len(field) > 1:
        yield Problem(path, f"tests {quote(list(field))} at once; give each its own field, in an all or any list.")
    else:
        [(name, value)] = field.items()
        if not name:
            yield Problem(path, "the field's name is empty; use username, dn, groups, realm.name or metadata.<key>.")
        elif value == []:
            yield Problem((*path, name), "an empty list matches nobody; add a value.")
        elif isinstance(value, list):
            for index, item in enumerate(value):
                yield from _check_value(item, (*path, name, index))
        elif isinstance(value, dict) and value:
            yield Problem((*path, name), f"{_FLAT}; {_flattened(name, value)}")
        else:
            yield from _check_value(value, (*path, name))


def _flattened(name: str, value: Any) -> str:
    while isinstance(value, dict) and value:
        key, value = next(iter(value.items()))
        name = f"{name}.{key}"
    shown = value if isinstance(value, str) and value.isidentifier() else quote(value, 60)
    return f"the dots are part of a field's name, so write {shorten(printable(name), 80)}: {shown}"


def _check_value(value: object, path: Path) -> Iterator[Problem]:
    if isinstance(value, dict | list):
        yield Problem(path, f"{_FLAT}.")
    elif isinstance(value, float) and not value.is_integer():
        yield Problem(path, f"Elasticsearch would drop the fraction of {value}; use a whole number, or quote it.")
    elif isinstance(value, int | float) and int(value) not in _LONG:
        yield Problem(path, f"{quote(value, 60)} does not fit in 64 bits; put it in quotes.")


def stored_form(rule: Any) -> Any:
    """Returns the rule as Elasticsearch would return it. Anything that is not a rule stays unequal to every rule."""
    if isinstance(rule, list):
        return [stored_form(item) for item in rule]
    if not isinstance(rule, dict):
        return rule
    return {key: _stored_field(body) if key == "field" else stored_form(body) for key, body in rule.items()}


def _stored_field(field: Json | None) -> Json | None:
    if not isinstance(field, dict):
        return None
    stored = {}
    for name, value in field.items():
        values = [int(item) if isinstance(item, float) else item for item in as_list(value)]
        stored[name] = values[0] if len(values) == 1 else values
    return stored


def field_tests(rule: Json, path: Path) -> Iterator[tuple[Path, str, list[Any]]]:
    """Yields the path, the field's name and the values of each `field` in a valid rule."""
    # With recursion, every test would be passed up through one generator for each level of the rule.
    stack: list[Iterator[tuple[Path, Json]]] = [iter([(path, rule)])]
    while stack:
        if (entry := next(stack[-1], None)) is None:
            stack.pop()
            continue
        [(key, body)] = entry[1].items()
        here = (*entry[0], key)
        if key == "field":
            [(field, values)] = body.items()
            yield here, field, as_list(values)
        else:
            stack.append(iter([(here, body)]) if key == "except" else _items(body, here))


def _items(rules: list[Json], path: Path) -> Iterator[tuple[Path, Json]]:
    return (((*path, index), rule) for index, rule in enumerate(rules))


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
