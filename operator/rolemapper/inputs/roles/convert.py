"""Converts a body for Elasticsearch's role API into the spec that would store the same role."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pydantic.alias_generators import to_camel

from rolemapper.evaluator.role_warnings import find_role_refusals
from rolemapper.inputs.convert import marker_of
from rolemapper.models import kibana
from rolemapper.models.marker import MARKER_KEY
from rolemapper.models.problems import Invalid, Path, Problem, refuse, unknown_key
from rolemapper.models.role import RoleSpec, parse_query
from rolemapper.models.stored_role import StoredRole
from rolemapper.text.jsontext import Json, canonical, quote

BODY_KEYS = (
    *("description", "cluster", "indices", "index", "applications", "run_as", "global"),
    *("remote_indices", "remote_cluster", "metadata", "transient_metadata"),
)
_ENTRY_KEYS = ("clusters", "names", "privileges", "query", "field_security", "allow_restricted_indices")
_MAY_BE_NULL = ("cluster", "run_as")
_NULL = "has no value, so Elasticsearch refuses the role; give it one, or remove the key."
_LARGEST_EXACT = 2**53


def to_role_spec(name: str, body: Any) -> Json:
    """Returns a valid spec that stores exactly this role. Raises `Invalid` if there is none."""
    body = with_api_names(body)
    spec: Json = {"name": name, "adopt": True}
    for key in (key for key in BODY_KEYS if key != "transient_metadata" and body.get(key) not in (None, "", [], {})):
        value = body[key]
        if key in ("indices", "remote_indices") and isinstance(value, list):
            value = [_index_entry(entry, (key, index)) for index, entry in enumerate(value)]
        elif key == "applications" and isinstance(value, list):
            entries = _leading_kibana_entries(value)
            spec |= {"kibana": entries} if entries else {}
            value = value[len(entries) :]
        elif key == "metadata" and marker_of(body):
            value = {inner: item for inner, item in value.items() if inner != MARKER_KEY}
        if value not in ([], {}):
            spec[to_camel(key)] = value
    parsed = RoleSpec.parse_resource(spec, "unnamed")
    refuse(find_role_refusals(parsed))
    converted, original = parsed.role(), StoredRole.from_body(body)
    text = "would not be stored exactly as it is; write this role's manifest by hand."
    refuse(Problem((key,), text) for key in original.changed_keys(converted))
    return spec


def with_api_names(body: Any) -> Json:
    """Returns the body with `index` spelt as `indices`. Raises `Invalid` unless it has only the keys of a role."""
    if not isinstance(body, dict):
        raise Invalid([Problem((), f"{quote(body, 60)} is not a role; give an object with cluster or indices.")])
    refuse(unknown_key(key, BODY_KEYS) for key in body if key not in BODY_KEYS)
    refuse(Problem((key,), _NULL) for key, value in body.items() if value is None and key not in _MAY_BE_NULL)
    if "index" in body and "indices" in body:
        raise Invalid([Problem(("index",), "is another name for indices, and one would be lost; keep one of them.")])
    return {"indices" if key == "index" else key: value for key, value in body.items()}


def _index_entry(entry: Any, path: Path) -> Any:
    if not isinstance(entry, dict):
        return entry
    refuse(unknown_key(key, _ENTRY_KEYS).under(*path) for key in entry if key not in _ENTRY_KEYS)
    if entry.get("allow_restricted_indices", False) is None:
        raise Invalid([Problem((*path, "allow_restricted_indices"), _NULL)])
    converted = {key: entry[key] for key in _ENTRY_KEYS if key in entry}
    for key in ("names", "clusters"):  # Elasticsearch takes a lone string only for these.
        if isinstance(converted.get(key), str):
            converted[key] = [converted[key]]
    if converted.get("allow_restricted_indices") is False:
        del converted["allow_restricted_indices"]
    if "query" in converted:
        converted["query"] = _query(converted["query"])
    return {to_camel(key): value for key, value in converted.items()}


def _query(query: Any) -> Any:
    """Returns the query as an object, which is easier to read, unless Kubernetes might then change it."""
    try:
        parsed = parse_query(query)
    except ValueError:
        return query
    if not isinstance(parsed, dict):
        return query
    if all(map(_survives_kubernetes, _scalars(parsed))):
        return parsed
    return query if isinstance(query, str) else canonical(query)


def _scalars(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _scalars(item)
    else:
        yield value


def _survives_kubernetes(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, int) and abs(value) <= _LARGEST_EXACT)


def _leading_kibana_entries(applications: list[Any]) -> list[Json]:
    """Returns `kibana` entries for the first applications, as far as they store the same. The order is part of that."""
    entries: list[Json] = []
    used: set[str] = set()
    for application in applications:
        entry = _kibana_entry(application) if isinstance(application, dict) else None
        if entry is None or len(used | set(entry["spaces"])) != len(used) + len(entry["spaces"]):
            break
        entries.append(entry)
        used.update(entry["spaces"])
    return entries


def _kibana_entry(application: Json) -> Json | None:
    if (spaces := kibana.spaces_of(application)) is None:
        return None
    entry: Json = {"spaces": spaces}
    for privilege in map(str, application["privileges"]):
        if privilege.startswith("feature_"):
            feature, _, name = privilege.removeprefix("feature_").partition(".")
            entry.setdefault("feature", {}).setdefault(feature, []).append(name)
        else:
            entry.setdefault("base", []).append(privilege.removeprefix("space_"))
    with suppress(Invalid):
        stored = kibana.KibanaEntry.parse(entry).application()
        if sorted(stored["privileges"]) == sorted(application["privileges"]):
            return entry
    return None
