"""Finds who gains and who loses each role between two sets of mappings."""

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

# These roles are checked even if no mapping names them, because a template could give them.
ALWAYS_ASKED = ("superuser",)

_MOST_TRIES = 12
_MOST_LISTED = 20
_ESCAPED = {3: '*"*', 4: "*\\*"}  # After this many misses, try a role with a character that Mustache escapes.
_ENDLESS = "two templates give role names of the same pattern, and cannot be compared for every name"


class Evidence(NamedTuple):
    """A user who has a role under one set of mappings, and lacks it under the other."""

    user: User
    through: list[str]  # The mappings that give the role, in the set where the user has it.
    failing: list[str]  # The mappings that fail the user's login, in the other set.
    since: float | None = None  # If the difference does not exist yet, a later time by which it does.


class Conclusion(NamedTuple):
    """Whether anyone gains a role, or whether anyone loses it. With no evidence and no doubt, nobody does."""

    evidence: Evidence | None = None
    doubt: str | None = None
    more: tuple[Evidence, ...] = ()  # Further users, who get the role through other mappings.


@dataclass
class RoleChange:
    """Who gains and who loses one role."""

    role: str
    gains: Conclusion = field(default_factory=Conclusion)
    loses: Conclusion = field(default_factory=Conclusion)
    family: str | None = None  # If a template gives the role, a glob for the similar roles that it represents.


@dataclass
class Changes:
    """The result of comparing two sets of mappings."""

    roles: list[RoleChange]
    denied: list[str]  # The denied globs that match a role which somebody gains, or may gain.
    directions: "dict[str, Direction]" = field(default_factory=dict, compare=False, repr=False)  # For more questions.


def compare(
    old: Mapping[str, Json], new: Mapping[str, Json], denied: Sequence[str] = (), progress: Progress | None = None
) -> Changes:
    """Returns who gains and who loses each role, and which of the `denied` globs match a role that is gained."""
    comparison = _Comparison(Grants(old), Grants(new), [glob for glob in denied if not is_glob(glob)])
    tasks = [partial(comparison.compare_role, role) for role in comparison.named]
    for key, glob in dict.fromkeys([("gains", "*"), ("loses", "*"), *(("gains", g) for g in denied if is_glob(g))]):
        tasks += [partial(comparison.search, key, glob, *pair) for pair in comparison.directions[key].open_templates]
    for done, task in enumerate(tasks):
        task()
        if progress:
            progress(done, len(tasks))
    changes = [change for change in comparison.changes.values() if any((*change.gains, *change.loses))]
    gained = [change.role for change in changes if any(change.gains)]
    refused = [glob for glob in denied if glob in comparison.unsure or any(map(compile_glob(glob).fullmatch, gained))]
    roles = sorted([*changes, *comparison.families.values()], key=lambda change: change.role)
    return Changes(roles, refused, comparison.directions)


def directions_between(before: Grants, after: Grants) -> "dict[str, Direction]":
    """Returns the search for those who gain, and the search for those who lose."""
    prover = Prover(after, before)
    return {"gains": Direction(prover, after, before), "loses": Direction(prover, before, after)}


class _Comparison:
    def __init__(self, before: Grants, after: Grants, asked: Sequence[str]) -> None:
        self.directions = directions_between(before, after)
        self.named = dict.fromkeys([*before.by_role, *after.by_role, *ALWAYS_ASKED, *asked])
        self.changes: dict[str, RoleChange] = {}
        self.families: dict[str, RoleChange] = {}  # The families of roles that are undecided, by their glob.
        self.unsure: set[str] = set()  # The globs for which a gain is undecided.
        self._shown: set[object] = set()

    def compare_role(self, role: str) -> None:
        gains, loses = (direction.conclude(role) for direction in self.directions.values())
        self.changes.setdefault(role, RoleChange(role, gains, loses))

    def search(self, key: str, glob: str, grant: RoleGrant, template: Template) -> None:
        """Records the changes to roles that a template gives and that no mapping names.

        Each role that the rules list explicitly is recorded. One more role represents all the others.
        """
        if (key, glob, template.key) in self._shown:
            return
        role = None
        try:
            for number, role in enumerate(self.directions[key].unnamed_roles(grant, template, glob, self.named)):
                self.compare_role(role)
                if number >= _MOST_LISTED or not _is_listed_in_rules(grant, template, role):
                    break
            else:
                return
        except Undecided as doubt:
            if role is None:
                family = template.family_of(None)
                change = self.families.setdefault(family, RoleChange(family, family=family))
                setattr(change, key, _undecided(grant, doubt))
                if key == "gains":
                    self.unsure.add(glob)
                return
        self.changes[role].family = template.family_of(role)
        self._shown.add((key, glob, template.key))


def _is_listed_in_rules(grant: RoleGrant, template: Template, role: str) -> bool:
    read = {piece.field for shape in template.shapes for piece in shape if isinstance(piece, Slot)}
    atoms = (item.atom for item in assertions_in(grant.rule) if item.holds and item.atom.field in read)
    return any(atom.words and atom.words in role for atom in atoms)


def _undecided(grant: RoleGrant, doubt: Undecided) -> Conclusion:
    return Conclusion(doubt=f"for the mapping {grant.name}, {doubt}")


