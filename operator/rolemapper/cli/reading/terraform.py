"""Terraform's state, and the output of `terraform show -json` for a state or a plan."""

from collections.abc import Iterator
from typing import Any

from rolemapper.cli.reading.clues import TERRAFORM_TYPES
from rolemapper.cli.reading.documents import Document, Malformed
from rolemapper.cli.reading.embedded import find_embedded
from rolemapper.cli.reading.found import Found, unread
from rolemapper.cli.reading.jsonlike import read_json
from rolemapper.models.jsontext import Json
from rolemapper.models.rules import as_list

_AS_JSON = ("rules", "role_templates", "metadata")


def is_terraform(value: Json) -> bool:
    if "format_version" in value:
        return len(value) == 1 or bool(value.keys() & {"terraform_version", "values", "planned_values"})
    return "resources" in value and bool(value.keys() & {"terraform_version", "lineage"})


def read_terraform(document: Document) -> Iterator[Found]:
    """Of a plan, what would be there afterwards."""
    values = document.child("planned_values") or document.child("values")
    for resource in _resources(values.child("root_module") if values else document):
        if not isinstance(resource.value, dict) or resource.value.get("mode") == "data":
            continue
        if resource.value.get("type") not in TERRAFORM_TYPES:
            yield from find_embedded(resource)
            continue
        instances = resource.child("instances")
        for instance in instances.children() if instances else [resource]:
            if not instance.child("deposed") and not instance.child("deposed_key"):
                attributes = instance.child("attributes") or instance.child("values")
                yield _mapping(attributes or instance)


def _resources(module: Document | None) -> Iterator[Document]:
    if module and (resources := module.child("resources")):
        yield from resources.children()
    if module and (modules := module.child("child_modules")):
        for child in modules.children():
            yield from _resources(child)


def _mapping(attributes: Document) -> Found:
    given: Json = attributes.value if isinstance(attributes.value, dict) else {}
    name = given.get("name") or given.get("role_mapping_name")
    grants = given.get("roles") or given.get("role_templates")
    if not (isinstance(name, str) and given.get("rules") and grants) or None in as_list(grants):
        fault = unread(attributes, "part of it is known only after an apply; give the state from then.")
        return fault._replace(name=name if isinstance(name, str) else None)
    body: dict[str, Any] = {key: given[key] for key in ("enabled", "roles") if given.get(key) is not None}
    for key in (key for key in _AS_JSON if given.get(key)):
        try:
            body[key] = read_json(given[key]) if isinstance(given[key], str) else given[key]
        except Malformed as malformed:
            return Found(attributes.place, name, trouble=f"in its {key}, {malformed.text}")
    return Found(attributes.place, name, body, literal=True, source=attributes)
