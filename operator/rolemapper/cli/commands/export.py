"""`rolemapper export`: existing mappings as manifests that adopt them, and that change nobody's roles."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from rolemapper.cli.errors import CannotRun
from rolemapper.cli.output import ExportFormat, count, remark, say_json, to_yaml, word
from rolemapper.cli.reading.convert import is_read_only, marker_of, to_spec
from rolemapper.cli.reading.documents import Malformed
from rolemapper.cli.reading.exports import find_mappings
from rolemapper.cli.reading.files import File, read_files
from rolemapper.cli.reading.found import Found, Origin
from rolemapper.cli.reading.manifests import check_manifest
from rolemapper.evaluator.warnings import find_refusals
from rolemapper.models.cautions import Code
from rolemapper.models.jsontext import Json, canonical, printable
from rolemapper.models.mapping import MARKER_KEY, Mapping
from rolemapper.models.names import API_VERSION, ROLE_MAPPING, check_label, check_object_name
from rolemapper.models.problems import refuse
from rolemapper.models.rolemapping import parse_spec

_FORMS = "a saved answer, console text, a script, Terraform's state, an ECK policy or a role_mapping.yml"


def from_files(
    paths: Sequence[str], name: str | None, realms: Sequence[str], exclude: Sequence[str] = ()
) -> list[Found]:
    found, answered = [], False
    for file in read_files(paths, None, exclude):
        try:
            found += find_mappings(file, name, realms)
            answered = answered or _lists_none(file)
        except Malformed as malformed:
            found.append(Found(f"{file.name}:{malformed.line}", None, trouble=malformed.text))
    if not found and not answered:
        raise CannotRun(f"{', '.join(paths)}: this holds no role mappings; give {_FORMS}.")
    if found and all(item.name is None for item in found):
        raise CannotRun(*(f"{item.place}: error: {item.trouble}" for item in found))
    return found


def _lists_none(file: File) -> bool:
    """Whether it is what a cluster with no mappings answers."""
    return file.named and "".join(file.text()[:100].split()) == "{}"


def from_server(mappings: dict[str, Mapping]) -> list[Found]:
    found = []
    for name, mapping in mappings.items():
        body = mapping.fields
        if mapping.marker:
            body["metadata"] = body.get("metadata", {}) | {
                MARKER_KEY: mapping.marker._asdict() | mapping.terms.to_json()
            }
        found.append(Found("Elasticsearch", name, body))
    return found


def export(found: Sequence[Found], namespace: str | None, format: ExportFormat) -> bool:
    converted, ours, complete = _convert(found, namespace)
    _make_names_distinct([manifest for manifest, _ in converted], ours)
    results = [*((manifest, []) for manifest in ours), *converted]
    if format is ExportFormat.JSON:
        say_json({"apiVersion": "v1", "kind": "List", "items": [manifest for manifest, _ in results]})
    else:
        for manifest, cautions in results:
            print("---\n" + "".join(f"# {printable(text)}\n" for text in cautions) + to_yaml(manifest), end="")
    for caution in dict.fromkeys(text for _, cautions in results for text in cautions):
        remark(f"warning: {caution}")
    remark(f"Exported {count(len(results), 'mapping')}.")
    return complete


def _convert(found: Sequence[Found], namespace: str | None) -> tuple[list[tuple[Json, list[str]]], list[Json], bool]:
    """New manifests with their cautions, those that were manifests already, and whether that is all."""
    converted: dict[str, tuple[Json, list[str]]] = {}
    ours, complete = [], True
    claimed = {item.name for item in found if item.origin is Origin.OURS}
    for item in found:
        subject = item.place + (f": mapping {word(item.name)}" if item.name is not None else "")
        try:
            if item.name is None or item.trouble:
                raise ValueError(item.trouble)
            if item.origin is Origin.OURS and item.source:
                refuse(finding.problem for finding in check_manifest(item.source))
                ours.append(item.body)
            elif is_read_only(item.name, item.body):
                remark(f"{subject} comes from ECK or file settings, and stays there.")
            else:
                manifest = _manifest(item.name, item.body, namespace)
                cautions = [*map(str, item.notes), *([Code.FILE_ANY_REALM.after(item.caution)] if item.caution else [])]
                if item.name in claimed or converted.setdefault(item.name, (manifest, cautions))[0] != manifest:
                    raise ValueError("another mapping in the input has this name; export them apart.")
        except ValueError as error:
            remark(f"{subject}: not converted: {error}")
            complete = False
    return list(converted.values()), ours, complete


def _manifest(name: str, body: Json, namespace: str | None) -> Json:
    """Raises `ValueError`."""
    spec = to_spec(name, body)
    identity = {"name": _resource_name(name)} | ({"namespace": namespace} if namespace else {})
    if marker := marker_of(body):
        # The marker's resource is the only one that can have this mapping without a conflict.
        with suppress(ValueError):
            identity = {"name": check_object_name(marker.name), "namespace": check_label(marker.namespace)}
        home, slash, connection = marker.connection.partition("/")
        spec |= {"connectionRef": {"name": connection, "namespace": home}} if slash else {}
    refuse(find_refusals(parse_spec(spec, identity["name"])))
    return {"apiVersion": API_VERSION, "kind": ROLE_MAPPING.name, "metadata": identity, "spec": spec}


def _resource_name(name: str) -> str:
    with suppress(ValueError):
        return check_object_name(name)
    return as_label(name)


def as_label(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).encode("ascii", errors="ignore").decode().lower()
    return re.sub(r"[^a-z0-9]+", "-", letters)[:200].strip("-") or "mapping"


def _make_names_distinct(manifests: list[Json], ours: list[Json]) -> None:
    """By a hash of the real name, so that a second export gives the same names."""
    uses = Counter(manifest["metadata"]["name"] for manifest in manifests)
    taken = {manifest["metadata"]["name"] for manifest in ours}
    scoped = Counter(canonical(manifest["metadata"]) for manifest in manifests)
    for manifest in manifests:
        identity, name = manifest["metadata"], manifest["spec"]["name"]
        clashes = scoped[canonical(identity)] if "namespace" in identity else uses[identity["name"]]
        if identity["name"] in taken or (clashes > 1 and identity["name"] != name):
            identity["name"] = f"{identity['name'][:240].rstrip('.-')}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
