"""Finds a user who has some roles under one set of mappings, and none of some combinations under another."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.changes import Conclusion, Direction, Evidence
from rolemapper.analysis.formulas import Formula, all_of, any_of, negated
from rolemapper.analysis.grants import Grants, RoleGrant
from rolemapper.analysis.index import Index
from rolemapper.analysis.prover import Constraint
from rolemapper.analysis.search import Clauses
from rolemapper.analysis.templates import Template
from rolemapper.evaluator.access import Access
from rolemapper.evaluator.users import User

# Each combination is a set of roles that together give a privilege.
Combinations = frozenset[frozenset[str]]

_MOST_READ = 8


def also_having(constraint: Constraint, grants: Grants, role: str) -> Constraint:
    """Returns the constraint with the further condition that the user gets the role from these mappings."""
    givers = grants.givers(role)
    return Constraint(
        all_of([constraint.formula, any_of(all_of([grant.rule, grant.gives(role)]) for grant in givers)]),
        constraint.clauses,
        lambda user: grants.has(user, role) is True and constraint.confirms(user),
        lambda user: [*constraint.reads(user), *(item for grant in givers[:_MOST_READ] for item in grant.templates)],
    )


class CombinationSearch:
    """The questions about combinations of roles, in one direction of a comparison."""

    def __init__(self, direction: Direction) -> None:
        self._direction, self._here, self._there = direction, direction.here, direction.there
        self._accesses: dict[str, Access] = {}

    def conclude(self, held: tuple[str, ...], lacked: Combinations, kept: str | None = None) -> Conclusion:
        """Looks for a user who has all of `held` here, and who has `kept` but none of `lacked` there."""
        direction, budget, conclusion = self._direction, ProofBudget(), Conclusion()
        if kept and covers(lacked, [kept]):
            return conclusion
        by_name = [direction.conclude(role) for role in held if covers(lacked, held)]
        if by_name and not any(map(any, by_name)):
            return conclusion  # Everyone who has these roles here has them there too, and they are enough there.
        # Those who are new to the role are the likeliest, and they have been found already.
        newcomers = direction.conclude(held[0]) if len(held) == 1 and not kept else conclusion
        for found in filter(None, (newcomers.evidence, *newcomers.more)):
            if self._lacks(lacked, found.user):
                return Conclusion(found)
        for grant, constraint in self._questions(held[0], lacked):
            for grants, role in (*((self._here, role) for role in held[1:]), *([(self._there, kept)] if kept else ())):
                constraint = also_having(constraint, grants, role)
            try:
                if user := direction.prover.who_gets(self._here, grant, held[0], constraint, budget):
                    return Conclusion(self._evidence(user, held))
            except Undecided as doubt:
                conclusion = Conclusion(doubt=conclusion.doubt or f"for the mapping {grant.name}, {doubt}")
        return conclusion

    def access_there(self, user: User) -> Access:
        if (key := repr(vars(user))) not in self._accesses:
            self._accesses[key] = self._there.access(user, self._index.near(user))
        return self._accesses[key]

    @cached_property
    def _index(self) -> Index[RoleGrant]:
        index = Index[RoleGrant](lambda grant: grant.rule)
        index.items = self._there.all
        return index

    def _questions(self, role: str, lacked: Combinations) -> Iterator[tuple[RoleGrant, Constraint]]:
        direction, givers = self._direction, self._here.givers(role)
        enough = sorted(other for roles in lacked if len(roles) == 1 for other in roles if other in self._there.by_role)
        lack = Constraint(True, partial(self._clauses, lacked), partial(self._lacks, lacked), self._templates)
        for grant in givers:
            if not any(direction.also_gives(grant, other) for other in enough):
                left = (self._there.uncovered(grant, other) for other in enough[:_MOST_READ])
                yield grant, replace(lack, formula=all_of(left))
        yield from ((grant, direction.broken_by(breaker)) for breaker in direction.breakers for grant in givers)

    def _in_reach(self, lacked: Combinations, user: User) -> list[list[str]]:
        """Returns the combinations that the user has there, or may have."""
        access = self.access_there(user)
        roles = {role for effect in access.effects for role in (*effect.roles, *effect.possible)}
        unbounded = any(effect.unbounded for effect in access.effects)
        return sorted(sorted(combination) for combination in lacked if unbounded or combination <= roles)

    def _lacks(self, lacked: Combinations, user: User) -> bool:
        return all(
            any(self._there.has(user, role) is False for role in roles) for roles in self._in_reach(lacked, user)
        )

    def _clauses(self, lacked: Combinations, user: User) -> Clauses:
        facts = user.facts()

        def givers(role: str) -> list[tuple[RoleGrant, str]]:
            return [(grant, role) for grant in self._there.givers(role, user) if grant.may_match(facts)]

        ways = (way for roles in self._in_reach(lacked, user) for way in product(*map(givers, roles)))
        return {way: partial(_not_all, way) for way in ways}

    def _templates(self, user: User) -> list[Template]:
        return [template for grant in self._index.near(user) for template in grant.templates][:_MOST_READ]

    def _evidence(self, user: User, held: Sequence[str]) -> Evidence:
        givers = dict.fromkeys(grant for role in held for grant in self._here.givers(role, user))
        through = [effect.name for effect in self._here.access(user, givers).effects if set(held) & set(effect.roles)]
        return Evidence(user, through, [item.name for item in self.access_there(user).effects if item.failure])


def covers(combinations: Combinations, roles: Collection[str]) -> bool:
    """Tells whether somebody with these roles has one of the combinations."""
    return any(combination.issubset(roles) for combination in combinations)


def _not_all(way: Sequence[tuple[RoleGrant, str]]) -> Formula:
    return negated(all_of(part for grant, role in way for part in (grant.rule, grant.gives(role))))
