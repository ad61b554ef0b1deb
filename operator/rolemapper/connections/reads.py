"""Keeps a cache fresh with as few reads as will do: by name while it is quiet, and by listing while there is a backlog.

A listing only saves work. When it is slow or fails, reads by name take its place.
"""

import math
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import Any
from urllib.parse import quote

from rolemapper.clock import Clock
from rolemapper.connections.calls import RECENT_SECONDS, Calls
from rolemapper.connections.remote_cache import RemoteCache
from rolemapper.elasticsearch.client import Client, read_proven
from rolemapper.elasticsearch.delivery import Undeliverable, can_be_asked_for, hazards, is_plain
from rolemapper.elasticsearch.errors import Outage
from rolemapper.models.names import Kind
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.stored import StoredObject

_LISTING_PATIENCE_SECONDS = 3
_BETWEEN_LISTINGS_SECONDS, _LONGEST_REST_SECONDS = 1, 30
# Elasticsearch takes a request line of 4,096 bytes, and a control name and a path prefix need room too.
_NAMES_BYTES, _CONTROL_CHARACTERS = 3000, 60


def rest_after(seconds: float) -> float:
    """Returns the pause after a listing that took this long. Without one, listings could keep Elasticsearch busy."""
    return min(3 * seconds, _LONGEST_REST_SECONDS)


class Unlistable(Failure):
    """The objects cannot be listed. This is not an outage, since other calls may work."""

    def __init__(self, kind: Kind, cause: str) -> None:
        super().__init__(
            Reason.UNREACHABLE,
            f"The {kind.noun}s cannot be listed: {cause} Meanwhile they are read by name, which finds no orphans.",
        )
        self.cause = cause


class Reads:
    """The reads that fill one cache. Threads that need a read at the same time share it."""

    def __init__(
        self, cache: RemoteCache, calls: Calls, on_change: Callable[[Iterable[str]], None], clock: Clock
    ) -> None:
        self.cache = cache
        self._calls, self._on_change, self._clock = calls, on_change, clock
        self._listing, self._naming = threading.Lock(), threading.Lock()
        self._asked: dict[str, frozenset[str]] = {}  # The names whose threads wait for a read, with their hazards.
        self._listing_since = math.inf  # When the listing under way began.
        self._next_listing_at = -math.inf  # Before then, a listing is made only if nothing else will do.
        self._proved_at = -math.inf  # When the last listing began that showed the index working.
        self._unlistable: str | None = None

    @property
    def can_list(self) -> bool:
        """Whether the cache has had a listing, and the last one worked."""
        return self.cache.listed and self._unlistable is None

    def list_all(self) -> None:
        with self._listing:
            self._list()

    def read_all(self, names: Iterable[str]) -> None:
        """Reads these names without a listing, and skips those that only a listing can show."""
        for _, alike in groupby(
            sorted(filter(can_be_asked_for, names), key=lambda name: sorted(hazards(name))), hazards
        ):
            with suppress(Undeliverable):
                for batch in _batches(alike):
                    self._read(batch, prove=True)

    def fetch(self, name: str, since: float) -> None:
        """Reads the name, unless another thread's read covers it first."""
        if self._calls.has_backlog() and self._share_listing(name, since):
            return
        with suppress(Undeliverable):
            if can_be_asked_for(name):
                self._read_by_name(name, since)
                return
        self._check_listable()
        with self._listing:
            if not self.cache.knows(name, since):
                self._list()

    def confirm_absent(self, names: Collection[str], since: float) -> None:
        """Reads all these names with one listing that shows the security index working."""
        try:
            self._check_listable()
            with self._listing:
                if self._proved_at < since or not all(self.cache.knows(name, since) for name in names):
                    self._calls.check()
                    self._list(prove=True)
        except Unlistable:
            self.read_all(names)
            if not all(self.cache.knows(name, since) for name in names):
                raise

    def _check_listable(self) -> None:
        if cause := self._unlistable:  # The sweep keeps trying.
            raise Unlistable(self._calls.client.api.kind, cause)

    def _share_listing(self, name: str, since: float) -> bool:
        if self._clock.monotonic() < self._next_listing_at or self._listing_since < since:
            return False
        with _within(_LISTING_PATIENCE_SECONDS, self._listing) as held, suppress(Unlistable):
            if held and not self.cache.knows(name, since) and self._clock.monotonic() >= self._next_listing_at:
                self._calls.check()
                self._list()
        return self.cache.knows(name, since)

    def _read_by_name(self, name: str, since: float) -> None:
        self._asked[name] = own = hazards(name)
        try:
            with self._naming:
                if not self.cache.knows(name, since):
                    self._calls.check()
                    # Any URL that delivers this name delivers those too.
                    others = (other for other, theirs in self._asked.copy().items() if theirs <= own)
                    self._read(next(_batches([name, *others])))
        finally:
            self._asked.pop(name, None)

    def _list(self, *, prove: bool = False) -> None:
        cache, began = self.cache, self._clock.monotonic()
        self._listing_since = began
        try:
            found, proved = self._read_proven("list", _listing, prove)
        except Unlistable as failure:
            self._next_listing_at, self._unlistable = math.inf, failure.cause
            raise
        finally:
            self._listing_since = math.inf
        self._on_change(cache.record_read(found, began))
        now = self._clock.monotonic()
        worthwhile = now - began < RECENT_SECONDS  # Otherwise it is too old by the time that it arrives.
        self._next_listing_at = (
            now + max(rest_after(now - began), _BETWEEN_LISTINGS_SECONDS) if worthwhile else math.inf
        )
        self._unlistable, self._proved_at = None, began if proved else -math.inf

    def _read(self, names: list[str], *, prove: bool = False) -> None:
        cache, began = self.cache, self._clock.monotonic()
        # A name that is known to exist is read too. If it is missing, the security index may be failing.
        if (control := cache.any_name(_is_good_control)) and control not in names:
            names = [*names, control]
        found, _ = self._read_proven("read", lambda client: client.read(names), prove)
        self._on_change(cache.record_read(found, began, names))

    def _read_proven(
        self, operation: str, read: Callable[[Client[Any]], dict[str, StoredObject]], prove: bool
    ) -> tuple[dict[str, StoredObject], bool]:
        return read_proven(
            lambda: self._calls.make(operation, read),
            lambda: self._calls.make("check", lambda client: client.check_index()),
            must_prove=lambda: bool(prove or self.cache.any_name() or self._calls.outage or not self.cache.listed),
        )


def _listing(client: Client[Any]) -> dict[str, StoredObject]:
    try:
        return client.read()
    except Outage as outage:
        if outage.reason is not Reason.UNREACHABLE or outage.retry_after:
            raise
        raise Unlistable(client.api.kind, outage.message) from None


def _is_good_control(name: str, stored: StoredObject) -> bool:
    return not stored.omitted and len(name) <= _CONTROL_CHARACTERS and is_plain(name)


def _batches(names: Iterable[str]) -> Iterator[list[str]]:
    batch: list[str] = []
    length = 0
    for name in dict.fromkeys(names):
        needed = len(quote(name, safe="")) + 1
        if batch and length + needed > _NAMES_BYTES:
            yield batch
            batch, length = [], 0
        batch.append(name)
        length += needed
    if batch:
        yield batch


@contextmanager
def _within(seconds: float, lock: threading.Lock) -> Iterator[bool]:
    held = lock.acquire(timeout=seconds)
    try:
        yield held
    finally:
        if held:
            lock.release()
