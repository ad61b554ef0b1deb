"""Warnings about role templates."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rolemapper.evaluator import templates
from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.checks.claims import NESTED_CLAIM, NESTED_CLAIM_FIX, is_nested_claim
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.evaluator.users import is_field
from rolemapper.models.mapping import parse_template
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.rules import RULES_PATH, field_tests
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import Json, quote

_PART_OF_GROUPS = re.compile(r"groups\.(?:size|[0-9]++)")

_TextAndCode = tuple[str, Code] | None


def check_templates(spec: RoleMappingSpec, budget: Budget) -> Iterator[SpecWarning]:
    """Yields a warning for each template whose output does not suit its format."""
    tested = {field for _, field, _ in field_tests(spec.rules, RULES_PATH)} if spec.role_templates else set()
    search_steps = sum(1 + len(field) // 64 for field in tested)  # The cost of searching one template for them.
    for index, item in enumerate(spec.role_templates):
        if found := _check_template(parse_template(item.template), item.format.lower(), tested, search_steps, budget):
            yield SpecWarning(("spec", "roleTemplates", index), *found)


def _check_template(template: Any, format: str, tested: set[str], search_steps: int, budget: Budget) -> _TextAndCode:
    """Renders the template for ordinary users, who are assumed to have every field that the rules test."""
    facts: Json = {"username": "ana", "realm.name": "saml1", "dn": "cn=ana" if "dn" in tested else None}
    try:
        source = templates.source_of(template).lower()
        if format != "json":
            return _check_single_role(source)
        budget.spend(search_steps + len(tested) * len(source) // 256, 100 * len(tested))
        for field in (field for field in tested if field.startswith("metadata.")):
            facts[field] = ["value"] if f"#tojson}}}}{field.lower()}" in source else "value"
        for groups in (["sre"], ["sre", "ops"], *([] if "groups" in tested else [[]])):
            templates.roles_from(template, format, facts | {"groups": groups}, budget)
    except LoginFails as failure:
        text = (
            f"logins would fail: for a plain user, {failure}. Correct the template, or make the rules require the "
            "fields that it needs."
        )
        return text, Code.TEMPLATE_FAILS_LOGIN
    except (CannotKnow, Refused):
        pass
    return None


def _check_single_role(source: str) -> _TextAndCode:
    """Checks a template whose whole output is the name of one role. `source` is in lower case."""
    if "{{#tojson}}groups" in source:
        return "tojson makes a list, which format string takes as one role; set format to json.", Code.TEMPLATE_FORMAT
    # Mustache may drop a line break beside a section or a comment.
    blanks = " " if re.search(r"\{\{[#^!]", source) else " \t\n"
    if source != source.strip(blanks):
        cause = "the source starts or ends with a space or a line break, which becomes part of the role's name"
        return f"{cause}; remove it. In YAML, write |- instead of |.", Code.SURROUNDING_SPACE
    return None


def check_template_names(spec: RoleMappingSpec, budget: Budget) -> Iterator[SpecWarning]:
    """Yields a warning for each name in a template that is not a field of a user, a param or a function."""
    for index, item in enumerate(spec.role_templates):
        for name, in_section in _undefined_names(parse_template(item.template), budget).items():
            text = f"{quote(name[:80], 80)} {_explain_name(name, in_section=in_section)}"
            yield SpecWarning(("spec", "roleTemplates", index), text, Code.UNKNOWN_FIELD)


def _explain_name(name: str, *, in_section: bool) -> str:
    owner, _, last = name.rpartition(".")
    if templates.is_java_method(last) and (owner or in_section) and not owner.startswith(("metadata.", "realm")):
        return (
            "is not a field of a user or a function of templates. Some versions of Elasticsearch, such as 8.19, "
            "call the Java method of that name, and others give empty text; have the realm send the value "
            "exactly as the role name needs it."
        )
    if is_nested_claim(name):
        return f"gives empty text. {NESTED_CLAIM}; {NESTED_CLAIM_FIX}"
    return (
        "is not a field of a user, a key of params or a function, so it has no value; use username, dn, groups, "
        "realm.name or metadata.<key>. The only functions are tojson, join and url."
    )


def _undefined_names(template: Any, budget: Budget) -> dict[str, bool]:
    """Returns the template's undefined names, and for each whether it is used inside a section."""
    params = templates.params_of(template)

    def is_param(name: str) -> bool:
        return name in params or name.partition(".")[0] in params

    undefined: dict[str, bool] = {}
    with suppress(CannotKnow, Refused):
        for name, sections in templates.names_in(templates.source_of(template), budget):
            if _is_user_value(name) or is_param(name):
                continue
            budget.spend(sum(1 + len(section) // 256 for section in sections))
            # Inside a section over a param, a name may be a key of that param.
            if not any(map(is_param, sections)):
                undefined[name] = undefined.get(name, False) or bool(sections)
    return undefined


def _is_user_value(name: str) -> bool:
    return name == "." or bool(_PART_OF_GROUPS.fullmatch(name)) or (is_field(name) and not is_nested_claim(name))
