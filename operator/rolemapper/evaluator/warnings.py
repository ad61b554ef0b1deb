"""What is legal, and almost always a mistake. Each must be rare on good mappings, or nobody will read any.

The operator runs these checks on tenants' input. A check is either cheap, which means linear in the size of the spec,
or it pays from the one budget that the spec has, and is skipped if too little is left.
"""

import difflib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from rolemapper.evaluator import templates
from rolemapper.evaluator.breadth import check_breadth
from rolemapper.evaluator.budget import Budget, OverBudget
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.evaluator.lucene import Regex
from rolemapper.evaluator.patterns import read_pattern
from rolemapper.evaluator.users import TEXT_FIELDS, is_field
from rolemapper.models.cautions import Caution, Code
from rolemapper.models.characters import find_confusable
from rolemapper.models.jsontext import Json, quote
from rolemapper.models.mapping import parse_template
from rolemapper.models.problems import Path, Problem
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.rules import as_list
from rolemapper.models.variables import find_variable

_STEPS, _BYTES = 20_000, 4 * 2**20
_COMMAND_STEPS, _COMMAND_BYTES = 1_000_000, 64 * 2**20
_MOST_OF_A_KIND = 100

_MEANT = {"user": "username", "name": "username", "principal": "username", "realm": "realm.name"}
_RULES = ("spec", "rules")

_Doubt = tuple[str, Code] | None


def find_warnings(spec: RoleMappingSpec, *, cheap_only: bool = False) -> list[Caution]:
    """Returns the warnings of a valid spec. The same spec always gives the same warnings."""
    budget = Budget(0) if cheap_only else Budget(_STEPS, _BYTES)
    # The templates have the first use of the budget, because a mistake in one fails logins.
    of_templates = list(islice(_check_templates(spec, budget), _MOST_OF_A_KIND))
    found = list(islice(_check_fields(spec.rules, _RULES, budget), _MOST_OF_A_KIND))
    found += islice(_check_texts(spec), _MOST_OF_A_KIND)
    found += islice(check_breadth(spec.rules, spec.roles, _RULES), _MOST_OF_A_KIND)
    return found + of_templates


def has_passed(expires_at: str | None) -> Caution:
    """It is not among the others, since a status has the reason Expired for it."""
    text = f"{expires_at} has passed, so this grants nothing; delete it, or set a later time to renew it."
    return Caution(("spec", "expiresAt"), text, Code.EXPIRED)


def find_refusals(spec: RoleMappingSpec) -> Iterator[Problem]:
    """What Elasticsearch is known to refuse. The operator leaves that to the server, whose version it cannot tell."""
    if spec.run_as:
        yield Problem(("spec", "runAs"), "Elasticsearch refuses run_as in a role mapping; put it on a role.")
    yield from _refused_patterns(spec.rules, _RULES)
    for index, item in enumerate(spec.role_templates):
        try:
            with suppress(CannotKnow):
                templates.check_keys(template := parse_template(item.template))
                templates.parse(templates.source_of(template))
        except Refused as refusal:
            yield Problem(("spec", "roleTemplates", index, "template"), f"Elasticsearch would refuse it: {refusal}.")


def find_rule_faults(rule: Json) -> Iterator[Problem]:
    """For a rule that nothing stores, and that so has no excuse for a mistake which leaves a test without effect."""
    yield from _refused_patterns(rule, ())
    for caution in _check_fields(rule, ("",), Budget(_COMMAND_STEPS, _COMMAND_BYTES)):
        if caution.code is not Code.EXCEPT_NULL:
            yield Problem(caution.path[1:], caution.text)


def _refused_patterns(rule: Json, start: Path) -> Iterator[Problem]:
    for path, field, values in _fields(rule, start):
        for value in (value for value in values if isinstance(value, str) and value.startswith("/")):
            try:
                with suppress(CannotKnow):
                    read_pattern(value)
            except Refused as refusal:
                yield Problem((*path, field), f"Elasticsearch would refuse {quote(value, 80)}: {refusal}.")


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


