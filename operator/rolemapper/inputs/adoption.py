"""Converts existing mappings or roles to manifests that adopt them, and change nobody's access.

This is the work of `rolemapper export`. Each `warn` callback gets a line about what was skipped or not converted.
"""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from rolemapper.evaluator.warnings import find_refusals
from rolemapper.inputs.convert import is_read_only, marker_of, to_spec
from rolemapper.inputs.destination import connection_in_words, connection_of, read_connection
from rolemapper.inputs.documents import Document, Malformed
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.exports import find_mappings, find_roles
from rolemapper.inputs.files import File
from rolemapper.inputs.foreign import ForeignMapping, ForeignRole, Origin, find_second_server
from rolemapper.inputs.formats import describe_contents, read_input
from rolemapper.inputs.manifests import check_manifest
from rolemapper.inputs.roles.convert import to_role_spec
from rolemapper.inputs.selection import Skipped, select_files, without_mappings
from rolemapper.models.marker import MARKER_KEY, Marker
from rolemapper.models.names import (
    API_VERSION,
    CONNECTION,
    DEFAULT_CONNECTION,
    ROLE,
    ROLE_MAPPING,
    Kind,
    check_object_name,
)
from rolemapper.models.problems import refuse
from rolemapper.models.rolemapping import parse_spec
from rolemapper.models.stored import StoredObject
from rolemapper.models.stored_role import StoredRole
from rolemapper.models.warnings import Code
from rolemapper.text.jsontext import Json, canonical
from rolemapper.text.words import count, word

_FORMS = {
    ROLE_MAPPING: (
        "a saved API response, console text, a script, Terraform's state, an ECK policy or a role_mapping.yml"
    ),
    ROLE: "a saved response of GET _security/role, Terraform's state, an ECK policy or a roles.yml",
}
_NOT_RECOVERED = (
    "The export of a {noun} that {resource} already manages is incomplete: connectionSelector, deletionPolicy, "
    "suspend and refresh are not stored in Elasticsearch, and cannot be recovered.",
    "Applying the export over the live resource can reset those fields. The operator then deletes the {noun} from "
    "every other cluster that the selector matched, stops retaining the {noun}, and resumes a suspended resource.",
)
_NOT_EXPORTED = {
    CONNECTION.name: "an ElasticsearchConnection is not exported; apply it separately.",
    ROLE.name: "an ElasticsearchRole is exported only with --roles.",
    ROLE_MAPPING.name: "a RoleMapping is exported only without --roles.",
}
_HIDDEN_BY_FILE = (
    "A role in roles.yml or in an ECK policy hides a role of the same name that is stored through the API. Remove the "
    "role there once its ElasticsearchRole is Ready, or the resource has no effect."
)
_UNLICENSED = "A role that is disabled for want of a licence is exported too. It grants access again under a licence."


class Exported(NamedTuple):
    """One manifest, with what its reader must know before applying it."""

    manifest: Json
    warnings: Sequence[str] = ()


def _warn_of_default_connection(item: Exported, server: str | None) -> Exported:
    """Adds a warning if the manifest goes to the default connection, for an export that did not ask for that."""
    if connection_of(item.manifest["spec"], None) != DEFAULT_CONNECTION:
        return item
    verb = "defines" if item.manifest["kind"] == ROLE.name else "grants"
    warnings = [
        "The default connection is the Elasticsearch in the operator's own settings, which may not be "
        f"{server or 'the cluster that the input is meant for'}.",
        f"If it is another cluster, applying the export {verb} these roles there. "
        "Name the right connection with --connection, or confirm this one with --connection default.",
    ]
    return item._replace(warnings=[*warnings, *item.warnings])


def read_existing(
    paths: Sequence[str],
    name: str | None,
    realms: Sequence[str],
    exclude: Sequence[str],
    warn: Callable[[str], None],
    kind: Kind = ROLE_MAPPING,
) -> list[ForeignMapping]:
    """Returns the objects of one kind in the files, and the places that could not be read."""
    found = _read(paths, name, realms, exclude, warn, kind)
    if second := find_second_server(found):
        raise CannotRun(f"{second.place}: error: {second.error}")
    if found and all(item.name is None for item in found):
        raise CannotRun(*(f"{item.place}: error: {item.error}" for item in found))
    return found


def _read(
    paths: Sequence[str],
    name: str | None,
    realms: Sequence[str],
    exclude: Sequence[str],
    warn: Callable[[str], None],
    kind: Kind,
) -> list[ForeignMapping]:
    silent: list[Skipped | ForeignMapping] = []
    found: list[ForeignMapping] = []
    others: list[Document] = []
    answered = False
    for file in select_files(paths, exclude):
        if isinstance(file, Skipped):
            warn(str(file))
            continue
        if isinstance(file, ForeignMapping):
            found.append(file)
            continue
        try:
            objects = find_roles(file, name, others) if kind == ROLE else find_mappings(file, name, realms, others)
            found += objects
            if file.named and not objects:
                silent.append(_without_roles(file) if kind == ROLE else without_mappings(file))
            answered = answered or _lists_none(file)
        except Malformed as malformed:
            found.append(ForeignMapping(f"{file.name}:{malformed.line}", None, error=malformed.text))
    if not found and not answered:
        raise CannotRun(f"{', '.join(paths)}: the input holds no {kind.full_noun}s; give {_FORMS[kind]}.")
    _warn_of_other_kinds(others, warn)
    for item in silent:
        if isinstance(item, ForeignMapping):
            found.append(item)
        else:
            warn(str(item))
    return found


