"""Converts a body for Elasticsearch's API into the spec that would store the same mapping."""

from collections.abc import Iterator
from typing import Any

from rolemapper.models.mapping import READ_ONLY_SUFFIX, parse_template
from rolemapper.models.marker import MARKER_KEY, Expiry, Marker
from rolemapper.models.problems import Invalid, Path, Problem, refuse, unknown_key
from rolemapper.text.jsontext import Json, canonical, quote
from rolemapper.text.variables import find_variable

_BODY_KEYS = ("enabled", "roles", "role_templates", "rules", "metadata", "run_as")


def to_spec(name: str, body: Any) -> Json:
    """Returns the spec, which is not yet validated. Raises `Invalid` if there can be none."""
    if not isinstance(body, dict):
        text = f"{quote(body, 60)} is not a mapping; give an object with enabled, roles and rules."
        raise Invalid([Problem((), text)])
    refuse(unknown_key(key, _BODY_KEYS) for key in body if key not in _BODY_KEYS)
    if "enabled" not in body:
        raise Invalid([Problem(("enabled",), "is missing, so Elasticsearch would have refused this; add it.")])
    metadata, expiry = body.get("metadata"), Expiry()
    if marker_of(body) and metadata:
        expiry = Expiry.read(metadata[MARKER_KEY])
        metadata = {key: value for key, value in metadata.items() if key != MARKER_KEY}
    templates, roles, enabled = body.get("role_templates"), body.get("roles"), body["enabled"]
    optional = {
        "roles": [roles] if isinstance(roles, str) else roles,
        "roleTemplates": [_template(item) for item in templates] if isinstance(templates, list) else templates,
        "runAs": body.get("run_as"),
        "rules": _rules(body.get("rules")),
        "metadata": metadata,
        "expiresAt": expiry.expires_at,
        "endSessions": expiry.end_sessions,
        "endApiKeys": expiry.end_api_keys,
        "sessionScope": "Realm" if expiry.end_realms else None,
    }
    spec = {"name": name, "adopt": True} | {key: value for key, value in optional.items() if value}
    if enabled is None:  # In a spec that would mean true.
        raise Invalid([Problem(("enabled",), "is null, which Elasticsearch refuses; write true or false.")])
    if enabled is not True and enabled != "true":
        spec["enabled"] = False if enabled == "false" else enabled
    return spec


def marker_of(body: Json) -> Marker | None:
    metadata = body.get("metadata")
    return Marker.read(metadata.get(MARKER_KEY)) if isinstance(metadata, dict) else None


def is_read_only(name: str, body: Any) -> bool:
    metadata = body.get("metadata") if isinstance(body, dict) else None
    return name.endswith(READ_ONLY_SUFFIX) or (isinstance(metadata, dict) and "_read_only" in metadata)


def find_unresolved(name: str, body: Any, *, any_case: bool) -> str | None:
    """Returns an error if the mapping has an unfilled variable. Metadata grants nothing, so it is not checked."""
    for path, text in [((), name), *_texts(body, ())]:
        is_template = path[:1] == ("role_templates",) and len(path) > 1
        if path[:1] != ("metadata",) and (variable := find_variable(text, mustache=is_template, any_case=any_case)):
            effect = " As plain text under an except, the variable would exclude nobody." if "except" in path else ""
            return (
                f"the mapping depends on the variable {quote(variable, 80)}; replace the variable with its "
                f"value.{effect}"
            )
    return None


def _texts(value: Any, path: Path) -> Iterator[tuple[Path, str]]:
    if isinstance(value, str):
        yield path, value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(key, path)
            yield from _texts(item, (*path, key))


def _rules(rule: Any) -> Any:
    """Returns the rule with each bare null in a list, because a Kubernetes patch would drop it."""
    if isinstance(rule, list):
        return [_rules(item) for item in rule]
    if not isinstance(rule, dict):
        return rule
    converted = {key: body if key == "field" else _rules(body) for key, body in rule.items()}
    if isinstance(field := rule.get("field"), dict):
        converted["field"] = {name: [None] if value is None else _truncate(value) for name, value in field.items()}
    return converted


def _truncate(value: Any) -> Any:
    """Drops the fraction of each number, as Elasticsearch does."""
    if isinstance(value, list):
        return [_truncate(item) for item in value]
    return int(value) if isinstance(value, float) else value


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
