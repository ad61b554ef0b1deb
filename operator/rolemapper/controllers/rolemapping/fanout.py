"""Works at a resource's targets side by side, so that a slow connection holds up neither the others nor the status."""

from collections.abc import Hashable, Sequence
from concurrent.futures import Future, wait

from rolemapper.controllers.priority import Priority
from rolemapper.controllers.rolemapping.attempt import Attempt
from rolemapper.controllers.rolemapping.carryover import Unfinished
from rolemapper.controllers.rolemapping.status import Outcome
from rolemapper.controllers.rolemapping.target import TargetTask

_PATIENCE_SECONDS = 2
_POLL_SECONDS = 0.1
# Each holds its pass in memory. Past this, the resource tries again later.
_MOST_WAITING = 64

Pending = Future[Outcome | None]


def run_all(attempt: Attempt, tasks: Sequence[TargetTask]) -> list[Outcome]:
    if len(attempt.context.connections.involved(attempt.resource)) <= 1 and not attempt.carryover.unfinished:
        return [outcome for task in tasks if (outcome := task.at_once() or task.outcome())]
    outcomes: dict[TargetTask, Outcome | None] = {}
    started: dict[TargetTask, Pending] = {}
    for task in tasks:
        known, outcomes[task] = _without_waiting(task)
        if not known:
            started[task] = attempt.context.pool.submit(_lane(task), task.outcome)
    while awaited := [pending for task, pending in started.items() if not (pending.done() or _is_slow(task))]:
        wait(awaited, _POLL_SECONDS)
    for task, pending in started.items():
        if pending.done() or not task.connection:
            outcomes[task] = pending.result()
        else:
            attempt.carryover.unfinished[task.target] = Unfinished(attempt.request, pending)
            outcomes[task] = task.failed(task.connection.slow())
            pending.add_done_callback(lambda _: attempt.context.wake(attempt.resource, Priority.EDIT))
    return [outcome for outcome in outcomes.values() if outcome]


def _without_waiting(task: TargetTask) -> tuple[bool, Outcome | None]:
    """Whether the outcome is known, and if so, what it is."""
    connection, unfinished = task.connection, task.attempt.carryover.unfinished
    earlier = unfinished.get(task.target)
    if earlier and connection and not earlier.outcome.done():
        return True, task.failed(connection.slow())
    unfinished.pop(task.target, None)
    if outcome := task.at_once():
        return True, outcome
    if earlier and earlier.outcome.done() and earlier.request == task.attempt.request:
        outcome = earlier.outcome.result()
        if not (outcome and outcome.ready):  # If it were still in sync, `at_once` would have said so.
            return True, outcome
    if connection and task.context.pool.backlog(_lane(task)) >= _MOST_WAITING:
        return True, task.failed_for_now(connection.slow())
    return False, None


def _lane(task: TargetTask) -> Hashable:
    """A `wait_for` write is slow by design, so those have their own."""
    return task.connection, task.attempt.resource.refresh == "wait_for"


def _is_slow(task: TargetTask) -> bool:
    """Waiting for a turn does not count: that says how busy the operator is, and nothing of the cluster."""
    return bool(task.connection) and task.context.pool.longest(_lane(task)) > _PATIENCE_SECONDS
