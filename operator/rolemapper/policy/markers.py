"""When a stored mapping is removed because of its own marker, whatever has become of its resource."""

from rolemapper.models.mapping import StoredMapping
from rolemapper.models.owner import Owner
from rolemapper.policy.tenancy import Tenancy


def is_managed_through(owner: Owner, connection: str | None, stored: StoredMapping) -> bool:
    """Another operator may know of an extension, and so may the pass that works through another connection."""
    marker = stored.marker
    return marker is not None and marker.connection == connection and owner.answers_for(marker)


def is_overdue(owner: Owner, connection: str | None, stored: StoredMapping, now: float) -> bool:
    return stored.expiry.deadline <= now and is_managed_through(owner, connection, stored)


def is_forbidden(owner: Owner, tenancy: Tenancy, name: str, stored: StoredMapping) -> bool:
    """Whether the tenants of the connection that wrote the mapping no longer allow it."""
    if not (stored.marker and is_managed_through(owner, tenancy.connection, stored)):
        return False
    return tenancy.revokes(stored.marker.namespace, name, stored)
