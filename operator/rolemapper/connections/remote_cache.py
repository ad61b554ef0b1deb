"""What we know of one Elasticsearch's mappings, and how recently we knew it.

Reading one mapping costs Elasticsearch about as much as reading all, so reconciles share what was last read. Our own
writes are laid over it, because a read that began before a write became visible would otherwise undo the knowledge.
All times are monotonic, and a call counts from when it began.
"""

import math
import threading
from collections.abc import Callable, Iterable

from rolemapper.models.mapping import StoredMapping
from rolemapper.models.times import NEVER, Deadlines
from rolemapper.policy.quota import Usage


class CacheMiss(Exception):
    """Nothing recent enough is known about this name."""


class RemoteCache:
    def __init__(self) -> None:
        self.usage = Usage()
        self._lock = threading.Lock()
        self._mappings: dict[str, StoredMapping] = {}
        self._deadlines = Deadlines[str]()
        self._listed_at = -math.inf
        self._known_at: dict[str, float] = {}  # For the names that the listing does not speak for.
        self._visible_at: dict[str, float] = {}  # Reads that began earlier than this may have missed our write.
        self._doubted_at: dict[str, float] = {}  # A write is under way, or failed and may stand all the same.

    @property
    def listed(self) -> bool:
        return self._listed_at > -math.inf

    def has_seen(self, name: str) -> bool:
        return self._known_at.get(name, self._listed_at) > -math.inf

    def get(self, name: str, since: float = -math.inf) -> StoredMapping | None:
        with self._lock:
            if not self.has_seen(name) or self._known_at.get(name, self._listed_at) < since or name in self._doubted_at:
                raise CacheMiss
            return self._mappings.get(name)

    def last_known(self, name: str) -> tuple[StoredMapping | None, float]:
        """What was last known to be stored under this name, and when."""
        with self._lock:
            return self._mappings.get(name), self._known_at.get(name, self._listed_at)

    def knows(self, name: str, since: float) -> bool:
        try:
            self.get(name, since)
        except CacheMiss:
            return False
        return True

    def all(self) -> dict[str, StoredMapping]:
        with self._lock:
            return dict(self._mappings)

    def due(self, now: float) -> list[tuple[str, StoredMapping, float]]:
        """The mappings whose markers call for work by now, and since when, be they ours or not."""
        with self._lock:
            return [(name, self._mappings[name], at) for name, at in self._deadlines.due(now).items()]

    def any_name(self, suits: Callable[[str, StoredMapping], bool] = lambda name, mapping: True) -> str | None:
        """A mapping that a read should find, to tell a true "no such mapping" from a failing index."""
        with self._lock:
            settled = ((name, mapping) for name, mapping in self._mappings.items() if name not in self._visible_at)
            return next((name for name, mapping in settled if not mapping.read_only and suits(name, mapping)), None)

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

    def record_write(self, name: str, mapping: StoredMapping | None, now: float, visible_at: float) -> None:
        with self._lock:
            self._doubted_at.pop(name, None)
            self._known_at[name], self._visible_at[name] = now, visible_at
            self._set(name, mapping)

    def record_read(
        self, found: dict[str, StoredMapping], began: float, names: Iterable[str] | None = None
    ) -> list[str]:
        """Takes in a read of these names, or of all. Returns the names that turned out to have changed."""
        with self._lock:
            changed, is_listing = [], names is None
            if names is None:
                names = self._mappings.keys() | found.keys() | self._doubted_at.keys() | self._known_at.keys()
            for name in names:
                mapping, known = found.get(name), self._mappings.get(name)
                differs = mapping is not known and mapping != known
                if not self._is_conclusive(name, began, differs):
                    self._known_at.setdefault(name, self._listed_at)
                    continue
                if differs and self.has_seen(name):
                    changed.append(name)
                if mapping is not known:
                    self._set(name, mapping)  # Even if it is equal, to share the client's copy.
                if self._doubted_at.pop(name, None) is not None or self.visible_at(name) <= began:
                    self._visible_at.pop(name, None)
                if is_listing and name not in self._visible_at:
                    self._known_at.pop(name, None)
                else:
                    self._known_at[name] = began
            if is_listing:
                self._listed_at = began
            return changed

    def _is_conclusive(self, name: str, began: float, differs: bool) -> bool:
        """A read that contradicts a write which is not visible yet may show the past, or someone else's later write."""
        if self._known_at.get(name, self._listed_at) > began:
            return False
        if name in self._doubted_at:
            return self._doubted_at[name] <= began
        return not differs or self.visible_at(name) <= began

    def _set(self, name: str, mapping: StoredMapping | None) -> None:
        self.usage.replace(name, self._mappings.get(name), mapping)
        self._deadlines.set(name, mapping.expiry.due_at if mapping else NEVER)
        if mapping is None:
            self._mappings.pop(name, None)
        else:
            self._mappings[name] = mapping
