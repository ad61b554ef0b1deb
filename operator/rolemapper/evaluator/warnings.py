"""What is legal, and almost always a mistake. Each must be rare on good mappings, or nobody will read any."""

import difflib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from rolemapper.evaluator import templates
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.evaluator.lucene import Regex
from rolemapper.evaluator.matching import any_of, negate
from rolemapper.evaluator.patterns import is_regex, read_pattern
from rolemapper.evaluator.users import TEXT_FIELDS, is_field
from rolemapper.models.jsontext import Json, quote
from rolemapper.models.mapping import parse_template
from rolemapper.models.problems import Path, Problem
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.rules import as_list

# The operator runs these checks on tenants' input, so the costly ones look at only so much.
_REGEXES_EXAMINED = 32
_TEMPLATES_EXAMINED = 16
_LONGEST_EXAMINED = 2000

_MEANT = {"user": "username", "name": "username", "principal": "username", "realm": "realm.name"}
_EVERYTHING = ("*", "/.*/", "/.+/", "/@/")
_RULES = ("spec", "rules")


def find_warnings(spec: RoleMappingSpec) -> list[Problem]:
    fields = list(_fields(spec.rules, _RULES))
    found = list(islice(_check_fields(fields), 100))
    if _is_constant(spec.rules):
        found.append(Problem(_RULES, "these rules match everyone who can log in; name a realm, a group or a user."))
    if "superuser" in spec.roles and not _names_realm(spec.rules):
        text = "superuser is granted whatever the realm, so a namesake in any realm gets it; also test realm.name."
        found.append(Problem(_RULES, text))
    tested = {field for _, field, _ in fields}
    for index, item in enumerate(spec.role_templates[:_TEMPLATES_EXAMINED]):
        if doubt := _template_doubt(parse_template(item.template), item.format.lower(), tested):
            found.append(Problem(("spec", "roleTemplates", index), doubt))
    return found


def find_refusals(spec: RoleMappingSpec) -> Iterator[Problem]:
    """What Elasticsearch is known to refuse. The operator leaves that to the server, whose version it cannot tell."""
    if spec.run_as:
        yield Problem(("spec", "runAs"), "Elasticsearch refuses run_as in a role mapping; put it on a role.")
    for path, field, values in _fields(spec.rules, _RULES):
        for value in (value for value in values if isinstance(value, str) and value.startswith("/")):
            try:
                with suppress(CannotKnow):
                    read_pattern(value)
            except Refused as refusal:
                yield Problem((*path, field), f"Elasticsearch would refuse {quote(value, 80)}: {refusal}.")
    for index, item in enumerate(spec.role_templates):
        try:
            with suppress(CannotKnow):
                templates.check_keys(template := parse_template(item.template))
                templates.parse(templates.source_of(template))
        except Refused as refusal:
            yield Problem(("spec", "roleTemplates", index, "template"), f"Elasticsearch would refuse it: {refusal}.")


def _fields(rule: Json, path: Path) -> Iterator[tuple[Path, str, list[Any]]]:
    [(key, body)] = rule.items()
    if key == "field":
        [(field, values)] = body.items()
        yield (*path, key), field, as_list(values)
    elif key == "except":
        yield from _fields(body, (*path, key))
    else:
        for index, item in enumerate(body):
            yield from _fields(item, (*path, key, index))


def _check_fields(fields: list[tuple[Path, str, list[Any]]]) -> Iterator[Problem]:
    regexes = 0
    for path, field, values in fields:
        if not is_field(field):
            yield Problem((*path, field), _unknown_field(field, excepted=path.count("except") % 2 == 1))
            continue
        if path[-2] == "except" and None in values and field not in ("username", "groups", "realm.name"):
            yield Problem(
                path[:-1],
                f"this lets in only users who HAVE {quote(field, 80)}, and shuts out those who lack it. "
                "For users who lack it, drop the except.",
            )
        for value in values:
            regexes += (costly := isinstance(value, str) and is_regex(value))
            if costly and (regexes > _REGEXES_EXAMINED or len(value) > _LONGEST_EXAMINED):
                continue
            if doubt := _value_doubt(field, value):
                yield Problem((*path, field), doubt)


def _unknown_field(field: str, *, excepted: bool) -> str:
    close = _MEANT.get(field.lower()) or next(iter(difflib.get_close_matches(field[:80].lower(), TEXT_FIELDS)), None)
    fix = f"did you mean {close}?" if close else "use username, dn, groups, realm.name or metadata.<key>."
    effect = "the except round it shuts nobody out" if excepted else "it is missing for every user"
    return f"no such field exists, so {effect}; {fix}"


def _value_doubt(field: str, value: object) -> str | None:
    if isinstance(value, str):
        return _pattern_doubt(value)
    if value is None:
        always_there = field in ("username", "groups", "realm.name")
        return f"null never matches, since every user has {field}, if only an empty one." if always_there else None
    if field in TEXT_FIELDS:
        kind = "boolean" if isinstance(value, bool) else "number"
        return f"YAML read this as the {kind} {quote(value)}, which never equals a name; put it in quotes."
    return None


def _pattern_doubt(value: str) -> str | None:
    try:
        pattern = read_pattern(value)
        if isinstance(pattern, Regex) and pattern.anchors:
            anchors = " and ".join(sorted(pattern.anchors, reverse=True))
            return (
                f"{quote(value, 80)} looks for a real {anchors}; Lucene always matches the whole value, so drop that."
            )
        if isinstance(pattern, Regex) and pattern.matches_nothing():
            return f"{quote(value, 80)} can never match; correct it."
    except (CannotKnow, Refused):
        return None
    if value.startswith("^") and not isinstance(pattern, Regex):
        return f"{quote(value, 80)} looks for a real ^; a regular expression goes between slashes, with no ^ or $."
    return None


def _is_constant(rule: Json) -> bool | None:
    """True if it matches everyone, False if nobody, None if that depends on the user."""
    [(key, body)] = rule.items()
    if key == "field":
        [(field, values)] = body.items()
        if not is_field(field):
            return None in as_list(values)
        everything = any(value in _EVERYTHING for value in as_list(values))
        return True if everything and (field in ("username", "realm.name") or None in as_list(values)) else None
    if key == "except":
        return negate(_is_constant(body))
    results = [_is_constant(item) for item in body]
    return any_of(results) if key == "any" else negate(any_of(map(negate, results)))


def _names_realm(rule: Json) -> bool:
    [(key, body)] = rule.items()
    if key == "field":
        return "realm.name" in body and not _is_constant(rule)
    return key != "except" and (any if key == "all" else all)(map(_names_realm, body))


def _template_doubt(template: Any, format: str, tested: set[str]) -> str | None:
    """Tries it on plain users. What the rules test, such a user is taken to have."""
    facts: Json = {"username": "ana", "realm.name": "saml1", "dn": "cn=ana" if "dn" in tested else None}
    try:
        source = templates.source_of(template)
        if len(source) > _LONGEST_EXAMINED:
            return None
        if format != "json":
            named = "{{#tojson}}groups" in source.lower()
            return "tojson makes a list, which format string takes as one role; set format to json." if named else None
        for field in (field for field in tested if field.startswith("metadata.")):
            facts[field] = ["value"] if f"#tojson}}}}{field.lower()}" in source.lower() else "value"
        for groups in (["sre"], ["sre", "ops"], *([] if "groups" in tested else [[]])):
            templates.roles_from(template, format, facts | {"groups": groups})
    except LoginFails as failure:
        return f"logins would fail: for a plain user, {failure}. Correct it, or let the rules require what it needs."
    except (CannotKnow, Refused):
        return None
    return None
