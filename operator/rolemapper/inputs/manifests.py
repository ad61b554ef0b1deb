"""Gathers the input, and applies the operator's checks to its own kinds of resource."""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.manifests import ConnectionManifest, Manifest, group_by_cluster
from rolemapper.evaluator.role_warnings import find_role_refusals, find_role_warnings
from rolemapper.evaluator.warnings import find_refusals, find_warnings, has_passed
from rolemapper.inputs.checked import CheckedMapping, check_mapping
from rolemapper.inputs.documents import Document, Finding
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.files import File
from rolemapper.inputs.foreign import ForeignRole, Origin
from rolemapper.inputs.formats import KINDS
from rolemapper.inputs.parse import blame_characters
from rolemapper.inputs.roles.definitions import with_other_roles
from rolemapper.inputs.selection import Skipped, read_items, select_files
from rolemapper.models.connection import ConnectionSpec
from rolemapper.models.names import (
    API_VERSION,
    CONNECTION,
    ROLE,
    ROLE_MAPPING,
    Key,
    Kind,
    check_label,
    check_object_name,
)
from rolemapper.models.problems import Invalid, Problem, unknown_key
from rolemapper.models.resource import RoleMappingResource, RoleResource
from rolemapper.models.role import RoleSpec
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.routes import Route, Selection, read_route
from rolemapper.models.warnings import (
    CODES,
    IGNORE_ANNOTATION,
    Code,
    SpecWarning,
    ignored_by,
    split_codes,
    unknown_code,
)
from rolemapper.text.jsontext import Json, quote

_SPECS: dict[Kind, type[RoleMappingSpec | RoleSpec]] = {ROLE_MAPPING: RoleMappingSpec, ROLE: RoleSpec}
_MANAGED = {kind.name: kind for kind in _SPECS}
_TOP_KEYS = ("apiVersion", "kind", "metadata", "spec", "status")
_METADATA_KEYS = (
    *("name", "namespace", "labels", "annotations", "finalizers", "ownerReferences", "generateName", "managedFields"),
    *("uid", "resourceVersion", "generation", "selfLink", "creationTimestamp"),
    *("deletionTimestamp", "deletionGracePeriodSeconds"),
)


@dataclass
class Input:
    """Everything that was read from the paths given to a command."""

    manifests: list[Manifest] = field(default_factory=list)
    connections: dict[str, ConnectionManifest] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    others: list[CheckedMapping] = field(default_factory=list)  # In other input formats, each with its own findings.
    at: float = field(default_factory=time.time)  # The time at which expiry is judged.
    skipped: list[Skipped] = field(default_factory=list)  # The commands list these on standard error.
    roles: list[Manifest] = field(default_factory=list)  # The ElasticsearchRoles. `manifests` has the RoleMappings.
    other_roles: list[ForeignRole] = field(default_factory=list)

    @property
    def resources(self) -> list[Manifest]:
        return [*self.manifests, *self.roles]

    @property
    def is_empty(self) -> bool:
        """Whether it has no mapping and no role, in any input format."""
        return not (self.resources or self.others or any(item.name for item in self.other_roles))

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "error"]

    def connections_of(self, route: Route | None) -> set[str]:
        """Returns the connections on a route. A selector matches only those that the input defines."""
        if not isinstance(route, Selection):
            return {route} if route else set()
        return {name for name, item in self.connections.items() if route.includes(item.key, item.labels)}


def read_manifests(
    paths: Sequence[str],
    namespace: str,
    *,
    exclude: Sequence[str] = (),
    ignored: Collection[Code] = (),
    at: float | None = None,
) -> Input:
    """Reads and checks every mapping and role in these files and folders, as of the time `at`."""
    checker = _ManifestChecker(namespace, warns=len(set(ignored)) < len(Code))
    checker.input.at = checker.input.at if at is None else at
    findings = checker.input.findings
    for file in select_files(paths, exclude):
        before = len(findings)
        for item in read_items(file) if isinstance(file, File) else [file]:
            if isinstance(item, Finding):
                findings.append(item)
            elif isinstance(item, Document):
                checker.add(item)
            elif isinstance(item, Skipped):
                checker.input.skipped.append(item)
            elif isinstance(item, ForeignRole):
                checker.input.other_roles.append(item)
            else:
                checker.input.others.append(check_mapping(item))
        if isinstance(file, File):
            findings[before:] = blame_characters(file, findings[before:])
    checker.find_clashes()
    findings.sort(key=lambda finding: (finding.file, finding.line))
    for found in (findings, *(other.findings for other in checker.input.others)):
        found[:] = [finding for finding in found if finding.code not in ignored]
    return checker.input


