"""Links the `Connection`s through which each kind reaches the same Elasticsearch."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from rolemapper.models.names import Kind
from rolemapper.policy.quota import Quota

if TYPE_CHECKING:
    from rolemapper.connections.connection import Connection


class ConnectionGroup:
    """One connection's `Connection` for each kind, and the tenants' quota, which they share.

    Each has its own cache, outages and sweeps, so that a failure to read or write one kind delays no other.
    """

    def __init__(
        self,
        wake: Callable[["Connection"], None] = lambda connection: None,
        on_cache_update: Callable[["Connection"], None] = lambda connection: None,
    ) -> None:
        self.members: dict[Kind, Connection] = {}
        self.quota = Quota()
        self.wake = wake  # Makes a member sweep if that is due, and then update the connection's status.
        self.on_cache_update = on_cache_update

    def others(self, connection: "Connection") -> list["Connection"]:
        return [member for member in self.members.values() if member is not connection]
