"""One Elasticsearch as the reconciles see it: a shared view of its mappings, and the calls that keep it true."""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import Protocol, TypeVar
from weakref import WeakValueDictionary

from rolemapper.connections.calls import CallListener, Calls, recently
from rolemapper.connections.latewrites import LateWrites
from rolemapper.connections.reads import Reads
from rolemapper.connections.remote_cache import CacheMiss, RemoteCache
from rolemapper.elasticsearch.client import Client, Hook
from rolemapper.elasticsearch.delivery import can_be_asked_for, is_plain
from rolemapper.elasticsearch.errors import Outage
from rolemapper.kinds.rolemapping.expiry.logouts import Logouts
from rolemapper.models.addresses import address_hash
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.rolemapping import Refresh
from rolemapper.text.jsontext import Json, quote

T = TypeVar("T")

# Elasticsearch refreshes once a second; the rest is margin.
SETTLE_SECONDS = 2
_READS_FOR_A_LOOK = 3


class Listener(CallListener, Protocol):
    def mappings_changed(self, names: Iterable[str]) -> None: ...


class CachedClient:
    def __init__(self, client: Client, listener: Listener, late_writes: LateWrites) -> None:
        self.late_writes = late_writes
        self.address = address_hash(client.endpoint.urls)
        self.calls = Calls(client, listener)
        self._reads = Reads(self.calls, listener.mappings_changed)
        self._vetted: Client | None = None
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._guard = threading.Lock()
        self._rejections: dict[str, tuple[StoredMapping, Failure]] = {}
        self.logouts = Logouts(self.calls)

    @property
    def view(self) -> RemoteCache:
        return self._reads.view

    @property
    def outage(self) -> Outage | None:
        return self.calls.outage

    def invalidate(self) -> None:
        self._reads.view = RemoteCache()

    def lock(self, name: str) -> threading.Lock:
        """Held from the look to the write, so that of two resources that want a name exactly one gets it."""
        with self._guard:
            return self._locks.setdefault(name, threading.Lock())

    def check(self) -> None:
        self.calls.check()

    def check_delivery(self, name: str) -> None:
        """Raises `Undeliverable` if a write would."""
        if not is_plain(name):
            self.calls.client.check_delivery(name)

    def vet(self) -> None:
        client = self.calls.client
        if self.outage or self._vetted is not client:
            self.calls.make("check", lambda client: client.check_privilege())
            self._vetted = client

    def sweep(self, names: Collection[str] | None = None) -> dict[str, StoredMapping]:
        """Reads all, or these names, even in an outage, and ends the outage if that works. Raises `Unlistable`."""
        if names is None:
            self._reads.list_all()
        else:  # With no name at all, nothing would show whether Elasticsearch answers.
            self._reads.read_all([*names, "rolemapper-probe"])
        self._rejections.clear()  # Their cause may have gone: a stored script may exist now.
        self.calls.outage = None
        return self.view.all()  # Not the answer itself, which lacks what we have changed since it began.

    def look(self, name: str, since: float = -math.inf) -> StoredMapping | None:
        """What is stored under this name, as known no earlier than `since`. Call it with the name's lock."""
        with suppress(CacheMiss):
            return self.view.get(name, since)
        for _ in range(_READS_FOR_A_LOOK):
            self.check()
            self._reads.learn(name, since)
            with suppress(CacheMiss):
                return self.view.get(name, since)
            time.sleep(max(0, self.view.visible_at(name) - time.monotonic()))
        raise Failure(Reason.UNREACHABLE, f"Mapping {quote(name)} keeps changing as it is read; it is tried again.")

    def whole(self, name: str, stored: StoredMapping) -> StoredMapping:
        """What a look has just given, unabridged."""
        if not stored.omitted:
            return stored
        time.sleep(max(0, self.view.visible_at(name) - time.monotonic()))
        whole = self.calls.make("read", lambda client: client.read_whole(name))
        if whole is None or whole.summary() != stored:
            self.view.doubt(name, until=time.monotonic())
            raise Failure(Reason.UNREACHABLE, f"Mapping {quote(name)} changed as it was read; it is tried again.")
        return whole

    def prove(self, names: Collection[str], since: float) -> None:
        """Afterwards, the view's word that one of these is absent is as good as a DELETE's."""
        self.check()
        self._reads.prove(names, since)

    def write(self, name: str, body: Json, refresh: Refresh) -> bool | None:
        mapping = StoredMapping.from_body(body).summary()
        refused, rejection = self._rejections.get(name, (None, None))
        if rejection and refused == mapping:
            raise Failure(rejection.reason, rejection.message)
        try:
            return self._change(name, mapping, refresh, lambda client, hook: client.write(name, body, refresh, hook))
        except Failure as failure:
            if failure.reason is Reason.REJECTED:
                self._rejections[name] = mapping, Failure(failure.reason, failure.message)
            raise

    def delete(self, name: str, refresh: Refresh) -> bool | None:
        return self._change(name, None, refresh, lambda client, hook: client.delete(name, refresh, hook))

    def _change(self, name: str, after: StoredMapping | None, refresh: Refresh, call: Callable[[Client, Hook], T]) -> T:
        began, (before, read_at) = time.monotonic(), self.view.last_known(name)

        def before_retry() -> None:
            if after:
                self.late_writes.record_unconfirmed(name, after)
            if read_at < recently():
                self._check_unchanged(name, (before, after))

        self.view.doubt(name)
        try:
            answer = self.calls.make("write" if after else "delete", lambda client: call(client, before_retry))
        except BaseException as error:
            if isinstance(error, Failure) and error.reason is Reason.REJECTED:
                self.view.trust(name)
                raise
            self.view.doubt(name, until=time.monotonic())
            if after:
                self.late_writes.record_unconfirmed(name, after)
            raise
        self.late_writes.record_confirmed(name, after)
        self.view.record_write(name, after, began, time.monotonic() + (SETTLE_SECONDS if refresh == "false" else 0))
        if not (after and after.expiry.pending_logouts):
            self.logouts.forget(name)
        return answer

    def _check_unchanged(self, name: str, expected: Collection[StoredMapping | None]) -> None:
        """Reads the name again before a retry, since another writer may have taken it while the first try hung."""
        found = self.calls.make_aside("read", lambda client: client.read([name] if can_be_asked_for(name) else ()))
        if found.get(name) not in expected:
            message = f"Mapping {quote(name)} changed while a request was failing; it is read and tried again."
            raise Failure(Reason.UNREACHABLE, message)
