"""Visits a resource's places side by side, so that a slow connection holds up neither the others nor the status."""

from collections.abc import Hashable, Sequence
from concurrent.futures import Future, wait

from rolemapper.controllers.priority import Urgency
from rolemapper.controllers.rolemapping.attempt import Attempt
from rolemapper.controllers.rolemapping.carryover import Unfinished
from rolemapper.controllers.rolemapping.status import Outcome
from rolemapper.controllers.rolemapping.target import Visit

_PATIENCE_SECONDS = 2
_POLL_SECONDS = 0.1
# Each holds its pass in memory. Past this, the resource tries again later.
_MOST_WAITING = 64

Pending = Future[Outcome | None]


def visit_all(attempt: Attempt, visits: Sequence[Visit]) -> list[Outcome]:
    if len(attempt.context.connections.involved(attempt.resource)) <= 1 and not attempt.memory.unfinished:
        return [outcome for visit in visits if (outcome := visit.at_once() or visit.outcome())]
    outcomes: dict[Visit, Outcome | None] = {}
    started: dict[Visit, Pending] = {}
    for visit in visits:
        known, outcomes[visit] = _without_waiting(visit)
        if not known:
            started[visit] = attempt.context.pool.submit(_lane(visit), visit.outcome)
    while awaited := [pending for visit, pending in started.items() if not (pending.done() or _is_slow(visit))]:
        wait(awaited, _POLL_SECONDS)
    for visit, pending in started.items():
        if pending.done() or not visit.connection:
            outcomes[visit] = pending.result()
        else:
            attempt.memory.unfinished[visit.place] = Unfinished(attempt.request, pending)
            outcomes[visit] = visit.failed(visit.connection.slow())
            pending.add_done_callback(lambda _: attempt.context.wake(attempt.resource, Urgency.EDIT))
    return [outcome for outcome in outcomes.values() if outcome]


def _without_waiting(visit: Visit) -> tuple[bool, Outcome | None]:
    """Whether the outcome is known, and if so, what it is."""
    connection, unfinished = visit.connection, visit.attempt.memory.unfinished
    earlier = unfinished.get(visit.place)
    if earlier and connection and not earlier.outcome.done():
        return True, visit.failed(connection.slow())
    unfinished.pop(visit.place, None)
    if outcome := visit.at_once():
        return True, outcome
    if earlier and earlier.outcome.done() and earlier.request == visit.attempt.request:
        outcome = earlier.outcome.result()
        if not (outcome and outcome.ready):  # If it were still in sync, `at_once` would have said so.
            return True, outcome
    if connection and visit.context.pool.backlog(_lane(visit)) >= _MOST_WAITING:
        return True, visit.failed_for_now(connection.slow())
    return False, None


def _lane(visit: Visit) -> Hashable:
    """A `wait_for` write is slow by design, so those have their own."""
    return visit.connection, visit.attempt.resource.refresh == "wait_for"


def _is_slow(visit: Visit) -> bool:
    """Waiting for a turn does not count: that says how busy the operator is, and nothing of the cluster."""
    return bool(visit.connection) and visit.context.pool.longest(_lane(visit)) > _PATIENCE_SECONDS
