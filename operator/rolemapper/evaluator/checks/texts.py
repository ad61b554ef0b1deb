"""Warnings about text that is not what its author meant to write. All of these checks are linear in the text."""

import re
from collections.abc import Iterator
from contextlib import suppress

from rolemapper.evaluator import templates
from rolemapper.evaluator.errors import CannotKnow
from rolemapper.models.mapping import parse_template
from rolemapper.models.problems import Path
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.rules import RULES_PATH, field_tests
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.characters import find_confusable
from rolemapper.text.jsontext import quote
from rolemapper.text.variables import find_placeholder, find_variable

_TAG = re.compile(r"\{\{[^{}]*+\}\}")


def check_texts(spec: RoleMappingSpec) -> Iterator[SpecWarning]:
    """Yields a warning for each text with a confusable character, or with a part that was not filled in."""
    for path, text in _texts(spec):
        yield from check_text(path, text)


def check_text(path: Path, text: str) -> Iterator[SpecWarning]:
    """Yields the same warnings for one text of a spec."""
    if confusable := find_confusable(text):
        message = f"{quote(text[:80], 80)} has {confusable}; type it again."
        yield SpecWarning(path, message, Code.CONFUSABLE_CHARACTER)
    if unfilled := _unfilled_part(text, is_template=path[1] == "roleTemplates"):
        effect = ", so the except excludes nobody" if path.count("except") % 2 else ""
        message = f"{unfilled}, but is taken as plain text{effect}; fill it in."
        yield SpecWarning(path, message, Code.UNRESOLVED_VARIABLE)


def _unfilled_part(text: str, *, is_template: bool) -> str | None:
    if variable := find_variable(text, mustache=is_template):
        return f"{quote(variable, 80)} looks like a variable"
    if placeholder := find_placeholder(_TAG.sub(" ", text) if is_template else text):
        return f"{quote(placeholder, 80)} looks like a placeholder"
    return None


def _texts(spec: RoleMappingSpec) -> Iterator[tuple[Path, str]]:
    for path, field, values in field_tests(spec.rules, RULES_PATH):
        place = (*path, field)
        yield place, field
        yield from ((place, value) for value in values if isinstance(value, str))
    yield from ((("spec", "roles", index), role) for index, role in enumerate(spec.roles))
    if spec.name:
        yield ("spec", "name"), spec.name
    for index, item in enumerate(spec.role_templates):
        with suppress(CannotKnow):
            source = templates.source_of(parse_template(item.template))
            yield ("spec", "roleTemplates", index), source.replace("\t", " ").replace("\n", " ")
