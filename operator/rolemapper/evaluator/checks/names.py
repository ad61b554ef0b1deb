"""Warnings about a name that has a space around it, or that is really a list. These checks are linear in the text."""

import re
from collections.abc import Iterator

from rolemapper.evaluator.patterns import is_regex
from rolemapper.evaluator.users import TEXT_FIELDS
from rolemapper.models.problems import Path
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.rules import RULES_PATH, field_tests
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import quote

# A literal DN, or everything below one. Elasticsearch ignores the spaces around these.
_LOOSE_DN = re.compile(r"(?:\*,)? *+[A-Za-z]++ *+=[^*]*+")
_ESCAPED_OR_QUOTED = re.compile(r'\\.|"[^"]*+"')
_DN_ATTRIBUTE = re.compile(r"(?<![^,;|\s])(cn|uid|ou|dc|o|c) *+=", re.IGNORECASE)
_DN_ROOTS = ("dc", "o", "c")
# Names with capitals or spaces are left alone, because "Sales, EMEA" is an ordinary name of one group.
_PLAIN_LIST = re.compile(r"[a-z0-9_.@*-]++(?:[,;] ?[a-z0-9_.@*-]++)++")


def check_names(spec: RoleMappingSpec) -> Iterator[SpecWarning]:
    """Yields the warnings about the names of fields, the values that they are tested for, and the roles."""
    for path, field, values in field_tests(spec.rules, RULES_PATH):
        place = (*path, field)
        if field.startswith("metadata.") and field.endswith(" "):
            yield _surrounding_space(place, field)
        for value in values:
            if isinstance(value, str) and (warning := _check_value(place, field, value)):
                yield warning
    for index, role in enumerate(spec.roles):
        if _PLAIN_LIST.fullmatch(role):
            yield _joined_values(("spec", "roles", index), role, "roles")
        elif role != role.strip(" "):
            yield _surrounding_space(("spec", "roles", index), role)


def _check_value(path: Path, field: str, value: str) -> SpecWarning | None:
    if is_regex(value):
        return None
    if _has_several_dns(value):
        return _joined_values(path, value, "DNs")
    if field in TEXT_FIELDS and _PLAIN_LIST.fullmatch(value):
        return _joined_values(path, value, "names")
    if value != value.strip(" ") and not (field in ("dn", "groups") and _LOOSE_DN.fullmatch(value)):
        return _surrounding_space(path, value)
    return None


def _has_several_dns(value: str) -> bool:
    """Returns whether a DN reaches its root, such as `dc=org`, and then another begins and ends in the same way."""
    if value.count("=") < 4:
        return False
    first = last = ""
    restarts_after = set()
    for found in _DN_ATTRIBUTE.finditer(_ESCAPED_OR_QUOTED.sub("_", value)):
        attribute = found[1].lower()
        if attribute in ("cn", "uid", first):
            restarts_after.add(last)
        first, last = first or attribute, attribute
    # The subject of a certificate may be written with its root first.
    return first not in _DN_ROOTS and last in _DN_ROOTS and last in restarts_after


def _joined_values(path: Path, value: str, kind: str) -> SpecWarning:
    effect = ", so the except excludes none of them" if path.count("except") % 2 else ""
    text = f"{quote(value[:80], 80)} seems to hold two or more {kind}, but is taken as one{effect}; write a list."
    return SpecWarning(path, text, Code.JOINED_VALUES)


def _surrounding_space(path: Path, name: str) -> SpecWarning:
    where = "starts with" if name.startswith(" ") else "ends in"
    effect = "the except does not exclude" if path.count("except") % 2 else "it is not the same as"
    meant = quote(name.strip(" ")[:80], 80)
    text = f"{quote(name[:80], 80)} {where} a space, so {effect} {meant}; remove the space."
    return SpecWarning(path, text, Code.SURROUNDING_SPACE)
