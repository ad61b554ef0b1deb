"""The one reconcile, which serves create, edit, restart, drift and delete. It looks at the present, never at a diff."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from rolemapper.controllers.context import Context
from rolemapper.controllers.rolemapping.attempt import Attempt
from rolemapper.controllers.rolemapping.carryover import Memory
from rolemapper.controllers.rolemapping.fanout import visit_all
from rolemapper.controllers.rolemapping.remove import Cleanup
from rolemapper.controllers.rolemapping.status import Outcome, build_status
from rolemapper.controllers.rolemapping.target import Visit
from rolemapper.controllers.rolemapping.unwanted import plan_cleanups
from rolemapper.controllers.rolemapping.write import Convergence
from rolemapper.evaluator.warnings import find_warnings
from rolemapper.models import nulls
from rolemapper.models.mapping import Mapping
from rolemapper.models.names import Place
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import Resource
from rolemapper.models.rolemapping import is_valid_name
from rolemapper.models.routes import Selection

_MOST_IDLE_TARGETS = 16


class Result(NamedTuple):
    ready: bool
    retry_in: float | None = None


class Reconciler:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._memories: dict[str, Memory] = {}

    def reconcile(self, resource: Resource) -> Result:
        """Raises `ApiError` if Kubernetes fails us. Every other failure ends up in the status."""
        if (whole := self._context.whole(resource)) is None:
            return Result(ready=True)
        attempt = Attempt(self._context, resource := whole, self._memories.pop(resource.uid, Memory()))
        sweeps = self._context.connections.sweeps
        try:
            result = _finalise(attempt) if resource.deleting else _apply(attempt)
        finally:
            attempt.finish()
            if attempt.memory and self._context.resources.get(resource.key):
                self._memories[resource.uid] = attempt.memory
        # A sweep wakes the resources whose status is not Ready, and ours was not written yet when that one looked.
        raced = sweeps != self._context.connections.sweeps and attempt.resource is not resource
        return Result(False, 0) if raced and not result.ready else result

    def forget(self, resource: Resource) -> None:
        self._memories.pop(resource.uid, None)


def _apply(attempt: Attempt) -> Result:
    resource = attempt.resource
    try:
        spec = resource.spec()
    except Invalid as invalid:
        return _report(attempt, _left_alone(attempt), failure=Failure(Reason.INVALID, str(invalid)))
    mapping = Mapping.from_body(spec.body()).abridged()
    warnings = [*map(str, find_warnings(spec)), *([nulls.WARNING] if resource.nulls_recovered else [])]

    outcomes = visit_all(attempt, [Convergence(attempt, place, spec, mapping) for place in sorted(attempt.wanted)])
    unwanted = resource.remembered - attempt.wanted
    cleanups = plan_cleanups(attempt, unwanted, outcomes)
    blocked = _clean_up(attempt, cleanups)
    _forget(attempt, unwanted, cleanups, blocked)

    warnings += [cleanup.warning for cleanup in cleanups if cleanup.warning]
    failure = None
    if isinstance(resource.route, Selection) and not (outcomes or blocked):
        failure = attempt.context.connections.none_selected(resource.route)
    return _report(attempt, outcomes + blocked, warnings, failure)


def _left_alone(attempt: Attempt) -> list[Outcome]:
    kept = "Left as it was, since the spec is invalid."
    outcomes = [Visit(attempt, place).standing(Reason.INVALID, kept) for place in sorted(attempt.resource.remembered)]
    # The annotation may list more places than a status can hold.
    return [outcome for index, outcome in enumerate(outcomes) if outcome.owned or index < _MOST_IDLE_TARGETS]


def _finalise(attempt: Attempt) -> Result:
    resource = attempt.resource
    if not resource.finalized:
        return Result(ready=True)
    places = frozenset() if resource.retain else _places_to_leave(attempt)
    cleanups = plan_cleanups(attempt, places)
    if blocked := _clean_up(attempt, cleanups):
        _forget(attempt, places, cleanups, blocked)
        return _report(attempt, blocked)
    attempt.release()
    attempt.memory = Memory()
    return Result(ready=True)


def _places_to_leave(attempt: Attempt) -> Set[Place]:
    resource = attempt.resource
    own = attempt.context.connections.wanted(resource) if is_valid_name(resource.mapping_name) else frozenset()
    if not resource.remembered:  # With the annotation and the status both lost, the spec is the last clue.
        return own
    return resource.remembered | {place for place in own if Cleanup(attempt, place).holds()}


def _clean_up(attempt: Attempt, cleanups: Sequence[Cleanup]) -> list[Outcome]:
    blocked = visit_all(attempt, cleanups) if cleanups else []
    attempt.finish()
    return blocked


def _forget(attempt: Attempt, places: Set[Place], cleanups: Sequence[Cleanup], blocked: Sequence[Outcome]) -> None:
    shown = {outcome.place for outcome in blocked}
    held = {place for cleanup in cleanups if cleanup.place in shown for place in cleanup.places}
    attempt.forget(places - held, keep=held - shown)


def _report(
    attempt: Attempt, outcomes: Sequence[Outcome], warnings: Sequence[str] = (), failure: Failure | None = None
) -> Result:
    now = attempt.context.clock()
    status = build_status(attempt.previous, attempt.resource.generation, outcomes, warnings, now, failure)
    attempt.report(status, wrote=any(outcome.receipt for outcome in outcomes))
    attempt.memory.keep_for(outcomes)
    retries = [outcome.retry_in for outcome in outcomes if outcome.retry_in is not None]
    return Result(failure is None and all(outcome.ready for outcome in outcomes), min(retries, default=None))
