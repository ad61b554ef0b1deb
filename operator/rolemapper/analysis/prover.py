"""The two questions behind every proof: can a mapping give a certain role, and can it give any role of a set?"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from rolemapper.analysis.budget import ProofBudget
from rolemapper.analysis.fields import Fields
from rolemapper.analysis.formulas import Formula, all_of
from rolemapper.analysis.grants import Grants, RoleGrant
from rolemapper.analysis.roles import RoleSet
from rolemapper.analysis.search import Clauses, LazyClauses, Question, find_user
from rolemapper.analysis.templates import Template
from rolemapper.evaluator.access import evaluate
from rolemapper.evaluator.breadth import realms_in
from rolemapper.evaluator.users import User

# A callback that takes the amount of work done, and the total.
Progress = Callable[[int, int], None]


class Example(NamedTuple):
    """A user, and a role that the user gets."""

    user: User
    role: str


@dataclass(frozen=True)
class Constraint:
    """A further condition that the user must meet. Its first three fields are like those of a `Question`."""

    formula: Formula = True
    clauses: LazyClauses = lambda user: {}
    confirms: Callable[[User], bool] = lambda user: True
    reads: Callable[[User], Iterable[Template]] = lambda user: ()  # The templates that the condition depends on.


def lacking(grants: Grants, role: str, *, but: RoleGrant | None = None) -> Constraint:
    """Returns the constraint that no mapping other than `but` gives the user the role."""
    clauses = partial(grants.no_role_clauses, role=role, but=but)

    def reads(user: User) -> list[Template]:
        return [template for grant in grants.givers(role, user)[:8] for template in grant.templates]

    return Constraint(True, clauses, lambda user: grants.has(user, role, but=but) is False, reads)


def missing(grants: Grants, template: Template, *, but: RoleGrant | None = None) -> Constraint:
    """Returns the constraint that the user matches no mapping with this template, other than `but`."""
    clauses = partial(grants.no_template_clauses, template=template, but=but)
    return Constraint(True, clauses, lambda user: not clauses(user))


class Prover:
    """A finder of users who get roles.

    Each method returns None if it proves that there is no such user, and raises `Undecided` if it cannot tell.
    """

    def __init__(self, *sets: Grants) -> None:
        rules = (grant.fields.get("rules") for grants in sets for grant in grants.all[:200])
        realms = Counter(realm for rule in rules for realm in realms_in(rule) if not set(realm) & set("*/"))
        self._fields = Fields([realm for realm, _ in realms.most_common(8)])

    def anyone(self, formula: Formula, confirms: Callable[[User], bool], budget: ProofBudget) -> User | None:
        return find_user(Question(formula, lambda user: {}, confirms, lambda user: iter(())), self._fields, budget)

    def who_gets(
        self, grants: Grants, grant: RoleGrant, role: str, constraint: Constraint, budget: ProofBudget
    ) -> User | None:
        """Returns a user who gets the role from this mapping, can log in, and meets the constraint."""

        def gives(user: User) -> bool:
            return role in evaluate({"": grant.fields}, user, hints=False).roles

        return self._ask(grants, grant, grant.gives(role), gives, lambda: [role], constraint, budget)

    def who_gets_one_of(
        self,
        grants: Grants,
        grant: RoleGrant,
        template: Template,
        roles: RoleSet,
        constraint: Constraint,
        budget: ProofBudget,
    ) -> Example | None:
        def given(user: User) -> list[str]:
            found = (role for role in template.roles_for(user) if role in roles and role.isprintable())
            return sorted(found, key=lambda role: role in grant.named)

        def gives(user: User) -> bool:
            return bool(given(user)) and given(user)[0] in evaluate({"": grant.fields}, user, hints=False).roles

        formula = template.may_give(roles, budget)
        user = self._ask(grants, grant, formula, gives, lambda: template.samples(roles, budget), constraint, budget)
        return Example(user, given(user)[0]) if user else None

    def _ask(
        self,
        grants: Grants,
        grant: RoleGrant,
        formula: Formula,
        gives: Callable[[User], bool],
        likely_roles: Callable[[], list[str]],
        constraint: Constraint,
        budget: ProofBudget,
    ) -> User | None:
        def clauses(user: User) -> Clauses:
            return {**grants.login_clauses(user), **constraint.clauses(user)}

        def confirms(user: User) -> bool:
            budget.spend(20)
            return gives(user) and grants.logs_in(user) is True and constraint.confirms(user)

        def variations(user: User) -> Iterator[User]:
            fragile = (template for other in grants.fragile.near(user)[:8] for template in other.fragile)
            for template in dict.fromkeys((*grant.templates, *constraint.reads(user), *fragile)):
                for role in likely_roles()[:3]:
                    yield from template.variations(user, role)

        budget.add_mapping()
        whole = all_of([grant.rule, formula, constraint.formula])
        return find_user(Question(whole, clauses, confirms, variations), self._fields, budget)
