"""Rules as formulas over atoms, each of which is one statement about one field of a user."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, auto
from itertools import product
from typing import Any, NamedTuple, Union

from rolemapper.analysis.budget import ProofBudget
from rolemapper.analysis.directory import canonical_literal
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.matching import refused_by_one_version
from rolemapper.evaluator.patterns import AmbiguousRegex
from rolemapper.evaluator.users import is_field
from rolemapper.evaluator.values import pattern_of
from rolemapper.models.rules import as_list
from rolemapper.text.jsontext import canonical, quote

LOOSE = ("dn", "groups")

_MOST_CASES = 20_000


class AtomKind(Enum):
    """Of a list, the first four speak of any one item."""

    EXACT = auto()  # It is this very text.
    MATCH = auto()  # It matches this pattern, or this literal in the loose way of a DN.
    PASSES = auto()  # It passes this `Test`.
    CONSTANT = auto()  # It is the number or the boolean with this JSON.
    MISSING = auto()
    LIST = auto()
    OPAQUE = auto()  # We cannot tell when it holds, only that it is the same wherever it occurs.


@dataclasses.dataclass(frozen=True)
class Atom:
    field: str
    kind: AtomKind
    value: Any = None
    words: str = dataclasses.field(
        default="", compare=False
    )  # The rule's own spelling. Of an opaque one, why it is so.


class Assertion(NamedTuple):
    atom: Atom
    holds: bool = True


class Junction(NamedTuple):
    every: bool  # Or else any.
    parts: "tuple[Formula, ...]"


Formula = Union[bool, Assertion, Junction]  # noqa: UP007


def all_of(parts: Iterable[Formula]) -> Formula:
    return _join(True, parts)


def any_of(parts: Iterable[Formula]) -> Formula:
    return _join(False, parts)


def _join(every: bool, parts: Iterable[Formula]) -> Formula:
    kept: list[Formula] = []
    for part in parts:
        if isinstance(part, bool):
            if part is not every:
                return part
        elif isinstance(part, Junction) and part.every is every:
            kept += part.parts
        else:
            kept.append(part)
    return Junction(every, tuple(kept)) if len(kept) > 1 else kept[0] if kept else every


def negated(formula: Formula) -> Formula:
    if isinstance(formula, Junction):
        return Junction(not formula.every, tuple(map(negated, formula.parts)))
    return not formula if isinstance(formula, bool) else Assertion(formula.atom, not formula.holds)


def opaque(key: object, why: str) -> Assertion:
    return Assertion(Atom("", AtomKind.OPAQUE, key, why))


def given(formula: Formula, known: Mapping[Atom, bool], budget: ProofBudget) -> Formula:
    """What is left to hold."""
    if isinstance(formula, Junction):
        budget.spend(len(formula.parts))
        return _join(formula.every, (given(part, known, budget) for part in formula.parts))
    if isinstance(formula, bool) or (holds := known.get(formula.atom)) is None:
        return formula
    return holds == formula.holds


def assertions_in(formula: Formula) -> Iterator[Assertion]:
    if isinstance(formula, Junction):
        for part in formula.parts:
            yield from assertions_in(part)
    elif isinstance(formula, Assertion):
        yield formula


def cases_of(formula: Formula) -> list[frozenset[Assertion]] | None:
    """It holds just when all the claims of some case do. None if there would be too many."""
    if not isinstance(formula, Junction):
        return [frozenset([formula])] if isinstance(formula, Assertion) else [frozenset()] * formula
    parts = [cases for part in formula.parts if (cases := cases_of(part)) is not None]
    if len(parts) < len(formula.parts) or (math.prod if formula.every else sum)(map(len, parts)) > _MOST_CASES:
        return None
    if formula.every:
        return [frozenset[Assertion]().union(*choice) for choice in product(*parts)]
    return [case for cases in parts for case in cases]


def of_rule(rule: Any) -> Formula:
    """It follows `judge`, also for what only a server would hold, such as an empty `all`."""
    if not isinstance(rule, dict) or len(rule) != 1:
        return opaque(object(), "a rule is nested too deep to read")
    [(operator, body)] = rule.items()
    if operator == "field" and isinstance(body, dict) and len(body) == 1:
        [(name, values)] = body.items()
        return any_of(_of_value(name, value) for value in as_list(values))
    parts = map(of_rule, as_list(body))
    return any_of(parts) if operator == "any" else negated(all_of(parts)) if operator == "except" else all_of(parts)


def is_accepted(rule: Any) -> Formula:
    """Returns the condition that the server stores a mapping with this rule, which may depend on its version."""
    return all_of(opaque(("accepted by", item.refused_by), item.doubt) for item in refused_by_one_version(rule))


def _of_value(name: str, value: Any) -> Formula:
    is_metadata = name.startswith("metadata.")
    if value is None:
        return Assertion(Atom(name, AtomKind.MISSING)) if is_metadata or name == "dn" else not is_field(name)
    if not isinstance(value, str):
        return is_metadata and Assertion(Atom(name, AtomKind.CONSTANT, canonical(value)))
    if not is_field(name):
        return False
    try:
        if isinstance(pattern := pattern_of(value), AmbiguousRegex):
            return opaque((name, value), pattern.doubt)
        if pattern:
            return Assertion(Atom(name, AtomKind.MATCH, value, value))
    except (CannotKnow, Refused) as doubt:
        return opaque((name, value), f"{quote(value, 80)} cannot be read: {doubt}")
    if name in LOOSE:
        return Assertion(Atom(name, AtomKind.MATCH, canonical_literal(value), value))
    return Assertion(Atom(name, AtomKind.EXACT, value, value))
