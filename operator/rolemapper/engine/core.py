"""The parts that all reconciles and sweeps of one kind share."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from rolemapper.clock import Clock, Timings
from rolemapper.connections.registry import Registry
from rolemapper.engine.kind import ManagedKind
from rolemapper.engine.priority import priority_of
from rolemapper.kube.cache import ResourceCache
from rolemapper.kube.objects import Objects
from rolemapper.models.names import Key, Kind
from rolemapper.models.owner import Owner
from rolemapper.models.reasons import READY
from rolemapper.models.resource import ManagedResource
from rolemapper.telemetry.audit import AuditRecord, AuditTrail
from rolemapper.telemetry.metrics import KindMetrics
from rolemapper.workqueue.jobs import Priority
from rolemapper.workqueue.scheduler import Scheduler


@dataclass(frozen=True)
class Engine:
    """The kind, the caches, the clients and the work queue."""

    kind: ManagedKind
    owner: Owner
    objects: Objects
    resources: ResourceCache
    connections: Registry
    audit: AuditTrail
    metrics: KindMetrics
    scheduler: Scheduler
    enqueue: Callable[[ManagedResource, Priority], None]
    clock: Clock
    timings: Timings

    @property
    def names(self) -> Kind:
        """The kind's names, for messages."""
        return self.kind.resource_type.kind

    def priority(self, resource: ManagedResource, before: ManagedResource | None = None) -> Priority:
        """Returns the priority of the next reconcile, going by the resource alone."""
        return priority_of(self.kind, self.clock.now(), resource, before)

    def priority_with_selector(self, resource: ManagedResource) -> Priority:
        """Also notices a connection that the selector no longer matches, at the cost of checking every connection."""
        if not resource.owned_targets or resource.known_targets <= self.connections.wanted(resource):
            return self.priority(resource)
        revocation = Priority.REVOCATION if resource.reason in READY else Priority.REVOCATION_RETRY
        return min(self.priority(resource), revocation)

    def applied_at(self, resource: ManagedResource) -> float:
        """Returns when the resource's spec was applied. No record can make that later than when it was first seen."""
        age = self.clock.monotonic() - self.resources.seen_at(resource)
        return min(resource.applied_by, math.floor(self.clock.now() - max(age, 0)))

    def get_full(self, resource: ManagedResource) -> ManagedResource | None:
        """Fetches a large resource, of which the cache has only a summary. Returns None if it has gone meanwhile."""
        return self.resources.reread(resource.key, self.objects.get) if resource.full_size else resource

    def announce(self, record: AuditRecord) -> None:
        """Records an Event for a change that no reconcile has made."""
        if resource := self.resources.get(record.resource):
            self.audit.announce(resource, [record])

    def enqueue_drifted(self, names: Iterable[str]) -> None:
        """Queues the repair of objects that another writer has changed. That may have widened a grant."""
        for name in names:
            for resource in self.resources.concerning(name):
                self.enqueue(resource, Priority.REVOCATION_RETRY if resource.owned_targets else Priority.FOLLOW_UP)

    def enqueue_concerned(self, names: Iterable[str], *, but: Key | None = None) -> None:
        """Queues the resources that want or hold these names. A change there may end a conflict or need a repair."""
        for name in names:
            for resource in self.resources.concerning(name):
                if resource.key != but:
                    self.enqueue(resource, Priority.FOLLOW_UP)
