"""The spec of a RoleMapping. The CRD, and so `kubectl explain`, is generated from these classes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, WithJsonSchema

from rolemapper.models.logins import Logout, check_logins, check_realms
from rolemapper.models.mapping import READ_ONLY_SUFFIX, StoredMapping, parse_template
from rolemapper.models.marker import MARKER_KEY, Expiry, Marker
from rolemapper.models.names import ROLE_MAPPING
from rolemapper.models.problems import ITEM_BY_ITEM, Invalid, Problem, Spec, cel, refuse
from rolemapper.models.rules import MAX_DEPTH, check_rule
from rolemapper.models.spec import REF_OR_SELECTOR, UNTYPED, ManagedSpec, check_depth
from rolemapper.models.times import HOW_TO_WRITE, RFC_3339, check_time
from rolemapper.text.jsontext import Json, quote

MAX_NAME_BYTES = 499
LOGOUT_KEYS = ("endSessions", "endApiKeys", "sessionScope")

_ROLES_OR_TEMPLATES = "set exactly one of roles and roleTemplates, with at least one item"
_TIME = {"type": "string", "maxLength": 64, **cel(f"self.matches('{RFC_3339}')", HOW_TO_WRITE)}


def _check_rules(rules: Json) -> Json:
    refuse(check_rule(rules))
    return rules


def _check_template(template: object) -> object:
    parsed = parse_template(template)
    if isinstance(parsed, str) and parsed != template:  # A JSON string is short for {source: ...}.
        return template
    if not isinstance(parsed, dict):
        example = quote({"source": template if isinstance(template, str) else "{{username}}"})
        raise ValueError(f"must be an object with source or id, or that object's JSON; write {example}.")
    check_depth(parsed)
    if len(parsed.keys() & {"source", "id"}) != 1:
        raise ValueError("needs exactly one of source (the template's text) and id (the name of a stored script).")
    return template


def _check_format(value: str) -> str:
    if value.lower() not in ("string", "json"):
        raise ValueError(f"{quote(value, 60)} is not a format; use string or json.")
    return value


def _check_logout_fields(data: Json) -> Iterator[Problem]:
    ends_keys, ends_realms = data.get("endApiKeys") is True, data.get("sessionScope") == "Realm"
    for key, is_set in (("endApiKeys", ends_keys), ("sessionScope", ends_realms)):
        if is_set and not data.get("endSessions"):
            yield Problem((key,), "has no effect without endSessions; set endSessions to true, or remove this field.")
    if ends_keys and ends_realms:
        yield Problem(
            ("endApiKeys",),
            "cannot be combined with sessionScope Realm, because the operator would not know whose keys to "
            "invalidate; remove one of the two fields.",
        )
    if ends_keys and data.get("roleTemplates"):
        yield Problem(
            ("endApiKeys",),
            "cannot be combined with roleTemplates, because keys are found by the names of their roles; list the "
            "roles in roles, or remove this field.",
        )


class RoleTemplate(Spec):
    """A Mustache template that works out role names from the user."""

    template: Annotated[Any, AfterValidator(_check_template), WithJsonSchema(UNTYPED)] = Field(
        description="An object with `source` (Mustache text) or `id` (a stored script) and optionally `params`, or a "
        "string of that object's JSON. The template can use username, dn, groups, realm.name and metadata.<key>."
    )
    format: Annotated[str, AfterValidator(_check_format)] = Field(
        "string",
        description="`string` (the default): the output is one role. `json`: the output is a JSON string or a list "
        "of strings; any other output fails the login of every user whom the rules match.",
    )


class RoleMappingSpec(ManagedSpec):
    """Which users get which Elasticsearch roles."""

    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                {
                    "rule": "(has(self.roles) && size(self.roles) > 0) != "
                    "(has(self.roleTemplates) && size(self.roleTemplates) > 0)",
                    "message": _ROLES_OR_TEMPLATES,
                },
                REF_OR_SELECTOR,
            ]
        }
    )

    kind = ROLE_MAPPING
    max_name_bytes = MAX_NAME_BYTES
    name_rule = "may have capitals, spaces and accents but no comma"

    rules: Annotated[Json, AfterValidator(_check_rules)] = Field(
        description="Who gets the roles. A rule has exactly one key: `field` tests one fact about the user, `all` and "
        f"`any` combine rules, and `except`, as an item of `all`, excludes. At most {MAX_DEPTH} levels deep."
    )
    roles: Annotated[list[str], ITEM_BY_ITEM] = Field(
        default_factory=list,
        description="The roles that matching users get. A RoleMapping does not create them, and the operator warns "
        "about any that do not exist. Set either roles or roleTemplates.",
    )
    role_templates: Annotated[list[RoleTemplate], ITEM_BY_ITEM] = Field(
        default_factory=list, description="Templates that compute each user's roles. Set either roles or roleTemplates."
    )
    enabled: bool = Field(True, description="When false, the mapping is stored but grants nothing.")
    run_as: Annotated[list[str], ITEM_BY_ITEM] = Field(
        default_factory=list,
        description="Sent to Elasticsearch as `run_as` when not empty. Elasticsearch's API reference lists this "
        "field, but version 8.19 refuses it. Put `run_as` on a role instead.",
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
        "must list every username and realm explicitly, with no patterns, unless sessionScope is Realm. A tenant needs "
        "allowEndSessions. Default: false.",
    )
    end_api_keys: bool = Field(
        default_factory=bool,
        description="With endSessions: also invalidate those API keys of the user that hold a role which the user has "
        "lost. An invalidated key cannot be restored. Default: false.",
    )
    session_scope: Literal["Users", "Realm"] | None = Field(
        None,
        description="With endSessions: whose tokens are invalidated. `Users` (the default): those of the users who "
        "lose a role. `Realm`: those of everyone in their realm, so the rules need to list only the realms. Realm "
        "cannot be combined with endApiKeys, and tenants may not use it.",
    )

    @classmethod
    def check_together(cls, data: Json) -> Iterator[Problem]:
        if bool(data.get("roles")) == bool(data.get("roleTemplates") or data.get("role_templates")):
            yield Problem((), f"{_ROLES_OR_TEMPLATES}.")
        yield from _check_logout_fields(data)
        yield from super().check_together(data)

    @classmethod
    def name_problem(cls, name: str) -> str | None:
        reserved = f"ends in {READ_ONLY_SUFFIX}, which Elasticsearch reserves"
        return super().name_problem(name) or (reserved if name.endswith(READ_ONLY_SUFFIX) else None)

    @property
    def expiry(self) -> Expiry:
        return Expiry(self.expires_at, self.end_sessions, (), self.end_api_keys, self.session_scope == "Realm")

    def mapping(self) -> StoredMapping:
        """Returns the mapping as Elasticsearch would store it, without an ownership marker."""
        return replace(StoredMapping.from_body(self.body()), expiry=self.expiry)

    def body(self, marker: Marker | None = None, pending_logouts: Iterable[Logout] = ()) -> Json:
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


def check_name(name: str) -> str:
    """Returns the name, or raises `ValueError` if a mapping cannot have it."""
    return RoleMappingSpec.check_name(name)


def is_valid_name(name: str) -> bool:
    return RoleMappingSpec.name_problem(name) is None


def parse_spec(data: object, resource_name: str) -> RoleMappingSpec:
    """Returns the validated spec, or raises `Invalid` with the problems that it finds."""
    spec = RoleMappingSpec.parse_resource(data, resource_name)
    try:
        if spec.end_sessions:
            (check_realms if spec.expiry.end_realms else check_logins)(spec.rules)
    except ValueError as error:
        text = f"{error}, or set spec.endSessions to false."
        if _suits_realm_scope(spec):
            text += " To log out everyone in the realm instead, set spec.sessionScope to Realm."
        raise Invalid([Problem(("spec", "endSessions"), text)]) from None
    return spec


def _suits_realm_scope(spec: RoleMappingSpec) -> bool:
    try:
        check_realms(spec.rules)
    except ValueError:
        return False
    return not spec.end_api_keys
