"""What the analysis and the text helpers once offered, and no longer need."""

import json
import re
from collections.abc import Iterator
from typing import Any

from rolemapper.analysis.formulas import And, Compound, Formula, Or
from rolemapper.text.jsontext import cut_deep

_KEY_OR_END = r'\s*(?:%s\s*("(?:[^"\\]|\\.)*+")\s*:\s*|\}\s*\Z)'
_OPENING, _FOLLOWING = re.compile(r"\s*\{" + _KEY_OR_END % ""), re.compile(_KEY_OR_END % ",")
_DECODER = json.JSONDecoder()


def members(text: bytes) -> Iterator[tuple[str, str, Any]]:
    """Yields each key of a JSON object, with the text of its value and the value itself."""
    source = cut_deep(text).decode()
    found = _OPENING.match(source)
    while found and found[1]:
        value, end = _DECODER.raw_decode(source, found.end())
        yield json.loads(found[1]), source[found.end() : end], value
        found = _FOLLOWING.match(source, end)
    if not found:
        raise ValueError("not a JSON object")


class _JunctionType(type):
    def __call__(cls, every: bool, parts: tuple[Formula, ...]) -> Compound:
        return And(parts) if every else Or(parts)

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, Compound)


class Junction(metaclass=_JunctionType):
    """The class that `And` and `Or` replace. Calling it makes one of them, and both count as its instances."""


every = property(lambda formula: isinstance(formula, And))


def unpack(formula: Compound) -> Iterator[object]:
    """Lets a formula be unpacked as `every, parts`."""
    return iter((isinstance(formula, And), formula.parts))
