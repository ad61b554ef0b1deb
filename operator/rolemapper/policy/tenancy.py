"""The only code that says what a namespace may do through a connection. Whatever it does not allow is denied."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from rolemapper.models.names import DEFAULT_CONNECTION, Kind, describe_connection
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.stored import StoredObject
from rolemapper.models.tenants import Tenant

UNKNOWN_TIME = 0.0  # It is so long ago that no entry with maxDuration allows a grant that is still active.


class Permit(NamedTuple):
    """The permission to use a name."""

    may_adopt: bool  # Whether the resource may change an object that lacks its marker.


class TenantRules(Protocol):
    """The part of the tenant rules that depends on the kind: which names and content a tenant entry allows."""

    kind: Kind

    def allows_name(self, entry: Tenant, namespace: str, name: str) -> bool: ...

    def allows(self, entry: Tenant, namespace: str, desired: StoredObject, applied_at: float) -> bool: ...

    def explain(
        self, tenancy: "Tenancy", namespace: str, name: str, desired: StoredObject, applied_at: float = UNKNOWN_TIME
    ) -> str:
        """Returns the cause of a denial, and the fix."""


@dataclass(frozen=True)
class Tenancy:
    """One connection's tenants. Resources in the connection's `home` namespace may do anything."""

    connection: str
    home: str
    tenants: Sequence[Tenant] | None

    def permit(
        self, rules: TenantRules, namespace: str, name: str, desired: StoredObject, applied_at: float = UNKNOWN_TIME
    ) -> Permit | None:
        """Returns the permission to write this object under this name. One entry must allow both.

        An entry's `maxDuration` is counted from `applied_at`, the time at which the spec was applied.
        """
        entries = [] if namespace == self.home else self.entries_for_name(rules, namespace, name)
        allowing = [entry for entry in entries if rules.allows(entry, namespace, desired, applied_at)]
        return self._permit(namespace, allowing)

    def permit_name(self, rules: TenantRules, namespace: str, name: str) -> Permit | None:
        """Returns the permission to use the name at all, which is all that a removal needs."""
        return self._permit(namespace, self.entries_for_name(rules, namespace, name))

    def _permit(self, namespace: str, entries: Sequence[Tenant]) -> Permit | None:
        if namespace == self.home:
            return Permit(may_adopt=True)
        return Permit(any(entry.allow_adopt for entry in entries)) if entries else None

    def revokes(self, rules: TenantRules, namespace: str, name: str, stored: StoredObject, now: float) -> bool:
        """Whether a stored object must be removed. If `tenants` is unset, none is, so omitting it revokes nothing.

        A marker does not say when its grant began, so the time that is left is checked against `maxDuration`.
        """
        return self.tenants is not None and self.permit(rules, namespace, name, stored, now) is None

    def serves(self, namespace: str) -> bool:
        return namespace == self.home or bool(self.entries(namespace))

    def entries(self, namespace: str) -> list[Tenant]:
        """Returns the entries that apply to the namespace."""
        return [entry for entry in self.tenants or () if entry.admits(namespace)]

    def entries_for_name(self, rules: TenantRules, namespace: str, name: str) -> list[Tenant]:
        """Returns the entries that let the namespace use this name for an object of the kind that `rules` are for."""
        return [entry for entry in self.entries(namespace) if rules.allows_name(entry, namespace, name)]

    def check_room(self, kind: Kind, namespace: str, used: int, growth: int, *, owned: bool) -> None:
        """Raises `Failure` past the quota. An edit has twice the room, since narrowing a grant can lengthen it."""
        if namespace == self.home or growth <= 0:
            return
        limit = max((entry.max_bytes for entry in self.entries(namespace)), default=0)
        if used + growth > (2 * limit if owned else limit):
            raise Failure(
                Reason.TENANT_DENIED,
                f"Namespace {namespace} may store {limit:,} bytes through "
                f"{describe_connection(self.connection)}{', or twice that when editing' if owned else ''}, and this "
                f"{kind.noun} would exceed the limit. Make the {kind.noun} smaller or delete others, or have an "
                f"administrator raise maxBytes in {self.setting}.",
            )

    @property
    def setting(self) -> str:
        """Where an administrator changes these tenants."""
        is_default = self.connection == DEFAULT_CONNECTION
        return "ROLEMAPPER_TENANTS (the chart's tenants)" if is_default else "the connection's spec.tenants"
