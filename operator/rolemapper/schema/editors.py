"""A JSON Schema of the manifests, for editors. Unlike a CRD it may recurse, so it checks rules at any depth."""

from rolemapper.models.names import API_VERSION, ROLE, ROLE_MAPPING
from rolemapper.models.times import RFC_3339
from rolemapper.schema.crds import definitions
from rolemapper.schema.rules import DESCRIPTIONS
from rolemapper.text.jsontext import Json

_SCALARS = ["string", "integer", "boolean", "null"]


def manifest_schema() -> Json:
    specs = {}
    for crd in definitions():
        [version] = crd["spec"]["versions"]
        specs[crd["spec"]["names"]["kind"]] = _plain(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    for entries in ("indices", "remoteIndices"):
        query = specs[ROLE.name]["properties"][entries]["items"]["properties"]["query"]
        query |= {"type": ["object", "string"], "minProperties": 1, "minLength": 1}
    mapping = specs[ROLE_MAPPING.name]
    rules = mapping["properties"]["rules"]
    mapping["properties"]["rules"] = {"description": rules["description"], "allOf": [_reference("rule")]}
    mapping["properties"]["expiresAt"]["pattern"] = RFC_3339
    mapping["oneOf"] = [{"required": [key], "properties": {key: {"minItems": 1}}} for key in ("roles", "roleTemplates")]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A rolemapper manifest",
        "type": "object",
        "required": ["apiVersion", "kind", "metadata", "spec"],
        "properties": {"apiVersion": {"const": API_VERSION}, "kind": {"enum": list(specs)}},
        "allOf": [
            {"if": {"properties": {"kind": {"const": kind}}}, "then": {"properties": {"spec": spec}}}
            for kind, spec in specs.items()
        ],
        "definitions": {"rule": _rule(may_except=False), "ruleOrExcept": _rule(may_except=True)},
    }


def _reference(name: str) -> Json:
    return {"$ref": f"#/definitions/{name}"}


def _one_key(schema: Json) -> Json:
    return {"type": "object", "minProperties": 1, "maxProperties": 1, **schema}


def _rule(*, may_except: bool) -> Json:
    value = {"type": [*_SCALARS, "array"], "minItems": 1, "items": {"type": _SCALARS}}
    known = dict.fromkeys(("username", "dn", "groups", "realm.name"), value)
    keys = {
        "any": {"type": "array", "minItems": 1, "items": _reference("rule")},
        "all": {"type": "array", "minItems": 1, "items": _reference("ruleOrExcept")},
        "field": _one_key({"properties": known, "additionalProperties": value}),
    }
    if may_except:
        keys["except"] = {"allOf": [_reference("rule")]}
    described = {key: {"description": DESCRIPTIONS[key], **schema} for key, schema in keys.items()}
    return _one_key({"properties": described, "additionalProperties": False})


def _plain(node: Json) -> Json:
    plain = {key: value for key, value in node.items() if not key.startswith("x-kubernetes-") and key != "nullable"}
    if "properties" in plain:
        plain["properties"] = {name: _plain(child) for name, child in plain["properties"].items()}
        plain["additionalProperties"] = False
    if "items" in plain:
        plain["items"] = _plain(plain["items"])
    return plain
