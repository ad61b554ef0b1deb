"""The one reconcile, which serves create, edit, restart, drift and delete. It looks at the present, never at a diff."""

from collections.abc import Sequence
from typing import NamedTuple

from rolemapper.evaluator.warnings import find_warnings
from rolemapper.models import nulls
from rolemapper.models.mapping import Mapping
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import Resource
from rolemapper.models.routes import Selection
from rolemapper.reconcile.attempt import Attempt
from rolemapper.reconcile.cleanup import Cleanup
from rolemapper.reconcile.context import Context
from rolemapper.reconcile.converge import Convergence
from rolemapper.reconcile.fanout import visit_all
from rolemapper.reconcile.memory import Memory
from rolemapper.reconcile.report import Outcome, build_status
from rolemapper.reconcile.visit import Visit


class Result(NamedTuple):
    ready: bool
    retry_in: float | None = None


class Reconciler:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._memories: dict[str, Memory] = {}

    def reconcile(self, resource: Resource) -> Result:
        """Raises `ApiError` if Kubernetes fails us. Every other failure ends up in the status."""
        attempt = Attempt(self._context, resource, self._memories.pop(resource.uid, Memory()))
        sweeps = self._context.connections.sweeps
        try:
            result = _finalise(attempt) if resource.deleting else _apply(attempt)
        finally:
            attempt.finish()
            if attempt.memory and self._context.resources.get(resource.key):
                self._memories[resource.uid] = attempt.memory
        # A sweep wakes the resources whose status is not Ready, and ours was not written yet when that one looked.
        return Result(False, 0) if not result.ready and sweeps != self._context.connections.sweeps else result

    def forget(self, resource: Resource) -> None:
        self._memories.pop(resource.uid, None)


def _apply(attempt: Attempt) -> Result:
    resource = attempt.resource
    try:
        spec = resource.spec()
    except Invalid as invalid:
        kept = "Left as it was, since the spec is invalid."
        outcomes = [Visit(attempt, place).standing(Reason.INVALID, kept) for place in sorted(resource.remembered)]
        return _report(attempt, outcomes, failure=Failure(Reason.INVALID, str(invalid)))
    mapping = Mapping.from_body(spec.body())
    warnings = [*map(str, find_warnings(spec)), *([nulls.WARNING] if resource.nulls_recovered else [])]

    outcomes = visit_all(attempt, [Convergence(attempt, place, spec, mapping) for place in sorted(attempt.wanted)])
    cleanups = [Cleanup(attempt, place, outcomes) for place in sorted(resource.remembered - attempt.wanted)]
    blocked = _clean_up(attempt, cleanups)
    attempt.finish()
    attempt.forget({cleanup.place for cleanup in cleanups} - {outcome.place for outcome in blocked})

    warnings += [cleanup.warning for cleanup in cleanups if cleanup.warning]
    failure = None
    if isinstance(resource.route, Selection) and not (outcomes or blocked):
        failure = attempt.context.connections.none_selected(resource.route)
    return _report(attempt, outcomes + blocked, warnings, failure)


def _finalise(attempt: Attempt) -> Result:
    resource = attempt.resource
    if not resource.finalized:
        return Result(ready=True)
    # With the annotation and the status both lost, the spec is the last clue.
    places = () if resource.retain else resource.remembered or attempt.context.connections.wanted(resource)
    blocked = _clean_up(attempt, [Cleanup(attempt, place) for place in sorted(places)])
    attempt.finish()
    if blocked:
        attempt.forget(set(places) - {outcome.place for outcome in blocked})
        return _report(attempt, blocked)
    attempt.release()
    attempt.memory = Memory()
    return Result(ready=True)


def _clean_up(attempt: Attempt, cleanups: Sequence[Cleanup]) -> list[Outcome]:
    needed = [cleanup for cleanup in cleanups if not cleanup.is_needless()]
    return visit_all(attempt, needed) if needed else []


def _report(
    attempt: Attempt, outcomes: Sequence[Outcome], warnings: Sequence[str] = (), failure: Failure | None = None
) -> Result:
    now = attempt.context.clock()
    status = build_status(attempt.previous, attempt.resource.generation, outcomes, warnings, now, failure)
    attempt.report(status, wrote=any(outcome.receipt for outcome in outcomes))
    attempt.memory.keep_for(outcomes)
    retries = [outcome.retry_in for outcome in outcomes if outcome.retry_in is not None]
    return Result(failure is None and all(outcome.ready for outcome in outcomes), min(retries, default=None))