def with_roles_files(listed: RoleDefinitions, paths: Sequence[str]) -> RoleDefinitions:
    """Returns a server's roles together with those of its roles.yml. Raises `CannotRun` if a file is something else."""
    input = read_manifests(paths, "default") if paths else Input()
    if input.errors:
        raise CannotRun(*map(str, input.errors))
    if paths and (input.resources or {item.origin is Origin.API for item in input.other_roles} != {False}):
        raise CannotRun("--roles-file: this is not a roles.yml with some roles; copy that file from the server.")
    return with_other_roles(listed, input.other_roles)


def check_manifest(document: Document) -> list[Finding]:
    """Returns the errors in one manifest."""
    checker = _ManifestChecker("default", warns=False)
    checker.add(document)
    return checker.input.errors


class _ManifestChecker:
    """Checks manifests one at a time, and collects them in an `Input`."""

    def __init__(self, namespace: str, *, warns: bool) -> None:
        self.input, self._namespace, self._warns = Input(), namespace, warns
        self._places: dict[tuple[str, Key], str] = {}
        self._claims: list[tuple[Manifest, Finding]] = []

    def add(self, document: Document) -> None:
        body = document.value
        metadata = body["metadata"] if isinstance(body.get("metadata"), dict) else {}
        key = Key(str(metadata.get("namespace") or self._namespace), str(metadata.get("name") or ""))
        annotations = _text_map(metadata.get("annotations"))
        problems = list(_check_envelope(body, metadata))
        repeated = self._places.get((str(body.get("kind")), key))
        if repeated and key.name:
            problems.append(Problem(("metadata", "name"), f"{key} is also defined at {repeated}; rename one."))
        self._places.setdefault((str(body.get("kind")), key), document.place)
        kind = _MANAGED.get(str(body.get("kind")), CONNECTION)
        if kind != CONNECTION:
            manifest = self._managed(kind, document, key, annotations, problems)
            if not repeated:
                (self.input.roles if kind == ROLE else self.input.manifests).append(manifest)
            if not (repeated or manifest.is_expired(self.input.at)):
                self._claims.append((manifest, document.error(Problem(("spec", "name"), ""), str(key))))
        elif body.get("kind") == CONNECTION.name:
            self._connection(document, key, _text_map(metadata.get("labels")), problems)
        problems += _check_codes(annotations)
        for name in ("rules", "indices", "remoteIndices"):
            if part := document.child("spec", name):
                problems += part.date_warnings("spec", name)
        ignored = ignored_by(annotations)
        for problem in problems:
            if (finding := document.error(problem, str(key))._replace(kind=kind)).code not in ignored:
                self.input.findings.append(finding._replace(severity="warning") if finding.code else finding)

    def _managed(
        self, kind: Kind, document: Document, key: Key, annotations: Json, problems: list[Problem]
    ) -> Manifest:
        data, spec = document.value.get("spec"), None
        given = data if isinstance(data, dict) else {}
        data = (RoleResource if kind == ROLE else RoleMappingResource).recover_spec(given, annotations) or data
        try:
            if data is not None:
                spec = _SPECS[kind].parse_resource(data, key.name or "unnamed")
                problems += find_refusals(spec) if isinstance(spec, RoleMappingSpec) else find_role_refusals(spec)
        except Invalid as invalid:
            problems += invalid.problems
        name = str(given.get("name") or key.name)
        is_guessed = self._namespace == "default" and not document.child("metadata", "namespace")
        route = read_route(given, key.namespace)
        valid = None if problems else spec
        manifest = Manifest(key, document.place, name, route, valid, is_guessed, kind, ignored_by(annotations))
        if spec and self._warns:
            problems += find_warnings(spec) if isinstance(spec, RoleMappingSpec) else find_role_warnings(spec)
        if isinstance(spec, RoleMappingSpec) and manifest.is_expired(self.input.at):
            problems.append(has_passed(spec.expires_at))
        return manifest

    def _connection(self, document: Document, key: Key, labels: dict[str, str], problems: list[Problem]) -> None:
        spec = None
        try:
            if document.value.get("spec") is not None:
                spec = ConnectionSpec.parse(document.value["spec"], "spec")
        except Invalid as invalid:
            problems += invalid.problems
        self.input.connections[str(key)] = ConnectionManifest(key, labels, spec)

    def find_clashes(self) -> None:
        """Reports each resource that claims the same name on the same cluster as an earlier one of its kind."""
        first: dict[tuple[Kind, str, str], Manifest] = {}
        clusters = group_by_cluster(self.input.connections.values())
        for manifest, finding in self._claims:
            connections = self.input.connections_of(manifest.route) or {repr(manifest.route)}
            routes = {clusters.get(name, name) for name in connections}
            claimants = [first.setdefault((manifest.kind, route, manifest.name), manifest) for route in sorted(routes)]
            if manifest.name and (other := next((item for item in claimants if item is not manifest), None)):
                text = (
                    f"the {manifest.kind.describe(manifest.name)} is also claimed by {other.key} at {other.place}, "
                    "and only one resource can own it; set another spec.name."
                )
                problem = Problem(finding.problem.path, text)
                self.input.findings.append(finding._replace(problem=problem, kind=manifest.kind))


