"""The inputs of one reconcile."""

from dataclasses import dataclass
from typing import Self

from rolemapper.engine.core import Engine
from rolemapper.engine.reconcile.retry_state import DesiredState, Progress, RetryState
from rolemapper.engine.reconcile.writer import EventBatch, ResourceWriter
from rolemapper.models.names import TargetKey
from rolemapper.models.resource import ManagedResource
from rolemapper.models.status import ManagedStatus, Target
from rolemapper.policy.decision import Lifecycle
from rolemapper.workqueue.jobs import Priority


@dataclass(frozen=True)
class ReconcileContext:
    """A resource as it was when its reconcile began, with the objects through which that reconcile acts."""

    engine: Engine
    resource: ManagedResource
    previous: ManagedStatus
    reported: dict[TargetKey, Target]  # The targets of that status.
    desired: DesiredState
    retry_state: RetryState
    progress: Progress
    writer: ResourceWriter
    events: EventBatch
    priority: Priority
    catching_up: str | None  # The lagging connection behind which the resource was queued.
    began: float
    applied_at: float  # The time of day at which the spec was applied.

    @classmethod
    def begin(
        cls, engine: Engine, resource: ManagedResource, state: RetryState, priority: Priority, catching_up: str | None
    ) -> Self:
        previous, desired = resource.status(), DesiredState.of(engine, resource)
        reported, progress = {entry.key: entry for entry in previous.targets}, state.progress_with(desired)
        writer, events = ResourceWriter(engine, resource, desired, state), EventBatch(engine, resource, progress)
        times = engine.clock.monotonic(), engine.applied_at(resource)
        return cls(
            engine,
            resource,
            previous,
            reported,
            desired,
            state,
            progress,
            writer,
            events,
            priority,
            catching_up,
            *times,
        )

    @property
    def lifecycle(self) -> Lifecycle:
        return Lifecycle(self.desired.expired, self.resource.deleting, self.resource.retain, self.resource.suspended)

    def seconds_left(self, limit: float, target: TargetKey | None = None) -> float:
        """Returns how much of the limit is left, since the work at this target, or at any, first had to wait."""
        now = self.engine.clock.monotonic()
        return limit - (self.retry_state.seconds_waited(target, now) if target else self.progress.seconds_waited(now))

    def close(self) -> None:
        self.writer.close()
        self.events.close()
