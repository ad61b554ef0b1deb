"""Works at a resource's targets side by side, so that a slow connection sets the pace for no other.

Each task runs in its connection's partition. The reconcile waits while all of its connections are busy with it, which
keeps a backlog from piling up in memory. When one lags behind the others, the reconcile ends without a status, and the
resource is queued again behind that connection alone. When one has stalled, the status says so.
"""

from collections.abc import Sequence
from concurrent.futures import wait
from dataclasses import replace

from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.retry_state import RunningTask
from rolemapper.engine.reconcile.status import Left, TargetOutcome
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


def run_all(context: ReconcileContext, tasks: Sequence[TargetTask]) -> list[TargetOutcome | Left]:
    """Runs the tasks, and returns their results in the same order."""
    connections = context.engine.connections.involved(context.writer.latest)
    if len(connections) <= 1 and not context.retry_state.running:
        return [task.from_cache() or task.result() for task in tasks]
    begun = {task: _begin(task) for task in tasks}
    _wait(context, {task: work for task, work in begun.items() if isinstance(work, RunningTask)}, connections)
    return [_collect(task, work) if isinstance(work, RunningTask) else work for task, work in begun.items()]


def _begin(task: TargetTask) -> RunningTask | TargetOutcome | Left:
    """Returns the work that is under way at the target, or else the result if there is nothing to wait for."""
    context, running = task.context, task.context.retry_state.running
    earlier = running.get(task.target)
    if earlier and (earlier.desired != context.desired or earlier.priority > context.priority):
        earlier.result.cancel()  # This works only if it is still waiting for a worker.
    if earlier and task.connection and not earlier.result.done():
        return earlier
    running.pop(task.target, None)
    if outcome := task.from_cache():
        return outcome
    if task.connection is None:
        return task.result()
    if earlier and earlier.stalled and earlier.desired == context.desired and not earlier.result.cancelled():
        # Trying again would only stall again, and the status would never show the failure.
        result = earlier.result.result()
        if isinstance(result, TargetOutcome) and not (result.ready or result.in_progress):
            return result
    if _load(task, context.priority).waiting >= _MOST_WAITING:
        if _is_stalled(task):
            return task.failed_with_retry(task.connection.no_response())
        if task.target.connection != context.catching_up:
            return _lagging(task)
    running[task.target] = work = _submit(task)
    return work


def _submit(task: TargetTask) -> RunningTask:
    context = task.context
    work = RunningTask(context.desired, context.priority)

    def run() -> TargetOutcome | Left:
        work.started_at = task.engine.clock.monotonic()
        return task.result()

    work.result = task.engine.scheduler.submit(run, _partition(task), task.resource.key.namespace, context.priority)
    return work


def _wait(context: ReconcileContext, started: dict[TargetTask, RunningTask], connections: set[str]) -> None:
    clock = context.engine.clock
    count, progress_at = len(started), clock.monotonic()
    while awaited := [task for task, work in started.items() if not (work.result.done() or _is_stalled(task))]:
        if len(awaited) != count:
            count, progress_at = len(awaited), clock.monotonic()
        busy = {task.target.connection for task in awaited}
        may_leave = not connections <= busy and context.catching_up not in busy
        if may_leave and clock.monotonic() - progress_at >= _LAG_SECONDS:
            return
        wait([started[task].result for task in awaited], _POLL_SECONDS)


def _collect(task: TargetTask, work: RunningTask) -> TargetOutcome | Left:
    context = task.context
    is_current = work.desired == context.desired and work.priority.tier is context.priority.tier
    if work.result.done() and is_current:
        del context.retry_state.running[task.target]
        return work.result.result()
    if work.result.done() or not (task.connection and _is_stalled(task)):
        return _lagging(task)
    if not work.stalled:
        work.stalled = True
        engine, resource = task.engine, task.resource.summary()
        work.result.add_done_callback(lambda _: engine.enqueue(resource, Priority.EDIT))
    failure = task.connection.no_response()
    return task.failed(failure) if is_current else task.failed_with_retry(failure)


def _lagging(task: TargetTask) -> TargetOutcome:
    outcome = task.in_progress(Reason.UNREACHABLE, "The connection is still busy with earlier work.")
    return replace(outcome, lag=_load(task, task.context.priority).longest_running)


def _partition(task: TargetTask) -> Partition:
    # A `wait_for` write is slow by design, so those have a partition of their own.
    return Partition("target", (task.connection, task.resource.refresh == "wait_for"))


def _load(task: TargetTask, priority: Priority) -> Load:
    return task.engine.scheduler.load(_partition(task), task.resource.key.namespace, priority)


def _is_stalled(task: TargetTask) -> bool:
    work = task.context.retry_state.running.get(task.target)
    if work and work.started_at:
        return work.stalled or task.engine.clock.monotonic() - work.started_at > STALLED_SECONDS
    # An earlier reconcile may have submitted the task, with another priority than this one's.
    return _load(task, work.priority if work else task.context.priority).shortest_running > STALLED_SECONDS
