"""Finds what is legal in a spec but almost always a mistake. A warning must be rare on correct mappings.

The operator runs these checks on tenants' input. A check is either cheap, which means linear in the size of the spec,
or it pays from the one budget that the spec has, and is skipped if too little is left.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from rolemapper.evaluator import templates
from rolemapper.evaluator.breadth import check_breadth
from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.checks.claims import check_claims
from rolemapper.evaluator.checks.fields import check_fields
from rolemapper.evaluator.checks.names import check_names
from rolemapper.evaluator.checks.role_templates import check_template_names, check_templates
from rolemapper.evaluator.checks.texts import check_texts
from rolemapper.evaluator.checks.usernames import check_excepted_usernames
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.patterns import read_pattern
from rolemapper.models.mapping import parse_template
from rolemapper.models.problems import Path, Problem
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.rules import RULES_PATH, field_tests
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import Json, quote

_STEPS, _BYTES = 20_000, 4 * 2**20
_COMMAND_STEPS, _COMMAND_BYTES = 1_000_000, 64 * 2**20
_MOST_OF_A_KIND = 100


def find_warnings(spec: RoleMappingSpec, *, cheap_only: bool = False) -> list[SpecWarning]:
    """Returns the warnings of a valid spec. The same spec always gives the same warnings."""
    budget = Budget(0) if cheap_only else Budget(_STEPS, _BYTES)
    # The templates have the first use of the budget, because a mistake in one fails logins.
    of_templates = list(islice(check_templates(spec, budget), _MOST_OF_A_KIND))
    checks = (
        check_fields(spec.rules, RULES_PATH, budget),
        check_claims(spec.rules, RULES_PATH),
        check_texts(spec),
        check_names(spec),
        check_breadth(spec.rules, spec.roles, RULES_PATH),
        check_excepted_usernames(spec.rules, RULES_PATH),
        of_templates,
        check_template_names(spec, budget),
    )
    return [warning for check in checks for warning in islice(check, _MOST_OF_A_KIND)]


def has_passed(expires_at: str | None) -> SpecWarning:
    """Returns the warning for an expired spec. `find_warnings` omits it, because a status has the reason Expired."""
    text = f"{expires_at} has passed, so this mapping grants nothing; delete it, or set a later time to renew it."
    return SpecWarning(("spec", "expiresAt"), text, Code.EXPIRED)


def find_refusals(spec: RoleMappingSpec) -> Iterator[Problem]:
    """Yields what Elasticsearch is known to refuse. The operator does not check this, as it depends on the version."""
    if spec.run_as:
        yield Problem(("spec", "runAs"), "Elasticsearch refuses run_as in a role mapping; put it on a role.")
    yield from _refused_patterns(spec.rules, RULES_PATH)
    for index, item in enumerate(spec.role_templates):
        try:
            with suppress(CannotKnow):
                templates.check_keys(template := parse_template(item.template))
                templates.parse(templates.source_of(template))
        except Refused as refusal:
            yield Problem(
                ("spec", "roleTemplates", index, "template"), f"Elasticsearch would refuse this template: {refusal}."
            )


def find_rule_problems(rule: Json) -> Iterator[Problem]:
    """Yields the problems of a rule that is never stored, such as a guarantee's. Most warnings count as problems."""
    yield from _refused_patterns(rule, ())
    for warning in check_fields(rule, ("",), Budget(_COMMAND_STEPS, _COMMAND_BYTES)):
        if warning.code not in (Code.EXCEPT_NULL, Code.REGEX_VERSION):
            yield Problem(warning.path[1:], warning.text)


def _refused_patterns(rule: Json, start: Path) -> Iterator[Problem]:
    for path, field, values in field_tests(rule, start):
        for value in (value for value in values if isinstance(value, str) and value.startswith("/")):
            try:
                with suppress(CannotKnow):
                    read_pattern(value)
            except Refused as refusal:
                yield Problem((*path, field), f"Elasticsearch would refuse {quote(value, 80)}: {refusal}.")
