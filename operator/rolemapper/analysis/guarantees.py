"""Whether nobody gets a role without matching a rule."""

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
    """With no example and no doubt, it is proved."""

    example: Example | None = None
    mapping: str | None = None  # That lets the example in, or that the doubt is about.
    doubt: str | None = None

    @property
    def holds(self) -> bool:
        return not (self.example or self.doubt)


def check_guarantee(grants: Grants, glob: str, only_if: Json) -> GuaranteeResult:
    prover, budget, outcome = Prover(grants), ProofBudget(), GuaranteeResult()
    outside = Constraint(
        negated(of_rule(only_if)), confirms=lambda user: judge(only_if, user.facts(), hints=False).matched is False
    )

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
            outcome = outcome if outcome.doubt else GuaranteeResult(None, grant.name, str(doubt))
    return outcome


def matches_everyone(rule: Json) -> bool:
    """Whether it is proved that every user matches the rule."""
    everyone = Grants({"everyone": {"enabled": True, "roles": ["any"], "rules": {"all": []}}})
    return check_guarantee(everyone, "any", rule).holds
