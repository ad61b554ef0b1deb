"""Works out the shapes of the roles that a template can give. A shape is a sequence of fixed texts and slots."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, product
from typing import Any, NamedTuple

from rolemapper.evaluator import templates
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.text.jsontext import Json, canonical

_NOBODY: Json = {"username": "", "realm.name": "", "dn": None, "groups": []}
_USER_HEADS = ("username", "realm", "dn", "groups", "metadata")
_FUNCTION = re.compile(r"tojson|url|join( .*)?", re.IGNORECASE)
_MOST_SHAPES = 64
_MARK = 0xF0000  # The first of the private-use characters that stand for slots while JSON is parsed.
_LOOKS_LIKE_MARK = re.compile(r"\\u[dD]|[\U000f0000-\U0010ffff]")


class Slot(NamedTuple):
    """A place in a role's name that is filled from a field of the user."""

    field: str | None  # None means any text at all.
    escaped: bool = False
    each: bool = False  # The field is a list, and each of its items gives a role.


Shape = tuple[str | Slot, ...]
ANY = Slot(None)


class Guard(NamedTuple):
    """The condition that a section over a field is rendered `times` times, where 2 means two or more."""

    field: str | None  # None means a section that is not modelled.
    times: int
    holds: bool = True


_Pieces = tuple[str | Slot | Guard, ...]


class Outline(NamedTuple):
    """A summary of what a template can do: the shapes of its roles, and whether it fails logins."""

    shapes: tuple[Shape, ...]
    exact: bool = True  # If false, the template may omit a shape even though its guards hold.
    fails: bool | None = False  # None if failing depends on the user, and the dependence is not modelled.
    parsed: str | None = None  # The field that the template reads as JSON, if the template does nothing else.
    guards: tuple[tuple[Guard, ...], ...] = ()  # The guards of each shape, or empty if no shape has any.


def outline(template: Any, format: str) -> Outline:
    unknown = Outline(((ANY,),), exact=False, fails=None if format == "json" else False)
    try:
        source = templates.source_of(template)
        nodes = templates.parse(source)
        if not any(head in source for head in _USER_HEADS) and not re.search(r"\{\W*\.|\}\.\{", source):
            return Outline(tuple((role,) for role in templates.roles_from(template, format, _NOBODY)))
        if templates.has_unclear_line_breaks(source, format):
            return unknown
        builder = _OutlineBuilder(templates.params_of(template))
        return (builder.as_json(nodes) if format == "json" else builder.as_text(nodes)) or unknown
    except LoginFails:
        return Outline((), fails=True)
    except (CannotKnow, Refused):
        return unknown


def fields_in(template: Any) -> list[str]:
    names = re.findall(r"username|realm\.name|dn|groups|metadata\.[^{}]+?(?=\s*[{}])", canonical(template))
    return list(dict.fromkeys(names))[:4]


def has_slot(shape: Shape) -> bool:
    return any(isinstance(piece, Slot) for piece in shape)


def _is_field(name: str) -> bool:
    return name in ("username", "realm.name", "dn") or name.startswith("metadata.")


def _joined(pieces: Iterable[str | Slot]) -> Shape:
    shape: list[str | Slot] = []
    for piece in filter(None, pieces):
        if shape and isinstance(piece, str) and isinstance(shape[-1], str):
            shape[-1] += piece
        elif not (piece == ANY and shape[-1:] == [ANY]):
            shape.append(piece)
    return tuple(shape)