def _text_map(value: Any) -> dict[str, str]:
    return {key: item for key, item in value.items() if isinstance(item, str)} if isinstance(value, dict) else {}


def _check_codes(annotations: dict[str, str]) -> Iterator[SpecWarning]:
    for code in split_codes(annotations.get(IGNORE_ANNOTATION, ""))[:100]:
        if code not in CODES:
            yield SpecWarning(("metadata", "annotations", IGNORE_ANNOTATION), unknown_code(code), Code.UNKNOWN_CODE)


def _check_envelope(body: Json, metadata: Json) -> Iterator[Problem]:
    if body.get("apiVersion") != API_VERSION:
        yield Problem(("apiVersion",), f"{quote(body.get('apiVersion'), 80)} is not served; use {API_VERSION}.")
    if body.get("kind") not in KINDS:
        yield Problem(
            ("kind",), f"{quote(body.get('kind'), 80)} is not a kind; use {', '.join(KINDS[:-1])} or {KINDS[-1]}."
        )
    if body.get("spec") is None:
        yield Problem(("spec",), "is required; add it.")
    yield from (unknown_key(key, _TOP_KEYS) for key in body if key not in _TOP_KEYS)
    yield from (problem.under("metadata") for problem in _check_metadata(metadata))


def _check_metadata(metadata: Json) -> Iterator[Problem]:
    yield from (unknown_key(key, _METADATA_KEYS) for key in metadata if key not in _METADATA_KEYS)
    if metadata.get("name") in (None, ""):
        yield Problem(("name",), "is required; add it.")
    for key, check in (("name", check_object_name), ("namespace", check_label)):
        if (value := metadata.get(key)) in (None, ""):
            continue
        try:
            if not isinstance(value, str):
                raise ValueError(f"{quote(value, 60)} must be text; put it in quotes.")
            check(value)
        except ValueError as error:
            yield Problem((key,), str(error))
    for key in ("labels", "annotations"):
        if not isinstance(values := metadata.get(key) or {}, dict):
            yield Problem((key,), "must be an object of keys and values.")
            continue
        for name in values.keys() - _text_map(values).keys():
            if values[name] is not None:
                yield Problem((key, name), f"{quote(values[name], 60)} must be text; put it in quotes.")
