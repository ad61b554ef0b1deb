"""The spec of a RoleMapping. The CRD, and so `kubectl explain`, is generated from these classes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, WithJsonSchema

from rolemapper.models.logins import Login, check_logins
from rolemapper.models.mapping import READ_ONLY_SUFFIX, StoredMapping, parse_template
from rolemapper.models.marker import MARKER_KEY, Expiry, Marker
from rolemapper.models.problems import ITEM_BY_ITEM, Invalid, Problem, Spec, cel, refuse
from rolemapper.models.routes import ConnectionRef, ConnectionSelector
from rolemapper.models.rules import MAX_DEPTH, check_rule
from rolemapper.models.times import HOW_TO_WRITE, RFC_3339, check_time
from rolemapper.text.jsontext import Json, canonical, is_deeper_than, quote

MAX_SPEC_BYTES = 512 * 1024
MAX_NAME_BYTES = 499

Refresh = Literal["true", "false", "wait_for"]

_ROLES_OR_TEMPLATES = "set exactly one of roles and roleTemplates, with at least one item"
_REF_OR_SELECTOR = "set at most one of connectionRef and connectionSelector"
_REFRESH_MODES = [True, False, "true", "false", "wait_for"]
_UNTYPED = {"x-kubernetes-preserve-unknown-fields": True}
_TIME = {"type": "string", "maxLength": 64, **cel(f"self.matches('{RFC_3339}')", HOW_TO_WRITE)}


def check_name(name: str) -> str:
    """Returns the name, or raises `ValueError` if Elasticsearch cannot store it or cannot read it back."""
    if not name:
        cause = "is empty"
    elif len(name.encode(errors="replace")) > MAX_NAME_BYTES:
        cause = f"is longer than Elasticsearch's {MAX_NAME_BYTES} bytes"
    elif not name.isascii() and any("\ud800" <= char <= "\udfff" for char in name):
        cause = "has half of a surrogate pair, which is not a valid character"
    elif "," in name:
        cause = "has a comma, which Elasticsearch reads as a list of names"
    elif name in ("*", "_all"):
        cause = "means every mapping to Elasticsearch"
    elif name in (".", ".."):
        cause = "cannot be part of a URL"
    elif name.endswith(READ_ONLY_SUFFIX):
        cause = f"ends in {READ_ONLY_SUFFIX}, which Elasticsearch reserves"
    else:
        return name
    raise ValueError(f"{quote(name, 80)} {cause}; set spec.name to another name.")


def is_valid_name(name: str) -> bool:
    try:
        return bool(check_name(name))
    except ValueError:
        return False


def refresh_mode(value: object) -> Any:
    if not isinstance(value, bool | str) or value not in _REFRESH_MODES:
        raise ValueError(f"{quote(value, 60)} is not a refresh mode; use true, false or wait_for.")
    return str(value).lower()


def _check_rules(rules: Json) -> Json:
    refuse(check_rule(rules))
    return rules


def _check_depth(value: object) -> None:
    if is_deeper_than(MAX_DEPTH, value):
        raise ValueError(f"is nested more than {MAX_DEPTH} levels deep; flatten it.")


def _check_metadata(metadata: Json) -> Json:
    _check_depth(metadata)
    refuse(Problem((key,), f"{cause}; rename it.") for key in metadata if (cause := _reserved_because(key)))
    return metadata


def _reserved_because(key: str) -> str | None:
    if key == MARKER_KEY:
        return "this key is reserved for the ownership marker, which only the operator writes"
    if key.startswith("_"):
        return "Elasticsearch reserves keys that start with _"
    return None if key.strip(".") else "Elasticsearch refuses a key that is empty or only dots"


def _check_template(template: object) -> object:
    parsed = parse_template(template)
    if isinstance(parsed, str) and parsed != template:  # A JSON string is short for {source: ...}.
        return template
    if not isinstance(parsed, dict):
        example = quote({"source": template if isinstance(template, str) else "{{username}}"})
        raise ValueError(f"must be an object with source or id, or that object's JSON; write {example}.")
    _check_depth(parsed)
    if len(parsed.keys() & {"source", "id"}) != 1:
        raise ValueError("needs exactly one of source (the template's text) and id (the name of a stored script).")
    return template


def _check_format(value: str) -> str:
    if value.lower() not in ("string", "json"):
        raise ValueError(f"{quote(value, 60)} is not a format; use string or json.")
    return value


class RoleTemplate(Spec):
    """A Mustache template that works out role names from the user."""

    template: Annotated[Any, AfterValidator(_check_template), WithJsonSchema(_UNTYPED)] = Field(
        description="An object with `source` (Mustache text) or `id` (a stored script) and optionally `params`, or a "
        "string of that object's JSON. The template can use username, dn, groups, realm.name and metadata.<key>."
    )
    format: Annotated[str, AfterValidator(_check_format)] = Field(
        "string",
        description="`string` (the default): the output is one role. `json`: the output is a JSON string or a list "
        "of strings; any other output fails the login of every user whom the rules match.",
    )


class RoleMappingSpec(Spec):
    """Which users get which Elasticsearch roles."""

    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                {
                    "rule": "(has(self.roles) && size(self.roles) > 0) != "
                    "(has(self.roleTemplates) && size(self.roleTemplates) > 0)",
                    "message": _ROLES_OR_TEMPLATES,
                },
                {"rule": "!has(self.connectionRef) || !has(self.connectionSelector)", "message": _REF_OR_SELECTOR},
            ]
        }
    )

    rules: Annotated[Json, AfterValidator(_check_rules)] = Field(
        description="Who gets the roles. A rule has exactly one key: `field` tests one fact about the user, `all` and "
        f"`any` combine rules, and `except`, as an item of `all`, excludes. At most {MAX_DEPTH} levels deep."
    )
    roles: Annotated[list[str], ITEM_BY_ITEM] = Field(
        default_factory=list,
        description="The roles that matching users get. The operator does not create roles, and warns about any that "
        "do not exist. Set either roles or roleTemplates.",
    )
    role_templates: Annotated[list[RoleTemplate], ITEM_BY_ITEM] = Field(
        default_factory=list, description="Templates that compute each user's roles. Set either roles or roleTemplates."
    )
    enabled: bool = Field(True, description="When false, the mapping is stored but grants nothing.")
    metadata: Annotated[Json, AfterValidator(_check_metadata), WithJsonSchema({"type": "object", **_UNTYPED})] = Field(
        default_factory=dict,
        description="Your own data to store with the mapping. Keys that start with `_` are reserved by "
        "Elasticsearch, and the key `rolemapper` is reserved for the ownership marker.",
    )
    run_as: Annotated[list[str], ITEM_BY_ITEM] = Field(
        default_factory=list,
        description="Sent to Elasticsearch as `run_as` when not empty. Elasticsearch's API reference lists this "
        "field, but version 8.19 refuses it. Put `run_as` on a role instead.",
    )
    refresh: Annotated[Refresh, BeforeValidator(refresh_mode), WithJsonSchema({"enum": _REFRESH_MODES, **_UNTYPED})] = (
        Field(
            default=True,  # The default is a boolean, because the CRD shows it.
            validate_default=True,
            description="When a write or delete becomes visible to logins. `true`: at once. `wait_for`: at the next "
            "periodic refresh, which the call waits for. `false`: within about a second, with no waiting.",
        )
    )
    name: Annotated[str, AfterValidator(check_name)] | None = Field(
        None,
        description="The mapping's name in Elasticsearch, which may have capitals, spaces and accents but no comma. "
        "Defaults to metadata.name. When the name changes, the operator writes the new mapping and then removes the "
        "old one.",
    )
    adopt: bool = Field(
        False,
        description="Take over an existing mapping with this name that no RoleMapping owns, such as one made by "
        "hand or an orphan.",
    )
    deletion_policy: Literal["Delete", "Retain"] = Field(
        "Delete",
        description="What happens to the mapping when this resource is deleted. `Delete` removes it from "
        "Elasticsearch, and `Retain` leaves it active. Setting `Retain` also frees a resource that is stuck in "
        "deletion.",
    )
    suspend: bool = Field(
        False,
        description="When true, the operator reports differences from the spec, but does not write them to "
        "Elasticsearch. Deleting the resource still removes the mapping.",
    )
    expires_at: Annotated[str, AfterValidator(check_time), WithJsonSchema(_TIME)] | None = Field(
        None,
        description="When the grant expires, as an RFC 3339 time with its offset, such as `2030-01-31T17:00:00Z`. "
        "The operator then removes the mapping, even if this resource is suspended, invalid or retained. Set a later "
        "time to extend or renew the grant.",
    )
    end_sessions: bool = Field(
        # A factory keeps the default out of the CRD. An older operator would reject the key during an upgrade.
        default_factory=bool,
        description="When a user loses a role through this mapping, also invalidate that user's tokens. The rules "
        "must list every username and realm explicitly, with no patterns. Tenants may not use this field. Default: "
        "false.",
    )
    connection_ref: ConnectionRef | None = Field(
        None,
        description="The ElasticsearchConnection to write the mapping to. If neither connectionRef nor "
        "connectionSelector is set, the operator's default connection is used. Changing the connection moves the "
        "mapping.",
    )
    connection_selector: ConnectionSelector | None = Field(
        None,
        description="Write the mapping to every ElasticsearchConnection in one namespace whose labels match. An "
        "empty selector matches every connection in that namespace.",
    )

    @classmethod
    def check_together(cls, data: Json) -> Iterator[Problem]:
        if bool(data.get("roles")) == bool(data.get("roleTemplates") or data.get("role_templates")):
            yield Problem((), f"{_ROLES_OR_TEMPLATES}.")
        if "connectionRef" in data and "connectionSelector" in data:
            yield Problem((), f"{_REF_OR_SELECTOR}.")

    @property
    def expiry(self) -> Expiry:
        return Expiry(self.expires_at, self.end_sessions)

    def mapping(self) -> StoredMapping:
        """Returns the mapping as Elasticsearch would store it, without an ownership marker."""
        return replace(StoredMapping.from_body(self.body()), expiry=self.expiry)

    def body(self, marker: Marker | None = None, pending_logouts: Iterable[Login] = ()) -> Json:
        """Returns the body of the request that writes the mapping."""
        expiry = self.expiry._replace(pending_logouts=tuple(pending_logouts))
        lists = {
            "roles": self.roles,
            "role_templates": [{"template": item.template, "format": item.format} for item in self.role_templates],
            "run_as": self.run_as,
        }
        return {
            "enabled": self.enabled,
            "rules": self.rules,
            "metadata": {**self.metadata, MARKER_KEY: marker._asdict() | expiry.to_json()} if marker else self.metadata,
            **{key: items for key, items in lists.items() if items},
        }


def parse_spec(data: object, resource_name: str) -> RoleMappingSpec:
    """Returns the validated spec, or raises `Invalid` with the problems that it finds."""
    if (size := len(canonical(data))) > MAX_SPEC_BYTES:
        text = f"is {size:,} bytes as JSON, over the limit of {MAX_SPEC_BYTES:,}; split it into several mappings."
        raise Invalid([Problem(("spec",), text)])
    spec = RoleMappingSpec.parse(data, "spec")
    try:
        check_name(spec.name or resource_name)
    except ValueError as error:
        raise Invalid([Problem(("metadata", "name"), str(error))]) from None
    try:
        if spec.end_sessions:
            check_logins(spec.rules)
    except ValueError as error:
        raise Invalid([Problem(("spec", "endSessions"), f"{error}, or set spec.endSessions to false.")]) from None
    return spec
