"""One Elasticsearch as the reconciles see it: a shared cache of its objects, and the calls that keep it correct."""

import math
import threading
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from typing import Any, Protocol, TypeVar
from weakref import WeakValueDictionary

from rolemapper.clock import Clock, Timings
from rolemapper.connections.calls import CallListener, Calls, recently
from rolemapper.connections.latewrites import LateWrites
from rolemapper.connections.reads import Reads
from rolemapper.connections.remote_cache import CacheMiss, RemoteCache
from rolemapper.elasticsearch.client import Client, Hook
from rolemapper.elasticsearch.delivery import can_be_asked_for, is_plain
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Outage
from rolemapper.models.addresses import address_hash
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.spec import Refresh
from rolemapper.models.stored import StoredObject
from rolemapper.text.jsontext import Json

T = TypeVar("T")

_MOST_READS = 3


class Listener(CallListener, Protocol):
    """What a cached client needs from its connection, and reports to it."""

    def new_cache(self) -> RemoteCache: ...
    def objects_changed(self, names: Iterable[str]) -> None: ...
    def cache_updated(self) -> None: ...


class CachedClient:
    """Reads and writes the objects of one kind at one address. It outlives a change of credentials."""

    def __init__(
        self, client: Client[Any], listener: Listener, late_writes: LateWrites, clock: Clock, timings: Timings
    ) -> None:
        self.address = address_hash(client.endpoint.urls)
        self._late_writes, self._clock, self._timings, self._api = late_writes, clock, timings, client.api
        self._listener, self._calls = listener, Calls(client, listener, clock)
        self._reads = Reads(listener.new_cache(), self._calls, listener.objects_changed, clock)
        self._checked: Client[Any] | None = None
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._guard = threading.Lock()
        self._rejections: dict[str, tuple[StoredObject, Failure]] = {}
        self.check, self.call_aside, self.is_writing = self._calls.check, self._calls.make_aside, self._calls.is_writing

    @property
    def cache(self) -> RemoteCache:
        return self._reads.cache

    @property
    def outage(self) -> Outage | None:
        return self._calls.outage

    @property
    def can_list(self) -> bool:
        """Whether the cache has every object, because listings work."""
        return self._reads.can_list and not self.outage

    @property
    def endpoint(self) -> Endpoint:
        return self._calls.client.endpoint

    def use(self, client: Client[Any]) -> None:
        """Switches to a client with new credentials for the same address."""
        self._calls.client = client

    def invalidate(self) -> None:
        self._reads.cache = self._listener.new_cache()

    def lock(self, name: str) -> threading.Lock:
        """Returns the name's lock. It is held from the read to the write, so only one resource can take a name."""
        with self._guard:
            return self._locks.setdefault(name, threading.Lock())

    def check_delivery(self, name: str) -> None:
        """Raises `Undeliverable` if a write would."""
        if not is_plain(name):
            self._calls.client.check_delivery(name)

    def check_privileges(self) -> None:
        """Checks new credentials once, and the present ones again during an outage."""
        client = self._calls.client
        if self.outage or self._checked is not client:
            self._calls.make("check", lambda client: client.check_privilege())
            self._checked = client

    def sweep(self, names: Collection[str] | None = None) -> dict[str, StoredObject]:
        """Reads all objects, or these names, and ends an outage if that works. Raises `Unlistable`."""
        if names is None:
            self._reads.list_all()
        else:  # With no name at all, nothing would show whether Elasticsearch responds.
            self._reads.read_all([*names, "rolemapper-probe"])
        self._rejections.clear()  # Their cause may have gone: a stored script may exist now.
        self._calls.outage = None
        self._listener.cache_updated()
        return self.cache.all()  # The response itself lacks what has been written since the read began.

    def get(self, name: str, since: float = -math.inf) -> StoredObject | None:
        """Returns what is stored, and reads it unless the cache has it from `since` or later. Hold the name's lock."""
        with suppress(CacheMiss):
            return self.cache.get(name, since)
        for _ in range(_MOST_READS):
            self.check()
            self._reads.fetch(name, since)
            with suppress(CacheMiss):
                return self.cache.get(name, since)
            self._await_visibility(name)
        raise self._changed(name, "keeps changing while it is being read. The operator will try again.")

    def get_full(self, name: str, stored: StoredObject) -> StoredObject:
        """Returns the full object, if `get` has just returned its summary."""
        if not stored.omitted:
            return stored
        self._await_visibility(name)
        full: StoredObject | None = self._calls.make("read", lambda client: client.read_full(name))
        if full is None or full.summary() != stored:
            self.cache.mark_dirty(name, until=self._clock.monotonic())
            raise self._changed(name, "changed while it was being read. The operator will try again.")
        return full

    def confirm_absent(self, names: Collection[str], since: float) -> None:
        """Reads these names so that, if the cache then lacks one, that is as certain as after a DELETE."""
        self.check()
        self._reads.confirm_absent(names, since)

    def write(self, name: str, body: Json, refresh: Refresh) -> bool | None:
        """Returns whether the object is new. A body that was rejected is not sent again before the next sweep."""
        written = self._api.stored_type.from_body(body).summary()
        refused, rejection = self._rejections.get(name, (None, None))
        if rejection and refused == written:
            raise Failure(rejection.reason, rejection.message)
        try:
            return self._change(name, written, refresh, lambda client, hook: client.write(name, body, refresh, hook))
        except Failure as failure:
            if failure.reason is Reason.REJECTED:
                self._rejections[name] = written, Failure(failure.reason, failure.message)
            raise

    def delete(self, name: str, refresh: Refresh) -> bool | None:
        return self._change(name, None, refresh, lambda client, hook: client.delete(name, refresh, hook))

    def _change(
        self, name: str, after: StoredObject | None, refresh: Refresh, call: Callable[[Client[Any], Hook], T]
    ) -> T:
        began, (before, read_at) = self._clock.monotonic(), self.cache.last_known(name)

        def before_retry() -> None:
            if after:
                self._late_writes.record_unconfirmed(name, after)
            if read_at < recently(self._clock):
                self._check_unchanged(name, (before, after))

        self.cache.mark_dirty(name)
        try:
            result = self._calls.make("write" if after else "delete", lambda client: call(client, before_retry))
        except BaseException as error:
            if isinstance(error, Failure) and error.reason is Reason.REJECTED:
                self.cache.clear_dirty(name)
                raise
            self.cache.mark_dirty(name, until=self._clock.monotonic())
            if after:
                self._late_writes.record_unconfirmed(name, after)
            raise
        self._late_writes.record_confirmed(name, after)
        delay = self._timings.visibility if refresh == "false" else 0
        self.cache.record_write(name, after, began, self._clock.monotonic() + delay)
        self._listener.cache_updated()
        return result

    def _check_unchanged(self, name: str, expected: Collection[StoredObject | None]) -> None:
        """Reads the name again before a retry, since another writer may have taken it while the first try hung."""
        found = self.call_aside("read", lambda client: client.read([name] if can_be_asked_for(name) else ()))
        if found.get(name) not in expected:
            raise self._changed(name, "changed while a request was failing. The operator will read it and try again.")

    def _await_visibility(self, name: str) -> None:
        self._clock.sleep(max(0, self.cache.visible_at(name) - self._clock.monotonic()))

    def _changed(self, name: str, text: str) -> Failure:
        return Failure(Reason.UNREACHABLE, f"{self._api.kind.subject(name)} {text}")
