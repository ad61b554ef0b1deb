"""Warnings about a test of one field: a field that does not exist, or a value that cannot match as it was meant to."""

import difflib
from collections.abc import Iterator
from contextlib import suppress

from rolemapper.evaluator.budget import Budget, OverBudget
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.lucene import Regex
from rolemapper.evaluator.patterns import AmbiguousRegex, read_pattern
from rolemapper.evaluator.users import TEXT_FIELDS, is_field
from rolemapper.models.problems import Path
from rolemapper.models.rules import field_tests
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import Json, quote

_MEANT = {"user": "username", "name": "username", "principal": "username", "realm": "realm.name"}

_TextAndCode = tuple[str, Code] | None


def check_fields(rule: Json, start: Path, budget: Budget) -> Iterator[SpecWarning]:
    """Yields the warnings of each field test in a rule, whose own path is `start`."""
    for path, field, values in field_tests(rule, start):
        if not is_field(field):
            text = _unknown_field(field, budget, excepted=path.count("except") % 2 == 1)
            yield SpecWarning((*path, field), text, Code.UNKNOWN_FIELD)
            continue
        if path[-2] == "except" and None in values and field not in ("username", "groups", "realm.name"):
            text = (
                f"this rule matches only users who HAVE {quote(field, 80)}, and excludes those who lack it. To "
                "match users who lack it, remove the except."
            )
            yield SpecWarning(path[:-1], text, Code.EXCEPT_NULL)
        for value in values:
            if found := _check_value(field, value, budget):
                yield SpecWarning((*path, field), *found)


def _unknown_field(field: str, budget: Budget, *, excepted: bool) -> str:
    name = field[:80].lower()
    if not (close := _MEANT.get(name)):
        with suppress(OverBudget):
            budget.spend(50 + 5 * len(name))
            close = next(iter(difflib.get_close_matches(name, TEXT_FIELDS)), None)
    fix = f"did you mean {close}?" if close else "use username, dn, groups, realm.name or metadata.<key>."
    effect = "the except around it excludes nobody" if excepted else "it is missing for every user"
    return f"no such field exists, so {effect}; {fix}"


def _check_value(field: str, value: object, budget: Budget) -> _TextAndCode:
    if isinstance(value, str):
        return _check_pattern(value, budget)
    if value is None and field in ("username", "groups", "realm.name"):
        return f"null never matches, since every user has the field {field}, even if it is empty.", Code.NEVER_MATCHES
    if value is not None and field in TEXT_FIELDS:
        kind = "boolean" if isinstance(value, bool) else "number"
        text = f"YAML read this as the {kind} {quote(value)}, which never equals a name; put it in quotes."
        return text, Code.NOT_TEXT
    return None


def _check_pattern(value: str, budget: Budget) -> _TextAndCode:
    try:
        pattern = read_pattern(value, budget)
        if isinstance(pattern, AmbiguousRegex):
            cause = "in [], an escaped character before a dash starts a range only on Elasticsearch 8"
            fix = "Write a plain dash as \\-, and start a range with a character that is not escaped."
            return f"{pattern.doubt}: {cause}. {fix}", Code.REGEX_VERSION
        if isinstance(pattern, Regex) and pattern.anchors:
            anchors = " and ".join(sorted(pattern.anchors, reverse=True))
            fix = "Lucene always matches the whole value, so remove the anchors."
            return f"{quote(value, 80)} matches a literal {anchors}; {fix}", Code.REGEX_ANCHOR
        if isinstance(pattern, Regex) and pattern.matches_nothing():
            return f"{quote(value, 80)} can never match; correct it.", Code.NEVER_MATCHES
    except (CannotKnow, Refused):
        return None
    if value.startswith("^") and not isinstance(pattern, Regex):
        fix = "a regular expression goes between slashes, with no ^ or $."
        return f"{quote(value, 80)} matches a literal ^; {fix}", Code.REGEX_ANCHOR
    return None
