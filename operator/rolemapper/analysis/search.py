"""Searches for a user who satisfies a formula. The search is complete, so finding nobody proves that nobody does."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rolemapper.analysis.budget import Exhausted, ProofBudget, Undecided
from rolemapper.analysis.fields import Fields, Impossible
from rolemapper.analysis.formulas import And, Assertion, Atom, AtomKind, Formula, Or, assertions_in, given
from rolemapper.evaluator.users import User
from rolemapper.text.jsontext import Json

_MOST_MISSES = 20
_MOST_RESTARTS = 3

Clauses = Mapping[Hashable, Callable[[], Formula]]
# Further formulas that must hold. There may be thousands, so this function returns only those that concern one
# candidate user. Each has a key, and is built only when the search needs it.
LazyClauses = Callable[[User], Clauses]


@dataclass(frozen=True)
class Question:
    """A description of the user to search for."""

    formula: Formula
    clauses: LazyClauses
    confirms: Callable[[User], bool]  # Checks a candidate with the evaluator.
    variations: Callable[[User], Iterator[User]]  # Similar users to try when an opaque atom hides what is needed.


@dataclass(frozen=True)
class _Branch:
    pending: tuple[Formula, ...]
    known: dict[Atom, bool] = field(default_factory=dict)
    added: frozenset[Hashable] = frozenset()  # The keys of the lazy clauses that this branch already has.


def find_user(question: Question, fields: Fields, budget: ProofBudget) -> User | None:
    """Returns a user who fits the question, or None if there is no such user. Raises `Undecided`."""
    root, restarts = _Branch((question.formula,)), 0
    stack, doubts = [iter([root])], list[Undecided]()
    while stack and len(doubts) < _MOST_MISSES:
        if (branch := next(stack[-1], None)) is None:
            stack.pop()
            continue
        try:
            outcome = _explore(branch, question, fields, budget)
        except Impossible:
            continue
        except Exhausted:
            raise
        except Undecided as doubt:
            doubts.append(doubt)
            continue
        if isinstance(outcome, User):
            return outcome
        if not isinstance(outcome, _Branch):
            stack.append(outcome)
        elif (restarts := restarts + 1) > _MOST_RESTARTS:
            stack.append(iter([outcome]))
        else:
            # Restart with the new clauses, because one mapping often covers a whole list of values and so rules out
            # many branches at once. Restarts are limited, because they do not help if each value has its own mapping.
            root = _Branch(root.pending + outcome.pending, {}, outcome.added)
            stack, doubts = [iter([root])], []
    if doubts:
        raise doubts[0]
    return None


def _explore(
    branch: _Branch, question: Question, fields: Fields, budget: ProofBudget
) -> User | _Branch | Iterator[_Branch]:
    known, choices = _propagate(branch, budget)
    values, doubt = _values(known, fields, budget)
    if choices:
        first, *rest = sorted(choices, key=lambda choice: len(choice.parts))
        return (_Branch((part, *rest), known, branch.added) for part in sorted(first.parts, key=_preference))
    user = make_user(values)
    if question.confirms(user):
        return user
    if clauses := {key: clause for key, clause in question.clauses(user).items() if key not in branch.added}:
        return _Branch(tuple(clause() for clause in clauses.values()), known, branch.added | clauses.keys())
    for variation in question.variations(user):
        budget.spend(100)
        if question.confirms(variation):
            return variation
    reasons = (atom.words for atom in known if atom.kind is AtomKind.OPAQUE)
    raise doubt or Undecided(next(reasons, "the evaluator did not confirm the example that was found"))


def _propagate(branch: _Branch, budget: ProofBudget) -> tuple[dict[Atom, bool], list[Or]]:
    """Returns the atoms whose values follow without a choice, and the choices that remain. Raises `Impossible`."""
    budget.spend(1 + len(branch.known) // 10)
    known, pending = dict(branch.known), list(branch.pending)
    while True:
        choices, before = [], len(known)
        for item in pending:  # The loop appends to this list.
            formula = given(item, known, budget)
            if formula is False:
                raise Impossible
            if isinstance(formula, Assertion):
                known[formula.atom] = formula.holds
            elif isinstance(formula, And):
                pending += formula.parts
            elif isinstance(formula, Or):
                choices.append(formula)
        if len(known) == before:
            return known, choices
        pending = list(choices)


def _values(known: dict[Atom, bool], fields: Fields, budget: ProofBudget) -> tuple[Json, Undecided | None]:
    """Returns a value for each field, and the error of a field that was undecided, if any.

    An undecided field is left out, because the branch may still prove impossible for another reason.
    """
    by_field: dict[str, tuple[list[Atom], list[Atom]]] = {"username": ([], []), "realm.name": ([], [])}
    for atom, holds in known.items():
        if atom.kind is not AtomKind.OPAQUE:
            holding, failing = by_field.setdefault(atom.field, ([], []))
            (holding if holds else failing).append(atom)
    values, doubt = {}, None
    for name, (holding, failing) in by_field.items():
        try:
            values[name] = fields.value(name, tuple(holding), tuple(failing), budget)
        except Exhausted:
            raise
        except Undecided as undecided:
            doubt = undecided
    return values, doubt


def _preference(formula: Formula) -> tuple[bool, bool]:
    """Returns a sort key that puts formulas without opaque atoms first, and then those that add nothing to a user."""
    assertions = list(assertions_in(formula))
    return any(item.atom.kind is AtomKind.OPAQUE for item in assertions), any(item.holds for item in assertions)


def make_user(facts: Mapping[str, Any]) -> User:
    metadata = {name.removeprefix("metadata."): value for name, value in facts.items() if name.startswith("metadata.")}
    return User.model_construct(
        username=facts.get("username") or "someone",
        realm=facts.get("realm.name") or "saml1",
        dn=facts.get("dn"),
        groups=facts.get("groups") or [],
        metadata={key: value for key, value in sorted(metadata.items()) if value is not None},
    )
