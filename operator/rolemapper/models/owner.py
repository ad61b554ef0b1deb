"""Decides which ownership markers belong to this operator."""

from dataclasses import dataclass

from rolemapper.models.marker import Marker
from rolemapper.models.names import Key


@dataclass(frozen=True)
class Owner:
    """The identity of an operator: its owner IDs, and the namespaces that it watches."""

    id: str = "default"
    previous_ids: frozenset[str] = frozenset()
    namespaces: frozenset[str] = frozenset()  # Empty means all.

    def watches(self, namespace: str) -> bool:
        return not self.namespaces or namespace in self.namespaces

    def has_id(self, owner_id: str) -> bool:
        return owner_id == self.id or owner_id in self.previous_ids

    def manages(self, marker: Marker) -> bool:
        """Returns whether the marker has one of this operator's IDs, and names a namespace that it watches."""
        return self.has_id(marker.owner) and self.watches(marker.namespace)

    def marks(self, marker: Marker | None, resource: Key) -> bool:
        return marker is not None and self.has_id(marker.owner) and marker.resource == resource

    def marker(self, resource: Key, connection: str) -> Marker:
        return Marker(self.id, resource.namespace, resource.name, connection)
