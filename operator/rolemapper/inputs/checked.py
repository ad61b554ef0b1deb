"""Checks a mapping in another input format as a RoleMapping is checked, and works out what Elasticsearch stores."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from rolemapper.evaluator.warnings import find_refusals, find_warnings
from rolemapper.inputs.convert import find_unresolved, is_read_only, to_spec
from rolemapper.inputs.documents import Finding
from rolemapper.inputs.foreign import ForeignMapping, Origin
from rolemapper.models.mapping import READ_ONLY_SUFFIX, StoredMapping
from rolemapper.models.problems import Invalid, Problem, refuse
from rolemapper.models.rolemapping import LOGOUT_KEYS, RoleMappingSpec, parse_spec
from rolemapper.models.rules import EmptyList
from rolemapper.models.times import NEVER, deadline_of
from rolemapper.models.warnings import Code, SpecWarning

_API_KEYS = {"roleTemplates": "role_templates", "runAs": "run_as"}


@dataclass
class CheckedMapping:
    """A `ForeignMapping`, with its findings and what Elasticsearch would store for it."""

    found: ForeignMapping
    mapping: StoredMapping | None = None  # None if nothing is stored, or if that is not known.
    findings: list[Finding] = field(default_factory=list)

    @property
    def is_gap(self) -> bool:
        """Whether its effect is unknown, so that it could grant anything."""
        return self.mapping is None and not self.found.exact

    @property
    def unread(self) -> Finding:
        return _finding(self.found, "warning", SpecWarning((), f"not read: {self.found.error}", Code.UNREAD_FILE))

    def error(self, text: str) -> Finding:
        return _finding(self.found, "error", Problem((), text))


def resolved(found: ForeignMapping) -> ForeignMapping:
    """Returns the mapping, with an error if it still has a variable."""
    if found.name is None or found.error or found.origin is Origin.OURS:
        return found
    return found._replace(error=find_unresolved(found.name, found.body, any_case=not found.literal))


def check_mapping(found: ForeignMapping) -> CheckedMapping:
    """Checks a mapping. One with errors may still be stored, if Elasticsearch is known to accept it."""
    found = resolved(found)
    if found.name is None:
        return CheckedMapping(found, findings=[CheckedMapping(found).unread])
    if found.error:
        mapping = StoredMapping.from_body(found.body) if found.exact and found.body else None
        return CheckedMapping(found, mapping, [_finding(found, "error", Problem((), found.error))])
    name, body = found.name, found.body
    if is_read_only(name, body) and isinstance(body, dict):
        name, body = name.removesuffix(READ_ONLY_SUFFIX), body | {"metadata": {}}
        found = found._replace(origin=Origin.ECK)
    checked, spec = CheckedMapping(found), None
    try:
        spec = to_spec(name, body)
        # Elasticsearch ignores a marker's expiry settings, so an error in them must not hide what the mapping grants.
        time = spec.get("expiresAt") if deadline_of(spec.get("expiresAt")) != NEVER else None
        parsed = parse_spec(spec | {"expiresAt": time} | dict.fromkeys(LOGOUT_KEYS), "unnamed")
        refuse(find_refusals(parsed))
    except Invalid as invalid:
        checked.findings = [_finding(found, "error", problem) for problem in invalid.problems]
        if spec and all(isinstance(problem, EmptyList) for problem in invalid.problems):
            stored = body | {"enabled": spec.get("enabled", True), "roles": spec.get("roles")}
            checked.mapping = StoredMapping.from_body(stored)
        return checked
    checked.mapping = parsed.mapping()
    checked.findings = [_finding(found, "warning", warning) for warning in (*found.notes, *_warnings(found, parsed))]
    return checked


def _warnings(found: ForeignMapping, spec: RoleMappingSpec) -> Iterable[SpecWarning]:
    """Returns a spec's warnings. The rules for a role_mapping.yml are generated, so only its own text is checked."""
    if found.origin is not Origin.FILE:
        return find_warnings(spec)
    confusable = (item for item in find_warnings(spec) if item.code is Code.CONFUSABLE_CHARACTER)
    return dict.fromkeys(item.at(()) for item in confusable if item.path != ("spec", "name"))


def _finding(found: ForeignMapping, severity: Literal["error", "warning"], problem: Problem) -> Finding:
    """Returns a finding whose path has the API's field names instead of the spec's."""
    path = problem.path[1:] if problem.path[:1] == ("spec",) else problem.path
    path = (_API_KEYS.get(str(path[0]), path[0]), *path[1:]) if path else ()
    file, _, line = found.place.rpartition(":")
    within = found.source.line_of(path) if found.source and path else int(line)
    return Finding(file, within, severity, problem.at(path), mapping=found.name)
