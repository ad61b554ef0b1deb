"""What one reconcile of a resource hands to the next. A restart loses it, so no grant depends on it."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rolemapper.engine.reconcile.status import LastWrite, TargetOutcome
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import STALLED, Reason
from rolemapper.workqueue.jobs import Priority


class DesiredState(NamedTuple):
    """What a resource asks for. Work that was begun for one request is of no use to another."""

    uid: str
    generation: int
    spec_json: str  # Editing a bare null changes this without changing the generation.
    wanted: frozenset[TargetKey]
    expired: bool = False


@dataclass
class RunningTask:
    """A task that runs in its connection's partition, and may outlive the reconcile that started it."""

    request: DesiredState
    priority: Priority
    outcome: Future[TargetOutcome | None] = field(init=False)
    started_at: float | None = None
    stalled: bool = False


@dataclass
class Progress:
    """What has been done for one request, and is not in the status or the annotation yet."""

    request: DesiredState
    left: dict[TargetKey, str | None] = field(default_factory=dict)  # The targets that were left, and any warning.
    announced_expiry: bool = False
    waiting_since: float | None = None

    def __bool__(self) -> bool:
        return bool(self.left or self.announced_expiry or self.waiting_since)

    def patience_left(self, seconds: float) -> float:
        """How much of that time is left, counted from when the request first had to wait for something."""
        self.waiting_since = self.waiting_since or time.monotonic()
        return self.waiting_since + seconds - time.monotonic()


@dataclass
class RetryState:
    last_writes: dict[TargetKey, LastWrite] = field(default_factory=dict)
    waiting_since: dict[TargetKey, float] = field(default_factory=dict)
    failing_since: dict[TargetKey, float] = field(default_factory=dict)
    unfinished: dict[TargetKey, RunningTask] = field(default_factory=dict)
    heard: dict[str, tuple[int, float]] = field(default_factory=dict)
    progress: Progress | None = None

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def progress_with(self, request: DesiredState) -> Progress:
        if self.progress is None or self.progress.request != request:
            self.progress = Progress(request)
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
        _keep(self.unfinished, {outcome.target for outcome in outcomes})
        for connection in self.heard.keys() - {outcome.target.connection for outcome in unready}:
            del self.heard[connection]

    def first_heard(self, connection: str, targets: frozenset[TargetKey]) -> float:
        """When all of these were first seen listed. Only their hash is kept, since there may be thousands."""
        known, since = self.heard.get(connection, (None, 0.0))
        if known != hash(targets):
            self.heard[connection] = hash(targets), (since := time.monotonic())
        return since

    def patience_left(self, target: TargetKey, seconds: float) -> float:
        return self.waiting_since.setdefault(target, time.monotonic()) + seconds - time.monotonic()

    def seconds_failing(self, target: TargetKey) -> float:
        now = time.monotonic()
        return now - self.failing_since.setdefault(target, now)


def _keep(items: dict[TargetKey, Any], targets: set[TargetKey]) -> None:
    for target in set(items) - targets:
        del items[target]
