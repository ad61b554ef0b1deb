"""Removes the stored mappings that must not stay, and that no reconcile would remove.

Those are the mappings that the tenants forbid, and those that a late write has left. This goes by what is stored, and
not by the resource, which its tenant could suspend, break or remove.
"""

import time
from collections import Counter, defaultdict
from concurrent.futures import Future, wait
from functools import partial

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.calls import recently
from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.engine.revoker import Revoker
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import STALLED, Failure
from rolemapper.policy.markers import is_forbidden, is_managed_through
from rolemapper.telemetry.audit import Cause
from rolemapper.text.jsontext import quote
from rolemapper.workqueue.jobs import Partition, Priority

_PATIENCE_SECONDS, _POLL_SECONDS = 3, 0.05
_MOST_AT_ONCE = 500  # For each namespace. The next sweep starts the rest.
_WHY = {Cause.REVOKED: "The tenants forbid", Cause.LATE_WRITE: "A late write has restored"}


class Evictions:
    """The removals on one connection. They are jobs, so that one namespace's thousands hold up no other's."""

    def __init__(self, context: Engine, connection: Connection) -> None:
        self._context, self._connection = context, connection
        self._pending: dict[str, Future[None]] = {}

    def run(self, store: CachedClient, stored: dict[str, StoredMapping]) -> list[str]:
        """Starts the removals that `stored` calls for, and waits a moment. Returns warnings about any that are left."""
        store.late_writes.forget_old()
        due = {name: mapping.marker for name, mapping in stored.items() if self._cause(store, name, mapping)}
        failures = self._collect()
        counts = Counter[str]()
        for name, marker in due.items():
            assert marker
            counts[marker.namespace] += 1
            if name not in self._pending and counts[marker.namespace] <= _MOST_AT_ONCE:
                self._pending[name] = self._context.scheduler.submit(
                    partial(self._evict, store, name),
                    Partition("evict", self._connection),
                    marker.namespace,
                    Priority.REVOCATION,
                )
        self._wait()
        failures |= self._collect()
        left = defaultdict[Cause, list[str]](list)
        for name in sorted(due):
            if (mapping := store.view.last_known(name)[0]) and (cause := self._cause(store, name, mapping)):
                left[cause].append(name)
        return [
            f"{_WHY[cause]} {quote(names, 1000)}, which cannot be removed yet. "
            + failures.get(names[0], "The removal is under way.")
            for cause, names in left.items()
        ]

    def _wait(self) -> None:
        """Reconciles wait for a new configuration's first sweep, so such a change ends the waiting."""
        connection, deadline = self._connection, time.monotonic() + _PATIENCE_SECONDS
        while connection.swept is connection.configuration and time.monotonic() < deadline:
            if not wait(self._pending.values(), _POLL_SECONDS).not_done:
                return

    def _collect(self) -> dict[str, str]:
        failures = {}
        for name in [name for name, future in self._pending.items() if future.done()]:
            try:
                self._pending.pop(name).result()
            except Failure as failure:
                failures[name] = failure.message
        return failures

    def _evict(self, store: CachedClient, name: str) -> None:
        context, connection = self._context, self._connection
        with store.lock(name):
            store.check()
            stored = store.look(name, recently())
            # A new configuration may be for another cluster, and its tenants with it.
            if not (stored and stored.marker and connection.current_store() is store and not connection.closed):
                return
            if cause := self._cause(store, name, stored):
                withdrawal = Revoker(context, connection, store, stored.marker.resource, name, context.announce)
                withdrawal.delete(stored, cause, "true")
        context.enqueue_concerned([name])

    def _cause(self, store: CachedClient, name: str, stored: StoredMapping) -> Cause | None:
        connection, marker = self._connection, stored.marker
        if not (marker and is_managed_through(self._context.owner, connection.name, stored)):
            return None
        if is_forbidden(self._context.owner, connection.tenancy, name, stored) and connection.reaches_its_cluster:
            return Cause.REVOKED
        if store.late_writes.is_leftover(name, stored) and not self._will_be_repaired(marker, name):
            return Cause.LATE_WRITE
        return None

    def _will_be_repaired(self, marker: Marker, name: str) -> bool:
        resource = self._context.resources.get(marker.resource)
        if resource is None or resource.deleting or resource.suspended or resource.reason in STALLED:
            return False
        return TargetKey(self._connection.name, name) in self._context.connections.wanted(resource)
