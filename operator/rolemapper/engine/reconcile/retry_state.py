"""What one reconcile of a resource hands to the next. A restart loses it, so no grant may depend on it."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from rolemapper.engine.core import Engine
from rolemapper.engine.reconcile.status import LastWrite, Left, TargetOutcome
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import STALLED, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.workqueue.jobs import Priority


class DesiredState(NamedTuple):
    """What a resource asks for. Work that was begun for one desired state is of no use to another."""

    uid: str
    generation: int
    spec_json: str  # Editing a bare null changes this without changing the generation.
    wanted: frozenset[TargetKey]
    expired: bool = False

    @classmethod
    def of(cls, engine: Engine, resource: ManagedResource) -> Self:
        expired = resource.is_expired(engine.clock.now())
        leaves = expired or (resource.deleting and not resource.retain)
        wanted = frozenset() if leaves else engine.connections.wanted(resource)
        return cls(resource.uid, resource.generation, resource.spec_json, wanted, expired)


@dataclass
class RunningTask:
    """A task that runs in its connection's partition, and may outlive the reconcile that started it."""

    desired: DesiredState
    priority: Priority
    result: Future[TargetOutcome | Left] = field(init=False)
    started_at: float | None = None
    stalled: bool = False


@dataclass
class Progress:
    """What has been done for one desired state, and is not in the status or the annotation yet."""

    desired: DesiredState
    left: dict[TargetKey, Left] = field(default_factory=dict)
    announced_expiry: bool = False
    waiting_since: float | None = None

    def __bool__(self) -> bool:
        return bool(self.left or self.announced_expiry or self.waiting_since)

    def seconds_waited(self, now: float) -> float:
        """Returns the time since the work first had to wait for something."""
        self.waiting_since = self.waiting_since or now
        return now - self.waiting_since


@dataclass
class RetryState:
    """The memory of one resource's unfinished work. It is false when it is empty. Times are monotonic."""

    last_writes: dict[TargetKey, LastWrite] = field(default_factory=dict)
    waiting_since: dict[TargetKey, float] = field(default_factory=dict)
    failing_since: dict[TargetKey, float] = field(default_factory=dict)
    running: dict[TargetKey, RunningTask] = field(default_factory=dict)
    listed: dict[str, tuple[int, float]] = field(default_factory=dict)
    progress: Progress | None = None

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def progress_with(self, desired: DesiredState) -> Progress:
        if self.progress is None or self.progress.desired != desired:
            self.progress = Progress(desired)
        return self.progress

    def keep_for(self, outcomes: Sequence[TargetOutcome]) -> None:
        """Drops whatever a status with these outcomes has made needless."""
        if self.progress is not None:
            _keep(self.progress.left, {outcome.target for outcome in outcomes})
            self.progress.announced_expiry = False
            if not any(outcome.in_progress for outcome in outcomes):
                self.progress.waiting_since = None
        unready = [outcome for outcome in outcomes if not outcome.ready]
        waits = (Reason.CONFLICT, Reason.CLEANUP_BLOCKED)
        _keep(self.last_writes, {outcome.target for outcome in unready if outcome.reason not in STALLED})
        _keep(self.waiting_since, {outcome.target for outcome in unready if outcome.reason in waits})
        _keep(self.failing_since, {outcome.target for outcome in unready})
        _keep(self.running, {outcome.target for outcome in outcomes})
        _keep(self.listed, {outcome.target.connection for outcome in unready})

    def first_listed(self, connection: str, targets: frozenset[TargetKey], now: float) -> float:
        """Returns when the annotation was first seen to list these. Only a hash is kept, as there may be thousands."""
        known, since = self.listed.get(connection, (None, now))
        if known != hash(targets):
            self.listed[connection] = hash(targets), (since := now)
        return since

    def seconds_waited(self, target: TargetKey, now: float) -> float:
        return now - self.waiting_since.setdefault(target, now)

    def seconds_failing(self, target: TargetKey, now: float) -> float:
        return now - self.failing_since.setdefault(target, now)


def _keep(items: dict[Any, Any], keys: set[Any]) -> None:
    for key in set(items) - keys:
        del items[key]
