"""The resources as last seen, whether through the watch or in the answer to a call of our own.

What is large is kept abridged, so that memory follows the number of resources and not their size.
"""

import logging
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from rolemapper.models.names import Key
from rolemapper.models.resource import KubeObject, ManagedResource, Revision
from rolemapper.models.times import NEVER, Deadlines
from rolemapper.text.jsontext import Json

log = logging.getLogger(__name__)

T = TypeVar("T", bound=KubeObject)


class Cache(Generic[T]):
    def __init__(self, type: type[T]) -> None:
        self.type = type
        self.on_change: Callable[[T | None, T | None], None] = lambda old, new: None
        self.out_of_reach: dict[str | None, str] = {}  # Why a namespace, or all, cannot be listed.
        self._items: dict[Key, T] = {}
        self._writing: set[Key] = set()
        self._lock = threading.Lock()

    def get(self, key: Key) -> T | None:
        return self._items.get(key)

    def all(self) -> list[T]:
        with self._lock:
            return list(self._items.values())

    def within(self, namespace: str | None) -> dict[Key, T]:
        with self._lock:
            return {key: item for key, item in self._items.items() if namespace in (None, key.namespace)}

    def reaches(self, namespace: str) -> bool:
        """If not, a resource that is missing here may well exist."""
        return namespace not in self.out_of_reach and None not in self.out_of_reach

    def parse(self, body: Json) -> T | None:
        """One object that gets past the CRD's schema must not spoil the listing or the watch that it is in."""
        try:
            return self.type.from_body(body)
        except (ValueError, LookupError, TypeError, AttributeError):
            where = {"resource": "{namespace}/{name}".format_map(body["metadata"])}
            log.exception("It cannot be read, and is passed over; apply the CRDs again.", extra={"fields": where})
            return None

    def is_past(self, key: Key, version: str) -> bool:
        """Whether it holds that version of the object, or a later one."""
        return (old := self._items.get(key)) is not None and not _is_older(old.version, version)

    def observe(self, item: T) -> None:
        """From the watch, whose events may predate our own last write."""
        item = item.summary()
        with self._lock:
            old = self._items.get(item.key)
            if self.is_past(item.key, item.version):
                return
            self._replace(item.key, old, item)
            if item.key in self._writing:
                return
        self.on_change(old, item)

    def forget(self, key: Key, uid: str) -> None:
        with self._lock:
            old = self._items.get(key)
            if not old or old.uid != uid:
                return
            self._replace(key, old, None)
        self.on_change(old, None)

    def write(self, item: T, patch: Callable[[T], T]) -> T:
        """Our own change is no news, even if the watch brings it before the answer does."""
        key, written = item.key, None
        with self._lock:
            before = self._items.get(key)
            self._writing.add(key)
        try:
            written = patch(item)
        finally:
            with self._lock:
                self._writing.discard(key)
                now = self._items.get(key)  # If it is gone, the answer must not bring it back.
                if now and written and now.uid == written.uid and not _is_older(written.version, now.version):
                    self._replace(key, now, written.summary())
                    now = before
            if now and now is not before:
                self.on_change(before, now)
        return written

    def reread(self, key: Key, read: Callable[[type[T], Key], T | None]) -> T | None:
        """Asks the API server, and corrects the cache unless the watch has moved it on meanwhile."""
        old = self.get(key)
        item = read(self.type, key)
        if old:
            self.correct(key, old, item)
        return item

    def lags(self, key: Key, before: T | None, actual: Revision) -> bool:
        """Whether a read that began when the cache held `before` knows better than the cache does now.

        If nothing has happened since, it is believed even if its version is lower: restoring etcd winds them back.
        """
        now = self._items.get(key)
        if now is before:
            return now is None or now.revision != actual
        return now is not None and _is_older(now.version, actual.version)

    def correct(self, key: Key, before: T | None, item: T | None) -> bool:
        """Takes in what such a read found, and says whether that was news."""
        item = item and item.summary()
        with self._lock:
            old = self._items.get(key)
            if not (self.lags(key, before, item.revision) if item else old and old is before):
                return False
            self._replace(key, old, item)
        self.on_change(old, item)
        return True

    def _replace(self, key: Key, old: T | None, new: T | None) -> None:
        if new:
            self._items[key] = new
        else:
            del self._items[key]


class ResourceCache(Cache[ManagedResource]):
    def __init__(self, type: type[ManagedResource]) -> None:
        super().__init__(type)
        self._by_name: dict[str, tuple[Key, ...]] = {}
        self._seen_at: dict[Key, float] = {}
        self.deadlines = Deadlines[Key]()  # Of those that have yet to end.

    def seen_at(self, resource: ManagedResource) -> float:
        """When its present spec was first seen, by the monotonic clock. Our own patches do not move it."""
        with self._lock:
            known = self._items.get(resource.key)
            same = known and (known.uid, known.generation) == (resource.uid, resource.generation)
            return self._seen_at[resource.key] if same else time.monotonic()

    def longest_unreported_edit(self) -> float:
        """For how many seconds a resource that may have a mapping has had a spec that its status does not describe."""
        with self._lock:
            edited = (
                self._seen_at[key]
                for key, item in self._items.items()
                if item.known_targets and not item.deleting and item.observed_generation != item.generation
            )
            now = time.monotonic()
            return now - min(edited, default=now)

    def concerning(self, target_name: str) -> list[ManagedResource]:
        """The resources that want this name, or may have written it."""
        with self._lock:
            return [self._items[key] for key in self._by_name.get(target_name, ())]

    def _replace(self, key: Key, old: ManagedResource | None, new: ManagedResource | None) -> None:
        super()._replace(key, old, new)
        self.deadlines.set(key, new.deadline if new and not new.has_ended else NEVER)
        if new is None:
            del self._seen_at[key]
        elif not old or (old.uid, old.generation, old.spec_json) != (new.uid, new.generation, new.spec_json):
            self._seen_at[key] = time.monotonic()
        before, after = old.target_names if old else set(), new.target_names if new else set()
        for name in before - after:
            if others := tuple(other for other in self._by_name.pop(name) if other != key):
                self._by_name[name] = others
        for name in after - before:
            self._by_name[name] = (*self._by_name.get(name, ()), key)


def _is_older(version: str, other: str) -> bool:
    return (len(version), version) < (len(other), other)
