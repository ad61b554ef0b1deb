"""Looks for a user of whom a formula holds. If it ends with none, there is none."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rolemapper.analysis.budget import Exhausted, ProofBudget, Undecided
from rolemapper.analysis.fields import Fields, Impossible
from rolemapper.analysis.formulas import Assertion, Atom, AtomKind, Formula, Junction, assertions_in, given
from rolemapper.evaluator.users import User
from rolemapper.text.jsontext import Json

_MOST_MISSES = 20
_MOST_RESTARTS = 3

# What else must hold, by a key for each part. It is asked only for the parts that concern the user in hand, since the
# whole may have thousands.
LazyClauses = Callable[[User], Mapping[Hashable, Callable[[], Formula]]]


@dataclass(frozen=True)
class Question:
    formula: Formula
    demands: LazyClauses
    confirms: Callable[[User], bool]  # By the evaluator.
    variations: Callable[[User], Iterator[User]]  # To try where an opaque atom leaves us in the dark.


@dataclass(frozen=True)
class _Branch:
    pending: tuple[Formula, ...]
    known: dict[Atom, bool] = field(default_factory=dict)
    met: frozenset[Hashable] = frozenset()  # The demands that it has taken in.


def find_user(question: Question, fields: Fields, budget: ProofBudget) -> User | None:
    """Raises `Undecided`."""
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
            # One mapping often answers for a whole list of values, which shows at once if it is there from the start.
            # But where each value has a mapping of its own, each is better kept to its branch.
            root = _Branch(root.pending + outcome.pending, {}, outcome.met)
            stack, doubts = [iter([root])], []
    if doubts:
        raise doubts[0]
    return None


def _explore(
    branch: _Branch, question: Question, fields: Fields, budget: ProofBudget
) -> User | _Branch | Iterator[_Branch]:
    known, choices = _settle(branch, budget)
    values, doubt = _values(known, fields, budget)
    if choices:
        first, *rest = sorted(choices, key=lambda choice: len(choice.parts))
        return (_Branch((part, *rest), known, branch.met) for part in sorted(first.parts, key=_preference))
    user = make_user(values)
    if question.confirms(user):
        return user
    if demands := {key: demand for key, demand in question.demands(user).items() if key not in branch.met}:
        return _Branch(tuple(demand() for demand in demands.values()), known, branch.met | demands.keys())
    for variation in question.variations(user):
        budget.spend(100)
        if question.confirms(variation):
            return variation
    reasons = (atom.words for atom in known if atom.kind is AtomKind.OPAQUE)
    raise doubt or Undecided(next(reasons, "the evaluator did not confirm the example that was found"))


def _settle(branch: _Branch, budget: ProofBudget) -> tuple[dict[Atom, bool], list[Junction]]:
    """Draws every conclusion that needs no choice."""
    budget.spend(1 + len(branch.known) // 10)
    known, pending = dict(branch.known), list(branch.pending)
    while True:
        choices, before = [], len(known)
        for item in pending:  # It grows.
            formula = given(item, known, budget)
            if formula is False:
                raise Impossible
            if isinstance(formula, Assertion):
                known[formula.atom] = formula.holds
            elif isinstance(formula, Junction) and formula.every:
                pending += formula.parts
            elif isinstance(formula, Junction):
                choices.append(formula)
        if len(known) == before:
            return known, choices
        pending = list(choices)


def _values(known: dict[Atom, bool], fields: Fields, budget: ProofBudget) -> tuple[Json, Undecided | None]:
    """A field that is in doubt gets a near value, since the branch may still fail for some other reason."""
    by_field: dict[str, tuple[list[Atom], list[Atom]]] = {"username": ([], []), "realm.name": ([], [])}
    for atom, holds in known.items():
        if atom.kind is not AtomKind.OPAQUE:
            by_field.setdefault(atom.field, ([], []))[not holds].append(atom)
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
    """What can be checked comes first, and then what adds nothing to the user."""
    claims = list(assertions_in(formula))
    return any(claim.atom.kind is AtomKind.OPAQUE for claim in claims), any(claim.holds for claim in claims)


def make_user(facts: Mapping[str, Any]) -> User:
    metadata = {name.removeprefix("metadata."): value for name, value in facts.items() if name.startswith("metadata.")}
    return User.model_construct(
        username=facts.get("username") or "someone",
        realm=facts.get("realm.name") or "saml1",
        dn=facts.get("dn"),
        groups=facts.get("groups") or [],
        metadata={key: value for key, value in sorted(metadata.items()) if value is not None},
    )
