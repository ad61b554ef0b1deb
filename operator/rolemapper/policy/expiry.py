"""When a stored mapping is removed because of its own marker, whatever has become of its resource."""

from rolemapper.models.mapping import Mapping
from rolemapper.models.owner import Owner
from rolemapper.policy.tenancy import Tenancy


def is_ours_to_end(owner: Owner, connection: str | None, stored: Mapping) -> bool:
    """Another operator may know of an extension, and so may the pass that works through another connection."""
    marker = stored.marker
    return marker is not None and marker.connection == connection and owner.answers_for(marker)


def is_overdue(owner: Owner, connection: str | None, stored: Mapping, now: float) -> bool:
    return stored.terms.deadline <= now and is_ours_to_end(owner, connection, stored)


def is_forbidden(owner: Owner, tenancy: Tenancy, name: str, stored: Mapping) -> bool:
    """Whether the tenants of the connection that wrote the mapping no longer allow it."""
    if not (stored.marker and is_ours_to_end(owner, tenancy.connection, stored)):
        return False
    return tenancy.revokes(stored.marker.namespace, name, stored)
