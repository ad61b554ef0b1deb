"""The resources as last seen, whether through the watch or in the answer to a call of our own."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from rolemapper.models.names import Key
from rolemapper.models.resource import Object, Resource

T = TypeVar("T", bound=Object)


class Cache(Generic[T]):
    def __init__(self, type: type[T]) -> None:
        self.type = type
        self.on_change: Callable[[T | None, T | None], None] = lambda old, new: None
        self._items: dict[Key, T] = {}
        self._writing: set[Key] = set()
        self._lock = threading.Lock()

    def get(self, key: Key) -> T | None:
        return self._items.get(key)

    def all(self) -> list[T]:
        with self._lock:
            return list(self._items.values())

    def observe(self, item: T, *, listed: bool = False) -> None:
        """From the watch, whose events may predate our own last write.

        A listing is believed even if its version is lower, since restoring etcd winds versions back.
        """
        with self._lock:
            old = self._items.get(item.key)
            if old and (old.version == item.version or (not listed and _is_older(item, old))):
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
                if now and written and now.uid == written.uid and not _is_older(written, now):
                    self._replace(key, now, written)
                    now = before
            if now and now is not before:
                self.on_change(before, now)
        return written

    def reread(self, key: Key, read: Callable[[type[T], Key], T | None]) -> T | None:
        """Asks the API server, and corrects the cache unless the watch has moved it on meanwhile."""
        old = self.get(key)
        item = read(self.type, key)
        with self._lock:
            if not old or self._items.get(key) is not old or (item and item.version == old.version):
                return item
            self._replace(key, old, item)
        self.on_change(old, item)
        return item

    def _replace(self, key: Key, old: T | None, new: T | None) -> None:
        if new:
            self._items[key] = new
        else:
            del self._items[key]


class ResourceCache(Cache[Resource]):
    def __init__(self) -> None:
        super().__init__(Resource)
        self._by_name: dict[str, tuple[Key, ...]] = {}

    def concerning(self, mapping_name: str) -> list[Resource]:
        """The resources that want this name, or may have written it."""
        with self._lock:
            return [self._items[key] for key in self._by_name.get(mapping_name, ())]

    def _replace(self, key: Key, old: Resource | None, new: Resource | None) -> None:
        super()._replace(key, old, new)
        before, after = old.mapping_names if old else set(), new.mapping_names if new else set()
        for name in before - after:
            if others := tuple(other for other in self._by_name.pop(name) if other != key):
                self._by_name[name] = others
        for name in after - before:
            self._by_name[name] = (*self._by_name.get(name, ()), key)


def _is_older(item: Object, other: Object) -> bool:
    return (len(item.version), item.version) < (len(other.version), other.version)
