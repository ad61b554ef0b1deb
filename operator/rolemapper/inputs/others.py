"""Puts a mapping of another form through the same checks as our own, and says what can be relied on."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from rolemapper.evaluator.warnings import find_refusals, find_warnings
from rolemapper.inputs.convert import find_unresolved, is_read_only, to_spec
from rolemapper.inputs.documents import Finding
from rolemapper.inputs.found import ForeignMapping, Origin
from rolemapper.models.mapping import READ_ONLY_SUFFIX, StoredMapping
from rolemapper.models.problems import Invalid, Problem, refuse
from rolemapper.models.rolemapping import RoleMappingSpec, parse_spec
from rolemapper.models.rules import EmptyList
from rolemapper.models.times import NEVER, deadline_of
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import Json

_API_KEYS = {"roleTemplates": "role_templates", "runAs": "run_as"}


@dataclass
class CheckedMapping:
    """With no name, a place that was not read."""

    found: ForeignMapping
    mapping: StoredMapping | None = None  # What Elasticsearch makes of it, if that is known and is anything.
    findings: list[Finding] = field(default_factory=list)

    @property
    def is_gap(self) -> bool:
        """Whether it could grant anything at all, for all we know."""
        return self.mapping is None and not self.found.exact

    @property
    def unread(self) -> Finding:
        return _finding(self.found, "warning", SpecWarning((), f"not read: {self.found.error}", Code.UNREAD_FILE))

    def error(self, text: str) -> Finding:
        return _finding(self.found, "error", Problem((), text))


def resolved(found: ForeignMapping) -> ForeignMapping:
    """A variable that is left in it becomes its trouble."""
    if found.name is None or found.error or found.origin is Origin.OURS:
        return found
    return found._replace(error=find_unresolved(found.name, found.body, any_case=not found.literal))


def examine(found: ForeignMapping) -> CheckedMapping:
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
    other, spec = CheckedMapping(found), None
    try:
        spec = to_spec(name, body)
        # Elasticsearch acts on neither of a marker's terms, so no fault in them may hide what the mapping grants.
        time = spec.get("expiresAt") if deadline_of(spec.get("expiresAt")) != NEVER else None
        parsed = parse_spec(spec | {"expiresAt": time, "endSessions": None}, "unnamed")
        refuse(find_refusals(parsed))
    except Invalid as invalid:
        other.findings = [_finding(found, "error", problem) for problem in invalid.problems]
        if spec and all(isinstance(problem, EmptyList) for problem in invalid.problems):
            other.mapping = _as_stored(body, spec)
        return other
    other.mapping = parsed.mapping()
    other.findings = [_finding(found, "warning", caution) for caution in (*found.notes, *_warnings(found, parsed))]
    return other


def _warnings(found: ForeignMapping, spec: RoleMappingSpec) -> Iterator[SpecWarning]:
    """The rules of a role_mapping.yml are of our making, so it gets only what concerns its own text, once."""
    seen = set()
    for caution in find_warnings(spec):
        if found.origin is not Origin.FILE:
            yield caution
        elif (
            caution.code is Code.CONFUSABLE_CHARACTER and caution.path != ("spec", "name") and caution.text not in seen
        ):
            seen.add(caution.text)
            yield SpecWarning((), caution.text, caution.code)


def _as_stored(body: Json, spec: Json) -> StoredMapping:
    return StoredMapping.from_body(body | {"enabled": spec.get("enabled", True), "roles": spec.get("roles")})


def _finding(found: ForeignMapping, severity: Literal["error", "warning"], problem: Problem) -> Finding:
    """Its path is put in the API's terms."""
    path = problem.path[1:] if problem.path[:1] == ("spec",) else problem.path
    path = (_API_KEYS.get(str(path[0]), path[0]), *path[1:]) if path else ()
    file, _, line = found.place.rpartition(":")
    within = found.source.line_of(path) if found.source and path else int(line)
    return Finding(file, within, severity, problem.at(path), mapping=found.name)
