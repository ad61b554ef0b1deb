"""Checks the stored objects against the connection's tenants.

A tenant chooses how costly its roles are to check. So each namespace's objects are checked by a job that takes turns
with the others, and a result is kept until the object or the tenants change.
"""

import logging
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.models.stored import StoredObject
from rolemapper.policy.markers import is_forbidden, is_managed_through
from rolemapper.policy.tenancy import Tenancy
from rolemapper.workqueue.jobs import Job, Partition, Priority

log = logging.getLogger(__name__)

_WORKERS = 2  # The checks only use the processor, so more threads would just slow everything else down.
_TURN_SECONDS = 0.2


class _Result(NamedTuple):
    tenancy: Tenancy
    stored: StoredObject
    is_forbidden: bool


class TenantChecks:
    """The checks of one kind's objects on one connection."""

    def __init__(self, engine: Engine, connection: Connection) -> None:
        self._engine, self._connection = engine, connection
        self._results: dict[str, _Result] = {}
        self._unchecked: dict[str, deque[tuple[str, StoredObject]]] = {}  # By namespace.

    @property
    def is_busy(self) -> bool:
        return any(self._unchecked.values())

    def result(self, name: str, stored: StoredObject) -> bool | None:
        """Returns whether the tenants forbid the object, or None if it has not been checked yet."""
        tenancy, marker = self._connection.tenancy, stored.marker
        if marker is None or tenancy.tenants is None or marker.namespace == tenancy.home:
            return False
        if not is_managed_through(self._engine.owner, self._connection.name, stored):
            return False
        known = self._results.get(name)
        return known.is_forbidden if known and known.tenancy is tenancy and known.stored == stored else None

    def check(self, name: str, stored: StoredObject) -> bool:
        """Checks the object now, and returns whether the tenants forbid it."""
        engine, tenancy = self._engine, self._connection.tenancy
        forbidden = is_forbidden(engine.owner, tenancy, engine.kind.tenant_rules, name, stored, engine.clock.now())
        self._results[name] = _Result(tenancy, stored, forbidden)
        return forbidden

    def start(self, objects: dict[str, StoredObject], on_forbidden: Callable[[str, StoredObject], None]) -> None:
        """Starts checking the objects that have no result, in place of any that an earlier call has left."""
        for name in self._results.copy().keys() - objects.keys():
            del self._results[name]
        unchecked = defaultdict[str, deque[tuple[str, StoredObject]]](deque)
        for name, stored in objects.items():
            if stored.marker and self.result(name, stored) is None:
                unchecked[stored.marker.namespace].append((name, stored))
        self._unchecked = dict(unchecked)
        run, partition = partial(self._take_turn, on_forbidden), Partition("check tenants", self._connection, _WORKERS)
        for namespace in unchecked:
            self._engine.scheduler.enqueue(Job((self, namespace), run, partition, namespace, Priority.REVOCATION))

    def _take_turn(self, on_forbidden: Callable[[str, StoredObject], None], job: Job) -> bool:
        queue, clock = self._unchecked.get(job.namespace, deque()), self._engine.clock
        deadline = clock.monotonic() + _TURN_SECONDS
        while queue and not self._connection.closed:
            if clock.monotonic() > deadline:
                self._engine.scheduler.enqueue(replace(job))
                break
            try:
                if self.check(*queue[0]):
                    on_forbidden(*queue[0])
            except Exception:
                log.exception("A check failed unexpectedly.", extra={"fields": {"connection": self._connection.name}})
            queue.popleft()  # Only now, so that `is_busy` covers the check that is under way.
        return True
