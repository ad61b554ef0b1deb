"""Keeps a view fresh with as few reads as will do: by name while it is quiet, and by listing while there is a backlog.

A listing is only ever a saving. When it is slow or cannot be had, reads by name take its place.
"""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from urllib.parse import quote

from rolemapper.connections.calls import RECENT_SECONDS, Calls
from rolemapper.connections.remote_cache import RemoteCache
from rolemapper.elasticsearch.client import Client, read_proven
from rolemapper.elasticsearch.delivery import Undeliverable, can_be_asked_for, hazards, is_plain
from rolemapper.elasticsearch.errors import Outage
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.reasons import Failure, Reason

_LISTING_PATIENCE_SECONDS = 3
_BETWEEN_LISTINGS_SECONDS, _LONGEST_REST_SECONDS = 1, 30
# Elasticsearch takes a request line of 4,096 bytes, and a witness and a path prefix need room too.
_NAMES_BYTES, _WITNESS_CHARACTERS = 3000, 60


def rest_after(began: float) -> float:
    """The pause after reading everything. Without one, a large listing would keep Elasticsearch from all else."""
    return min(3 * (time.monotonic() - began), _LONGEST_REST_SECONDS)


class Unlistable(Failure):
    """It is no outage, since other calls may work."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            Reason.UNREACHABLE,
            f"The mappings cannot be listed: {cause} Meanwhile they are read by name, which finds no orphans.",
        )
        self.cause = cause


class Reads:
    def __init__(self, calls: Calls, on_change: Callable[[Iterable[str]], None]) -> None:
        self.view = RemoteCache()
        self._calls, self._on_change = calls, on_change
        self._listing, self._naming = threading.Lock(), threading.Lock()
        self._asked: dict[str, frozenset[str]] = {}  # The names whose threads wait for a read, with their hazards.
        self._listing_since = math.inf  # When the one under way began.
        self._next_listing_at = -math.inf  # Before then, only what cannot do without one makes a listing.
        self._proved_at = -math.inf  # When the last listing began that showed the index working.
        self._unlistable: str | None = None

    def list_all(self) -> None:
        with self._listing:
            self._list()

    def read_all(self, names: Iterable[str]) -> None:
        """For when there is no listing. It passes over the names that only a listing can show."""
        for _, alike in groupby(
            sorted(filter(can_be_asked_for, names), key=lambda name: sorted(hazards(name))), hazards
        ):
            with suppress(Undeliverable):
                for batch in _batches(alike):
                    self._read(batch, prove=True)

    def learn(self, name: str, since: float) -> None:
        """Unless a read that it waits for has the answer, this makes one."""
        if self._calls.are_many() and self._share_listing(name, since):
            return
        with suppress(Undeliverable):
            if can_be_asked_for(name):
                self._read_by_name(name, since)
                return
        self._check_listable()
        with self._listing:
            if not self.view.knows(name, since):
                self._list()

    def prove(self, names: Collection[str], since: float) -> None:
        """Learns about all these names from one listing that shows the index working."""
        try:
            self._check_listable()
            with self._listing:
                if self._proved_at < since or not all(self.view.knows(name, since) for name in names):
                    self._calls.check()
                    self._list(prove=True)
        except Unlistable:
            self.read_all(names)
            if not all(self.view.knows(name, since) for name in names):
                raise

    def _check_listable(self) -> None:
        if cause := self._unlistable:  # The sweep keeps trying.
            raise Unlistable(cause)

    def _share_listing(self, name: str, since: float) -> bool:
        if time.monotonic() < self._next_listing_at or self._listing_since < since:
            return False
        with _within(_LISTING_PATIENCE_SECONDS, self._listing) as held, suppress(Unlistable):
            if held and not self.view.knows(name, since) and time.monotonic() >= self._next_listing_at:
                self._calls.check()
                self._list()
        return self.view.knows(name, since)

    def _read_by_name(self, name: str, since: float) -> None:
        self._asked[name] = own = hazards(name)
        try:
            with self._naming:
                if not self.view.knows(name, since):
                    self._calls.check()
                    # Any URL that delivers this name delivers those too.
                    others = (other for other, theirs in self._asked.copy().items() if theirs <= own)
                    self._read(next(_batches([name, *others])))
        finally:
            self._asked.pop(name, None)

    def _list(self, *, prove: bool = False) -> None:
        view, began = self.view, time.monotonic()
        self._listing_since = began
        try:
            found, proved = self._fetch("list", _listing, prove)
        except Unlistable as failure:
            self._next_listing_at, self._unlistable = math.inf, failure.cause
            raise
        finally:
            self._listing_since = math.inf
        self._on_change(view.record_read(found, began))
        now = time.monotonic()
        worthwhile = now - began < RECENT_SECONDS  # Otherwise it is too old by the time that it arrives.
        self._next_listing_at = now + max(rest_after(began), _BETWEEN_LISTINGS_SECONDS) if worthwhile else math.inf
        self._unlistable, self._proved_at = None, began if proved else -math.inf

    def _read(self, names: list[str], *, prove: bool = False) -> None:
        view, began = self.view, time.monotonic()
        if (witness := view.any_name(_makes_a_witness)) and witness not in names:
            names = [*names, witness]
        found, _ = self._fetch("read", lambda client: client.read(names), prove)
        self._on_change(view.record_read(found, began, names))

    def _fetch(
        self, operation: str, read: Callable[[Client], dict[str, StoredMapping]], prove: bool
    ) -> tuple[dict[str, StoredMapping], bool]:
        return read_proven(
            lambda: self._calls.make(operation, read),
            lambda: self._calls.make("check", lambda client: client.check_index()),
            must_prove=lambda: bool(prove or self.view.any_name() or self._calls.outage or not self.view.listed),
        )


def _listing(client: Client) -> dict[str, StoredMapping]:
    try:
        return client.read()
    except Outage as outage:
        if outage.reason is not Reason.UNREACHABLE or outage.retry_after:
            raise
        raise Unlistable(outage.message) from None


def _makes_a_witness(name: str, mapping: StoredMapping) -> bool:
    return not mapping.omitted and len(name) <= _WITNESS_CHARACTERS and is_plain(name)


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
