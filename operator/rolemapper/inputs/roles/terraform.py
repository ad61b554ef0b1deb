"""Reads the roles in Terraform's state, and in the output of `terraform show -json`."""

from collections.abc import Iterator
from typing import Any

from rolemapper.inputs.documents import Document, Malformed
from rolemapper.inputs.foreign import ForeignRole
from rolemapper.inputs.jsonlike import read_json
from rolemapper.inputs.terraform import ResourceReader, read_resources
from rolemapper.models.kibana import KibanaEntry
from rolemapper.models.names import ROLE
from rolemapper.models.problems import Invalid
from rolemapper.models.rules import as_list
from rolemapper.text.jsontext import Json

TYPES = (
    "elasticstack_elasticsearch_security_role",
    "elasticstack_kibana_security_role",
    "elasticsearch_xpack_role",
    "elasticsearch_role",
)

_NOT_STORED = ("id", "name", "role_name", "elasticsearch_connection", "kibana_connection", "timeouts")
_UNKNOWN = "part of this role is known only after an apply; give the state after `terraform apply` instead."


def read_terraform_roles(document: Document) -> Iterator[ForeignRole]:
    """Yields the roles of a state, or those that would be there after a plan."""
    reader = ResourceReader(ROLE, TYPES, _role, lambda _: iter(()))
    # A plan leaves an unknown value out, so a query that is unknown would look like no query.
    unknown = {
        _name(after.value if (after := change.child("change", "after")) else {})
        for change in filter(reader.reads, document.children("resource_changes"))
        if (values := change.child("change", "after_unknown")) and _has_unknown(values.value)
    }
    for found in map(ForeignRole._make, read_resources(document, reader)):
        yield found._replace(error=_UNKNOWN) if found.name and found.name in unknown else found


def _has_unknown(values: Any) -> bool:
    def is_unknown(value: Any) -> bool:
        if isinstance(value, dict | list):
            return any(map(is_unknown, value.values() if isinstance(value, dict) else value))
        return value is True

    # The provider computes `metadata` if it is not set, and that grants nothing.
    return is_unknown(_without(values, *_NOT_STORED, "metadata") if isinstance(values, dict) else values)


def _name(attributes: Any) -> str | None:
    name = attributes.get("name") or attributes.get("role_name") if isinstance(attributes, dict) else None
    return name if isinstance(name, str) else None


def _without(attributes: Json, *keys: str) -> Json:
    """Returns the attributes that are set, except these. Terraform writes one that is not set as null or as empty."""
    return {key: value for key, value in attributes.items() if key not in keys and value not in (None, "", [])}


def _role(attributes: Document) -> ForeignRole:
    if (name := _name(attributes.value)) is None:
        return ForeignRole(attributes.place, None, error=_UNKNOWN)
    try:
        return ForeignRole(attributes.place, name, _body(attributes.value), literal=True, source=attributes)
    except Malformed as malformed:
        error = f"in an attribute that holds JSON, {malformed.text}"
    except Invalid as invalid:
        error = f"in a kibana block, {invalid}"
    except (AttributeError, KeyError, TypeError, ValueError):
        error = "its attributes do not have the provider's shape; run `rolemapper export --roles` against the server."
    return ForeignRole(attributes.place, name, error=error)


def _body(attributes: Json) -> Json:
    """Returns the body that the provider sends. An attribute that is not known here stays, and is refused later."""
    body = _without(attributes, *_NOT_STORED, "elasticsearch", "kibana")
    body |= _without(_block(attributes.get("elasticsearch")) or {})
    for key in body.keys() & {"global", "metadata"}:
        body[key] = _block(body[key]) or {}
    for key in body.keys() & {"indices", "remote_indices"}:
        body[key] = [_index_entry(entry) for entry in body[key]]
    if applications := [_kibana_entry(entry).application() for entry in attributes.get("kibana") or ()]:
        body["applications"] = applications + body.get("applications", [])
    return body


def _block(value: Any) -> Any:
    """Returns an object, which a provider may keep as it is, as a list of one, or as a string of JSON."""
    if isinstance(value, str) and value:
        return read_json(value)
    [block] = as_list(value) if value else [None]
    return block


def _index_entry(entry: Json) -> Json:
    converted = _without(entry, "field_security")
    if (fields := _block(entry.get("field_security"))) is not None:
        converted["field_security"] = {"grant": []} | _without(fields)  # With no grant, every field is hidden.
    return converted


def _kibana_entry(entry: Json) -> KibanaEntry:
    features: dict[str, list[str]] = {}
    for feature in entry.get("feature") or ():
        features.setdefault(feature["name"], []).extend(feature["privileges"])
    return KibanaEntry.parse(_without(entry, "feature") | {"spaces": entry["spaces"], "feature": features})
