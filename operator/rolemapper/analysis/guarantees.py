"""Checks a guarantee, which says that nobody gets a role without matching a given rule."""

from collections.abc import Iterator
from typing import NamedTuple

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.formulas import negated, of_rule
from rolemapper.analysis.grants import Grants, RoleGrant
from rolemapper.analysis.prover import Constraint, Example, Prover
from rolemapper.analysis.roles import RoleSet, is_glob
from rolemapper.evaluator.matching import judge
from rolemapper.text.globs import compile_glob
from rolemapper.text.jsontext import Json


class GuaranteeResult(NamedTuple):
    """The result of checking a guarantee. With no example and no doubt, the guarantee is proved."""

    example: Example | None = None
    mapping: str | None = None  # The mapping that gives the example its role, or that the doubt is about.
    doubt: str | None = None

    @property
    def holds(self) -> bool:
        return not (self.example or self.doubt)


def not_matching(rule: Json) -> Constraint:
    """Returns the constraint that the user does not match the rule."""
    return Constraint(
        negated(of_rule(rule)), confirms=lambda user: judge(rule, user.facts(), hints=False).matched is False
    )


def check_guarantee(grants: Grants, glob: str, only_if: Json) -> GuaranteeResult:
    """Checks that everyone who gets a role that matches the glob also matches the rule `only_if`."""
    prover, budget, result = Prover(grants), ProofBudget(), GuaranteeResult()
    outside = not_matching(only_if)

    def examples(grant: RoleGrant) -> Iterator[Example | None]:
        for role in filter(compile_glob(glob).fullmatch, grant.named) if is_glob(glob) else [glob]:
            user = prover.who_gets(grants, grant, role, outside, budget)
            yield Example(user, role) if user else None
        for template in grant.templates if is_glob(glob) else ():
            yield prover.who_gets_one_of(grants, grant, template, RoleSet(glob, grant.named), outside, budget)

    for grant in grants.all if is_glob(glob) else grants.givers(glob):
        try:
            if example := next(filter(None, examples(grant)), None):
                return GuaranteeResult(example, grant.name)
        except Undecided as doubt:
            result = result if result.doubt else GuaranteeResult(None, grant.name, str(doubt))
    return result


def matches_everyone(rule: Json) -> bool:
    """Returns whether it is proved that every user matches the rule."""
    everyone = Grants({"everyone": {"enabled": True, "roles": ["any"], "rules": {"all": []}}})
    return check_guarantee(everyone, "any", rule).holds
