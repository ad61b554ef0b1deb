"""The two questions from which every statement is built: can this mapping give that role, or one of those roles?"""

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
from rolemapper.analysis.search import LazyClauses, Question, find_user
from rolemapper.analysis.templates import Template
from rolemapper.evaluator.access import evaluate
from rolemapper.evaluator.breadth import realms_in
from rolemapper.evaluator.users import User

# It is told how much is done, of how much.
Progress = Callable[[int, int], None]


class Example(NamedTuple):
    user: User
    role: str


@dataclass(frozen=True)
class Constraint:
    """What else is asked of the user."""

    formula: Formula = True
    demands: LazyClauses = lambda user: {}
    confirms: Callable[[User], bool] = lambda user: True
    reads: Callable[[User], Iterable[Template]] = lambda user: ()  # Templates that it turns on.


def lacking(grants: Grants, role: str, *, but: RoleGrant | None = None) -> Constraint:
    """The user does not get the role from these."""
    demands = partial(grants.demand_lack, role=role, but=but)
    return Constraint(
        True, demands, lambda user: grants.has(user, role, but=but) is False, partial(_templates_for, grants, role)
    )


def _templates_for(grants: Grants, role: str, user: User) -> list[Template]:
    return [template for grant in grants.givers(role, user)[:8] for template in grant.templates]


def missing(grants: Grants, template: Template, *, but: RoleGrant | None = None) -> Constraint:
    """The user matches none of these that has the same template."""
    demands = partial(grants.demand_no_template, template=template, but=but)
    return Constraint(True, demands, lambda user: not demands(user))


class Prover:
    """Its questions give None for a proof that there is no such user, and raise `Undecided` if they cannot tell."""

    def __init__(self, *sets: Grants) -> None:
        rules = (grant.fields.get("rules") for grants in sets for grant in grants.all[:200])
        realms = Counter(realm for rule in rules for realm in realms_in(rule) if not set(realm) & set("*/"))
        self._fields = Fields([realm for realm, _ in realms.most_common(8)])

    def anyone(self, formula: Formula, confirms: Callable[[User], bool], budget: ProofBudget) -> User | None:
        return find_user(Question(formula, lambda user: {}, confirms, lambda user: iter(())), self._fields, budget)

    def who_gets(
        self, grants: Grants, grant: RoleGrant, role: str, besides: Constraint, budget: ProofBudget
    ) -> User | None:
        def gives(user: User) -> bool:
            return role in evaluate({"": grant.fields}, user, hints=False).roles

        return self._ask(grants, grant, grant.gives(role), gives, lambda: [role], besides, budget)

    def who_gets_one_of(
        self,
        grants: Grants,
        grant: RoleGrant,
        template: Template,
        roles: RoleSet,
        besides: Constraint,
        budget: ProofBudget,
    ) -> Example | None:
        def given(user: User) -> list[str]:
            found = (role for role in template.roles_for(user) if role in roles and role.isprintable())
            return sorted(found, key=lambda role: role in grant.named)

        def gives(user: User) -> bool:
            return bool(given(user)) and given(user)[0] in evaluate({"": grant.fields}, user, hints=False).roles

        formula = template.may_give(roles, budget)
        user = self._ask(grants, grant, formula, gives, lambda: template.samples(roles, budget), besides, budget)
        return Example(user, given(user)[0]) if user else None

    def _ask(
        self,
        grants: Grants,
        grant: RoleGrant,
        formula: Formula,
        gives: Callable[[User], bool],
        likely_roles: Callable[[], list[str]],
        besides: Constraint,
        budget: ProofBudget,
    ) -> User | None:
        def confirms(user: User) -> bool:
            budget.spend(20)
            return gives(user) and grants.logs_in(user) is True and besides.confirms(user)

        def variations(user: User) -> Iterator[User]:
            fragile = (template for other in grants.fragile.near(user)[:8] for template in other.fragile)
            for template in dict.fromkeys((*grant.templates, *besides.reads(user), *fragile)):
                for role in likely_roles()[:3]:
                    yield from template.variations(user, role)

        budget.add_mapping()
        question = Question(
            all_of([grant.rule, formula, besides.formula]),
            lambda user: {**grants.demand_login(user), **besides.demands(user)},
            confirms,
            variations,
        )
        return find_user(question, self._fields, budget)
