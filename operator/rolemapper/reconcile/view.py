"""What we know of one Elasticsearch's mappings, and how recently we knew it.

Reading one mapping costs Elasticsearch about as much as reading all, so reconciles share what was last read. Our own
writes are laid over it, because a read that began before a write became visible would otherwise undo the knowledge.
All times are monotonic, and a read counts from when it began.
"""

import math
import threading
from collections.abc import Iterable

from rolemapper.models.mapping import Mapping


class Unknown(Exception):
    """Nothing recent enough is known about this name."""


class View:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._mappings: dict[str, Mapping] = {}
        self._listed_at = -math.inf
        self._known_at: dict[str, float] = {}  # Names known more recently than the listing.
        self._visible_at: dict[str, float] = {}  # Reads that began earlier than this may have missed our write.
        self._doubted_at: dict[str, float] = {}  # A write is under way, or failed and may stand all the same.

    @property
    def listed(self) -> bool:
        return self._listed_at > -math.inf

    def get(self, name: str, since: float = -math.inf) -> Mapping | None:
        with self._lock:
            known_at = max(self._listed_at, self._known_at.get(name, -math.inf))
            if not self.listed or known_at < since or name in self._doubted_at:
                raise Unknown
            return self._mappings.get(name)

    def any_name(self) -> str | None:
        """A mapping that a read should find, to tell a true "no such mapping" from a failing index."""
        with self._lock:
            indexed = (name for name, mapping in self._mappings.items() if not mapping.read_only)
            return next((name for name in indexed if name not in self._visible_at and "," not in name), None)

    def visible_at(self, name: str) -> float:
        return self._visible_at.get(name, -math.inf)

    def doubt(self, name: str, until: float = math.inf) -> None:
        """Only a read that begins after `until` settles it."""
        with self._lock:
            self._doubted_at[name] = until

    def trust(self, name: str) -> None:
        """The write was refused, so what was known still holds."""
        with self._lock:
            self._doubted_at.pop(name, None)

    def record_write(self, name: str, mapping: Mapping | None, now: float, visible_at: float) -> None:
        with self._lock:
            self._doubted_at.pop(name, None)
            self._known_at[name], self._visible_at[name] = now, visible_at
            self._set(name, mapping)

    def record_read(self, found: dict[str, Mapping], began: float, names: Iterable[str] | None = None) -> list[str]:
        """Takes in a read of these names, or of all. Returns the names that turned out to have changed."""
        with self._lock:
            changed = []
            for name in self._mappings.keys() | found.keys() | self._doubted_at.keys() if names is None else names:
                if self._doubted_at.get(name, -math.inf) > began:
                    continue
                if self._doubted_at.pop(name, None) is not None:
                    self._visible_at.pop(name, None)
                if self.visible_at(name) <= began and (mapping := found.get(name)) is not self._mappings.get(name):
                    changed += [name] if mapping != self._mappings.get(name) else []
                    self._set(name, mapping)  # Even if it is equal, to share the client's copy.
                if names is not None:
                    self._known_at[name] = max(began, self._known_at.get(name, began))
            if names is None:
                self._listed_at = began
                self._known_at = {name: at for name, at in self._known_at.items() if at > began}
                self._visible_at = {name: at for name, at in self._visible_at.items() if at > began}
            return changed

    def _set(self, name: str, mapping: Mapping | None) -> None:
        if mapping is None:
            self._mappings.pop(name, None)
        else:
            self._mappings[name] = mapping
