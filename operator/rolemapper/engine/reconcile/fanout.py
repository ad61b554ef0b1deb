"""Works at a resource's targets side by side, so that a slow connection sets the pace for no other.

Each task runs in its connection's partition. The reconcile waits while all of its connections are busy with it, which
keeps a backlog from piling up in memory. When one lags behind the others, the reconcile ends without a status, and the
resource is queued again behind that connection alone. When one has stalled, the status says so.
"""

import time
from collections.abc import Sequence
from concurrent.futures import wait

from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.retry_state import RunningTask
from rolemapper.engine.reconcile.status import TargetOutcome
from rolemapper.engine.reconcile.target import TargetTask
from rolemapper.models.reasons import Reason
from rolemapper.workqueue.fairqueue import Load
from rolemapper.workqueue.jobs import Partition, Priority

# A task has stalled when it has run this long, or when it waits behind workers that have all been busy this long.
STALLED_SECONDS = 2
# A connection lags when the reconcile has had nothing else to wait for, and no task has ended, for this long.
_LAG_SECONDS = 0.2
_POLL_SECONDS = 0.1
# Each waiting task holds its reconcile in memory. Past this many, resources wait in the work queue instead.
_MOST_WAITING = 32


def run_all(attempt: ReconcileContext, tasks: Sequence[TargetTask]) -> list[TargetOutcome]:
    """Returns the outcome at each target that the resource still has to do with."""
    connections = attempt.context.connections.involved(attempt.resource)
    if len(connections) <= 1 and not attempt.retry_state.unfinished:
        return [outcome for task in tasks if (outcome := task.at_once() or task.outcome())]
    outcomes: dict[TargetTask, TargetOutcome | None] = {}
    started: dict[TargetTask, RunningTask] = {}
    for task in tasks:
        if isinstance(begun := _begin(task), RunningTask):
            started[task] = begun
        else:
            outcomes[task] = begun
    _wait(attempt, started, connections)
    for task, unfinished in started.items():
        outcomes[task] = _collect(task, unfinished)
    return [outcome for task in tasks if (outcome := outcomes[task])]


def _begin(task: TargetTask) -> RunningTask | TargetOutcome | None:
    """Returns the work that is under way at the target, or else the outcome if there is nothing to wait for."""
    attempt, unfinished = task.attempt, task.attempt.retry_state.unfinished
    earlier = unfinished.get(task.target)
    if earlier and (earlier.request != attempt.request or earlier.priority > attempt.priority):
        earlier.outcome.cancel()  # This works only if it is still waiting for a worker.
    if earlier and task.connection and not earlier.outcome.done():
        return earlier
    unfinished.pop(task.target, None)
    if outcome := task.at_once():
        return outcome
    if task.connection is None:
        return task.outcome()
    if earlier and earlier.stalled and earlier.request == attempt.request and not earlier.outcome.cancelled():
        outcome = earlier.outcome.result()  # Trying again would only stall again, and the cause would never be told.
        if outcome and not (outcome.ready or outcome.in_progress):  # `at_once` has the last word on being in sync.
            return outcome
    if _load(task).waiting >= _MOST_WAITING:
        if _is_stalled(task):
            return task.failed_for_now(task.connection.slow())
        if task.target.connection != attempt.catching_up:
            return _lagging(task)
    unfinished[task.target] = work = _submit(task)
    return work


def _submit(task: TargetTask) -> RunningTask:
    attempt = task.attempt
    work = RunningTask(attempt.request, attempt.priority)

    def run() -> TargetOutcome | None:
        work.started_at = time.monotonic()
        return task.outcome()

    work.outcome = attempt.context.scheduler.submit(run, _partition(task), attempt.key.namespace, attempt.priority)
    return work


def _wait(attempt: ReconcileContext, started: dict[TargetTask, RunningTask], connections: set[str]) -> None:
    count, progress_at = len(started), time.monotonic()
    while awaited := [task for task, work in started.items() if not (work.outcome.done() or _is_stalled(task))]:
        if len(awaited) != count:
            count, progress_at = len(awaited), time.monotonic()
        busy = {task.target.connection for task in awaited}
        may_leave = not connections <= busy and attempt.catching_up not in busy
        if may_leave and time.monotonic() - progress_at >= _LAG_SECONDS:
            return
        wait([started[task].outcome for task in awaited], _POLL_SECONDS)


def _collect(task: TargetTask, work: RunningTask) -> TargetOutcome | None:
    attempt = task.attempt
    is_current = work.request == attempt.request and work.priority.tier is attempt.priority.tier
    if work.outcome.done() and is_current:
        del attempt.retry_state.unfinished[task.target]
        return work.outcome.result()
    if work.outcome.done() or not (task.connection and _is_stalled(task)):
        return _lagging(task)
    if not work.stalled:
        work.stalled = True
        context, resource = attempt.context, attempt.resource.summary()
        work.outcome.add_done_callback(lambda _: context.wake(resource, Priority.EDIT))
    return task.failed(task.connection.slow()) if is_current else task.failed_for_now(task.connection.slow())


def _lagging(task: TargetTask) -> TargetOutcome:
    task.attempt.lagging[task.target.connection] = _load(task).longest_running
    return task.in_progress(Reason.UNREACHABLE, "The connection is still busy with earlier work.")


def _partition(task: TargetTask) -> Partition:
    """A `wait_for` write is slow by design, so those have their own."""
    return Partition("target", (task.connection, task.attempt.resource.refresh == "wait_for"))


def _load(task: TargetTask) -> Load:
    return task.context.scheduler.load(_partition(task), task.attempt.key.namespace, task.attempt.priority)


def _is_stalled(task: TargetTask) -> bool:
    work = task.attempt.retry_state.unfinished.get(task.target)
    if work and work.started_at:
        return work.stalled or time.monotonic() - work.started_at > STALLED_SECONDS
    # An earlier reconcile may have submitted the task, with another priority than this one's.
    priority = work.priority if work else task.attempt.priority
    load = task.context.scheduler.load(_partition(task), task.attempt.key.namespace, priority)
    return load.shortest_running > STALLED_SECONDS