def _warn_of_other_kinds(resources: Sequence[Document], warn: Callable[[str], None]) -> None:
    for kind, why in _NOT_EXPORTED.items():
        if places := [document.place for document in resources if document.value["kind"] == kind]:
            warn(f"{', '.join(places)}: skipped: {why}")


def _without_roles(file: File) -> Skipped | ForeignMapping:
    """Reports a file that was named and gave no role."""
    if _lists_none(file) or describe_contents(file) or any(read_input(file)):
        return Skipped(file.name, "it holds no roles.")
    return ForeignRole(f"{file.name}:1", None, error=f"this file is in no known input format; give {_FORMS[ROLE]}.")


def _lists_none(file: File) -> bool:
    """Tells whether the file holds the response of a cluster that has no mappings."""
    return file.named and "".join(file.text()[:100].split()) == "{}"


def from_server(mappings: Mapping[str, StoredObject]) -> list[ForeignMapping]:
    """Returns a server's mappings or roles in the form that `to_manifests` takes."""
    found = []
    for name, stored in mappings.items():
        body = stored.fields
        if stored.marker:
            marker = stored.marker._asdict() | stored.expiry.to_json()
            body["metadata"] = body.get("metadata", {}) | {MARKER_KEY: marker}
        if isinstance(stored, StoredRole):
            body["transient_metadata"] = {"enabled": stored.is_enabled}
        found.append((ForeignRole if stored.kind == ROLE else ForeignMapping)("Elasticsearch", name, body))
    return found


def to_manifests(
    found: Sequence[ForeignMapping],
    namespace: str | None,
    connection: str | None,
    server: str | None,
    warn: Callable[[str], None],
) -> tuple[list[Exported], bool]:
    """Returns a manifest for each mapping or role, and whether all of them could be converted.

    With a `connection`, every manifest goes to that one. `server` is the address that the mappings were read from.
    """
    route = None if connection is None else read_connection(connection)
    converted, passed, complete = _convert(found, namespace, route, warn)
    _make_names_distinct([item.manifest for item in converted], passed)
    if route is None:
        converted = [_warn_of_default_connection(item, server) for item in converted]
    return [*map(Exported, passed), *converted], complete


def _convert(
    found: Sequence[ForeignMapping], namespace: str | None, route: Json | None, warn: Callable[[str], None]
) -> tuple[list[Exported], list[Json], bool]:
    """Returns the new manifests, the manifests of the input, and whether nothing was left out.

    `route` is what `--connection` adds to a spec, or None without that flag.
    """
    converted: dict[str, Exported] = {}
    passed, complete, built_in = [], True, 0
    claimed = {item.name for item in found if item.origin is Origin.OURS}
    for item in found:
        subject = item.place + (f": {item.kind.noun} {word(item.name)}" if item.name is not None else "")
        try:
            if item.name is None or item.error:
                raise ValueError(item.error)
            if item.origin is Origin.OURS and item.source:
                refuse(finding.problem for finding in check_manifest(item.source))
                _check_route(item.body, namespace, route)
                passed.append(item.body)
            elif item.kind == ROLE and _flag(item.body, "metadata", StoredRole.read_only_key) is not None:
                built_in += 1
            elif item.kind == ROLE_MAPPING and is_read_only(item.name, item.body):
                warn(f"{subject} comes from ECK or file settings, so it is not exported.")
            else:
                manifest, warnings = _manifest(item.kind, item.name, item.body, namespace, route)
                exported = Exported(manifest, [*warnings, *_cautions(item)])
                if item.name in claimed or converted.setdefault(item.name, exported).manifest != manifest:
                    raise ValueError(f"another {item.kind.noun} in the input has this name; export the two separately.")
        except ValueError as error:
            warn(f"{subject}: not converted: {error}")
            complete = False
    if built_in:
        warn(f"Left out {count(built_in, 'built-in role')}.")
    return list(converted.values()), passed, complete


def _flag(body: object, part: str, key: str) -> object:
    values = body.get(part) if isinstance(body, dict) else None
    return values.get(key) if isinstance(values, dict) else None


def _cautions(item: ForeignMapping) -> Iterator[str]:
    yield from map(str, item.notes)
    if item.caution:
        yield Code.FILE_ANY_REALM.warning(item.caution)
    if item.kind == ROLE and item.origin is not Origin.API:
        yield _HIDDEN_BY_FILE
    if _flag(item.body, "transient_metadata", "enabled") is False:
        yield _UNLICENSED


