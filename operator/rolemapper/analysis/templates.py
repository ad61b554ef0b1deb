"""Turns a role template into formulas that say when it gives a role, and when it fails a login."""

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
from rolemapper.analysis.shapes import ANY, Guard, Outline, Shape, Slot, fields_in, has_slot, outline
from rolemapper.analysis.texts import Test, escaped, find_text
from rolemapper.evaluator import templates
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.evaluator.users import User
from rolemapper.models.rules import as_list
from rolemapper.text.globs import compile_glob, compile_parts
from rolemapper.text.jsontext import Json, canonical, quote

_MOST_READINGS = 200
# This matches the printed form of every value that is not text.
_NOT_TEXT = r"[\-0-9\[{]@|true|false"
_MAY_BE_JSON = r'\s*["\[/]@'


@lru_cache(maxsize=16384)
def _template(text: str) -> "Template":
    return Template(json.loads(text))


def template_of(item: Json) -> "Template":
    return _template(canonical(item))


class Template:
    """One role template, as formulas. With `only`, it is limited to that one shape of role."""

    def __init__(self, item: Json, only: Shape | None = None) -> None:
        self._item, self._only = item, only
        self._template, self._format = item["template"], item["format"]
        self._outline = outline(self._template, self._format) if only is None else Outline((only,))
        self.shapes = self._outline.shapes
        guards = self._outline.guards or [()] * len(self.shapes)
        self._guarded_shapes = list(zip(self.shapes, guards, strict=True))
        followed = self._outline.exact and not self._outline.guards and not any(ANY in shape for shape in self.shapes)
        self.key: object = self._outline if followed else canonical(item)  # Equal keys mean equal behaviour.
        self.source = self._template.get("source") if isinstance(self._template, dict) else self._template
        if isinstance(self._template, dict) and "id" in self._template:
            self._why = f"the template is the stored script {quote(self._template['id'], 80)}"
        else:
            self._why = (
                f"the template {quote(self.source, 80)} uses Mustache features that can be analysed only in part"
            )
        self.fails = self._fails()

    def parts(self) -> list["Template"]:
        """Returns one template for each shape if possible, so that merging or splitting templates is no change."""
        if self.key == self._outline and len(self.shapes) > 1:
            return [Template(self._item, shape) for shape in self.shapes]
        return [self]

    def _fails(self) -> Formula:
        if self._outline.fails is not None:
            return self._outline.fails
        unknown = opaque((self.key, "fails"), self._why)
        if not (name := self._outline.parsed):
            return unknown
        return any_of([all_of([negated(_is_list(name)), negated(_may_be_json(name))]), unknown])

    def gives(self, role: str) -> Formula:
        """Returns the condition that the template gives the role to a user whose login works."""
        unknown = opaque((self.key, role), self._why)
        if name := self._outline.parsed:
            return _parses_to(Atom(name, AtomKind.EXACT, role, role), unknown)
        options = []
        for shape, guards in (pair for pair in self._guarded_shapes if _pattern(pair[0]).fullmatch(role)):
            readings = list(islice(_readings(shape, role), _MOST_READINGS + 1))
            if len(readings) > _MOST_READINGS:
                return unknown
            filled = any_of(all_of(_prints(slot, text, self._why) for slot, text in reading) for reading in readings)
            options.append(all_of([filled, self._guarded(guards, unknown), ANY not in shape or unknown]))
        return all_of([any_of(options), self._outline.exact or unknown])

    def may_give(self, roles: RoleSet, budget: ProofBudget) -> Formula:
        """Returns a condition that holds for every user who gets one of the roles, and possibly for others."""
        unknown = opaque((self.key, roles), self._why)
        if name := self._outline.parsed:
            return _parses_to(Atom(name, AtomKind.PASSES, roles.test), unknown)
        options = (
            [_may_fill(shape, roles, unknown, budget), self._guarded(guards, unknown)]
            for shape, guards in self._guarded_shapes
        )
        return all_of([any_of(map(all_of, options)), self._outline.exact or unknown])

    def _guarded(self, guards: tuple[Guard, ...], unknown: Formula) -> Formula:
        shown = ((_shown(field, times, self._why), holds) for field, times, holds in guards if field)
        followed = all(guard.field for guard in guards)
        return all_of([*(formula if holds else negated(formula) for formula, holds in shown), followed or unknown])

    @property
    def families(self) -> list[str]:
        """The globs for the template's roles that depend on the user."""
        return list(dict.fromkeys(map(glob_of, filter(has_slot, self.shapes))))

    def family_of(self, role: str | None) -> str:
        """Returns the glob of the family that has this role. With no role, the glob covers every family."""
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
        """Yields copies of the user, with likely values in the fields that the template reads."""
        cores = [text for shape in self.shapes for reading in islice(_readings(shape, role), 3) for _, text in reading]
        texts = [text for text in dict.fromkeys([*cores[:4], role, "x"]) if text and text.isprintable()]
        facts, names = user.facts(), fields_in(self._template)
        for name in names:
            yield from (make_user(facts | {name: value}) for value in _likely_values(name, facts.get(name), texts))
        if len(names) > 1:
            present = {name: value for name, value in facts.items() if value not in (None, [])}
            yield make_user({name: ["x"] if name == "groups" else "x" for name in names} | present)


