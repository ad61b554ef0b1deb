"""Removes the stored objects that must not stay, and that no reconcile would remove.

Those are the objects that the tenants forbid, and those that a late write has left. This goes by what is stored, and
not by the resource, which its tenant could suspend, break or remove.
"""

import threading
from collections import Counter, defaultdict
from concurrent.futures import Future, wait
from functools import partial

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.calls import RECENT_SECONDS
from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.engine.revoker import revoke_by_marker
from rolemapper.engine.sweep.tenant_checks import TenantChecks
from rolemapper.models.marker import Marker
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import STALLED, Failure
from rolemapper.models.stored import StoredObject
from rolemapper.policy.markers import is_managed_through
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
        self._checks = TenantChecks(engine, connection)
        self._lock = threading.Lock()
        self._pending: dict[str, Future[None]] = {}
        self.remaining = 0  # How many objects the last run has left to be removed, or to be checked.

    def run(self, client: CachedClient, stored: dict[str, StoredObject]) -> list[str]:
        """Starts the removals that `stored` calls for, and waits a moment. Returns warnings about any that are left."""
        self._connection.late_writes.forget_old()
        failures, evict = self._collect(), partial(self._evict, client, Counter[str]())
        for name, item in stored.items():
            if self._cause(name, item, self._checks.result(name, item)):
                evict(name, item)
        self._checks.start(stored, evict)
        self._wait()
        return self._report(client, stored, failures | self._collect())

    def _report(self, client: CachedClient, stored: dict[str, StoredObject], failures: dict[str, str]) -> list[str]:
        left, unchecked = defaultdict[Cause, list[str]](list), 0
        for name, item in client.cache.all().items():
            forbidden = self._checks.result(name, item)
            if cause := self._cause(name, item, forbidden):
                left[cause].append(name)
            elif forbidden is None and stored.get(name) == item:  # Anything newer was authorised as it was written.
                unchecked += 1
        self.remaining = unchecked + sum(map(len, left.values()))
        warnings = [
            f"{_WHY[cause]} {quote(sorted(names), 1000)}, which cannot be removed yet. "
            + failures.get(min(names), "The removal is under way.")
            for cause, names in left.items()
        ]
        if unchecked:
            warnings.append(f"Some {self._engine.names.noun}s are still being checked against the tenants.")
        return warnings

    def _evict(self, client: CachedClient, counts: Counter[str], name: str, stored: StoredObject) -> None:
        """Starts one removal, unless it is under way or the namespace has had its share in this run."""
        assert stored.marker
        engine, connection, namespace = self._engine, self._connection, stored.marker.namespace

        def cause_of(latest: StoredObject) -> Cause | None:
            return self._cause(name, latest, self._checks.check(name, latest))

        with self._lock:
            counts[namespace] += 1
            if name not in self._pending and counts[namespace] <= _MOST_AT_ONCE:
                work = partial(revoke_by_marker, engine, connection, client, name, cause_of, RECENT_SECONDS)
                partition = Partition("evict", connection)
                self._pending[name] = engine.scheduler.submit(work, partition, namespace, Priority.REVOCATION)

    def _wait(self) -> None:
        """Waits briefly for the work. A new configuration ends the wait, since reconciles need its first sweep."""
        connection, clock = self._connection, self._engine.clock
        deadline = clock.monotonic() + _WAIT_SECONDS
        while connection.swept is connection.configuration and clock.monotonic() < deadline:
            if self._checks.is_busy:
                clock.sleep(_POLL_SECONDS / 10)
            elif not wait(self._pending.copy().values(), _POLL_SECONDS).not_done:
                return

    def _collect(self) -> dict[str, str]:
        """Forgets the removals that have ended, and returns the errors of those that failed."""
        failures = {}
        for name in [name for name, future in self._pending.copy().items() if future.done()]:
            try:
                self._pending.pop(name).result()
            except Failure as failure:
                failures[name] = failure.message
        return failures

    def _cause(self, name: str, stored: StoredObject, is_forbidden: bool | None) -> Cause | None:
        connection = self._connection
        if is_forbidden and connection.reaches_its_cluster:
            return Cause.REVOKED
        if not (stored.marker and connection.late_writes.is_leftover(name, stored)):
            return None
        is_managed = is_managed_through(self._engine.owner, connection.name, stored)
        return Cause.LATE_WRITE if is_managed and not self._will_be_repaired(stored.marker, name) else None

    def _will_be_repaired(self, marker: Marker, name: str) -> bool:
        resource = self._engine.resources.get(marker.resource)
        if resource is None or resource.deleting or resource.suspended or resource.reason in STALLED:
            return False
        return TargetKey(self._connection.name, name) in self._engine.connections.wanted(resource)
