"""Turns a model's JSON Schema into the structural schema that a CRD needs."""

import json

from pydantic import BaseModel

from rolemapper.text.jsontext import Json


def structural(model: type[BaseModel], **words: str) -> Json:
    """Returns the model's schema. `words` fill in the descriptions that several kinds share, such as `{noun}`."""
    text = json.dumps(model.model_json_schema(by_alias=True))
    for name, word in words.items():
        text = text.replace(f"{{{name}}}", word)
    schema = json.loads(text)
    return _convert(schema, schema.get("$defs", {}), in_list=False)


def keep_unknown_keys(node: Json) -> None:
    """Stops the API server from pruning unknown keys at any level, so that the operator sees and refuses them."""
    if "properties" in node:
        node["x-kubernetes-preserve-unknown-fields"] = True
        node["properties"] = node.pop("properties")  # They stay last, for the reader.
        for child in node["properties"].values():
            keep_unknown_keys(child)
    if "items" in node:
        keep_unknown_keys(node["items"])


def _convert(node: Json, definitions: Json, *, in_list: bool) -> Json:
    node = dict(node)
    if "anyOf" in node:  # Only ever `X | None`, which to Kubernetes is a field that may be left out.
        [only] = [option for option in node.pop("anyOf") if option != {"type": "null"}]
        node = only | node
    if "$ref" in node:
        node = definitions[node.pop("$ref").rpartition("/")[2]] | node
    # A default inside a list makes Argo CD report a difference for good.
    if in_list or node.get("default") is None:
        node.pop("default", None)
    if "description" in node:
        node["description"] = " ".join(node["description"].split())
    if "properties" in node:
        node["properties"] = {
            name: _convert(child, definitions, in_list=in_list) for name, child in node["properties"].items()
        }
    if isinstance(node.get("additionalProperties"), dict):
        node["additionalProperties"] = _convert(node["additionalProperties"], definitions, in_list=in_list)
    if "items" in node:
        node["items"] = _convert(node["items"], definitions, in_list=True)
    return {key: node[key] for key in sorted(node, key=_reading_order) if key not in ("title", "$defs")}


def _reading_order(key: str) -> tuple[bool, bool, str]:
    return key != "description", key in ("properties", "items"), key
