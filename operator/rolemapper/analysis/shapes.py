"""What a role template can give: each role as pieces of fixed text and of the user's fields."""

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
_MARK = 0xF0000  # Private characters, which stand for slots while JSON is parsed.


class Slot(NamedTuple):
    field: str | None  # None for any text at all.
    escaped: bool = False
    each: bool = False  # It gives a role for each item of a list.


Shape = tuple[str | Slot, ...]
ANY = Slot(None)


class Guard(NamedTuple):
    """A section over this field is shown so many times. 2 is for any more than once."""

    field: str | None  # None for a section that is not followed.
    times: int
    holds: bool = True


_Pieces = tuple[str | Slot | Guard, ...]


class Outline(NamedTuple):
    shapes: tuple[Shape, ...]
    exact: bool = True  # It gives each of them whenever its guards hold, and not only perhaps.
    fails: bool | None = False  # None if that depends on the user in a way that is not followed.
    parsed: str | None = None  # The field that is itself read as JSON, if that is all that it does.
    guards: tuple[tuple[Guard, ...], ...] = ()  # For each shape, if any has one.


def outline(template: Any, format: str) -> Outline:
    unknown = Outline(((ANY,),), exact=False, fails=None if format == "json" else False)
    try:
        source = templates.source_of(template)
        nodes = templates.parse(source)
        if not any(head in source for head in _USER_HEADS) and not re.search(r"\{\W*\.|\}\.\{", source):
            return Outline(tuple((role,) for role in templates.roles_from(template, format, _NOBODY)))
        params = template.get("params") if isinstance(template, dict) else None
        if "\r" in source or ("\n" in source and format != "json" and re.search(r"\{\{[#^!]", source)):
            return unknown
        reader = _Reader(params if isinstance(params, dict) else {})
        return (reader.as_json(nodes) if format == "json" else reader.as_text(nodes)) or unknown
    except LoginFails:
        return Outline((), fails=True)
    except (CannotKnow, Refused):
        return unknown


def fields_in(template: Any) -> list[str]:
    names = re.findall(r"username|realm\.name|dn|groups|metadata\.[^{}]+?(?=\s*[{}])", canonical(template))
    return list(dict.fromkeys(names))[:4]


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


class _Reader:
    def __init__(self, params: Json) -> None:
        self._params = params
        self._slots: list[Slot] = []

    def as_text(self, nodes: list[Any]) -> Outline | None:
        ways = list(islice(self._alternatives(nodes, in_section=False), _MOST_SHAPES + 1))
        shapes = tuple(_joined(piece for piece in way if not isinstance(piece, Guard)) for way in ways)
        guards = tuple(tuple(piece for piece in way if isinstance(piece, Guard)) for way in ways)
        return Outline(shapes, guards=guards if any(guards) else ()) if len(ways) <= _MOST_SHAPES else None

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
        """Where the user has no such field, a parameter shows through."""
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
        """Escaped fields between quotes cannot spoil the JSON round them, so it is parsed with marks in their place."""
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
        counts = {
            role: sum(isinstance(piece, Slot) and piece.each for piece in shape) for role, shape in shapes.items()
        }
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
                    raise CannotKnow("a field is written into JSON as it is")
                self._slots += [] if piece in self._slots else [piece]
                piece = chr(_MARK + self._slots.index(piece))
            elif (not isinstance(node, str) and node.sigil in ("#", "^")) or re.search(
                r"\\u[dD]|[\U000f0000-\U0010ffff]", piece
            ):
                raise CannotKnow("the template is of a rare kind")
            texts.append(piece)
        return "".join(texts)

    def _unmarked(self, role: str) -> Shape:
        """Reading the JSON has undone the escapes."""
        return _joined(
            [char if ord(char) < _MARK else self._slots[ord(char) - _MARK]._replace(escaped=False) for char in role]
        )
