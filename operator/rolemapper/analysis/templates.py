"""When a role template gives a role, and when it fails a login, as formulas."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any

from rolemapper.analysis.budget import ProofBudget
from rolemapper.analysis.formulas import Assertion, Atom, AtomKind, Formula, all_of, any_of, negated, opaque
from rolemapper.analysis.roles import RoleSet, glob_of, test_of
from rolemapper.analysis.search import make_user
from rolemapper.analysis.shapes import ANY, Guard, Outline, Shape, Slot, fields_in, outline
from rolemapper.analysis.texts import Test, escaped, find_text
from rolemapper.evaluator import templates
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.evaluator.users import User
from rolemapper.text.globs import compile_glob, compile_parts
from rolemapper.text.jsontext import Json, canonical, quote

_MOST_READINGS = 200
# How something other than text may be printed.
_NOT_TEXT = r"[\-0-9\[{]@|true|false"
_MAY_BE_JSON = r'\s*["\[/]@'


@lru_cache(maxsize=16384)
def _template(text: str) -> "Template":
    return Template(json.loads(text))


def template_of(item: Json) -> "Template":
    return _template(canonical(item))


class Template:
    def __init__(self, item: Json, only: Shape | None = None) -> None:
        self._item, self._only = item, only
        self._template, self._format = item["template"], item["format"]
        self._outline = outline(self._template, self._format) if only is None else Outline((only,))
        self.shapes = self._outline.shapes
        guards = self._outline.guards or [()] * len(self.shapes)
        self._ways = list(zip(self.shapes, guards, strict=True))
        followed = self._outline.exact and not self._outline.guards and not any(ANY in shape for shape in self.shapes)
        self.key: object = self._outline if followed else canonical(item)  # The same for two that do the same.
        self.source = self._template.get("source") if isinstance(self._template, dict) else self._template
        if isinstance(self._template, dict) and "id" in self._template:
            self._why = f"the template is the stored script {quote(self._template['id'], 80)}"
        else:
            self._why = f"the template {quote(self.source, 80)} uses Mustache that is followed only in part"
        self.fails = self._fails()

    def parts(self) -> list["Template"]:
        """One for each of its roles, so that merging or splitting templates changes nothing."""
        return (
            [Template(self._item, shape) for shape in self.shapes]
            if self.key == self._outline and len(self.shapes) > 1
            else [self]
        )

    def _fails(self) -> Formula:
        if self._outline.fails is not None:
            return self._outline.fails
        unknown = opaque((self.key, "fails"), self._why)
        if not (name := self._outline.parsed):
            return unknown
        return any_of([all_of([negated(_is_list(name)), negated(_may_be_json(name))]), unknown])

    def gives(self, role: str) -> Formula:
        """For a user whose login works."""
        unknown = opaque((self.key, role), self._why)
        if name := self._outline.parsed:
            as_list = all_of([_is_list(name), Assertion(Atom(name, AtomKind.EXACT, role, role))])
            return any_of([as_list, all_of([negated(_is_list(name)), _may_be_json(name), unknown])])
        ways = []
        for shape, guards in (way for way in self._ways if _pattern(way[0]).fullmatch(role)):
            readings = list(islice(_readings(shape, role), _MOST_READINGS + 1))
            if len(readings) > _MOST_READINGS:
                return unknown
            filled = any_of(all_of(_prints(slot, text, self._why) for slot, text in reading) for reading in readings)
            ways.append(all_of([filled, self._guarded(guards, unknown), ANY not in shape or unknown]))
        return all_of([any_of(ways), self._outline.exact or unknown])

    def may_give(self, roles: RoleSet, budget: ProofBudget) -> Formula:
        """It holds at least of every user who gets one of them."""
        unknown = opaque((self.key, roles), self._why)
        if name := self._outline.parsed:
            as_list = all_of([_is_list(name), Assertion(Atom(name, AtomKind.PASSES, roles.test))])
            return any_of([as_list, all_of([negated(_is_list(name)), _may_be_json(name), unknown])])
        ways = (
            [_may_fill(shape, roles, unknown, budget), self._guarded(guards, unknown)] for shape, guards in self._ways
        )
        return all_of([any_of(map(all_of, ways)), self._outline.exact or unknown])

    def _guarded(self, guards: tuple[Guard, ...], unknown: Formula) -> Formula:
        shown = ((_shown(field, times, self._why), holds) for field, times, holds in guards if field)
        followed = all(guard.field for guard in guards)
        return all_of([*(formula if holds else negated(formula) for formula, holds in shown), followed or unknown])

    @property
    def families(self) -> list[str]:
        """Globs for the roles that depend on the user."""
        open_ended = (shape for shape in self.shapes if any(isinstance(piece, Slot) for piece in shape))
        return list(dict.fromkeys(map(glob_of, open_ended)))

    def family_of(self, role: str | None) -> str:
        """With no role, one that covers them all."""
        if role is None:
            return self.families[0] if len(self.families) == 1 else "*"
        return next((family for family in self.families if compile_glob(family).fullmatch(role)), "*")

    def samples(self, roles: RoleSet, budget: ProofBudget) -> list[str]:
        found = (find_text([[test_of(shape)], [roles.test]], [], budget) for shape in self.shapes)
        return [role for role in found if role is not None]

    def roles_for(self, user: User) -> list[str]:
        with suppress(CannotKnow, LoginFails, Refused):
            roles = templates.roles_from(self._template, self._format, user.facts())
            return [role for role in roles if self._only is None or _pattern(self._only).fullmatch(role)]
        return []

    def variations(self, user: User, role: str) -> Iterator[User]:
        """The user, with likely values in a field that the template reads."""
        cores = [text for shape in self.shapes for reading in islice(_readings(shape, role), 3) for _, text in reading]
        texts = [text for text in dict.fromkeys([*cores[:4], role, "x"]) if text and text.isprintable()]
        facts, names = user.facts(), fields_in(self._template)
        for name in names:
            yield from (make_user(facts | {name: value}) for value in _likely_values(name, facts.get(name), texts))
        if len(names) > 1:
            yield make_user({name: ["x"] if name == "groups" else "x" for name in names} | _present(facts))


def _present(facts: Json) -> Json:
    return {name: value for name, value in facts.items() if value not in (None, [])}


def _likely_values(name: str, present: Any, texts: list[str]) -> list[Any]:
    if name == "groups":
        return [*([*present, text] for text in texts), *([text] for text in texts), []]
    values: list[Any] = [*texts, *map(json.dumps, texts), 'x"', "x\\"]
    if name.startswith("metadata."):
        listed = [] if present is None else present if isinstance(present, list) else [present]
        numbers = [int(text) for text in texts if re.fullmatch("-?[0-9]{1,18}", text)]
        values += [
            listed,
            *([*listed, text] for text in texts),
            [*listed, 1],
            [*listed, "x", "y"],
            *numbers,
            True,
            False,
            1,
        ]
    return values if name in ("username", "realm.name") else [*values, None]


def _is_list(name: str) -> Formula:
    return name.startswith("metadata.") and Assertion(Atom(name, AtomKind.LIST))


def _shown(name: str, times: int, why: str) -> Formula:
    nothing = [Atom(name, AtomKind.EXACT, "")]
    nothing += [Atom(name, AtomKind.MISSING)] if name == "dn" or name.startswith("metadata.") else []
    nothing += [Atom(name, AtomKind.CONSTANT, "false")] if name.startswith("metadata.") else []
    falsy = any_of(map(Assertion, nothing))
    empty, single = (opaque((name, "has", length), why) for length in (0, 1))
    if_list = [empty, all_of([negated(empty), single]), all_of([negated(empty), negated(single)])][times]
    if_not = [falsy, negated(falsy), False][times]
    return any_of([all_of([_is_list(name), if_list]), all_of([negated(_is_list(name)), if_not])])


def _may_be_json(name: str) -> Formula:
    return Assertion(Atom(name, AtomKind.PASSES, _fixed(_MAY_BE_JSON)))


@lru_cache(maxsize=8)
def _fixed(regex: str) -> Test:
    """Always the same object, since that is what makes two atoms of it equal."""
    return Test.of_regex(regex)


@lru_cache(maxsize=16384)
def _pattern(shape: Shape) -> re.Pattern[str]:
    parts = [""]
    for piece in shape:
        parts[-1:] = [parts[-1] + re.escape(piece)] if isinstance(piece, str) else [parts[-1], ""]
    return compile_parts(parts)


def _readings(shape: Shape, role: str) -> Iterator[list[tuple[Slot, str]]]:
    """Each way to share the role out among the slots."""
    if not shape or not _pattern(shape).fullmatch(role):
        yield from [[]] if not (shape or role) else []
    elif isinstance(piece := shape[0], str):
        yield from _readings(shape[1:], role[len(piece) :])
    else:
        for end in range(len(role), -1, -1):
            yield from ([(piece, role[:end]), *rest] for rest in _readings(shape[1:], role[end:]))


def _prints(slot: Slot, printed: str, why: str) -> Formula:
    if (name := slot.field) is None:
        return True
    text = printed
    if slot.escaped:
        try:
            text = json.loads(f'"{printed}"')
        except ValueError:
            return False
        if "".join(map(escaped, text)) != printed:
            return False
    # A section is not shown for an empty text, unless that is in a list.
    shown = bool(text) or name == "groups" or _is_list(name) if slot.each else negated(_is_list(name))
    ways: list[Formula] = [all_of([shown, Assertion(Atom(name, AtomKind.EXACT, text, text))])]
    if not text and _may_be_missing(slot):
        ways.append(Assertion(Atom(name, AtomKind.MISSING)))
    if name.startswith("metadata.") and _fixed(_NOT_TEXT).accepts(text):
        ways.append(all_of([_is_not_text(name), opaque((name, slot.each, text), why)]))
    return any_of(ways)


def _may_be_missing(slot: Slot) -> bool:
    return not slot.each and (slot.field == "dn" or str(slot.field).startswith("metadata."))


def _is_not_text(name: str) -> Formula:
    other = all_of(
        [Assertion(Atom(name, AtomKind.MISSING), False), Assertion(Atom(name, AtomKind.PASSES, _fixed("@")), False)]
    )
    return any_of([_is_list(name), other])


def _may_fill(shape: Shape, roles: RoleSet, unknown: Formula, budget: ProofBudget) -> Formula:
    slots = [piece for piece in shape if isinstance(piece, Slot)]
    if not slots:
        return glob_of(shape) in roles
    if not roles.is_all and find_text([[test_of(shape)], [roles.test]], [], budget) is None:
        return False
    if (slot := slots[0]) == ANY:
        return unknown
    at, name = shape.index(slot), str(slot.field)
    suffix = "".join(piece for piece in shape[at + 1 : at + 2] if isinstance(piece, str))
    test = roles.filling(glob_of(shape[:at]), slot, suffix, open_ended=len(slots) > 1)
    ways: list[Formula] = [all_of([slot.each or negated(_is_list(name)), Assertion(Atom(name, AtomKind.PASSES, test))])]
    if test.accepts("") and _may_be_missing(slot):
        ways.append(Assertion(Atom(name, AtomKind.MISSING)))
    if name.startswith("metadata.") and find_text([[test], [_fixed(_NOT_TEXT)]], [], budget) is not None:
        ways.append(all_of([_is_not_text(name), unknown]))
    return all_of([any_of(ways), len(slots) == 1 or unknown])
