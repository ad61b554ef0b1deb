"""Sorts the objects that an Elasticsearch holds by who owns them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from rolemapper.models.marker import Marker
from rolemapper.models.owner import Owner
from rolemapper.models.status import MappingCounts
from rolemapper.models.stored import StoredObject


class Inventory(NamedTuple):
    """The names of a cluster's objects, by who owns them."""

    managed: list[str]
    unmanaged: list[str]
    orphaned: list[str]

    @property
    def counts(self) -> MappingCounts:
        return MappingCounts(managed=len(self.managed), unmanaged=len(self.unmanaged), orphaned=len(self.orphaned))


def take_inventory(
    stored: Mapping[str, StoredObject], owner: Owner, is_claimed: Callable[[Marker, str], bool]
) -> Inventory:
    """Sorts the objects. `is_claimed` says whether a marker's resource exists, and still wants or holds the name."""
    inventory = Inventory([], [], [])
    for name, item in stored.items():
        if item.marker is None:
            if not item.read_only:
                inventory.unmanaged.append(name)
        elif owner.manages(item.marker) and not is_claimed(item.marker, name):
            inventory.orphaned.append(name)
        else:
            inventory.managed.append(name)
    return inventory
