"""Sorts what an Elasticsearch holds by whose it is."""

from collections.abc import Callable
from typing import NamedTuple

from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.owner import Owner
from rolemapper.models.status import MappingCounts


class Inventory(NamedTuple):
    managed: list[str]
    unmanaged: list[str]
    orphaned: list[str]

    @property
    def counts(self) -> MappingCounts:
        return MappingCounts(managed=len(self.managed), unmanaged=len(self.unmanaged), orphaned=len(self.orphaned))


def take_inventory(
    stored: dict[str, StoredMapping], owner: Owner, is_claimed: Callable[[Marker, str], bool]
) -> Inventory:
    """`is_claimed` says whether the resource that the marker names exists, and has to do with that name."""
    inventory = Inventory([], [], [])
    for name, mapping in stored.items():
        if mapping.marker is None:
            if not mapping.read_only:
                inventory.unmanaged.append(name)
        elif owner.answers_for(mapping.marker) and not is_claimed(mapping.marker, name):
            inventory.orphaned.append(name)
        else:
            inventory.managed.append(name)
    return inventory
