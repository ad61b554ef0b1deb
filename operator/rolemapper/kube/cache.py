"""The resources as they were last seen, whether through the watch or in the response to one of our own calls.

Only a summary of a large resource is kept, so that memory depends on the number of resources and not on their size.
"""

import logging
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.models.names import Key
from rolemapper.models.resource import KubeObject, ManagedResource, Revision
from rolemapper.models.times import NEVER, Deadlines
from rolemapper.text.jsontext import Json

log = logging.getLogger(__name__)

T = TypeVar("T", bound=KubeObject)
# It is called with the old and the new resource. One of them is None if the resource was created or deleted.
ChangeHandler = Callable[[T | None, T | None], None]


class Cache(Generic[T]):
    """The resources of one kind. It calls `on_change` for every change that the operator did not make itself."""

    def __init__(self, type: type[T], on_change: ChangeHandler[T] | None = None) -> None:
        self.type = type
        self._on_change: ChangeHandler[T] = on_change or (lambda old, new: None)
        self.out_of_reach: dict[str | None, str] = {}  # Why a namespace cannot be listed. None stands for all.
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
        """Returns whether the namespace can be listed. If it cannot, a resource that is not cached may still exist."""
        return namespace not in self.out_of_reach and None not in self.out_of_reach

    def parse(self, body: Json) -> T | None:
        """Returns the resource, or None if it is malformed, so that one bad object spoils no listing or watch."""
        try:
            return self.type.from_body(body)
        except (ValueError, LookupError, TypeError, AttributeError):
            where = {"resource": "{namespace}/{name}".format_map(body["metadata"])}
            log.exception("A resource cannot be read, and is skipped; apply the CRDs again.", extra={"fields": where})
            return None

    def is_past(self, key: Key, version: str) -> bool:
        """Returns whether the cache holds that version of the object, or a later one."""
        return (old := self._items.get(key)) is not None and not _is_older(old.version, version)

    def observe(self, item: T) -> None:
        """Stores a resource from the watch, unless the cache already has that version or a later one."""
        item = item.summary()
        with self._lock:
            old = self._items.get(item.key)
            if self.is_past(item.key, item.version):
                return
            self._replace(item.key, old, item)
            if item.key in self._writing:
                return
        self._on_change(old, item)

    def forget(self, key: Key, uid: str) -> None:
        with self._lock:
            old = self._items.get(key)
            if not old or old.uid != uid:
                return
            self._replace(key, old, None)
        self._on_change(old, None)

    def write(self, item: T, patch: Callable[[T], T]) -> T:
        """Runs `patch` and stores its result. The handler is not called for it, even if the watch delivers it first."""
        key, written = item.key, None
        with self._lock:
            before = self._items.get(key)
            self._writing.add(key)
        try:
            written = patch(item)
        finally:
            with self._lock:
                self._writing.discard(key)
                now = self._items.get(key)  # If it is gone, the response must not bring it back.
                if now and written and now.uid == written.uid and not _is_older(written.version, now.version):
                    self._replace(key, now, written.summary())
                    now = before
            if now and now is not before:
                self._on_change(before, now)
        return written

    def reread(self, key: Key, read: Callable[[type[T], Key], T | None]) -> T | None:
        """Reads the resource from the API server, and corrects the cache unless the watch has updated it meanwhile."""
        old = self.get(key)
        item = read(self.type, key)
        if old:
            self.correct(key, old, item)
        return item

    def lags(self, key: Key, before: T | None, actual: Revision) -> bool:
        """Returns whether the cache is behind `actual`, the result of a read that began when the cache held `before`.

        If the cache has not changed since, even a lower version is believed, because restoring etcd lowers versions.
        """
        now = self._items.get(key)
        if now is before:
            return now is None or now.revision != actual
        return now is not None and _is_older(now.version, actual.version)

    def correct(self, key: Key, before: T | None, item: T | None) -> bool:
        """Stores the result of a read that began when the cache held `before`. Returns whether the cache changed."""
        item = item and item.summary()
        with self._lock:
            old = self._items.get(key)
            if not (self.lags(key, before, item.revision) if item else old and old is before):
                return False
            self._replace(key, old, item)
        self._on_change(old, item)
        return True

    def _replace(self, key: Key, old: T | None, new: T | None) -> None:
        if new:
            self._items[key] = new
        else:
            del self._items[key]


class ResourceCache(Cache[ManagedResource]):
    """A cache of managed resources, which also indexes them by their name in Elasticsearch and by their deadline."""

    def __init__(
        self,
        type: type[ManagedResource],
        on_change: ChangeHandler[ManagedResource] | None = None,
        clock: Clock = REAL_CLOCK,
    ) -> None:
        super().__init__(type, on_change)
        self._clock = clock
        self._by_name: dict[str, tuple[Key, ...]] = {}
        self._seen_at: dict[Key, float] = {}
        self.deadlines = Deadlines[Key]()  # Only of the resources that have not ended yet.

    def seen_at(self, resource: ManagedResource) -> float:
        """Returns the monotonic time at which its present spec was first seen. Our own patches do not change it."""
        with self._lock:
            known = self._items.get(resource.key)
            same = known and (known.uid, known.generation) == (resource.uid, resource.generation)
            return self._seen_at[resource.key] if same else self._clock.monotonic()

    def longest_unreported_edit(self) -> float:
        """Returns the age in seconds of the oldest edit that no status reports yet, among resources with targets."""
        with self._lock:
            edited = (
                self._seen_at[key]
                for key, item in self._items.items()
                if item.known_targets and not item.deleting and item.observed_generation != item.generation
            )
            now = self._clock.monotonic()
            return now - min(edited, default=now)

    def concerning(self, target_name: str) -> list[ManagedResource]:
        """Returns the resources that want this name, or may have written it."""
        with self._lock:
            return [self._items[key] for key in self._by_name.get(target_name, ())]

    def _replace(self, key: Key, old: ManagedResource | None, new: ManagedResource | None) -> None:
        super()._replace(key, old, new)
        self.deadlines.set(key, new.deadline if new and not new.has_ended else NEVER)
        if new is None:
            del self._seen_at[key]
        elif not old or (old.uid, old.generation, old.spec_json) != (new.uid, new.generation, new.spec_json):
            self._seen_at[key] = self._clock.monotonic()
        before, after = old.target_names if old else set(), new.target_names if new else set()
        for name in before - after:
            if others := tuple(other for other in self._by_name.pop(name) if other != key):
                self._by_name[name] = others
        for name in after - before:
            self._by_name[name] = (*self._by_name.get(name, ()), key)


def _is_older(version: str, other: str) -> bool:
    return (len(version), version) < (len(other), other)
