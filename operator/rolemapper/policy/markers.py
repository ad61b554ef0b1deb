"""When a stored object is removed because of its own marker, whatever has become of its resource."""

from rolemapper.models.owner import Owner
from rolemapper.models.stored import StoredObject
from rolemapper.policy.tenancy import Tenancy, TenantRules


def is_managed_through(owner: Owner, connection: str | None, stored: StoredObject) -> bool:
    """Whether this operator wrote the object through this connection. Only then may it act on the marker alone.

    Another operator, or a reconcile that works through another connection, may know that a grant has been extended.
    """
    marker = stored.marker
    return marker is not None and marker.connection == connection and owner.manages(marker)


def is_overdue(owner: Owner, connection: str | None, stored: StoredObject, now: float) -> bool:
    return stored.expiry.deadline <= now and is_managed_through(owner, connection, stored)


def is_forbidden(owner: Owner, tenancy: Tenancy, rules: TenantRules, name: str, stored: StoredObject) -> bool:
    """Whether the tenants of the connection that wrote the object no longer allow it."""
    if not (stored.marker and is_managed_through(owner, tenancy.connection, stored)):
        return False
    return tenancy.revokes(rules, stored.marker.namespace, name, stored)
