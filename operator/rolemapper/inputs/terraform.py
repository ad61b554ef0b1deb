"""Reads Terraform's state, and the output of `terraform show -json` for a state or a plan."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from rolemapper.inputs.clues import TERRAFORM_TYPES
from rolemapper.inputs.documents import Document, Malformed
from rolemapper.inputs.embedded import find_embedded
from rolemapper.inputs.foreign import ForeignMapping, unread
from rolemapper.inputs.jsonlike import read_json
from rolemapper.inputs.replay import normalise_server
from rolemapper.models.names import ROLE_MAPPING, Kind
from rolemapper.models.rules import as_list
from rolemapper.text.jsontext import Json

_AS_JSON = ("rules", "role_templates", "metadata")
_INCOMPLETE = "this plan has `complete: false`, so it may leave out {noun}s; plan again with no -target or deferral."
_ERRORED = "this plan has `errored: true`, so it may leave out {noun}s; fix the error, and plan again."
_FORGOTTEN = "Terraform will forget this {noun}, which stays on the server; give an export of the server instead."


class ResourceReader(NamedTuple):
    """Reads the Terraform resources that store one kind of object."""

    kind: Kind
    types: Sequence[str]
    read: Callable[[Document], ForeignMapping]  # It gets a resource's attributes.
    read_other: Callable[[Document], Iterator[ForeignMapping]]  # It gets each resource of another type.

    def reads(self, resource: Document) -> bool:
        value = resource.value
        return isinstance(value, dict) and value.get("type") in self.types and value.get("mode") != "data"


def is_terraform(value: Json) -> bool:
    if "format_version" in value:
        return len(value) == 1 or bool(value.keys() & {"terraform_version", "values", "planned_values"})
    return "resources" in value and bool(value.keys() & {"terraform_version", "lineage"})


def read_terraform(document: Document) -> Iterator[ForeignMapping]:
    """Yields the mappings of a state, or those that would be there after a plan."""
    return read_resources(document, ResourceReader(ROLE_MAPPING, TERRAFORM_TYPES, _mapping, find_embedded))


def read_resources(document: Document, reader: ResourceReader) -> Iterator[ForeignMapping]:
    """Yields the objects of one kind in a state, or those that would be there after a plan."""
    yield from _omissions(document, reader)
    found: list[ForeignMapping] = []
    # No format has all of these signs of a server, and any one of them is enough to tell two servers apart.
    signs: dict[str, set[object]] = defaultdict(set)
    signs["provider configurations"].update(_provider_keys(reader, document, "configuration", "root_module"))
    values = document.child("planned_values") or document.child("values")
    for resource in _resources(values, "root_module") if values else _resources(document):
        if not isinstance(resource.value, dict) or resource.value.get("mode") == "data":
            continue
        if not reader.reads(resource):
            found += reader.read_other(resource)
            continue
        for instance in resource.children("instances") if "instances" in resource.value else [resource]:
            if not instance.child("deposed") and not instance.child("deposed_key"):
                attributes = instance.child("attributes") or instance.child("values") or instance
                own = dict(_signs_of_server(resource, attributes))
                url = normalise_server(min(_endpoints(attributes), default=""))
                server = ("URL", url), ("cluster id", str(own.get("cluster ids", "")))
                found.append(reader.read(attributes)._replace(server=server))
                for sign, value in own.items():
                    signs[sign].add(value)
    if differing := [sign for sign, seen in signs.items() if len(seen) > 1]:
        noun = reader.kind.noun
        cause = f"the {noun}s in this file have different {differing[0]}, so they may be on different servers"
        found = [unread(document, f"{cause}; run `rolemapper export` against each server, and check each on its own.")]
    yield from found


def _omissions(plan: Document, reader: ResourceReader) -> Iterator[ForeignMapping]:
    """Yields the reasons why the planned values may lack objects that the server will have."""
    noun = reader.kind.noun
    if plan.value.get("errored"):
        yield unread(plan.part("errored"), _ERRORED.format(noun=noun))
    elif plan.value.get("complete") is False:
        yield unread(plan.part("complete"), _INCOMPLETE.format(noun=noun))
    for change in filter(reader.reads, plan.children("resource_changes")):
        if any(action.value == "forget" for action in change.children("change", "actions")):
            yield unread(change, _FORGOTTEN.format(noun=noun))


def _provider_keys(reader: ResourceReader, parent: Document, *keys: str) -> Iterator[str]:
    """Yields the provider of each object in a module of a plan's configuration, such as `elasticstack.staging`."""
    for resource in filter(reader.reads, parent.children(*keys, "resources")):
        yield str(resource.value.get("provider_config_key"))
    for call in parent.children(*keys, "module_calls"):
        yield from _provider_keys(reader, call, "module")


def _signs_of_server(resource: Document, attributes: Document) -> Iterator[tuple[str, object]]:
    if provider := resource.child("provider"):
        yield "provider configurations", str(provider.value)
    yield "elasticsearch_connection endpoints", _endpoints(attributes)
    if kibana := _endpoints(attributes, "kibana_connection"):
        yield "kibana_connection endpoints", kibana
    if resource.value["type"].startswith("elasticstack_elasticsearch_") and (identifier := attributes.child("id")):
        yield "cluster ids", str(identifier.value).partition("/")[0]  # The id is CLUSTER_UUID/NAME.


def _endpoints(attributes: Document, key: str = "elasticsearch_connection") -> frozenset[str]:
    urls = (url for block in attributes.children(key) for url in block.children("endpoints"))
    return frozenset(str(url.value).rstrip("/") for url in urls)


def _resources(parent: Document, *keys: str) -> Iterator[Document]:
    yield from parent.children(*keys, "resources")
    for module in parent.children(*keys, "child_modules"):
        yield from _resources(module)


def _mapping(attributes: Document) -> ForeignMapping:
    given: Json = attributes.value if isinstance(attributes.value, dict) else {}
    name = given.get("name") or given.get("role_mapping_name")
    grants = given.get("roles") or given.get("role_templates")
    is_known = given.get("rules") and grants and None not in (given.get("enabled"), *as_list(grants))
    if not (isinstance(name, str) and is_known):
        reason = "part of this mapping is known only after an apply; give the state after `terraform apply` instead."
        return ForeignMapping(attributes.place, name if isinstance(name, str) else None, error=reason)
    body = {key: given[key] for key in ("enabled", "roles") if given.get(key) is not None}
    for key in (key for key in _AS_JSON if given.get(key)):
        try:
            body[key] = read_json(given[key]) if isinstance(given[key], str) else given[key]
        except Malformed as malformed:
            return ForeignMapping(attributes.place, name, error=f"in its {key}, {malformed.text}")
    return ForeignMapping(attributes.place, name, body, literal=True, source=attributes)
