"""Notices objects that appear in Elasticsearch without an ownership marker. They are reported, and never changed."""

from rolemapper.policy.inventory import Inventory


class NewUnmanaged:
    """The unmanaged names that one kind's sweeps have seen on one connection."""

    def __init__(self) -> None:
        self._address: str | None = None
        self._known: set[str] = set()
        self._managed: set[str] = set()

    def find(self, address: str, inventory: Inventory) -> list[str]:
        """Returns the names that are new since the last call. The first listing of a cluster has none."""
        unmanaged = set(inventory.unmanaged)
        if address != self._address:
            self._address, self._known, self._managed = address, unmanaged, set()
        # A managed object that has lost its marker is drift. It is reported only if the next sweep finds it unrepaired.
        unmanaged -= self._managed
        new = sorted(unmanaged - self._known)
        self._known, self._managed = unmanaged, set(inventory.managed)
        return new
