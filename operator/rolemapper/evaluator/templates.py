"""Renders role templates. Mustache whose output in Elasticsearch is not certain raises `CannotKnow`."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any
from urllib.parse import quote_plus

from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.evaluator.users import NO_REALM, UNKNOWN, not_shown
from rolemapper.text.jsontext import Json, quote

_TAG = re.compile(r"\{\{(\{[^}]*\}|[^}]*)\}\}")
_JOIN = re.compile(r"join(?: delimiter='(.*)')?", re.IGNORECASE)
# The methods of Java's strings, numbers and booleans that take no argument. A leading "is" or "get" may be left out.
_JAVA_METHOD = re.compile(
    r"""to(?:LowerCase|UpperCase|String|CharArray) | trim | strip(?:Leading|Trailing|Indent)? | translateEscapes
    | intern | length | lines | chars | codePoints | hashCode | describeConstable
    | (?:int|long|short|byte|float|double|boolean)Value
    | (?:isE|[eE])mpty | (?:isB|[bB])lank | (?:getB|[bB])ytes | (?:isN|[nN])aN | (?:isI|[iI])nfinite""",
    re.VERBOSE,
)
_KEYS: dict[str, Any] = {"source": (str, dict), "id": str, "lang": str, "params": dict, "options": dict}
_MAX_NESTING = 20
# The default budget of one rendering, which is enough for a user with tens of thousands of groups.
_MAX_STEPS, _MAX_BYTES = 500_000, 64 * 2**20
_TOO_LARGE = "the template's output is too large to compute here"
_OBJECT_BYTES = 100  # About what Python needs for a small string, list or dictionary.


@dataclass
class _Tag:
    sigil: str
    name: str
    body: list["_Tag | str"] = field(default_factory=list)


def check_keys(template: Any) -> None:
    """Raises `Refused` if the template has a key that Elasticsearch does not accept, or a value of the wrong type."""
    for key, value in template.items() if isinstance(template, dict) else ():
        if key not in _KEYS:
            fix = "put format beside template, not in it" if key == "format" else "use source or id, and params"
            raise Refused(f"a template has no key {quote(key, 80)}; {fix}")
        if not isinstance(value, _KEYS[key]):
            raise Refused(f"its {key} must be {'an object' if _KEYS[key] is dict else 'text'}")
        if key == "options" and isinstance(value, dict) and value.keys() - {"content_type"}:
            raise Refused("content_type is the only option of a template")


def source_of(template: Any) -> str:
    source = template.get("source") if isinstance(template, dict) else template
    if isinstance(template, dict) and "id" in template:
        raise CannotKnow(f"the template is the stored script {quote(template['id'])}")
    if not isinstance(source, str) or (isinstance(template, dict) and template.get("options")):
        raise CannotKnow("the template has options, or a source that is not text")
    return source


def params_of(template: Any) -> Json:
    params = template.get("params") if isinstance(template, dict) else None
    return params if isinstance(params, dict) else {}


def has_unclear_line_breaks(source: str, format: str) -> bool:
    """Returns whether Mustache may drop a line break from the output, as it may beside a section or a comment."""
    return "\r" in source or ("\n" in source and format != "json" and bool(re.search(r"\{\{[#^!]", source)))


def roles_from(template: Any, format: str, facts: Json, budget: Budget | None = None) -> list[str]:
    """Returns the roles that a template gives. Raises `LoginFails`, `Refused` or `CannotKnow`.

    A `budget` pays for all of the work. Without one, each order of the groups that is tried has a generous one.
    """
    source = source_of(template)
    tags, params = source.count("{{"), params_of(template)
    names = len(facts) + len(params)
    (budget or _default_budget()).spend(
        10 + 4 * tags + names // 4 + len(source) // 32, _OBJECT_BYTES * (4 * tags + names) + _size(source)
    )
    nodes = parse(source)
    if has_unclear_line_breaks(source, format):
        raise CannotKnow("the template has line breaks beside sections or comments")
    if hidden := next((name for name, value in facts.items() if value is UNKNOWN and _may_use(source, name)), None):
        raise CannotKnow(not_shown(hidden))
    scope = params | facts
    if facts["dn"] is None:
        scope["dn"] = params.get("dn")
    outcomes: set[frozenset[str]] = set()
    for groups in _orders(facts["groups"] if "groups" in source else []):
        scope["groups"] = list(groups)
        roles = _render_roles(nodes, scope, format, budget or _default_budget())
        if len(outcomes) < 2:  # Two outcomes prove that the order matters. More would only use memory.
            outcomes.add(frozenset(roles))
    if len(outcomes) > 1:
        raise CannotKnow("the template's output depends on the order of the groups, which is not fixed")
    return sorted(outcomes.pop())


def names_in(source: str, budget: Budget) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yields each name that a template looks up, with the names of the sections around it.

    The `budget` pays for the work. Raises `Refused` or `CannotKnow`.
    """
    tags = source.count("{{")
    budget.spend(5 + 6 * tags + len(source) // 32, 4 * _OBJECT_BYTES * tags + _size(source))
    return _names_in(_parse(source), ())


def _names_in(nodes: list[_Tag | str], sections: tuple[str, ...]) -> Iterator[tuple[str, tuple[str, ...]]]:
    for tag in (node for node in nodes if isinstance(node, _Tag)):
        if not _is_function(tag):
            yield tag.name, sections
            yield from _names_in(tag.body, (*sections, tag.name) if tag.sigil == "#" else sections)
        elif tag.name.lower() == "url":
            yield from _names_in(tag.body, sections)
        elif len(tag.body) == 1 and isinstance(tag.body[0], str):
            yield tag.body[0].strip(), sections


def _is_function(tag: _Tag) -> bool:
    return tag.sigil == "#" and (tag.name.lower() in ("tojson", "url") or bool(_JOIN.fullmatch(tag.name)))


def _default_budget() -> Budget:
    return Budget(_MAX_STEPS, _MAX_BYTES, _TOO_LARGE)


def _render_roles(nodes: list[_Tag | str], scope: Json, format: str, budget: Budget) -> list[str]:
    text = _Renderer(budget).render(nodes, [scope])
    if format != "json":
        return [text]
    # Parsed JSON can be many times the size of its text. Every value follows one of these characters.
    values = sum(map(text.count, ",:[{"))
    budget.spend(5 + values // 4 + len(text) // 32, _OBJECT_BYTES * (values + text.count("{")) + _size(text))
    return read_roles(text)


def _may_use(source: str, field: str) -> bool:
    """Returns whether the template may read the field. Any mention counts, as a name in a section may be relative."""
    return field.partition(".")[0] in source


def _orders(groups: list[str]) -> list[tuple[str, ...]]:
    if len(groups) <= 4:
        return list(permutations(groups))
    return [tuple(groups), tuple(reversed(groups)), (*groups[1:], groups[0])]


def is_java_method(name: str) -> bool:
    """Returns whether some versions of Elasticsearch, such as 8.19, would call a method of this name on a value."""
    return _JAVA_METHOD.fullmatch(name) is not None


def parse(source: str) -> list[_Tag | str]:
    """Returns the template's texts and tags. Raises `Refused`, or `CannotKnow` if its output is not certain."""
    nodes = _parse(source)
    for name, sections in _names_in(nodes, ()) if _JAVA_METHOD.search(source) else ():
        if sections and is_java_method(name.partition(".")[0]):
            raise _depends_on_version(quote(name, 80))
    return nodes


def _parse(source: str) -> list[_Tag | str]:
    stack, at = [_Tag("", "")], 0
    while (start := source.find("{{", at)) >= 0:
        found = _TAG.match(source, start)
        if not found and "}}" not in source[start:]:
            raise Refused("a {{ is never closed")
        if not found or not found[1].strip() or found[1][0] in "=><$%" or len(stack) > _MAX_NESTING:
            raise CannotKnow("the template uses a Mustache feature that cannot be evaluated here")
        stack[-1].body.append(source[at:start])
        _add_tag(stack, found[1])
        at = found.end()
    if len(stack) > 1:
        raise Refused(f"the section {quote(stack[-1].name)} is never closed")
    return [*stack[0].body, source[at:]]


def _add_tag(stack: list[_Tag], text: str) -> None:
    sigil = text[0] if text[0] in "#^/!&{" else ""
    tag = _Tag(sigil, (text[1:-1] if sigil == "{" else text[len(sigil) :]).strip())
    if sigil == "/":
        if len(stack) == 1 or stack.pop().name != tag.name:
            raise Refused(f"{quote(tag.name)} closes a section that is not open")
    elif sigil != "!":
        stack[-1].body.append(tag)
        if sigil in ("#", "^"):
            stack.append(tag)


class _Renderer:
    """Renders a parsed template, and pays for every string before it makes it."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget

    def render(self, nodes: list[_Tag | str], scopes: list[Any]) -> str:
        self._budget.spend(2 + len(nodes))
        parts: list[str] = []
        for node in nodes:
            parts += [node] if isinstance(node, str) else self._tag(node, scopes)
        return self._join(parts)

    def _tag(self, tag: _Tag, scopes: list[Any]) -> Iterator[str]:
        self._budget.spend(2 + len(scopes) // 4 + len(tag.name) // 16)
        if _is_function(tag):
            yield self._function(tag, scopes)
            return
        value = self._look_up(tag.name, scopes)
        empty = value is None or value is False or value in ("", [])
        if tag.sigil == "^":
            yield self.render(tag.body, scopes) if empty else ""
        elif tag.sigil == "#":
            for item in [] if empty else value if isinstance(value, list) else [value]:
                yield self.render(tag.body, [*scopes, item])
        elif value is not None:
            yield self._text(value) if tag.sigil else self._as_json(self._text(value))[1:-1]

    def _function(self, tag: _Tag, scopes: list[Any]) -> str:
        if tag.name.lower() == "url":
            text = self.render(tag.body, scopes)
            self._budget.spend(3 + _size(text) // 8, 16 * _size(text))
            return quote_plus(text, safe="*", errors="replace").replace("~", "%7E")
        if len(tag.body) != 1 or not isinstance(name := tag.body[0], str) or name != name.strip() or not name:
            raise CannotKnow(f"{tag.name} holds something other than one bare name")
        value = self._look_up(name, scopes)
        self._budget.spend(len(value) if isinstance(value, list) else 0)
        if join := _JOIN.fullmatch(tag.name):
            if not isinstance(value, list):
                return name  # Elasticsearch prints the name itself when there is nothing to join.
            return self._join([self._text(item) for item in value], "," if join[1] is None else join[1])
        if isinstance(value, list) and all(isinstance(item, str | int) for item in value):
            items = [self._as_json(item) if isinstance(item, str) else self._text(item) for item in value]
            return self._join(["[", self._join(items, ","), "]"])
        return "" if value is None else self._text(value)

    def _look_up(self, name: str, scopes: list[Any]) -> Any:
        self._budget.spend(name.count(".") + len(name) // 64)
        return _look_up(name, scopes)

    def _join(self, parts: list[str], delimiter: str = "") -> str:
        length = sum(map(len, parts)) + len(delimiter) * len(parts)
        size = length if delimiter.isascii() and all(map(str.isascii, parts)) else 4 * length
        self._budget.spend(size // 1024, size)
        return delimiter.join(parts)

    def _text(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        if not isinstance(value, int):
            raise CannotKnow(
                "the template prints a list, an object or a fraction, which Elasticsearch formats in Java's own way"
            )
        self._budget.spend(2 + value.bit_length() // 16, _OBJECT_BYTES + value.bit_length())
        return json.dumps(value)

    def _as_json(self, text: str) -> str:
        """Returns the text as a JSON string, with its quotes."""
        self._budget.spend(3 + len(text) // 64, 2 * _size(text))
        escapes = text.count('"') + text.count("\\") if text.isprintable() else len(text)
        self._budget.spend(escapes, _OBJECT_BYTES * escapes)
        return _upper_hex(json.dumps(text, ensure_ascii=False))


def _size(text: str) -> int:
    """Returns the most bytes that Python needs for the characters of this text."""
    return len(text) if text.isascii() else 4 * len(text)


def _look_up(name: str, scopes: list[Any]) -> Any:
    if name == ".":
        return scopes[-1]
    if name == "realm.name" and scopes[0].get(name) is None:
        raise CannotKnow(NO_REALM)
    for scope in reversed(scopes):
        if isinstance(scope, dict) and name in scope:
            return scope[name]
    head, *steps = name.split(".")
    for scope in reversed(scopes):
        if isinstance(scope, dict) and scope.get(head) is not None:
            return _descend(scope[head], steps)
    return None


def _descend(value: Any, steps: list[str]) -> Any:
    for step in steps:
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step == "size":
            value = len(value)
        elif isinstance(value, list) and re.fullmatch(r"[0-9]{1,9}", step):
            value = value[int(step)] if int(step) < len(value) else None
        elif value is not None:
            raise _depends_on_version(quote(step))
    return value


def _depends_on_version(name: str) -> CannotKnow:
    return CannotKnow(f"the template asks a value for {name}, which depends on Elasticsearch's version")


def _upper_hex(text: str) -> str:
    return re.sub(r"\\(?:u(00..)|.)", lambda found: f"\\u{found[1].upper()}" if found[1] else found[0], text)


def read_roles(text: str) -> list[str]:
    """Returns the roles in the output of a template whose format is json. Raises `LoginFails` or `CannotKnow`."""
    try:
        value, _ = json.JSONDecoder().raw_decode(text.lstrip(" \t\r\n"))  # Elasticsearch ignores what follows too.
    except (ValueError, RecursionError):
        if "/*" in text or "//" in text:
            raise CannotKnow("the template's output may hold a JSON comment") from None
        value = None
    roles = [item for item in value if item is not None] if isinstance(value, list) else [value]
    if not all(isinstance(role, str) for role in roles):
        raise LoginFails(f"the template gives {quote(text[:80], 80)}, which is not a JSON string or a list of strings")
    return roles
