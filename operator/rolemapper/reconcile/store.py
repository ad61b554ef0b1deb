"""One Elasticsearch as the reconciles see it: a shared view of its mappings, and the calls that keep it true."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Protocol, TypeVar
from weakref import WeakValueDictionary

from rolemapper.elasticsearch.client import Client
from rolemapper.elasticsearch.errors import BadCredentials, Outage
from rolemapper.models.addresses import address_hash
from rolemapper.models.jsontext import Json
from rolemapper.models.mapping import Mapping
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.rolemapping import Refresh
from rolemapper.reconcile.view import Unknown, View

T = TypeVar("T")

# The oldest knowledge that a write may rest on.
RECENT_SECONDS = 5
# Elasticsearch refreshes once a second; the rest is margin.
_SETTLE_SECONDS = 2
# With this many reads and writes in RECENT_SECONDS there is a backlog, and one listing for all is cheaper.
_BUSY_CALLS = 16
_WRITES = ("write", "delete")


def recently() -> float:
    return time.monotonic() - RECENT_SECONDS


def _shows_index(found: dict[str, Mapping]) -> bool:
    """Read-only mappings come from the cluster state, and are listed even while the security index fails."""
    return any(not mapping.read_only for mapping in found.values())


class Listener(Protocol):
    def renew_credentials(self) -> None: ...
    def outage_began(self, outage: Outage) -> None: ...
    def mappings_changed(self, names: Iterable[str]) -> None: ...
    def call_ended(self, operation: str, outcome: str, seconds: float) -> None: ...


class Store:
    def __init__(self, client: Client, listener: Listener) -> None:
        self.client = client
        self.address = address_hash(client.endpoint.urls)
        self.view = View()
        self.outage: Outage | None = None  # While set, only `sweep` calls Elasticsearch.
        self._listener = listener
        self._vetted: Client | None = None
        self._reading = threading.Lock()
        self._recent_calls = deque([-math.inf] * _BUSY_CALLS, maxlen=_BUSY_CALLS)
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._guard = threading.Lock()
        self._calls: dict[int, tuple[str, float]] = {}
        self._rejections: dict[str, tuple[Mapping, Failure]] = {}

    def lock(self, name: str) -> threading.Lock:
        """Held from the look to the write, so that of two resources that want a name exactly one gets it."""
        with self._guard:
            return self._locks.setdefault(name, threading.Lock())

    def longest_call(self) -> float:
        return max((time.monotonic() - began for _, began in list(self._calls.values())), default=0)

    def is_writing(self) -> bool:
        return any(operation in _WRITES for operation, _ in list(self._calls.values()))

    def check(self) -> None:
        if outage := self.outage:
            raise Outage(outage.reason, outage.message)

    def sweep(self) -> dict[str, Mapping]:
        """Lists everything, even in an outage, and ends the outage if that works."""
        client = self.client
        if self.outage or self._vetted is not client:
            self._call("check", lambda client: client.check_privilege())
            self._vetted = client
        with self._reading:
            found = self._list()
        self._rejections.clear()  # Their cause may have gone: a stored script may exist now.
        self.outage = None
        return found

    def look(self, name: str, since: float = -math.inf) -> Mapping | None:
        """What is stored under this name, as known no earlier than `since`. Call it with the name's lock."""
        with suppress(Unknown):
            return self.view.get(name, since)
        self.check()
        with self._reading:
            with suppress(Unknown):  # The read that we waited for may have answered us too.
                return self.view.get(name, since)
            self.check()
            if not self._read_one(name):
                self._list()
        return self.view.get(name)

    def write(self, name: str, body: Json, refresh: Refresh) -> bool | None:
        mapping = Mapping.from_body(body)
        refused, rejection = self._rejections.get(name, (None, None))
        if rejection and refused == mapping:
            raise Failure(rejection.reason, rejection.message)
        try:
            return self._change("write", name, mapping, refresh, lambda client: client.write(name, body, refresh))
        except Failure as failure:
            if failure.reason is Reason.REJECTED:
                self._rejections[name] = mapping, Failure(failure.reason, failure.message)
            raise

    def delete(self, name: str, refresh: Refresh) -> bool:
        return self._change("delete", name, None, refresh, lambda client: client.delete(name, refresh))

    def _change(
        self, operation: str, name: str, after: Mapping | None, refresh: Refresh, call: Callable[[Client], T]
    ) -> T:
        self.view.doubt(name)
        try:
            answer = self._call(operation, call)
        except BaseException as error:
            if isinstance(error, Failure) and error.reason is Reason.REJECTED:
                self.view.trust(name)
            else:
                self.view.doubt(name, until=time.monotonic())
            raise
        now = time.monotonic()
        self.view.record_write(name, after, now, now + (_SETTLE_SECONDS if refresh == "false" else 0))
        return answer

    def _read_one(self, name: str) -> bool:
        began = time.monotonic()
        if self._recent_calls[0] > recently() or not self.view.listed:
            return False
        witness = self.view.any_name()
        found = self._call("read", lambda client: client.read(dict.fromkeys([name, witness or name])))
        if witness and not _shows_index(found):
            return False
        self._listener.mappings_changed(self.view.record_read(found, began, [name]))
        return True

    def _list(self) -> dict[str, Mapping]:
        began = time.monotonic()
        found = self._call("list", lambda client: client.read())
        if not _shows_index(found) and (self.view.any_name() or self.outage or not self.view.listed):
            # A closed or failing security index lists as empty too, and may have recovered in between.
            self._call("check", lambda client: client.check_index())
            found = self._call("list", lambda client: client.read())
        first = not self.view.listed
        changed = self.view.record_read(found, began)
        if not first:
            self._listener.mappings_changed(changed)
        return found

    def _call(self, operation: str, call: Callable[[Client], T]) -> T:
        client = self.client
        try:
            try:
                return self._measured(operation, call, client)
            except BadCredentials:
                self._listener.renew_credentials()
                if self.client is client:
                    raise
                return self._measured(operation, call, self.client)
        except Outage as outage:
            with self._guard:
                first, self.outage = self.outage is None, Outage(outage.reason, outage.message)
            if first:
                self._listener.outage_began(outage)
            raise

    def _measured(self, operation: str, call: Callable[[Client], T], client: Client) -> T:
        began, outcome = time.monotonic(), "abandoned"
        self._calls[threading.get_ident()] = operation, began
        self._recent_calls.append(began)
        try:
            answer, outcome = call(client), "ok"
        except Failure as failure:
            outcome = failure.reason.lower()
            raise
        finally:
            del self._calls[threading.get_ident()]
            self._listener.call_ended(operation, outcome, time.monotonic() - began)
        return answer
