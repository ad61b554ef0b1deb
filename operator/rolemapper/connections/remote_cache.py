"""What is known of one Elasticsearch's objects, and how recently it was known.

Reading one object costs Elasticsearch about as much as reading all, so reconciles share what was last read. The
operator's own writes are laid over that, because a read that began before a write became visible would show the past.
All times are monotonic, and a call counts from when it began.
"""

import math
import threading
from collections.abc import Callable, Iterable

from rolemapper.models.stored import StoredObject
from rolemapper.models.times import NEVER, Deadlines
from rolemapper.policy.quota import Usage


class CacheMiss(Exception):
    """Nothing recent enough is known about this name."""


class RemoteCache:
    """The cached objects of one cluster, by name. It makes no calls."""

    def __init__(self, usage: Usage | None = None) -> None:
        self.usage = usage or Usage()
        self._lock = threading.Lock()
        self._objects: dict[str, StoredObject] = {}
        self._names: frozenset[str] | None = None
        self._deadlines = Deadlines[str]()
        self._listed_at = -math.inf
        self._known_at: dict[str, float] = {}  # For each name that was read or written after the listing.
        self._visible_at: dict[str, float] = {}  # Reads that began earlier than this may have missed a write.
        self._dirty_until: dict[str, float] = {}  # A write is under way, or has failed in an unknown way.

    @property
    def listed(self) -> bool:
        return self._listed_at > -math.inf

    def has_seen(self, name: str) -> bool:
        return self._known_at.get(name, self._listed_at) > -math.inf

    def get(self, name: str, since: float = -math.inf) -> StoredObject | None:
        with self._lock:
            if (
                not self.has_seen(name)
                or self._known_at.get(name, self._listed_at) < since
                or name in self._dirty_until
            ):
                raise CacheMiss
            return self._objects.get(name)

    def last_known(self, name: str) -> tuple[StoredObject | None, float]:
        """Returns what was last known to be stored under this name, and when."""
        with self._lock:
            return self._objects.get(name), self._known_at.get(name, self._listed_at)

    def knows(self, name: str, since: float) -> bool:
        try:
            self.get(name, since)
        except CacheMiss:
            return False
        return True

    def all(self) -> dict[str, StoredObject]:
        with self._lock:
            return dict(self._objects)

    def names(self) -> frozenset[str]:
        """Returns the names of all objects. The result is the same object for as long as they stay the same."""
        with self._lock:
            if self._names is None:
                self._names = frozenset(self._objects)
            return self._names

    def due(self, now: float) -> list[tuple[str, StoredObject, float]]:
        """Returns the objects whose markers are due, whoever owns them, each with the time when it became due."""
        with self._lock:
            return [(name, self._objects[name], at) for name, at in self._deadlines.due(now).items()]

    def any_name(self, suits: Callable[[str, StoredObject], bool] = lambda name, stored: True) -> str | None:
        """Returns a name that a read should find. If it does not, the security index may be failing."""
        with self._lock:
            settled = ((name, stored) for name, stored in self._objects.items() if name not in self._visible_at)
            return next((name for name, stored in settled if not stored.read_only and suits(name, stored)), None)

    def visible_at(self, name: str) -> float:
        return self._visible_at.get(name, -math.inf)

    def mark_dirty(self, name: str, until: float = math.inf) -> None:
        """Makes the name a cache miss until a read that begins after `until` has seen it."""
        with self._lock:
            self._dirty_until[name] = until

    def clear_dirty(self, name: str) -> None:
        """Takes back `mark_dirty`, for a write that was refused and so changed nothing."""
        with self._lock:
            self._dirty_until.pop(name, None)

    def record_write(self, name: str, stored: StoredObject | None, now: float, visible_at: float) -> None:
        with self._lock:
            self._dirty_until.pop(name, None)
            self._known_at[name], self._visible_at[name] = now, visible_at
            self._set(name, stored)

    def record_read(
        self, found: dict[str, StoredObject], began: float, names: Iterable[str] | None = None
    ) -> list[str]:
        """Takes in a read of these names, or of all. Returns the names that turned out to have changed."""
        with self._lock:
            changed, is_listing = [], names is None
            if names is None:
                names = self._objects.keys() | found.keys() | self._dirty_until.keys() | self._known_at.keys()
            for name in names:
                stored, known = found.get(name), self._objects.get(name)
                differs = stored is not known and stored != known
                if not self._is_conclusive(name, began, differs):
                    self._known_at.setdefault(name, self._listed_at)
                    continue
                if differs and self.has_seen(name):
                    changed.append(name)
                if stored is not known:
                    self._set(name, stored)  # Even if it is equal, to share the client's copy.
                if self._dirty_until.pop(name, None) is not None or self.visible_at(name) <= began:
                    self._visible_at.pop(name, None)
                if is_listing and name not in self._visible_at:
                    self._known_at.pop(name, None)
                else:
                    self._known_at[name] = began
            if is_listing:
                self._listed_at = began
            return changed

    def _is_conclusive(self, name: str, began: float, differs: bool) -> bool:
        """Whether to believe a read. One that contradicts a write which is not visible yet may show the past."""
        if self._known_at.get(name, self._listed_at) > began:
            return False
        if name in self._dirty_until:
            return self._dirty_until[name] <= began
        return not differs or self.visible_at(name) <= began

    def _set(self, name: str, stored: StoredObject | None) -> None:
        self.usage.replace(name, self._objects.get(name), stored)
        self._deadlines.set(name, stored.expiry.due_at if stored else NEVER)
        if (stored is None) == (name in self._objects):
            self._names = None
        if stored is None:
            self._objects.pop(name, None)
        else:
            self._objects[name] = stored