def _check_route(manifest: Json, namespace: str | None, route: Json | None) -> None:
    """Raises `ValueError` if a manifest of the input does not go where `--connection` says.

    Redirecting it would remove a live mapping from its cluster, and passing it on would go against the flag.
    """
    own_namespace = manifest["metadata"].get("namespace")
    actual = connection_of(manifest["spec"], own_namespace or namespace)
    if route is not None and actual != connection_of(route, namespace or own_namespace):
        raise ValueError(
            f"it is already a manifest, and goes to {connection_in_words(actual)}; --connection does not redirect it. "
            "Edit its connectionRef, or leave it out of the input."
        )


def _manifest(kind: Kind, name: str, body: Json, namespace: str | None, route: Json | None) -> Exported:
    """Converts one mapping or role. Raises `ValueError`."""
    spec, marker = (to_role_spec if kind == ROLE else to_spec)(name, body), marker_of(body)
    identity = {"name": _resource_name(name, kind)} | ({"namespace": namespace} if namespace else {})
    spec |= _route_of_managed(kind, marker, namespace, route) if marker else route or {}
    warnings = []
    if marker and marker.resource.is_valid:
        # The marker's resource is the only one that can have this object without a conflict.
        identity = {"name": marker.name, "namespace": marker.namespace}
        warnings = _warnings_of_managed(kind, name, marker, connection_of(spec, marker.namespace))
    if kind == ROLE_MAPPING:
        refuse(find_refusals(parse_spec(spec, identity["name"])))
    manifest = {"apiVersion": API_VERSION, "kind": kind.name, "metadata": identity, "spec": spec}
    return Exported(manifest, warnings)


def _route_of_managed(kind: Kind, marker: Marker, namespace: str | None, route: Json | None) -> Json:
    """Returns the part of the spec that names the connection of a mapping with an ownership marker.

    The flag wins over the marker: to the operator that wrote the marker, `default` may have meant another cluster.
    """
    marked = _marked_route(marker)
    if route is None:
        return marked
    if not route or "namespace" in (reference := route["connectionRef"]):
        return route
    # The resource stays in the marker's namespace, where a bare name would mean another connection.
    if namespace:
        return {"connectionRef": reference | {"namespace": namespace}}
    if marked and marked["connectionRef"]["name"] == reference["name"]:
        return marked
    raise ValueError(
        f"it belongs to {kind.name} {word(str(marker.resource))}, so the namespace of the connection "
        f"{reference['name']} is not clear; give --connection as NAMESPACE/NAME."
    )


def _marked_route(marker: Marker) -> Json:
    namespace, slash, name = marker.connection.partition("/")
    return {"connectionRef": {"name": name, "namespace": namespace}} if slash else {}


def _warnings_of_managed(kind: Kind, name: str, marker: Marker, connection: str | None) -> list[str]:
    noun, resource = kind.noun, f"{'an' if kind == ROLE else 'a'} {kind.name}"
    warnings = [
        *(text.format(noun=noun, resource=resource) for text in _NOT_RECOVERED),
        f"{noun.capitalize()} {word(name)} is managed by {kind.name} {marker.resource}. If that still exists, use its "
        f"real manifest: kubectl get {kind.name.lower()} {marker.name} -n {marker.namespace} -o yaml",
    ]
    if connection != (marked := connection_of(_marked_route(marker), None)):
        warnings.append(
            f"{kind.name} {marker.resource} wrote through {connection_in_words(marked)}. Applying the export over it "
            f"moves the {noun} to {connection_in_words(connection)}; if that is another cluster, "
            f"the first one loses the {noun}."
        )
    return warnings


def _resource_name(name: str, kind: Kind) -> str:
    with suppress(ValueError):
        return check_object_name(name)
    return as_label(name, kind.noun)


def as_label(text: str, fallback: str = "mapping") -> str:
    """Returns a name that Kubernetes accepts, made of the letters and digits of the text."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", errors="ignore").decode().lower()
    return re.sub(r"[^a-z0-9]+", "-", letters)[:200].strip("-") or fallback


def _make_names_distinct(manifests: list[Json], ours: list[Json]) -> None:
    """Adds a hash of the mapping's name to each resource name that clashes. A second export gives the same names."""
    uses = Counter(manifest["metadata"]["name"] for manifest in manifests)
    taken = {manifest["metadata"]["name"] for manifest in ours}
    scoped = Counter(canonical(manifest["metadata"]) for manifest in manifests)
    for manifest in manifests:
        identity, name = manifest["metadata"], manifest["spec"]["name"]
        clashes = scoped[canonical(identity)] if "namespace" in identity else uses[identity["name"]]
        if identity["name"] in taken or (clashes > 1 and identity["name"] != name):
            identity["name"] = f"{identity['name'][:240].rstrip('.-')}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