class Direction:
    """One direction of a comparison. It looks for users who have a role in `here` and lack it in `there`."""

    def __init__(self, prover: Prover, here: Grants, there: Grants) -> None:
        self.prover, self.here, self.there = prover, here, there
        self._conclusions: dict[str, Conclusion] = {}
        self._doubts: dict[str, str] = {}  # For each role, why its first undecided question was undecided.
        self._shared = {(grant.rules_text, what) for grant in there.all for what in _effects(grant)}
        ours = {(grant.rules_text, what) for grant in here.all for what in _effects(grant)}
        fragile = ((grant, template) for grant in there.fragile.items for template in grant.fragile)
        # Only these mappings can fail a login in `there` that works in `here`.
        breakers = (grant for grant, template in fragile if (grant.rules_text, (template.key,)) not in ours)
        self.breakers = list(dict.fromkeys(breakers))
        pairs = [(grant, template) for grant in here.all for template in grant.templates if template.shapes]
        self._new = dict.fromkeys(pair for pair in pairs if not self._is_covered(*pair))
        self.open_templates = pairs if self.breakers else list(self._new)

    def _is_covered(self, grant: RoleGrant, template: Template) -> bool:
        """Returns whether every user of this mapping gets the same template in `there`, and so the same roles."""
        if (grant.rules_text, (template.key,)) in self._shared:
            return True
        if template.key not in self.there.by_template:
            return False
        constraint = missing(self.there, template)
        try:
            return not self.prover.who_gets_one_of(self.here, grant, template, RoleSet("*"), constraint, ProofBudget())
        except Undecided:
            return False

    def broken_by(self, breaker: RoleGrant) -> Constraint:
        """Returns the constraint that this mapping fails the user's login in `there`."""
        return Constraint(
            breaker.fails, confirms=lambda user: self.there.logs_in(user) is False, reads=lambda user: breaker.fragile
        )

    def also_gives(self, grant: RoleGrant, role: str) -> bool:
        """Tells whether a mapping in `there` has the same rules as this one, and lists the role."""
        return (grant.rules_text, role) in self._shared

    def conclude(self, role: str) -> Conclusion:
        if role not in self._conclusions:
            self._conclusions[role] = self._prove(role)
        return self._conclusions[role]

    def _prove(self, role: str) -> Conclusion:
        budget, conclusion, found = ProofBudget(), Conclusion(), dict[RoleGrant, User]()
        for grant, constraint in self._questions(role):
            try:
                if grant not in found and (user := self.prover.who_gets(self.here, grant, role, constraint, budget)):
                    found[grant] = user
            except Undecided as doubt:
                if not conclusion.doubt:
                    conclusion, self._doubts[role] = _undecided(grant, doubt), str(doubt)
        shown = [self._evidence(user, role) for user in {repr(user): user for user in found.values()}.values()]
        return Conclusion(shown[0], None, tuple(shown[1:])) if shown else conclusion

    def _questions(self, role: str) -> Iterator[tuple[RoleGrant, Constraint]]:
        givers = self.here.givers(role)
        lack = lacking(self.there, role)
        for grant in (grant for grant in givers if self._is_new(grant, role)):
            yield grant, replace(lack, formula=self.there.uncovered(grant, role))
        yield from ((grant, self.broken_by(breaker)) for breaker in self.breakers for grant in givers)

    def _is_new(self, grant: RoleGrant, role: str) -> bool:
        if role in grant.fields.get("roles", ()):
            return not self.also_gives(grant, role)
        return any((grant, item) in self._new and item.gives(role) is not False for item in grant.templates)

    def _evidence(self, user: User, role: str) -> Evidence:
        here = self.here.access(user, self.here.givers(role, user)).effects
        failing = [effect.name for effect in self.there.access(user, ()).effects if effect.failure]
        return Evidence(user, [effect.name for effect in here if role in effect.roles], failing)

    def unnamed_roles(self, grant: RoleGrant, template: Template, glob: str, named: Container[str]) -> Iterator[str]:
        """Yields the roles outside `named` that this template gives to somebody in `here` only.

        Each role that is found is checked and then excluded, until none is left. Raises `Undecided`.
        """
        budget, tried, misses = ProofBudget(), [*grant.named], 0
        uncovered = [missing(self.there, template)] if (grant, template) in self._new else []
        who_gets = partial(self.prover.who_gets_one_of, self.here, grant, template)
        for constraint in (*uncovered, *map(self.broken_by, self.breakers)):
            ask = partial(who_gets, constraint=constraint, budget=budget)
            while found := ask(RoleSet(glob, tried)):
                # Templates that agree on plain names may still escape differently.
                odd = _ESCAPED.get(misses)
                role = ((odd and ask(RoleSet(glob, tried, odd))) or found).role
                conclusion = Conclusion() if role in named else self.conclude(role)
                if conclusion.doubt:
                    raise Undecided(self._doubts[role])
                if conclusion.evidence:
                    yield role
                tried.append(role)
                budget.spend(len(tried) * 200)
                if role not in named and not conclusion.evidence:
                    misses += 1
                if misses > _MOST_TRIES:
                    raise Undecided(_ENDLESS)


def _effects(grant: RoleGrant) -> Iterator[object]:
    yield from grant.fields.get("roles", ())
    yield from ((template.key,) for template in grant.templates)
