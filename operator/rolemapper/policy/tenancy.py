"""The only code that says what a namespace may do through a connection. What it does not allow is denied."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rolemapper.models.mapping import StoredMapping
from rolemapper.models.names import DEFAULT_CONNECTION, describe_connection
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.tenants import Tenant
from rolemapper.text.jsontext import quote, shorten


class Permit(NamedTuple):
    may_adopt: bool  # Whether it may touch a mapping that lacks its marker.


@dataclass(frozen=True)
class Tenancy:
    connection: str
    home: str
    tenants: Sequence[Tenant] | None

    def admit(self, namespace: str, name: str, mapping: StoredMapping) -> Permit:
        """For writing this mapping under this name. Raises `TenantDenied`."""
        if permit := self.permit(namespace, name, mapping):
            return permit
        raise Failure(Reason.TENANT_DENIED, self._explain(namespace, name, mapping))

    def permit(self, namespace: str, name: str, mapping: StoredMapping | None = None) -> Permit | None:
        """With no mapping, the question is about the name alone, as it is for a removal."""
        if namespace == self.home:
            return Permit(may_adopt=True)
        entries = [entry for entry in self._entries(namespace) if entry.allows_name(namespace, name)]
        if mapping and mapping.expiry.end_sessions:
            return None
        if mapping:
            entries = [entry for entry in entries if not _refused(entry, namespace, mapping)]
        return Permit(any(entry.allow_adopt for entry in entries)) if entries else None

    def may_grant(self, namespace: str, role: str) -> bool:
        return namespace == self.home or any(entry.allows_role(namespace, role) for entry in self._entries(namespace))

    def revokes(self, namespace: str, name: str, stored: StoredMapping) -> bool:
        """With no list at all nothing is revoked, so that a forgotten value locks nobody out."""
        return self.tenants is not None and self.permit(namespace, name, stored) is None

    def check_room(self, namespace: str, used: int, growth: int, *, owned: bool) -> None:
        """Raises `TenantDenied`. What is already owned has more room, since narrowing a grant can make it longer."""
        if namespace == self.home or growth <= 0:
            return
        limit = max((entry.max_bytes for entry in self._entries(namespace)), default=0)
        if used + growth > (2 * limit if owned else limit):
            raise Failure(
                Reason.TENANT_DENIED,
                f"Namespace {namespace} may store {limit:,} bytes through {describe_connection(self.connection)}"
                f"{', or twice that by edits' if owned else ''}, and this mapping would take it past that. Make it "
                f"smaller or delete others, or have an administrator raise maxBytes in {self._setting}.",
            )

    def serves(self, namespace: str) -> bool:
        return namespace == self.home or bool(self._entries(namespace))

    @property
    def _setting(self) -> str:
        is_default = self.connection == DEFAULT_CONNECTION
        return "ROLEMAPPER_TENANTS (the chart's tenants)" if is_default else "its spec.tenants"

    def _entries(self, namespace: str) -> list[Tenant]:
        return [entry for entry in self.tenants or () if entry.admits(namespace)]

    def _explain(self, namespace: str, name: str, mapping: StoredMapping) -> str:
        where = describe_connection(self.connection)
        entries = self._entries(namespace)
        named = [entry for entry in entries if entry.allows_name(namespace, name)]
        if entries and mapping.expiry.end_sessions:
            return (
                f"spec.endSessions: it could log anyone out, so only namespace {self.home} may use it on {where}. "
                "Remove it, or give `rolemapper grant` --no-end-sessions; sessions then keep their roles."
            )
        if not entries:
            cause = f"Namespace {namespace} may not use {where}."
        elif not named:
            allowed = [pattern.replace("{namespace}", namespace) for entry in entries for pattern in entry.names]
            cause = f"spec.name: {where} lets {namespace} use the names {quote(allowed)}, but not {quote(name)}."
        elif key := _unbounded_key(mapping):
            cause = f"spec.{key}: {where} lets {namespace} grant only some roles."
        else:
            roles = min((_refused(entry, namespace, mapping) for entry in named), key=len)
            cause = f"spec.roles: {where} does not let {namespace} grant {quote(roles)}."
        return f"{cause} {self._remedy(namespace, name, mapping)}"

    def _remedy(self, namespace: str, name: str, mapping: StoredMapping) -> str:
        remedy = self._alternative(namespace, mapping) or self._suggested_entry(namespace, name, mapping)
        if mapping.expiry.end_sessions:
            remedy += " No tenant may use spec.endSessions, so remove that too (`rolemapper grant --no-end-sessions`)."
        return remedy

    def _alternative(self, namespace: str, mapping: StoredMapping) -> str | None:
        """Returns what to do instead, if the entry that allows this mapping could let the namespace grant superuser.

        A tenant chooses the text of a suggested entry, and an administrator may paste it without reading it closely.
        """
        owner = "operator's" if self.connection == DEFAULT_CONNECTION else "connection's"
        delegate = f"or have an administrator create this RoleMapping in the {owner} own namespace."
        key = _unbounded_key(mapping)
        if key == "runAs":
            return "Remove spec.runAs: it could give anyone's access, and Elasticsearch refuses it in a role mapping."
        if key:
            return f"spec.{key} could yield any role, even superuser. List the roles in spec.roles instead, {delegate}"
        roles = [str(role) for role in mapping.grants]
        if any(role.replace("{namespace}", namespace) == "superuser" for role in roles):
            return (
                "A namespace that may have superuser in spec.roles can give anyone full control of the cluster. "
                f"Ask for a narrower role, {delegate}"
            )
        if pattern := next((role for role in roles if "*" in role or "?" in role), None):
            return (
                f"To the tenants setting, {quote(pattern, 80)} is a pattern that would allow other roles too, but "
                "Elasticsearch does not expand patterns in spec.roles. Name each role in full."
            )
        return None

    def _suggested_entry(self, namespace: str, name: str, mapping: StoredMapping) -> str:
        entry = {"namespaces": [namespace], "roles": mapping.grants}
        value = shorten(json.dumps([entry | ({"names": [name]} if self._entries(namespace) else {})]), 2000)
        caution = " Its * or ? is a pattern, and allows more than one value." if {"*", "?"} & set(value) else ""
        return f"To allow it, an administrator adds this to {self._setting}: {value}.{caution}"


def _unbounded_key(mapping: StoredMapping) -> str | None:
    fields = mapping.fields
    return "roleTemplates" if "role_templates" in fields else "runAs" if "run_as" in fields else None


def _refused(entry: Tenant, namespace: str, mapping: StoredMapping) -> list[str]:
    if _unbounded_key(mapping):
        return [] if entry.allows_any_role else ["*"]
    return [role for role in mapping.grants if not entry.allows_role(namespace, role)]
