"""Turns rules into Boolean formulas over atoms. An atom is one statement about one field of a user."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, auto
from itertools import product
from typing import Any, NamedTuple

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
    """What an atom says about its field. If the field is a list, the first four kinds need only one item to fit."""

    EXACT = auto()  # The field is exactly this text.
    MATCH = auto()  # The field matches this pattern, or matches this literal as DNs are compared.
    PASSES = auto()  # The field passes this `Test`.
    CONSTANT = auto()  # The field is the number or the boolean that has this JSON.
    MISSING = auto()
    LIST = auto()
    OPAQUE = auto()  # The condition is not modelled. It is only known to be the same wherever it occurs.


@dataclasses.dataclass(frozen=True)
class Atom:
    """One statement about one field of a user."""

    field: str
    kind: AtomKind
    value: Any = None
    words: str = dataclasses.field(default="", compare=False)  # The rule's spelling, or why the atom is opaque.


class Assertion(NamedTuple):
    """A formula that says that one atom holds, or that it does not."""

    atom: Atom
    holds: bool = True


@dataclasses.dataclass(frozen=True, slots=True)
class Compound:
    """A formula that is made of other formulas. Build one with `all_of` or `any_of`, which simplify it."""

    parts: "tuple[Formula, ...]"


class And(Compound):
    """A formula that holds if all of its parts hold."""


class Or(Compound):
    """A formula that holds if at least one of its parts holds."""


Formula = bool | Assertion | Compound


def all_of(parts: Iterable[Formula]) -> Formula:
    return _join(And, parts)


def any_of(parts: Iterable[Formula]) -> Formula:
    return _join(Or, parts)


def _join(kind: type[Compound], parts: Iterable[Formula]) -> Formula:
    neutral = kind is And  # True changes nothing in an And, and False changes nothing in an Or.
    kept: list[Formula] = []
    for part in parts:
        if isinstance(part, kind):
            kept += part.parts
        elif not isinstance(part, bool):
            kept.append(part)
        elif part is not neutral:
            return part
    if len(kept) > 1:
        return kind(tuple(kept))
    return kept[0] if kept else neutral


def negated(formula: Formula) -> Formula:
    if isinstance(formula, Compound):
        parts = tuple(map(negated, formula.parts))
        return Or(parts) if isinstance(formula, And) else And(parts)
    return not formula if isinstance(formula, bool) else Assertion(formula.atom, not formula.holds)


def opaque(key: object, why: str) -> Assertion:
    """Returns a condition that is not modelled. Two with the same key are the same condition."""
    return Assertion(Atom("", AtomKind.OPAQUE, key, why))


def given(formula: Formula, known: Mapping[Atom, bool], budget: ProofBudget) -> Formula:
    """Returns what remains of the formula once the known atoms are replaced by their values."""
    if isinstance(formula, Compound):
        budget.spend(len(formula.parts))
        return _join(type(formula), (given(part, known, budget) for part in formula.parts))
    if isinstance(formula, bool) or (holds := known.get(formula.atom)) is None:
        return formula
    return holds == formula.holds


def assertions_in(formula: Formula) -> Iterator[Assertion]:
    if isinstance(formula, Compound):
        for part in formula.parts:
            yield from assertions_in(part)
    elif isinstance(formula, Assertion):
        yield formula


def cases_of(formula: Formula) -> list[frozenset[Assertion]] | None:
    """Returns the formula as alternatives, each a set of assertions that must all hold, or None if too many."""
    if isinstance(formula, bool):
        return [frozenset()] if formula else []
    if isinstance(formula, Assertion):
        return [frozenset([formula])]
    parts = [cases for part in formula.parts if (cases := cases_of(part)) is not None]
    count = math.prod(map(len, parts)) if isinstance(formula, And) else sum(map(len, parts))
    if len(parts) < len(formula.parts) or count > _MOST_CASES:
        return None
    if isinstance(formula, And):
        return [frozenset[Assertion]().union(*choice) for choice in product(*parts)]
    return [case for cases in parts for case in cases]


def of_rule(rule: Any) -> Formula:
    """Returns the formula of a rule. Like `judge`, it accepts rules that only a server has, such as an empty `all`."""
    if not isinstance(rule, dict) or len(rule) != 1:
        return opaque(object(), "a rule is nested too deep to read")
    [(operator, body)] = rule.items()
    if operator == "field" and isinstance(body, dict) and len(body) == 1:
        [(name, values)] = body.items()
        return any_of(_of_value(name, value) for value in as_list(values))
    parts = map(of_rule, as_list(body))
    if operator == "any":
        return any_of(parts)
    return negated(all_of(parts)) if operator == "except" else all_of(parts)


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
