"""Warnings about role templates."""

from collections.abc import Iterator
from typing import Any

from rolemapper.evaluator import templates
from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.models.cautions import Caution, Code
from rolemapper.models.jsontext import Json
from rolemapper.models.mapping import parse_template
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.rules import RULES_PATH, field_tests

_Doubt = tuple[str, Code] | None


def check_templates(spec: RoleMappingSpec, budget: Budget) -> Iterator[Caution]:
    """Yields a warning for each template whose output does not suit its format."""
    tested = {field for _, field, _ in field_tests(spec.rules, RULES_PATH)} if spec.role_templates else set()
    search_steps = sum(1 + len(field) // 64 for field in tested)  # To look for each of them in one template.
    for index, item in enumerate(spec.role_templates):
        if doubt := _template_doubt(parse_template(item.template), item.format.lower(), tested, search_steps, budget):
            yield Caution(("spec", "roleTemplates", index), *doubt)


def _template_doubt(template: Any, format: str, tested: set[str], search_steps: int, budget: Budget) -> _Doubt:
    """Tries it on plain users. What the rules test, such a user is taken to have."""
    facts: Json = {"username": "ana", "realm.name": "saml1", "dn": "cn=ana" if "dn" in tested else None}
    try:
        source = templates.source_of(template).lower()
        if format != "json":
            text = "tojson makes a list, which format string takes as one role; set format to json."
            return (text, Code.TEMPLATE_FORMAT) if "{{#tojson}}groups" in source else None
        budget.spend(search_steps + len(tested) * len(source) // 256, 100 * len(tested))
        for field in (field for field in tested if field.startswith("metadata.")):
            facts[field] = ["value"] if f"#tojson}}}}{field.lower()}" in source else "value"
        for groups in (["sre"], ["sre", "ops"], *([] if "groups" in tested else [[]])):
            templates.roles_from(template, format, facts | {"groups": groups}, budget)
    except LoginFails as failure:
        text = f"logins would fail: for a plain user, {failure}. Correct it, or let the rules require what it needs."
        return text, Code.TEMPLATE_FAILS_LOGIN
    except (CannotKnow, Refused):
        return None
    return None
