"""Finds what is legal in a role's spec but almost always a mistake.

As for a mapping, a check is either linear in the size of the spec, or pays from the spec's one budget.
"""

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice, product

from rolemapper.evaluator.budget import Budget, OverBudget
from rolemapper.evaluator.checks.texts import check_text
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.indices import languages_of
from rolemapper.evaluator.patterns import is_regex
from rolemapper.evaluator.privilege_names import (
    CLUSTER_PRIVILEGES,
    INDEX_PRIVILEGES,
    REMOTE_CLUSTER_PRIVILEGES,
    PrivilegeNames,
)
from rolemapper.models.problems import Path, Problem
from rolemapper.models.role import FieldSecurity, IndexEntry, RoleSpec, parse_query
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.globs import globs_overlap
from rolemapper.text.jsontext import canonical, quote

_STEPS = 50_000
_COMMAND_STEPS, _COMMAND_BYTES = 1_000_000, 64 * 2**20
_MOST_OF_A_KIND, _MOST_PRIVILEGES = 100, 10
_USER_TAG = re.compile(r"\{\{[^{}]{0,20}_user\b")
_CHANGES_DOCUMENTS = ("all", "write", "index", "delete")


def find_role_warnings(spec: RoleSpec, *, cheap_only: bool = False) -> list[SpecWarning]:
    """Returns the warnings of a valid spec, those about wider access first. The same spec always gives the same."""
    entries = list(_index_entries(spec))
    checks = (
        (warning for path, entry in entries for warning in _check_restrictions(path, entry)),
        _check_lifted(spec.indices, Budget(0 if cheap_only else _STEPS)),
        (warning for path, entry in entries for warning in _check_names(path, entry)),
        islice(_check_privileges(spec), _MOST_PRIVILEGES),  # Each suggestion takes a millisecond.
        (warning for path, text in _other_texts(spec) for warning in check_text(path, text)),
    )
    return [warning for check in checks for warning in islice(check, _MOST_OF_A_KIND)]


def find_role_refusals(spec: RoleSpec) -> Iterator[Problem]:
    """Yields the index patterns that no version of Elasticsearch would store. The operator lets the server say so."""
    for path, entry in _index_entries(spec):
        for index, pattern in enumerate(entry.names):
            if pattern.startswith("/") and (refusal := _refusal_of(pattern)):  # Any other is a valid wildcard.
                yield Problem((*path, "names", index), f"Elasticsearch would refuse {quote(pattern, 80)}: {refusal}.")


@lru_cache(maxsize=16384)  # The two sides of a diff share most of their patterns.
def _refusal_of(pattern: str) -> str | None:
    try:
        with suppress(CannotKnow):
            languages_of(pattern, Budget(_COMMAND_STEPS, _COMMAND_BYTES))
    except Refused as refusal:
        return str(refusal)
    return None


def _index_entries(spec: RoleSpec) -> Iterator[tuple[Path, IndexEntry]]:
    yield from ((("spec", "indices", index), entry) for index, entry in enumerate(spec.indices))
    yield from ((("spec", "remoteIndices", index), entry) for index, entry in enumerate(spec.remote_indices))


def _other_texts(spec: RoleSpec) -> Iterator[tuple[Path, str]]:
    if spec.name:
        yield ("spec", "name"), spec.name
    yield from ((("spec", "runAs", index), user) for index, user in enumerate(spec.run_as))
    for path, entry in _index_entries(spec):
        hidden = entry.field_security.except_ if entry.field_security else ()
        yield from (((*path, "fieldSecurity", "except", index), field) for index, field in enumerate(hidden))


def _check_names(path: Path, entry: IndexEntry) -> Iterator[SpecWarning]:
    for index, pattern in enumerate(entry.names):
        place = (*path, "names", index)
        if warning := next(check_text(place, pattern), None):
            yield warning
        elif mistake := _mistake_in(pattern):
            yield SpecWarning(place, f"{quote(pattern[:80], 80)} {mistake[1]}", mistake[0])


def _mistake_in(pattern: str) -> tuple[Code, str] | None:
    if is_regex(pattern):
        if pattern.startswith("/^") or (pattern.endswith("$/") and not pattern.endswith("\\$/")):
            return Code.REGEX_ANCHOR, "has ^ or $, which Elasticsearch takes as an ordinary character; remove it."
        return None
    if pattern.startswith("-"):
        fix = "list only the indices to allow, or use a regular expression such as /logs-.*&~(logs-audit.*)/."
        return Code.NOT_AN_EXCLUSION, f"excludes nothing, because a role has no exclusions; {fix}"
    if "," in pattern:
        return Code.JOINED_VALUES, "seems to be several names, but no index has a comma in its name; write a list."
    if " " in pattern:
        return Code.SURROUNDING_SPACE, "has a space, which no index has in its name; remove the space."
    if pattern.startswith("<"):
        return Code.NEVER_MATCHES, "looks like date math, which a role does not expand; use a pattern with *."
    if ":" in pattern:
        fix = "use spec.remoteIndices for a remote cluster, or a role on that cluster."
        return Code.NEVER_MATCHES, f"has a colon, which no index has in its name; {fix}"
    if pattern != pattern.lower():
        return Code.INDEX_CAPITALS, "has capitals, so it can match an alias but no index; write it in lower case."
    return None


