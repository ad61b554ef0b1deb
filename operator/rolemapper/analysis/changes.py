"""Who gains and who loses each role, between two sets of mappings."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.formulas import assertions_in
from rolemapper.analysis.grants import Grants, RoleGrant
from rolemapper.analysis.prover import Constraint, Progress, Prover, lacking, missing
from rolemapper.analysis.roles import RoleSet, is_glob
from rolemapper.analysis.shapes import Slot
from rolemapper.analysis.templates import Template
from rolemapper.evaluator.users import User
from rolemapper.text.globs import compile_glob
from rolemapper.text.jsontext import Json

# Worth a line of its own wherever a template could give it, though no mapping names it.
ALWAYS_ASKED = ("superuser",)

_MOST_TRIES = 12
_MOST_LISTED = 20
_ESCAPED = {3: '*"*', 4: "*\\*"}
_ENDLESS = "two templates give roles of the same form, and cannot be compared for every name"


class Evidence(NamedTuple):
    user: User
    through: list[str]  # The mappings that give it, on the side where the user has it.
    failing: list[str]  # Those that fail the user's login on the other side.
    since: float | None = None  # If it does not hold now, a later time by which it does.


class Conclusion(NamedTuple):
    """With neither, it is proved that there is nobody."""

    evidence: Evidence | None = None
    doubt: str | None = None
    more: tuple[Evidence, ...] = ()  # Through other mappings.


@dataclass
class RoleChange:
    role: str
    gains: Conclusion = field(default_factory=Conclusion)
    loses: Conclusion = field(default_factory=Conclusion)
    family: str | None = None  # If a template gives it, a glob for the others that it stands for.


@dataclass
class Changes:
    roles: list[RoleChange]
    denied: list[str]  # Of the globs, those of which somebody gains a role, or may.


def compare(
    old: Mapping[str, Json], new: Mapping[str, Json], denied: Sequence[str] = (), progress: Progress | None = None
) -> Changes:
    comparison = _Comparison(Grants(old), Grants(new), [glob for glob in denied if not is_glob(glob)])
    tasks = [partial(comparison.settle, role) for role in comparison.named]
    for key, glob in dict.fromkeys([("gains", "*"), ("loses", "*"), *(("gains", g) for g in denied if is_glob(g))]):
        tasks += [partial(comparison.search, key, glob, *pair) for pair in comparison.sides[key].open_templates]
    for done, task in enumerate(tasks):
        task()
        if progress:
            progress(done, len(tasks))
    changes = [change for change in comparison.changes.values() if any((*change.gains, *change.loses))]
    gained = [change.role for change in changes if any(change.gains)]
    refused = [glob for glob in denied if glob in comparison.unsure or any(map(compile_glob(glob).fullmatch, gained))]
    return Changes(sorted([*changes, *comparison.families.values()], key=lambda change: change.role), refused)


class _Comparison:
    def __init__(self, before: Grants, after: Grants, asked: Sequence[str]) -> None:
        prover = Prover(after, before)
        self.sides = {"gains": _Side(prover, after, before), "loses": _Side(prover, before, after)}
        self.named = dict.fromkeys([*before.by_role, *after.by_role, *ALWAYS_ASKED, *asked])
        self.changes: dict[str, RoleChange] = {}
        self.families: dict[str, RoleChange] = {}  # Those that are undecided.
        self.unsure: set[str] = set()  # The globs for which a gain is undecided.
        self._shown: set[object] = set()

    def settle(self, role: str) -> None:
        gains, loses = (side.answer(role) for side in self.sides.values())
        self.changes.setdefault(role, RoleChange(role, gains, loses))

    def search(self, key: str, glob: str, grant: RoleGrant, template: Template) -> None:
        """Of the roles that no mapping names, those that the rules spell out are listed. One stands for the rest."""
        if (key, glob, template.key) in self._shown:
            return
        role = None
        try:
            for number, role in enumerate(self.sides[key].unnamed_roles(grant, template, glob, self.named)):
                self.settle(role)
                if number >= _MOST_LISTED or not _is_spelt_out(grant, template, role):
                    break
            else:
                return
        except Undecided as doubt:
            if role is None:
                family = template.family_of(None)
                setattr(
                    self.families.setdefault(family, RoleChange(family, family=family)), key, _doubted(grant, doubt)
                )
                self.unsure |= {glob} if key == "gains" else set()
                return
        self.changes[role].family = template.family_of(role)
        self._shown.add((key, glob, template.key))


def _is_spelt_out(grant: RoleGrant, template: Template, role: str) -> bool:
    read = {piece.field for shape in template.shapes for piece in shape if isinstance(piece, Slot)}
    atoms = (claim.atom for claim in assertions_in(grant.rule) if claim.holds and claim.atom.field in read)
    return any(atom.words and atom.words in role for atom in atoms)


def _doubted(grant: RoleGrant, doubt: Undecided) -> Conclusion:
    return Conclusion(doubt=f"for the mapping {grant.name}, {doubt}")


class _Side:
    """Looks for users who have a role here, and lack it there."""

    def __init__(self, prover: Prover, here: Grants, there: Grants) -> None:
        self._prover, self._here, self._there = prover, here, there
        self._answers: dict[str, Conclusion] = {}
        self._shared = {(grant.rules_text, what) for grant in there.all for what in _effects(grant)}
        ours = {(grant.rules_text, what) for grant in here.all for what in _effects(grant)}
        fragile = ((grant, template) for grant in there.fragile.items for template in grant.fragile)
        # Only these can fail a login there that works here.
        self._breakers = list(
            dict.fromkeys(g for g, template in fragile if (g.rules_text, (template.key,)) not in ours)
        )
        pairs = [(grant, template) for grant in here.all for template in grant.templates if template.shapes]
        self._new = dict.fromkeys(pair for pair in pairs if not self._is_covered(*pair))
        self.open_templates = pairs if self._breakers else list(self._new)

    def _is_covered(self, grant: RoleGrant, template: Template) -> bool:
        """Whether all whom it matches meet the same template there. That settles all of its roles at once."""
        if (grant.rules_text, (template.key,)) in self._shared:
            return True
        if template.key not in self._there.by_template:
            return False
        try:
            return not self._prover.who_gets_one_of(
                self._here, grant, template, RoleSet("*"), missing(self._there, template), ProofBudget()
            )
        except Undecided:
            return False

    def _broken_by(self, breaker: RoleGrant) -> Constraint:
        return Constraint(
            breaker.fails, confirms=lambda user: self._there.logs_in(user) is False, reads=lambda user: breaker.fragile
        )

    def answer(self, role: str) -> Conclusion:
        if role not in self._answers:
            self._answers[role] = self._answer(role)
        return self._answers[role]

    def _answer(self, role: str) -> Conclusion:
        budget, answer, found = ProofBudget(), Conclusion(), dict[RoleGrant, User]()
        for grant, besides in self._questions(role):
            try:
                if grant not in found and (user := self._prover.who_gets(self._here, grant, role, besides, budget)):
                    found[grant] = user
            except Undecided as doubt:
                answer = answer if answer.doubt else _doubted(grant, doubt)
        shown = [self._evidence(user, role) for user in {repr(user): user for user in found.values()}.values()]
        return Conclusion(shown[0], None, tuple(shown[1:])) if shown else answer

    def _questions(self, role: str) -> Iterator[tuple[RoleGrant, Constraint]]:
        givers = self._here.givers(role)
        lack = lacking(self._there, role)
        for grant in (grant for grant in givers if self._is_new(grant, role)):
            yield grant, replace(lack, formula=self._there.uncovered(grant, role))
        yield from ((grant, self._broken_by(breaker)) for breaker in self._breakers for grant in givers)

    def _is_new(self, grant: RoleGrant, role: str) -> bool:
        if role in grant.fields.get("roles", ()):
            return (grant.rules_text, role) not in self._shared
        return any((grant, item) in self._new and item.gives(role) is not False for item in grant.templates)

    def _evidence(self, user: User, role: str) -> Evidence:
        giving = self._here.access(user, self._here.givers(role, user)).effects
        failing = self._there.access(user, ()).effects
        return Evidence(
            user, [item.name for item in giving if role in item.roles], [i.name for i in failing if i.failure]
        )

    def unnamed_roles(self, grant: RoleGrant, template: Template, glob: str, named: Container[str]) -> Iterator[str]:
        """Those that somebody has here only, through this template. Raises `Undecided`.

        Each role is settled by itself and then ruled out, until none is left.
        """
        budget, tried, misses = ProofBudget(), [*grant.named], 0
        ways = [missing(self._there, template)] if (grant, template) in self._new else []
        for besides in (*ways, *map(self._broken_by, self._breakers)):
            ask = partial(self._prover.who_gets_one_of, self._here, grant, template, besides=besides, budget=budget)
            while found := ask(RoleSet(glob, tried)):
                # Templates that agree on plain names may still escape differently.
                odd = _ESCAPED.get(misses)
                role = ((odd and ask(RoleSet(glob, tried, odd))) or found).role
                answer = Conclusion() if role in named else self.answer(role)
                if answer.doubt:
                    raise Undecided(answer.doubt.partition(", ")[2])
                if answer.evidence:
                    yield role
                tried.append(role)
                budget.spend(len(tried) * 200)
                if (misses := misses + (role not in named and not answer.evidence)) > _MOST_TRIES:
                    raise Undecided(_ENDLESS)


def _effects(grant: RoleGrant) -> Iterator[object]:
    yield from grant.fields.get("roles", ())
    yield from ((template.key,) for template in grant.templates)
