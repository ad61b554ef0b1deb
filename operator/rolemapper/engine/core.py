"""What every reconcile and sweep works with."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rolemapper.connections.registry import Registry
from rolemapper.engine.priority import priority_of
from rolemapper.kube.cache import ResourceCache
from rolemapper.kube.objects import Objects
from rolemapper.models.names import Key
from rolemapper.models.owner import Owner
from rolemapper.models.reasons import READY
from rolemapper.models.resource import ManagedResource
from rolemapper.telemetry.audit import AuditRecord, AuditTrail
from rolemapper.telemetry.metrics import Metrics
from rolemapper.workqueue.jobs import Priority
from rolemapper.workqueue.scheduler import Scheduler


@dataclass(frozen=True)
class Engine:
    owner: Owner
    objects: Objects
    resources: ResourceCache
    connections: Registry
    audit: AuditTrail
    metrics: Metrics
    wake: Callable[[ManagedResource, Priority], None]
    clock: Callable[[], float]  # The time of day, for statuses.
    scheduler: Scheduler = field(default_factory=Scheduler)

    def priority_of(self, resource: ManagedResource) -> Priority:
        """Like `priority_of`, but it also notices a connection whose labels no longer match the selector."""
        if not resource.owned_targets or resource.known_targets <= self.connections.wanted(resource):
            return priority_of(resource)
        return min(
            priority_of(resource), Priority.REVOCATION if resource.reason in READY else Priority.REVOCATION_RETRY
        )

    def whole(self, resource: ManagedResource) -> ManagedResource | None:
        """The cache holds only the outline of a large resource. None if it has gone meanwhile."""
        return self.resources.reread(resource.key, self.objects.get) if resource.full_size else resource

    def announce(self, change: AuditRecord) -> None:
        """For a change that no pass has made."""
        if resource := self.resources.get(change.resource):
            self.audit.announce(resource, [change])

    def enqueue_drifted(self, names: Iterable[str]) -> None:
        """Someone else has changed these mappings. That may have widened a grant, so the repair is a revocation."""
        for name in names:
            for resource in self.resources.concerning(name):
                self.wake(resource, Priority.REVOCATION_RETRY if resource.owned_targets else Priority.DRIFT)

    def enqueue_concerned(self, names: Iterable[str], *, but: Key | None = None) -> None:
        """Something changed about these mappings, which may end another resource's wait or start its repair."""
        for name in names:
            for resource in self.resources.concerning(name):
                if resource.key != but:
                    self.wake(resource, Priority.DRIFT)
