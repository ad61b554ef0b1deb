"""Checks one role against the `definesRoles` of one tenant entry. Whatever is not shown to be allowed is denied."""

import re
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.indices import IndexSet, is_plainly_within
from rolemapper.evaluator.patterns import is_regex
from rolemapper.evaluator.privilege_names import CLUSTER_PRIVILEGES, INDEX_PRIVILEGES, PrivilegeNames
from rolemapper.models import kibana
from rolemapper.models.stored_role import StoredRole
from rolemapper.models.tenants import DefinesRoles, for_namespace
from rolemapper.text import jsontext
from rolemapper.text.jsontext import canonical, quote

_STEPS, _BYTES = 100_000, 16 * 2**20  # For all of the patterns of one role together.
_MOST_PROOFS = 16_384
_NAMED_PRIVILEGE = re.compile(r"[A-Za-z0-9_]+")
_ENTRY_KEYS = {"names", "privileges", "query", "field_security"}
_SPEC_KEYS = {
    "run_as": "runAs",
    "remote_indices": "remoteIndices",
    "remote_cluster": "remoteCluster",
    "allow_restricted_indices": "allowRestrictedIndices",
}


class Violation(NamedTuple):
    """The first thing found in a role that an entry does not allow."""

    field: str  # Of the spec.
    cause: str
    fix: str
    limit: str | None = None  # The field of `definesRoles` that an administrator could extend, if that is safe advice.


def find_violation(limits: DefinesRoles, namespace: str, role: StoredRole) -> Violation | None:
    """Returns why the role is not allowed, or None if it is. The costly check of the index patterns comes last."""
    if role.spec_has_applications:
        return _never("applications", "Use spec.kibana for Kibana's privileges")
    grants = [item for grant in role.grants for item in grant.items()]
    violations = (violation for key, value in grants for violation in _check_grant(limits, namespace, key, value))
    if violation := next(violations, None):
        return violation
    patterns = dict.fromkeys(name for key, value in grants if key == "indices" for name in value["names"])
    return _check_patterns(namespace, list(patterns), for_namespace(limits.indices, namespace))


def _never(key: str, fix: str = "Remove it", *, under: str = "") -> Violation:
    name = _SPEC_KEYS.get(key, key)
    return Violation(under or name, f"a tenant's role may never have {name}", fix)


def _check_grant(limits: DefinesRoles, namespace: str, key: str, value: Any) -> Iterator[Violation]:
    if key == "cluster" and isinstance(value, list):
        yield from _check_privileges("cluster", value, CLUSTER_PRIVILEGES, limits.cluster_privileges)
    elif key == "indices" and isinstance(value, dict) and value.keys() >= {"names", "privileges"}:
        yield from (_never(other, under="indices") for other in value if other not in _ENTRY_KEYS)
        yield from _check_privileges("indices", value["privileges"], INDEX_PRIVILEGES, limits.index_privileges)
    elif key == "applications" and isinstance(value, dict) and (spaces := kibana.spaces_of(value)):
        allowed = quote(for_namespace(limits.kibana_spaces, namespace))
        for space in (space for space in spaces if not limits.allows_space(namespace, space)):
            if space == kibana.ALL_SPACES:
                cause = f"an entry is for every space, but the allowed spaces are {allowed}"
                yield Violation("kibana", cause, "Name the spaces in it")
            else:
                cause = f"the space {quote(space, 80)} is not among the allowed ones, {allowed}"
                yield Violation("kibana", cause, "Remove it", "kibanaSpaces")
    else:  # This includes a field that a later version of Elasticsearch adds, and one that was too large to read.
        yield _never(key)


def _check_privileges(
    field: str, names: Sequence[str], known: PrivilegeNames, allowed: Sequence[str]
) -> Iterator[Violation]:
    for name in dict.fromkeys(names):
        if not _NAMED_PRIVILEGE.fullmatch(name):
            cause = f"{quote(name, 80)} is not the name of a privilege, and a tenant's role may never name an action"
            yield Violation(field, cause, "Use a named privilege")
        elif not known.is_covered(name, allowed):
            cause = f"the {known.level} privilege {quote(name, 80)} is not among the allowed ones, {quote(allowed)}"
            if known is INDEX_PRIVILEGES:
                yield Violation(field, cause, "Remove it", "indexPrivileges")
            else:  # Many of them, such as manage_security, lead to full control, so none is recommended.
                yield Violation(field, f"{cause}, and would apply to the whole cluster", "Remove it")


def _check_patterns(namespace: str, patterns: Sequence[str], allowed: Sequence[str]) -> Violation | None:
    if remote := next((pattern for pattern in patterns if ":" in pattern and not is_regex(pattern)), None):
        cause = f"{quote(remote, 80)} has a colon, and a tenant's role may never name a remote cluster or a selector"
        return Violation("indices", cause, "Remove it")
    unclear = [pattern for pattern in patterns if not is_plainly_within(pattern, allowed)]
    return _PROOFS.prove(namespace, unclear, allowed) if unclear else None


def _prove(patterns: Sequence[str], allowed: Sequence[str]) -> Violation | None:
    shown, within = quote(patterns[0], 80), f"the allowed indices, {quote(allowed)}"
    try:
        indices = IndexSet(allowed, Budget(_STEPS, _BYTES, "the role's patterns are too many or too complex"))
        for pattern in patterns:
            shown = quote(pattern[:80], 80)
            if name := indices.find_outside(pattern):
                example = "" if name == pattern else f" can match {quote(name, 80)}, which"
                return Violation("indices", f"{shown}{example} is outside {within}", "Keep the names within those")
    except Refused as refusal:
        return Violation("indices", f"Elasticsearch would refuse {shown}: {refusal}", "Correct it")
    except CannotKnow as doubt:
        cause = f"{shown} could not be proved to stay within {within}, because {doubt}"
        return Violation("indices", cause, "Use plain wildcards, or split the role")
    return None


class _Proofs:
    """A cache of proofs, which every reconcile would otherwise repeat. It keeps digests, since patterns can be large.

    A namespace gets one proof at a time. Many threads that use the processor would slow down everyone's calls.
    """

    def __init__(self) -> None:
        self._results: dict[str, Violation | None] = {}
        self._turns: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._lock = threading.Lock()

    def prove(self, namespace: str, patterns: Sequence[str], allowed: Sequence[str]) -> Violation | None:
        key = jsontext.digest(canonical([patterns, allowed]))
        with self._lock:
            if key in self._results:
                return self._results.setdefault(key, self._results.pop(key))  # It becomes the most recent.
            turn = self._turns.setdefault(namespace, threading.Lock())
        with turn:
            result = _prove(patterns, allowed)
        with self._lock:
            self._results[key] = result
            if len(self._results) > _MOST_PROOFS:
                del self._results[next(iter(self._results))]
        return result


_PROOFS = _Proofs()
