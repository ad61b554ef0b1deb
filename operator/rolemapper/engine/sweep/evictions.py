"""Removes the stored objects that must not stay, and that no reconcile would remove.

Those are the objects that the tenants forbid, and those that a late write has left. This goes by what is stored, and
not by the resource, which its tenant could suspend, break or remove.
"""

from collections import Counter, defaultdict
from concurrent.futures import Future, wait
from functools import partial

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.calls import RECENT_SECONDS
from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.engine.revoker import revoke_by_marker
from rolemapper.models.marker import Marker
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import STALLED, Failure
from rolemapper.models.stored import StoredObject
from rolemapper.policy.markers import is_forbidden, is_managed_through
from rolemapper.telemetry.audit import Cause
from rolemapper.text.jsontext import quote
from rolemapper.workqueue.jobs import Partition, Priority

_WAIT_SECONDS, _POLL_SECONDS = 3, 0.05
_MOST_AT_ONCE = 500  # This is for each namespace. The next sweep starts the rest.
_WHY = {Cause.REVOKED: "The connection's tenants forbid", Cause.LATE_WRITE: "A delayed write has restored"}


class Evictions:
    """The removals on one connection. They are jobs, so that one namespace's thousands hold up no other's."""

    def __init__(self, engine: Engine, connection: Connection) -> None:
        self._engine, self._connection = engine, connection
        self._pending: dict[str, Future[None]] = {}
        self.remaining = 0  # How many removals were still due after the last call of `run` or `count`.

    def run(self, client: CachedClient, stored: dict[str, StoredObject]) -> list[str]:
        """Starts the removals that `stored` calls for, and waits a moment. Returns warnings about any that are left."""
        engine, connection = self._engine, self._connection
        connection.late_writes.forget_old()
        due = {name: item.marker.namespace for name, item in stored.items() if item.marker and self._cause(name, item)}
        failures, counts = self._collect(), Counter[str]()
        for name, namespace in due.items():
            counts[namespace] += 1
            if name not in self._pending and counts[namespace] <= _MOST_AT_ONCE:
                cause_of, partition = partial(self._cause, name), Partition("evict", connection)
                evict = partial(revoke_by_marker, engine, connection, client, name, cause_of, RECENT_SECONDS)
                self._pending[name] = engine.scheduler.submit(evict, partition, namespace, Priority.REVOCATION)
        self._wait()
        failures |= self._collect()
        left = defaultdict[Cause, list[str]](list)
        for name in sorted(due):
            if (item := client.cache.last_known(name)[0]) and (cause := self._cause(name, item)):
                left[cause].append(name)
        self.remaining = sum(map(len, left.values()))
        return [
            f"{_WHY[cause]} {quote(names, 1000)}, which cannot be removed yet. "
            + failures.get(names[0], "The removal is in progress.")
            for cause, names in left.items()
        ]

    def count(self, client: CachedClient) -> None:
        """Counts the removals that are due by what was last read, for a sweep that could not read anything."""
        self.remaining = sum(self._cause(name, stored) is not None for name, stored in client.cache.all().items())

    def _wait(self) -> None:
        """Waits briefly for the removals. A new configuration ends the wait, since reconciles need its first sweep."""
        connection, clock = self._connection, self._engine.clock
        deadline = clock.monotonic() + _WAIT_SECONDS
        while connection.swept is connection.configuration and clock.monotonic() < deadline:
            if not wait(self._pending.values(), _POLL_SECONDS).not_done:
                return

    def _collect(self) -> dict[str, str]:
        """Forgets the removals that have ended, and returns the errors of those that failed."""
        failures = {}
        for name in [name for name, future in self._pending.items() if future.done()]:
            try:
                self._pending.pop(name).result()
            except Failure as failure:
                failures[name] = failure.message
        return failures

    def _cause(self, name: str, stored: StoredObject) -> Cause | None:
        engine, connection = self._engine, self._connection
        if not (stored.marker and is_managed_through(engine.owner, connection.name, stored)):
            return None
        forbidden = is_forbidden(engine.owner, connection.tenancy, engine.kind.tenant_rules, name, stored)
        if forbidden and connection.reaches_its_cluster:
            return Cause.REVOKED
        if connection.late_writes.is_leftover(name, stored) and not self._will_be_repaired(stored.marker, name):
            return Cause.LATE_WRITE
        return None

    def _will_be_repaired(self, marker: Marker, name: str) -> bool:
        resource = self._engine.resources.get(marker.resource)
        if resource is None or resource.deleting or resource.suspended or resource.reason in STALLED:
            return False
        return TargetKey(self._connection.name, name) in self._engine.connections.wanted(resource)
