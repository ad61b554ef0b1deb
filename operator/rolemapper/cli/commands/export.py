"""`rolemapper export`: existing mappings as manifests that adopt them, and that change nobody's roles."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from rolemapper.cli.errors import CannotRun
from rolemapper.cli.output import ExportFormat, count, remark, say_json, to_yaml, word
from rolemapper.cli.reading import exports
from rolemapper.cli.reading.documents import Malformed
from rolemapper.cli.reading.exports import Found
from rolemapper.cli.reading.files import read_files
from rolemapper.evaluator.warnings import find_refusals
from rolemapper.models.jsontext import Json, canonical, printable
from rolemapper.models.mapping import MARKER_KEY, READ_ONLY_SUFFIX, Mapping, Marker, parse_template
from rolemapper.models.names import API_VERSION, ROLE_MAPPING, check_label, check_object_name
from rolemapper.models.problems import Invalid, Problem, refuse, unknown_key
from rolemapper.models.rolemapping import parse_spec

_BODY_KEYS = ("enabled", "roles", "role_templates", "rules", "metadata", "run_as")


def from_files(paths: Sequence[str], name: str | None, realms: Sequence[str]) -> list[Found]:
    found = []
    for file in read_files(paths, exports.SUFFIXES):
        try:
            found += exports.find_mappings(file, name, realms)
        except Malformed as malformed:
            found.append(Found(f"{file.name}:{malformed.line}", None, trouble=malformed.text))
    if found and not any(item.name for item in found):
        raise CannotRun(*(f"{item.place}: error: {item.trouble}" for item in found))
    return found


def from_server(mappings: dict[str, Mapping]) -> list[Found]:
    found = []
    for name, mapping in mappings.items():
        body = mapping.fields
        if mapping.marker:
            body["metadata"] = body.get("metadata", {}) | {MARKER_KEY: mapping.marker._asdict()}
        found.append(Found("Elasticsearch", name, body))
    return found


def export(found: Sequence[Found], namespace: str | None, format: ExportFormat) -> bool:
    manifests: dict[str, Json] = {}
    cautions, complete = {}, True
    for item in found:
        subject = item.place + (f": mapping {word(item.name)}" if item.name is not None else "")
        try:
            if item.name is None or item.trouble:
                raise ValueError(item.trouble)
            if _is_read_only(item):
                remark(f"{subject} comes from ECK or file settings, and stays there.")
                continue
            manifest = _manifest(item.name, item.body, namespace)
            if manifests.setdefault(item.name, manifest) != manifest:
                raise ValueError("an earlier mapping in the input has this name; export them apart.")
            cautions[item.name] = item.caution
        except ValueError as error:
            remark(f"{subject}: not converted: {error}")
            complete = False
    _make_names_distinct(list(manifests.values()))
    if format is ExportFormat.JSON:
        say_json({"apiVersion": "v1", "kind": "List", "items": list(manifests.values())})
    else:
        for name, manifest in manifests.items():
            print(
                "---\n" + (f"# {printable(caution)}\n" if (caution := cautions[name]) else "") + to_yaml(manifest),
                end="",
            )
    for caution in dict.fromkeys(filter(None, cautions.values())):
        remark(f"warning: {caution}")
    remark(f"Exported {count(len(manifests), 'mapping')}.")
    return complete


def _is_read_only(item: Found) -> bool:
    metadata = item.body.get("metadata") if isinstance(item.body, dict) else None
    return str(item.name).endswith(READ_ONLY_SUFFIX) or (isinstance(metadata, dict) and "_read_only" in metadata)


def _manifest(name: str, body: Json, namespace: str | None) -> Json:
    """Raises `ValueError`."""
    refuse(unknown_key(key, _BODY_KEYS) for key in body if key not in _BODY_KEYS)
    if "enabled" not in body:
        raise Invalid([Problem(("enabled",), "is missing, so Elasticsearch would have refused this; add it.")])
    metadata = body.get("metadata")
    marker = Marker.read(metadata.get(MARKER_KEY)) if isinstance(metadata, dict) else None
    if marker and metadata:
        metadata = {key: value for key, value in metadata.items() if key != MARKER_KEY}
    templates, roles, enabled = body.get("role_templates"), body.get("roles"), body["enabled"]
    optional = {
        "roles": [roles] if isinstance(roles, str) else roles,
        "roleTemplates": [_template(item) for item in templates] if isinstance(templates, list) else templates,
        "runAs": body.get("run_as"),
        "rules": _rules(body.get("rules")),
        "metadata": metadata,
    }
    spec = {"name": name, "adopt": True} | {key: value for key, value in optional.items() if value}
    if enabled is not True and enabled != "true":
        spec["enabled"] = False if enabled == "false" else enabled
    identity = {"name": _resource_name(name)} | ({"namespace": namespace} if namespace else {})
    if marker:
        # The marker's resource is the only one that can have this mapping without a conflict.
        with suppress(ValueError):
            identity = {"name": check_object_name(marker.name), "namespace": check_label(marker.namespace)}
        home, slash, connection = marker.connection.partition("/")
        spec |= {"connectionRef": {"name": connection, "namespace": home}} if slash else {}
    refuse(find_refusals(parse_spec(spec, identity["name"])))
    return {"apiVersion": API_VERSION, "kind": ROLE_MAPPING.name, "metadata": identity, "spec": spec}


def _rules(rule: Any) -> Any:
    if isinstance(rule, list):
        return [_rules(item) for item in rule]
    if not isinstance(rule, dict):
        return rule
    return {key: _field(body) if key == "field" else _rules(body) for key, body in rule.items()}


def _field(field: Any) -> Any:
    """A bare null would be dropped by a patch, and a fraction is dropped by Elasticsearch."""

    def whole(value: Any) -> Any:
        return (
            [whole(item) for item in value]
            if isinstance(value, list)
            else int(value)
            if isinstance(value, float)
            else value
        )

    if not isinstance(field, dict):
        return field
    return {name: [None] if value is None else whole(value) for name, value in field.items()}


def _template(item: Any) -> Any:
    if not isinstance(item, dict) or "template" not in item:
        return item
    parsed = parse_template(item["template"])
    if isinstance(parsed, str) and parsed == item["template"]:
        return item
    # Kubernetes drops nulls and rewrites numbers, so anything but plain text travels as a string of JSON.
    plain = isinstance(parsed, dict) and all(isinstance(value, str) for value in parsed.values())
    converted = item | {"template": parsed if plain else canonical(parsed)}
    return {key: value for key, value in converted.items() if (key, value) != ("format", "string")}


def _resource_name(name: str) -> str:
    with suppress(ValueError):
        return check_object_name(name)
    letters = unicodedata.normalize("NFKD", name).encode("ascii", errors="ignore").decode().lower()
    return re.sub(r"[^a-z0-9]+", "-", letters)[:200].strip("-") or "mapping"


def _make_names_distinct(manifests: list[Json]) -> None:
    """By a hash of the real name, so that a second export gives the same names."""
    uses = Counter(manifest["metadata"]["name"] for manifest in manifests)
    scoped = Counter(canonical(manifest["metadata"]) for manifest in manifests)
    for manifest in manifests:
        identity, name = manifest["metadata"], manifest["spec"]["name"]
        clashes = scoped[canonical(identity)] if "namespace" in identity else uses[identity["name"]]
        if clashes > 1 and identity["name"] != name:
            identity["name"] = f"{identity['name'][:240].rstrip('.-')}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
