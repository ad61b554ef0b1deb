"""How many bytes each namespace has stored through each connection, going by the markers."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from rolemapper.models.marker import Marker
from rolemapper.models.names import ROLE_MAPPING, Kind
from rolemapper.models.owner import Owner
from rolemapper.models.stored import StoredObject

# This is charged for the marker and the document, so that a great many tiny objects are not free.
_OVERHEAD_BYTES = 256


class _Share(NamedTuple):
    """What one quota covers."""

    owner: str
    namespace: str
    connection: str

    @classmethod
    def of(cls, marker: Marker) -> "_Share":
        return cls(marker.owner, marker.namespace, marker.connection)


def footprint(name: str, stored: StoredObject) -> int:
    return stored.size + len(name.encode(errors="replace")) + _OVERHEAD_BYTES


class Quota:
    """The `Usage` of each kind on one cluster. A namespace's objects of all kinds count against one limit."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.by_kind: dict[Kind, Usage] = {}


class Usage:
    """The bytes that one kind uses on one cluster, with those that writes under way have reserved.

    It takes the place of the kind's earlier usage in `quota`, and its checks count the other kinds there too.
    """

    def __init__(self, quota: Quota | None = None, kind: Kind = ROLE_MAPPING) -> None:
        self._quota = quota or Quota()
        self._lock = self._quota.lock
        self._stored: Counter[_Share] = Counter()
        self._reserved: dict[str, tuple[_Share, int]] = {}  # By name: the growth that a write under way will cause.
        self._freed: set[str] = set()
        with self._lock:
            self._quota.by_kind[kind] = self

    def replace(self, name: str, old: StoredObject | None, new: StoredObject | None) -> None:
        changes: Counter[_Share] = Counter()
        for stored, sign in ((old, -1), (new, 1)):
            if stored and stored.marker:
                changes[_Share.of(stored.marker)] += sign * footprint(name, stored)
        with self._lock:
            self._reserved.pop(name, None)
            for share, change in changes.items():
                self._stored[share] += change
                if change < 0:
                    self._mark_freed(share.namespace)
                if not self._stored[share]:
                    del self._stored[share]

    def check(
        self, owner: Owner, name: str, old: StoredObject | None, new: StoredObject, check: Callable[[int, int], None]
    ) -> int:
        """Calls `check` with the bytes in use and the growth that writing `new` would cause, and returns the growth."""
        assert new.marker
        share = _Share.of(new.marker)
        shares = {share._replace(owner=owner_id) for owner_id in (owner.id, *owner.previous_ids)}
        replaced = footprint(name, old) if old and old.marker and _Share.of(old.marker) in shares else 0
        growth = footprint(name, new) - replaced
        with self._lock:
            used = 0
            for usage in self._quota.by_kind.values():
                used += sum(usage._stored[other] for other in shares)
                for at, (other, size) in usage._reserved.items():
                    used += size if other == share and (usage, at) != (self, name) else 0
            check(used, growth)
        return growth

    @contextmanager
    def reserving(
        self, owner: Owner, name: str, old: StoredObject | None, new: StoredObject, check: Callable[[int, int], None]
    ) -> Iterator[None]:
        """Surrounds a write, which `check` may prevent by raising."""
        assert new.marker
        share = _Share.of(new.marker)
        with self._lock:
            self._reserved[name] = share, max(self.check(owner, name, old, new, check), 0)
        try:
            yield
        finally:
            with self._lock:
                if self._reserved.pop(name, None):
                    self._mark_freed(share.namespace)

    def _mark_freed(self, namespace: str) -> None:
        for usage in self._quota.by_kind.values():
            usage._freed.add(namespace)

    def take_freed(self) -> set[str]:
        """Returns the namespaces that have gained room since the last call."""
        with self._lock:
            freed, self._freed = self._freed, set()
        return freed
