"""Which role mappings a tenant entry allows, and what to tell a tenant whose mapping is denied."""

import json

from rolemapper.models.marker import Expiry
from rolemapper.models.names import DEFAULT_CONNECTION, ROLE_MAPPING, describe_connection
from rolemapper.models.status import timestamp
from rolemapper.models.stored import StoredObject
from rolemapper.models.tenants import Tenant
from rolemapper.policy.tenancy import UNKNOWN_TIME, Tenancy
from rolemapper.text.jsontext import quote, shorten


class RoleMappingRules:
    """A tenant may grant the roles that its entry lists, for as long as the entry allows."""

    kind = ROLE_MAPPING

    def allows_name(self, entry: Tenant, namespace: str, name: str) -> bool:
        return entry.allows_name(namespace, name)

    def allows(self, entry: Tenant, namespace: str, desired: StoredObject, applied_at: float) -> bool:
        expiry = desired.expiry
        return (
            _allows_logouts(entry, expiry)
            and entry.allows_deadline(expiry.deadline, applied_at)
            and _allows_roles(entry, namespace, desired)
        )

    def explain(
        self, tenancy: Tenancy, namespace: str, name: str, desired: StoredObject, applied_at: float = UNKNOWN_TIME
    ) -> str:
        where, expiry = describe_connection(tenancy.connection), desired.expiry
        entries = tenancy.entries_for_name(self, namespace, name)
        granting = [entry for entry in entries if _allows_roles(entry, namespace, desired)]
        closest = [entry for entry in granting or tenancy.entries(namespace) if _allows_logouts(entry, expiry)]
        if tenancy.serves(namespace) and not closest:
            return _explain_logouts(tenancy, namespace, expiry)
        if granting:
            longest = max(closest, key=lambda entry: entry.max_seconds)
            return _explain_duration(tenancy, namespace, longest, expiry, applied_at)
        cause = None if entries else _explain_name(tenancy, namespace, name)
        if cause is None and (key := _unbounded_key(desired)):
            cause = f"spec.{key}: {where} lets {namespace} grant only some roles."
        elif cause is None:
            refused = (_refused_roles(entry, namespace, desired) for entry in entries)
            cause = f"spec.roles: {where} does not let {namespace} grant {quote(min(refused, key=len))}."
        fix = _safer_alternative(tenancy, namespace, desired) or _suggested_entry(tenancy, namespace, name, desired)
        if expiry.end_sessions and not closest:
            fix += " Also remove spec.endSessions (`rolemapper grant --no-end-sessions`), which needs allowEndSessions."
        return f"{cause} {fix}"


TENANT_RULES = RoleMappingRules()


def _allows_roles(entry: Tenant, namespace: str, mapping: StoredObject) -> bool:
    return entry.allows_any_role if _unbounded_key(mapping) else not _refused_roles(entry, namespace, mapping)


def _allows_logouts(entry: Tenant, expiry: Expiry) -> bool:
    return not expiry.end_sessions or (entry.allow_end_sessions and not expiry.end_realms)


def _explain_logouts(tenancy: Tenancy, namespace: str, expiry: Expiry) -> str:
    where = describe_connection(tenancy.connection)
    if expiry.end_realms:
        return (
            f"spec.sessionScope: Realm logs everyone in a realm out, so only namespace {tenancy.home} may use it on "
            f"{where}. Remove this field, and either name each user in the rules or remove spec.endSessions too."
        )
    return (
        f"spec.endSessions: this field could log any user out, and {where} does not let {namespace} use it for this "
        f"mapping. Have an administrator set allowEndSessions in {tenancy.setting}. Otherwise remove "
        f"{'it and spec.endApiKeys' if expiry.end_api_keys else 'the field'}, or run `rolemapper grant` with "
        "--no-end-sessions; existing sessions then keep their roles."
    )


def _explain_duration(tenancy: Tenancy, namespace: str, entry: Tenant, expiry: Expiry, applied_at: float) -> str:
    limit = (
        f"spec.expiresAt: {describe_connection(tenancy.connection)} lets {namespace} grant these roles for at most "
        f"{entry.max_duration} (maxDuration)"
    )
    command = f"`rolemapper grant --for {entry.max_duration}`"
    if expiry.expires_at is None:
        return f"{limit}, but this mapping never expires. Set spec.expiresAt, for example with {command}."
    return (
        f"{limit}. A spec that is applied at {timestamp(max(applied_at, 0))} cannot last until {expiry.expires_at}, "
        f"and waiting does not change that. Set an earlier time, for example with {command}, and apply it again."
    )


def _explain_name(tenancy: Tenancy, namespace: str, name: str) -> str:
    """Says why no entry lets the namespace use this name."""
    where = describe_connection(tenancy.connection)
    if not (entries := tenancy.entries(namespace)):
        return f"Namespace {namespace} may not use {where}."
    allowed = [pattern.replace("{namespace}", namespace) for entry in entries for pattern in entry.names]
    return f"spec.name: {where} lets {namespace} use the names {quote(allowed)}, but not {quote(name)}."


def _safer_alternative(tenancy: Tenancy, namespace: str, mapping: StoredObject) -> str | None:
    """Returns what to do instead, if the entry that allows this mapping could let the namespace grant superuser.

    A tenant chooses the text of a suggested entry, and an administrator may paste it without reading it closely.
    """
    owner = "operator's" if tenancy.connection == DEFAULT_CONNECTION else "connection's"
    delegate = f"or have an administrator create this RoleMapping in the {owner} own namespace."
    key = _unbounded_key(mapping)
    if key == "runAs":
        return (
            "Remove spec.runAs: it could let a user act as any other user, and Elasticsearch refuses it in a role "
            "mapping."
        )
    if key:
        return f"spec.{key} could produce any role, even superuser. List the roles in spec.roles instead, {delegate}"
    roles = [str(role) for role in mapping.grants]
    if any(role.replace("{namespace}", namespace) == "superuser" for role in roles):
        return (
            "A namespace that may have superuser in spec.roles can give anyone full control of the cluster. "
            f"Ask for a narrower role, {delegate}"
        )
    if pattern := next((role for role in roles if "*" in role or "?" in role), None):
        return (
            f"The tenants setting would read {quote(pattern, 80)} as a pattern that allows other roles too, but "
            "Elasticsearch does not expand patterns in spec.roles. Name each role in full."
        )
    return None


def _suggested_entry(tenancy: Tenancy, namespace: str, name: str, mapping: StoredObject) -> str:
    entry = {"namespaces": [namespace], "roles": mapping.grants}
    value = shorten(json.dumps([entry | ({"names": [name]} if tenancy.serves(namespace) else {})]), 2000)
    caution = (
        " A * or ? in that entry is a wildcard, and allows more than one value." if {"*", "?"} & set(value) else ""
    )
    return f"To allow it, an administrator adds this to {tenancy.setting}: {value}.{caution}"


def _unbounded_key(mapping: StoredObject) -> str | None:
    """Returns the field of the spec through which the mapping could give any access at all."""
    fields = mapping.fields
    if "role_templates" in fields:
        return "roleTemplates"
    return "runAs" if "run_as" in fields else None


def _refused_roles(entry: Tenant, namespace: str, mapping: StoredObject) -> list[str]:
    return [role for role in mapping.grants if not entry.allows_role(namespace, role)]
