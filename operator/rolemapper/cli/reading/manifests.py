"""Picks our kinds out of the input, and puts them through the operator's own checks."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from rolemapper.cli.reading.documents import Document, Finding, Malformed
from rolemapper.cli.reading.files import read_files
from rolemapper.cli.reading.parse import parse
from rolemapper.evaluator.warnings import find_refusals, find_warnings
from rolemapper.models import nulls
from rolemapper.models.connection import ConnectionSpec
from rolemapper.models.jsontext import Json, quote
from rolemapper.models.mapping import Mapping
from rolemapper.models.names import API_VERSION, CONNECTION, GROUP, ROLE_MAPPING, Key, check_label, check_object_name
from rolemapper.models.problems import Invalid, Problem, unknown_key
from rolemapper.models.rolemapping import RoleMappingSpec, parse_spec
from rolemapper.models.routes import Route, Selection, read_route

_KINDS = (ROLE_MAPPING.name, CONNECTION.name)
_TOP_KEYS = ("apiVersion", "kind", "metadata", "spec", "status")
_METADATA_KEYS = (
    *("name", "namespace", "labels", "annotations", "finalizers", "ownerReferences", "generateName", "managedFields"),
    *("uid", "resourceVersion", "generation", "selfLink", "creationTimestamp"),
    *("deletionTimestamp", "deletionGracePeriodSeconds"),
)


@dataclass(frozen=True)
class Manifest:
    """A RoleMapping. Its spec is None if it is invalid."""

    key: Key
    place: str  # file:line
    name: str
    route: Route | None
    spec: RoleMappingSpec | None

    @property
    def mapping(self) -> Mapping | None:
        return Mapping.from_body(self.spec.body()) if self.spec else None


@dataclass(frozen=True)
class ConnectionManifest:
    key: Key
    labels: dict[str, str]
    spec: ConnectionSpec | None


@dataclass
class Input:
    manifests: list[Manifest] = field(default_factory=list)
    connections: dict[str, ConnectionManifest] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "error"]

    def connections_of(self, route: Route | None) -> set[str]:
        """For a selector, those that the input itself defines."""
        if not isinstance(route, Selection):
            return {route} if route else set()
        return {name for name, item in self.connections.items() if route.includes(item.key, item.labels)}


def read_manifests(paths: Sequence[str], namespace: str) -> Input:
    reader = _Reader(namespace)
    for file in read_files(paths):
        for document in parse(file):
            if isinstance(document, Malformed):
                reader.input.findings.append(document.finding(file.name))
            elif ours := list(_ours(document)):
                reader.input.findings += document.flaws
                for item in ours:
                    reader.add(item)
    reader.find_clashes()
    reader.input.findings.sort(key=lambda finding: (finding.file, finding.line))
    return reader.input


def _ours(document: Document) -> Iterator[Document]:
    value = document.value
    if isinstance(value, list):
        for index in range(len(value)):
            yield from _ours(document.part(index))
    elif isinstance(value, dict):
        kind, group = str(value.get("kind")), str(value.get("apiVersion") or "").partition("/")[0].lower()
        if kind.endswith("List") and isinstance(value.get("items"), list):
            yield from _ours(document.part("items"))
        # Other projects have a RoleMapping too, but a misspelt group must not pass for one of theirs.
        elif group == GROUP or (
            kind in _KINDS and (group in ("", "v1") or difflib.get_close_matches(group[:80], [GROUP], 1, 0.75))
        ):
            yield document


class _Reader:
    def __init__(self, namespace: str) -> None:
        self.input, self._namespace = Input(), namespace
        self._places: dict[tuple[str, Key], str] = {}
        self._claims: list[tuple[Manifest, Finding]] = []

    def add(self, document: Document) -> None:
        body = document.value
        metadata = body["metadata"] if isinstance(body.get("metadata"), dict) else {}
        key = Key(str(metadata.get("namespace") or self._namespace), str(metadata.get("name") or ""))
        problems = list(_check_envelope(body, metadata))
        place, repeated = f"{document.file}:{document.line}", self._places.get((str(body.get("kind")), key))
        if repeated and key.name:
            problems.append(Problem(("metadata", "name"), f"{key} is also defined at {repeated}; rename one."))
        self._places.setdefault((str(body.get("kind")), key), place)
        if body.get("kind") == ROLE_MAPPING.name:
            manifest = self._role_mapping(document, key, place, problems)
            if not repeated:
                self.input.manifests.append(manifest)
                self._claims.append((manifest, document.error(Problem(("spec", "name"), ""), str(key))))
        elif body.get("kind") == CONNECTION.name:
            self._connection(document, key, _text_map(metadata.get("labels")), problems)
        self.input.findings += [document.error(problem, str(key)) for problem in problems]

    def _role_mapping(self, document: Document, key: Key, place: str, problems: list[Problem]) -> Manifest:
        data, spec = document.value.get("spec"), None
        given = data if isinstance(data, dict) else {}
        metadata = document.value.get("metadata")
        annotations = _text_map(metadata.get("annotations") if isinstance(metadata, dict) else None)
        if recovered := nulls.recover_rules(given, annotations):
            data = given | {"rules": recovered}
        try:
            if data is not None:
                spec = parse_spec(data, key.name or "unnamed")
                problems += find_refusals(spec)
                warnings = (document.error(problem, str(key)) for problem in find_warnings(spec))
                self.input.findings += [finding._replace(severity="warning") for finding in warnings]
        except Invalid as invalid:
            problems += invalid.problems
        name = str(given.get("name") or key.name)
        return Manifest(key, place, name, read_route(given, key.namespace), None if problems else spec)

    def _connection(self, document: Document, key: Key, labels: dict[str, str], problems: list[Problem]) -> None:
        spec = None
        try:
            if document.value.get("spec") is not None:
                spec = ConnectionSpec.parse(document.value["spec"], "spec")
        except Invalid as invalid:
            problems += invalid.problems
        self.input.connections[str(key)] = ConnectionManifest(key, labels, spec)

    def find_clashes(self) -> None:
        first: dict[tuple[str, str], Manifest] = {}
        for manifest, finding in self._claims:
            routes = self.input.connections_of(manifest.route) or {repr(manifest.route)}
            rivals = [first.setdefault((route, manifest.name), manifest) for route in sorted(routes)]
            if manifest.name and (rival := next((item for item in rivals if item is not manifest), None)):
                text = (
                    f"the mapping {quote(manifest.name)} is also claimed by {rival.key} at {rival.place}, "
                    "and only one can have it; set another spec.name."
                )
                self.input.findings.append(finding._replace(problem=Problem(finding.problem.path, text)))


def _text_map(value: Any) -> dict[str, str]:
    return {key: item for key, item in value.items() if isinstance(item, str)} if isinstance(value, dict) else {}


def _check_envelope(body: Json, metadata: Json) -> Iterator[Problem]:
    if body.get("apiVersion") != API_VERSION:
        yield Problem(("apiVersion",), f"{quote(body.get('apiVersion'), 80)} is not served; use {API_VERSION}.")
    if body.get("kind") not in _KINDS:
        yield Problem(("kind",), f"{quote(body.get('kind'), 80)} is not a kind; use {' or '.join(_KINDS)}.")
    if body.get("spec") is None:
        yield Problem(("spec",), "is required; add it.")
    yield from (unknown_key(key, _TOP_KEYS) for key in body if key not in _TOP_KEYS)
    yield from (problem.under("metadata") for problem in _check_metadata(metadata))


def _check_metadata(metadata: Json) -> Iterator[Problem]:
    yield from (unknown_key(key, _METADATA_KEYS) for key in metadata if key not in _METADATA_KEYS)
    if metadata.get("name") in (None, ""):
        yield Problem(("name",), "is required; add it.")
    for key, check in (("name", check_object_name), ("namespace", check_label)):
        try:
            if (value := metadata.get(key)) not in (None, ""):
                check(_require_text(value))
        except ValueError as error:
            yield Problem((key,), str(error))
    for key in ("labels", "annotations"):
        if not isinstance(values := metadata.get(key) or {}, dict):
            yield Problem((key,), "must be an object of keys and values.")
            continue
        for name in values.keys() - _text_map(values).keys():
            if values[name] is not None:
                yield Problem((key, name), f"{quote(values[name], 60)} must be text; put it in quotes.")


def _require_text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{quote(value, 60)} must be text; put it in quotes.")
    return value