def _check_fields(rule: Json, start: Path, budget: Budget) -> Iterator[Caution]:
    for path, field, values in _fields(rule, start):
        if not is_field(field):
            text = _unknown_field(field, budget, excepted=path.count("except") % 2 == 1)
            yield Caution((*path, field), text, Code.UNKNOWN_FIELD)
            continue
        if path[-2] == "except" and None in values and field not in ("username", "groups", "realm.name"):
            text = (
                f"this lets in only users who HAVE {quote(field, 80)}, and shuts out those who lack it. "
                "For users who lack it, drop the except."
            )
            yield Caution(path[:-1], text, Code.EXCEPT_NULL)
        for value in values:
            if doubt := _value_doubt(field, value, budget):
                yield Caution((*path, field), *doubt)


def _texts(spec: RoleMappingSpec) -> Iterator[tuple[Path, str]]:
    for path, field, values in _fields(spec.rules, _RULES):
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


def _check_texts(spec: RoleMappingSpec) -> Iterator[Caution]:
    for path, text in _texts(spec):
        if confusable := find_confusable(text):
            yield Caution(path, f"{quote(text[:80], 80)} has {confusable}; type it again.", Code.CONFUSABLE_CHARACTER)
        if variable := find_variable(text, mustache=path[1] == "roleTemplates"):
            effect = ", so the except shuts nobody out" if path.count("except") % 2 else ""
            message = f"{quote(variable, 80)} looks like a variable, but is taken as plain text{effect}; fill it in."
            yield Caution(path, message, Code.UNRESOLVED_VARIABLE)


def _unknown_field(field: str, budget: Budget, *, excepted: bool) -> str:
    name = field[:80].lower()
    if not (close := _MEANT.get(name)):
        with suppress(OverBudget):
            budget.spend(50 + 5 * len(name))
            close = next(iter(difflib.get_close_matches(name, TEXT_FIELDS)), None)
    fix = f"did you mean {close}?" if close else "use username, dn, groups, realm.name or metadata.<key>."
    effect = "the except round it shuts nobody out" if excepted else "it is missing for every user"
    return f"no such field exists, so {effect}; {fix}"


def _value_doubt(field: str, value: object, budget: Budget) -> _Doubt:
    if isinstance(value, str):
        return _pattern_doubt(value, budget)
    if value is None and field in ("username", "groups", "realm.name"):
        return f"null never matches, since every user has {field}, if only an empty one.", Code.NEVER_MATCHES
    if value is not None and field in TEXT_FIELDS:
        kind = "boolean" if isinstance(value, bool) else "number"
        return (
            f"YAML read this as the {kind} {quote(value)}, which never equals a name; put it in quotes.",
            Code.NOT_TEXT,
        )
    return None


def _pattern_doubt(value: str, budget: Budget) -> _Doubt:
    try:
        pattern = read_pattern(value, budget)
        if isinstance(pattern, Regex) and pattern.anchors:
            anchors = " and ".join(sorted(pattern.anchors, reverse=True))
            fix = "Lucene always matches the whole value, so drop that."
            return f"{quote(value, 80)} looks for a real {anchors}; {fix}", Code.REGEX_ANCHOR
        if isinstance(pattern, Regex) and pattern.matches_nothing():
            return f"{quote(value, 80)} can never match; correct it.", Code.NEVER_MATCHES
    except (CannotKnow, Refused):
        return None
    if value.startswith("^") and not isinstance(pattern, Regex):
        fix = "a regular expression goes between slashes, with no ^ or $."
        return f"{quote(value, 80)} looks for a real ^; {fix}", Code.REGEX_ANCHOR
    return None


def _check_templates(spec: RoleMappingSpec, budget: Budget) -> Iterator[Caution]:
    tested = {field for _, field, _ in _fields(spec.rules, _RULES)} if spec.role_templates else set()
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