class _OutlineBuilder:
    def __init__(self, params: Json) -> None:
        self._params = params
        self._slots: list[Slot] = []

    def as_text(self, nodes: list[Any]) -> Outline | None:
        choices = list(islice(self._alternatives(nodes, in_section=False), _MOST_SHAPES + 1))
        shapes = tuple(_joined(piece for piece in choice if not isinstance(piece, Guard)) for choice in choices)
        guards = tuple(tuple(piece for piece in choice if isinstance(piece, Guard)) for choice in choices)
        return Outline(shapes, guards=guards if any(guards) else ()) if len(choices) <= _MOST_SHAPES else None

    def _alternatives(self, nodes: list[Any], *, in_section: bool) -> Iterator[_Pieces]:
        options = (self._options(node, in_section=in_section) for node in nodes)
        return (tuple(piece for pieces in choice for piece in pieces) for choice in product(*options))

    def _options(self, node: Any, *, in_section: bool) -> list[_Pieces]:
        if isinstance(node, str):
            return [(node,)]
        if node.sigil not in ("#", "^"):
            # Inside a section, a name may belong to the parameter that the section is over.
            return [(ANY if in_section and (self._params or not _is_field(node.name)) else self._piece(node),)]
        once = list(islice(self._alternatives(node.body, in_section=True), 5))
        if _FUNCTION.fullmatch(node.name) or len(once) > 4:
            return [(ANY,)]
        name = node.name if _is_field(node.name) and not self._is_hidden(node.name) else None
        name = None if in_section and any(isinstance(value, dict | list) for value in self._params.values()) else name
        if node.sigil == "^":
            return [(Guard(name, 0, False),), *((Guard(name, 0), *body) for body in once)]
        repeats = name is None or name.startswith("metadata.")
        often = [(Guard(name, 2), *first, ANY, *last) for first in once for last in once if repeats]
        return [(Guard(name, 0),), *((Guard(name, 1), *body) for body in once), *often]

    def _is_hidden(self, name: str) -> bool:
        """Returns whether a parameter of the template supplies the value when the user lacks this field."""
        head = name.partition(".")[0]
        return head in ("dn", "metadata") and (head in self._params or name in self._params)

    def _piece(self, tag: Any) -> str | Slot:
        head = tag.name.partition(".")[0]
        if _is_field(tag.name):
            return ANY if self._is_hidden(tag.name) else Slot(tag.name, escaped=not tag.sigil)
        if head in ("", *_USER_HEADS):
            return ANY
        template = {"source": f"{{{{{'&' if tag.sigil else ''}{tag.name}}}}}", "params": self._params}
        return templates.roles_from(template, "string", _NOBODY)[0]

    def as_json(self, nodes: list[Any]) -> Outline | None:
        """Returns the outline of a template whose format is json, or None if the template is not modelled.

        An escaped field between quotes cannot break the JSON around it, so the JSON is parsed with a mark in place of
        each field.
        """
        tags = [node for node in nodes if not isinstance(node, str)]
        if len(tags) == 1 and tags[0].sigil == "#" and tags[0].name.lower() == "tojson":
            return self._whole_field(nodes, tags[0])
        sections = [tag for tag in tags if tag.sigil in ("#", "^")]
        if len(sections) > 1 or any(tag.sigil != "#" or not self._may_be_list(tag.name) for tag in sections):
            return None
        try:
            none, one, two = (templates.read_roles(self._marked(nodes, times)) for times in range(3))
        except LoginFails:
            return None
        if not set(none) <= set(one) == set(two) or len(two) - len(one) != len(one) - len(none):
            return None
        shapes = {role: self._unmarked(role) for role in one}
        counts = {role: sum(isinstance(p, Slot) and p.each for p in shape) for role, shape in shapes.items()}
        if any(count > 1 for count in counts.values()):
            return None
        return Outline(tuple(shapes.values()), exact=all(role in none or count for role, count in counts.items()))

    def _may_be_list(self, name: str) -> bool:
        return name == "groups" or (name.startswith("metadata.") and not self._is_hidden(name))

    def _whole_field(self, nodes: list[Any], tag: Any) -> Outline | None:
        name = tag.body[0] if len(tag.body) == 1 and isinstance(tag.body[0], str) else ""
        if any(isinstance(node, str) and node.strip(" \t\n") for node in nodes):
            return None
        if name == "groups":
            return Outline(((Slot("groups", each=True),),))
        shown = _is_field(name) and name == name.strip() and not self._is_hidden(name)
        return Outline(((ANY,),), exact=False, fails=None, parsed=name) if shown else None

    def _marked(self, nodes: list[Any], times: int, section: str | None = None) -> str:
        texts = []
        for node in nodes:
            if isinstance(node, str):
                piece: str | Slot = node
            elif node.sigil == "#" and not section:
                texts.append(self._marked(node.body, times, node.name) * times)
                continue
            else:
                piece = Slot(section, not node.sigil, True) if section and node.name == "." else self._piece(node)
            if isinstance(piece, Slot):
                if not piece.escaped:
                    raise CannotKnow("the template writes a field into JSON without escaping it")
                self._slots += [] if piece in self._slots else [piece]
                piece = chr(_MARK + self._slots.index(piece))
            elif (not isinstance(node, str) and node.sigil in ("#", "^")) or _LOOKS_LIKE_MARK.search(piece):
                raise CannotKnow("the template has a structure that cannot be analysed")
            texts.append(piece)
        return "".join(texts)

    def _unmarked(self, role: str) -> Shape:
        """Returns the shape of a role that has marks. Its slots are unescaped, because parsing JSON undoes escapes."""
        return _joined(
            [char if ord(char) < _MARK else self._slots[ord(char) - _MARK]._replace(escaped=False) for char in role]
        )
