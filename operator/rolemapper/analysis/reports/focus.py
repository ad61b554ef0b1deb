"""Works out which mappings `rolemapper explain` should draw attention to: by their roles, or as near matches."""

from collections.abc import Iterator
from dataclasses import replace

from rolemapper.analysis.budget import ProofBudget, Undecided
from rolemapper.analysis.roles import RoleSet
from rolemapper.analysis.templates import template_of
from rolemapper.evaluator.access import LOCAL, Effect
from rolemapper.evaluator.matching import Verdict, any_of, negate
from rolemapper.evaluator.users import is_field
from rolemapper.text.jsontext import Json


def named_roles(effect: Effect, fields: Json) -> list[str]:
    """Returns the roles that the mapping lists, and those that its templates make for this user."""
    return sorted({*fields.get("roles", ()), *effect.roles, *effect.possible})


def could_give(effect: Effect, fields: Json, roles: RoleSet) -> bool:
    """Tells whether the mapping could give one of the roles to any user. When in doubt, it could."""
    if any(role in roles for role in named_roles(effect, fields)):
        return True
    try:
        return any(template_of(item).samples(roles, ProofBudget()) for item in fields.get("role_templates", ()))
    except Undecided:
        return True


def has_hint(verdict: Verdict) -> bool:
    """Tells whether any failed test in the rule has a note for the reader."""
    return (verdict.matched is False and bool(verdict.note)) or any(map(has_hint, verdict.children))


def near_misses(effect: Effect) -> list[Verdict]:
    """Returns the tests that nearly matched, if no other test keeps the user from matching the mapping."""
    verdict = effect.verdict
    if not effect.enabled or verdict.matched is not False or verdict.note == LOCAL:
        return []
    return [] if _result_if_fixed(verdict) is False else list(_near_tests(verdict))


def _is_near(verdict: Verdict) -> bool:
    # The note on a field that does not exist is the same for every user, so it says nothing about this one.
    return verdict.operator == "field" and verdict.matched is False and bool(verdict.note) and is_field(verdict.field)


def _near_tests(verdict: Verdict) -> Iterator[Verdict]:
    if _is_near(verdict):
        yield verdict
    elif verdict.matched is False and verdict.operator != "except":
        for child in verdict.children:
            yield from _near_tests(child)


def _result_if_fixed(verdict: Verdict) -> bool | None:
    if verdict.matched is not False or verdict.operator not in ("all", "any"):
        return _is_near(verdict) or verdict.matched
    results = list(map(_result_if_fixed, verdict.children))
    return any_of(results) if verdict.operator == "any" else negate(any_of(map(negate, results)))


def unmet_rule(verdict: Verdict) -> Json:
    """Returns the conditions of a failed rule that the user certainly does not meet, as a rule."""
    return _as_rule(_only_unmet(verdict))


def _only_unmet(verdict: Verdict) -> Verdict:
    if verdict.operator == "except":
        return verdict
    return replace(verdict, children=tuple(_only_unmet(child) for child in verdict.children if child.matched is False))


def _as_rule(verdict: Verdict) -> Json:
    if verdict.operator == "field":
        return {"field": {verdict.field: verdict.expected}}
    rules = list(map(_as_rule, verdict.children))
    if verdict.operator == "except":
        return {"except": rules[0] if len(rules) == 1 else {"all": rules}}
    return {verdict.operator: rules} if verdict.operator in ("all", "any") else {}