def _parses_to(role: Atom, unknown: Formula) -> Formula:
    """Returns the condition that a field which is read as JSON gives a role of which the atom holds."""
    in_list = all_of([_is_list(role.field), Assertion(role)])
    return any_of([in_list, all_of([negated(_is_list(role.field)), _may_be_json(role.field), unknown])])


def _likely_values(name: str, present: Any, texts: list[str]) -> list[Any]:
    if name == "groups":
        return [*([*present, text] for text in texts), *([text] for text in texts), []]
    values: list[Any] = [*texts, *map(json.dumps, texts), 'x"', "x\\"]
    if name.startswith("metadata."):
        listed = [] if present is None else as_list(present)
        numbers = [int(text) for text in texts if re.fullmatch("-?[0-9]{1,18}", text)]
        values += [listed, *([*listed, item] for item in (*texts, 1)), [*listed, "x", "y"]]
        values += [*numbers, True, False, 1]
    return values if name in ("username", "realm.name") else [*values, None]


def _is_list(name: str) -> Formula:
    return name.startswith("metadata.") and Assertion(Atom(name, AtomKind.LIST))


def _shown(name: str, times: int, why: str) -> Formula:
    """Returns the condition that a section over the field is rendered this many times, where 2 means two or more."""
    nothing = [Atom(name, AtomKind.EXACT, "")]
    if name == "dn" or name.startswith("metadata."):
        nothing.append(Atom(name, AtomKind.MISSING))
    if name.startswith("metadata."):
        nothing.append(Atom(name, AtomKind.CONSTANT, "false"))
    falsy = any_of(map(Assertion, nothing))
    empty, single = (opaque((name, "has", length), why) for length in (0, 1))
    if_list = [empty, all_of([negated(empty), single]), all_of([negated(empty), negated(single)])][times]
    if_not = [falsy, negated(falsy), False][times]
    return any_of([all_of([_is_list(name), if_list]), all_of([negated(_is_list(name)), if_not])])


def _may_be_json(name: str) -> Formula:
    return Assertion(Atom(name, AtomKind.PASSES, _fixed(_MAY_BE_JSON)))


@lru_cache(maxsize=8)
def _fixed(regex: str) -> Test:
    """Returns the same test object for a regular expression every time, because atoms compare tests by identity."""
    return Test.of_regex(regex)


@lru_cache(maxsize=16384)
def _pattern(shape: Shape) -> re.Pattern[str]:
    parts = [""]
    for piece in shape:
        parts[-1:] = [parts[-1] + re.escape(piece)] if isinstance(piece, str) else [parts[-1], ""]
    return compile_parts(parts)


def _readings(shape: Shape, role: str) -> Iterator[list[tuple[Slot, str]]]:
    """Yields each assignment of texts to the shape's slots that produces the role."""
    if not _pattern(shape).fullmatch(role):
        return
    if not shape:
        yield []
    elif isinstance(piece := shape[0], str):
        yield from _readings(shape[1:], role[len(piece) :])
    else:
        for end in range(len(role), -1, -1):
            yield from ([(piece, role[:end]), *rest] for rest in _readings(shape[1:], role[end:]))


def _prints(slot: Slot, printed: str, why: str) -> Formula:
    """Returns the condition that the slot is rendered as this text."""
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
    # A section is not rendered for an empty text, unless the text is an item of a list.
    shown = bool(text) or name == "groups" or _is_list(name) if slot.each else negated(_is_list(name))
    options: list[Formula] = [all_of([shown, Assertion(Atom(name, AtomKind.EXACT, text, text))])]
    if not text and _may_be_missing(slot):
        options.append(Assertion(Atom(name, AtomKind.MISSING)))
    if name.startswith("metadata.") and _fixed(_NOT_TEXT).accepts(text):
        options.append(all_of([_is_not_text(name), opaque((name, slot.each, text), why)]))
    return any_of(options)


def _may_be_missing(slot: Slot) -> bool:
    return not slot.each and (slot.field == "dn" or str(slot.field).startswith("metadata."))


def _is_not_text(name: str) -> Formula:
    other = all_of(
        [Assertion(Atom(name, AtomKind.MISSING), False), Assertion(Atom(name, AtomKind.PASSES, _fixed("@")), False)]
    )
    return any_of([_is_list(name), other])


def _may_fill(shape: Shape, roles: RoleSet, unknown: Formula, budget: ProofBudget) -> Formula:
    """Returns a condition that holds for every user whose fields make this shape one of the roles."""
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
    options: list[Formula] = [
        all_of([slot.each or negated(_is_list(name)), Assertion(Atom(name, AtomKind.PASSES, test))])
    ]
    if test.accepts("") and _may_be_missing(slot):
        options.append(Assertion(Atom(name, AtomKind.MISSING)))
    if name.startswith("metadata.") and find_text([[test], [_fixed(_NOT_TEXT)]], [], budget) is not None:
        options.append(all_of([_is_not_text(name), unknown]))
    return all_of([any_of(options), len(slots) == 1 or unknown])