def _check_restrictions(path: Path, entry: IndexEntry) -> Iterator[SpecWarning]:
    query = parse_query(entry.query)
    if isinstance(query, dict):
        if "template" not in query and _USER_TAG.search(canonical(query)):
            text = "has {{_user...}} outside a template, so it is plain text; write {template: {source: <the query>}}."
            yield SpecWarning((*path, "query"), text, Code.UNTEMPLATED_QUERY)
        if isinstance(clauses := query.get("bool"), dict) and not any(clauses.values()):
            text = "is a bool query with no clause, which matches every document; add a clause."
            yield SpecWarning((*path, "query"), text, Code.MATCHES_EVERY_DOCUMENT)
        if name := next((name for name in entry.privileges if name.lower() in _CHANGES_DOCUMENTS), None):
            text = (
                f"limits only reading, so the privilege {name} can still change or delete documents that the query "
                "hides; give it only on indices that the role may read in full."
            )
            yield SpecWarning((*path, "query"), text, Code.UNRESTRICTED_WRITE)
    if entry.field_security:
        yield from _check_fields((*path, "fieldSecurity"), entry.field_security)


def _check_fields(path: Path, fields: FieldSecurity) -> Iterator[SpecWarning]:
    for index, field in enumerate(fields.grant):
        if field.startswith("-"):
            text = f"{quote(field[:80], 80)} hides nothing; put the field's name in fieldSecurity.except."
            yield SpecWarning((*path, "grant", index), text, Code.NOT_AN_EXCLUSION)
    for index, field in enumerate(fields.except_):
        place, hides = (*path, "except", index), f"{quote(field[:80], 80)} hides only a field of exactly that name"
        if field.startswith("-"):
            yield SpecWarning(place, f"{hides}; remove the dash.", Code.NOT_AN_EXCLUSION)
        elif "," in field:
            yield SpecWarning(place, f"{hides}; write a list.", Code.JOINED_VALUES)


def _check_lifted(entries: Sequence[IndexEntry], budget: Budget) -> Iterator[SpecWarning]:
    """Warns of an entry whose limit is lifted by another entry that has no such limit on some of the same indices."""
    limits = {"query": [entry.query for entry in entries], "fieldSecurity": [entry.field_security for entry in entries]}
    with suppress(OverBudget):
        for key, values in limits.items():
            unlimited = [index for index, value in enumerate(values) if value is None]
            for index in (index for index, value in enumerate(values) if value is not None):
                overlapping = (other for other in unlimited if _lifts(entries[index], entries[other], budget))
                if (other := next(overlapping, None)) is not None:
                    text = (
                        f"has no effect on the indices that spec.indices[{other}] also matches, because that entry has "
                        f"no {key}; give both entries the same {key}, or separate their names."
                    )
                    yield SpecWarning(("spec", "indices", index, key), text, Code.LIFTED_RESTRICTION)


def _lifts(one: IndexEntry, other: IndexEntry, budget: Budget) -> bool:
    """Tells whether the other entry is merged with this one, or allows reading some of the same indices."""
    budget.spend(len(one.names) + len(other.names) + len(other.privileges))
    if (set(one.names), one.allow_restricted_indices) == (set(other.names), other.allow_restricted_indices):
        return True
    if not any(name.lower() in ("read", "all") or ":" in name for name in other.privileges):
        return False
    for ours, theirs in product(one.names, other.names):
        budget.spend(1 + len(ours) * len(theirs))
        if ours == theirs or (not is_regex(ours) and not is_regex(theirs) and globs_overlap(ours, theirs)):
            return True
    return False


def _check_privileges(spec: RoleSpec) -> Iterator[SpecWarning]:
    yield from _unknown_privileges(("spec", "cluster"), spec.cluster, CLUSTER_PRIVILEGES)
    for path, entry in _index_entries(spec):
        yield from _unknown_privileges((*path, "privileges"), entry.privileges, INDEX_PRIVILEGES)
    for index, remote in enumerate(spec.remote_cluster):
        path = ("spec", "remoteCluster", index, "privileges")
        yield from _unknown_privileges(path, remote.privileges, REMOTE_CLUSTER_PRIVILEGES)


def _unknown_privileges(path: Path, names: Sequence[str], known: PrivilegeNames) -> Iterator[SpecWarning]:
    for index, name in enumerate(names):
        if name.lower() not in known.names and ":" not in name:  # With a colon, it is the name of an action.
            text = (
                f"{quote(name[:80], 80)} is not a known {known.level} privilege; {_fix_for(name[:80].lower(), known)} "
                "Elasticsearch will refuse the role, unless it is a newer version that has this privilege."
            )
            yield SpecWarning((*path, index), text, Code.UNKNOWN_PRIVILEGE)


def _fix_for(name: str, known: PrivilegeNames) -> str:
    if known is INDEX_PRIVILEGES and name in CLUSTER_PRIVILEGES.names:
        return "move it to spec.cluster."
    if known is CLUSTER_PRIVILEGES and name in INDEX_PRIVILEGES.names:
        return "move it to an entry of spec.indices."
    close = difflib.get_close_matches(name, known.names, n=1, cutoff=0.7)
    return f"did you mean {close[0]}?" if close else "GET /_security/privilege/_builtin lists the names."
