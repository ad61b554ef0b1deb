"""When a stored mapping ends by its own marker, whatever has become of its resource."""

from rolemapper.models.mapping import Mapping
from rolemapper.models.owner import Owner


def is_ours_to_end(owner: Owner, connection: str | None, stored: Mapping) -> bool:
    """Another operator may know of an extension, and so may the pass that works through another connection."""
    marker = stored.marker
    return marker is not None and marker.connection == connection and owner.answers_for(marker)


def is_overdue(owner: Owner, connection: str | None, stored: Mapping, now: float) -> bool:
    return stored.terms.deadline <= now and is_ours_to_end(owner, connection, stored)
