"""Ends a grant by its marker alone, so that it ends although its resource is suspended, invalid, denied or gone.

A reconcile ends a grant by its spec. This second path cannot be folded into it, because a marker outlives its resource.
The resource is always reconciled first, since its spec may extend the grant.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.engine.core import Engine
from rolemapper.engine.revoker import AccessRemains, revoke_by_marker
from rolemapper.kinds.rolemapping.expiry import sessions
from rolemapper.kube.api import ApiError
from rolemapper.kube.lease import NotLeader
from rolemapper.models.names import Key, TargetKey
from rolemapper.models.reasons import READY, STALLED, Failure
from rolemapper.models.resource import ManagedResource
from rolemapper.models.stored import StoredObject
from rolemapper.policy.markers import is_forbidden, is_managed_through, is_overdue
from rolemapper.telemetry.audit import Cause
from rolemapper.telemetry.logs import Throttle
from rolemapper.text.jsontext import quote
from rolemapper.workqueue.jobs import Job, Partition, Priority

log = logging.getLogger(__name__)

_MOST_RECONCILES = 3  # Endless edits must not put the end off.

_throttle = Throttle()

Reconcile = Callable[[ManagedResource], bool]  # Returns False if the resource has changed meanwhile.


def find_due(engine: Engine, connection: Connection, client: CachedClient) -> Iterator[tuple[Key, str, float]]:
    """Returns the resource, the name and the time of each managed mapping that is overdue or has pending logouts."""
    for name, stored, at in client.cache.due(engine.clock.now()):
        if stored.marker and is_managed_through(engine.owner, connection.name, stored):
            yield stored.marker.resource, name, at


def finish(engine: Engine, connection: Connection, resource: Key, name: str) -> None:
    """Deletes the mapping if its time has passed, and ends the sessions that its marker lists."""

    def cause_of(stored: StoredObject | None) -> Cause | None:
        now, owner = engine.clock.now(), engine.owner
        if not (stored and owner.marks(stored.marker, resource) and is_managed_through(owner, connection.name, stored)):
            return None
        if is_overdue(owner, connection.name, stored, now):
            return Cause.EXPIRED
        if not sessions.is_tombstone(stored):
            return Cause.EDITED if stored.expiry.pending_logouts else None
        forbidden = is_forbidden(owner, connection.tenancy, engine.kind.tenant_rules, name, stored, now)
        return Cause.REVOKED if forbidden else Cause.DELETED

    if (client := connection.current_client()) is None:
        return
    with suppress(CacheMiss), client.lock(name):
        if cause_of(client.cache.get(name)) is None:
            return
    try:
        # The read must be new, because the grant may just have been extended through another connection.
        revoke_by_marker(engine, connection, client, name, cause_of, max_age=0)
    except Failure as failure:
        is_waiting = isinstance(failure, AccessRemains) and failure.in_progress
        if not is_waiting and _throttle.allows(connection.name):
            fields = {"fields": {"resource": str(resource), "connection": connection.name}}
            log.warning("The grant of mapping %s cannot be ended yet. %s", quote(name), failure, extra=fields)


@dataclass
class MarkerExpiry:
    """A worker's job for a resource whose marker is due: first the chance to extend the grant, and then its end."""

    engine: Engine
    is_running: Callable[[ManagedResource, TargetKey], bool]
    seconds_due: Callable[[Key], float]

    def run(self, key: Key, targets: Sequence[TargetKey], reconcile: Reconcile) -> float | None:
        """Returns the seconds after which to run again, if the resource is given time to extend its grant."""
        resource = self._reconcile_first(key, reconcile)
        if resource and self._may_yet_extend(resource):
            if (left := self.engine.timings.extension_grace - self.seconds_due(key)) > 0:
                return left
            targets = [target for target in targets if not self.is_running(resource, target)]
        for target in targets:
            if connection := self.engine.connections.by_name.get(target.connection):
                work, partition = partial(self._finish, connection, key, target.name), Partition("expire", connection)
                self.engine.scheduler.enqueue(Job((key, target), work, partition, key.namespace, Priority.EXPIRY))
        return None

    def _reconcile_first(self, key: Key, reconcile: Reconcile) -> ManagedResource | None:
        """Reconciles the resource as it is now, and returns it. Returns None if it is gone, or cannot be read."""
        resources = self.engine.resources
        cached = resources.get(key)
        resource = cached if cached and cached.is_expired(self.engine.clock.now()) else None
        with suppress(ApiError):
            for _ in range(_MOST_RECONCILES):
                if (resource := resource or resources.reread(key, self.engine.objects.get)) is None:
                    break
                if reconcile(resource):
                    return resources.get(key)
                resource = None
        return None

    def _may_yet_extend(self, resource: ManagedResource) -> bool:
        held_back = resource.deleting or resource.suspended or resource.is_expired(self.engine.clock.now())
        settled = resource.observed_generation == resource.generation and resource.reason in READY | STALLED
        return not (held_back or settled)

    def _finish(self, connection: Connection, key: Key, name: str, _: Job) -> bool:
        """Never asks for a retry, because the timers queue the resource for as long as the marker is due."""
        try:
            with suppress(NotLeader):
                finish(self.engine, connection, key, name)
        except Exception:
            log.exception("The expiry failed unexpectedly.", extra={"fields": {"resource": str(key)}})
        return True
