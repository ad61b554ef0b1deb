"""The one reconcile, which serves create, edit, restart, drift, expiry and delete. It looks only at the present."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from rolemapper.controllers.context import Context
from rolemapper.controllers.priority import Priority
from rolemapper.controllers.rolemapping.attempt import Attempt
from rolemapper.controllers.rolemapping.carryover import Carryover
from rolemapper.controllers.rolemapping.expire import plan_expiry, plan_stamps, warn_of_namesakes
from rolemapper.controllers.rolemapping.fanout import run_all
from rolemapper.controllers.rolemapping.overtaken import take_back_if_gone
from rolemapper.controllers.rolemapping.remove import Remove
from rolemapper.controllers.rolemapping.status import Outcome, build_status
from rolemapper.controllers.rolemapping.target import TargetTask
from rolemapper.controllers.rolemapping.unwanted import plan_removals
from rolemapper.controllers.rolemapping.write import Write
from rolemapper.controllers.warnings import warnings_of
from rolemapper.kube.api import NotFound, Stale
from rolemapper.models.names import TargetKey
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
        self._carryovers: dict[str, Carryover] = {}

    def reconcile(self, resource: Resource) -> Result:
        """Raises `ApiError` if Kubernetes fails us. Every other failure ends up in the status."""
        if (whole := self._context.whole(resource)) is None:
            return Result(ready=True)
        attempt = Attempt(self._context, resource := whole, self._carryovers.pop(resource.uid, Carryover()))
        sweeps = self._context.connections.sweeps
        try:
            result = (_finalise if resource.deleting else _expire if attempt.expired else _apply)(attempt)
        except (Stale, NotFound):
            attempt.finish()
            if attempt.resource.finalized and not resource.finalized:
                take_back_if_gone(attempt)
            raise
        finally:
            attempt.finish()
            if attempt.carryover and self._context.resources.get(resource.key):
                self._carryovers[resource.uid] = attempt.carryover
        # A sweep wakes the resources whose status is not Ready, and ours was not written yet when that one looked.
        raced = sweeps != self._context.connections.sweeps and attempt.resource is not resource
        return Result(False, 0) if raced and not result.ready else result

    def is_at_work(self, resource: Resource, target: TargetKey) -> bool:
        """Whether a task at that target has outlived the resource's last pass, and has yet to end."""
        unfinished = self._carryovers.get(resource.uid, Carryover()).unfinished.get(target)
        return unfinished is not None and not unfinished.outcome.done()

    def forget(self, resource: Resource) -> None:
        self._carryovers.pop(resource.uid, None)


def _apply(attempt: Attempt) -> Result:
    """Validate, push to the targets that are wanted, leave the others, and report."""
    resource = attempt.resource
    try:
        spec = resource.spec()
    except Invalid as invalid:
        return _report(attempt, _left_alone(attempt), failure=Failure(Reason.INVALID, str(invalid)))
    mapping = spec.mapping().abridged()

    writes = [Write(attempt, target, spec, mapping) for target in sorted(attempt.wanted)]
    attempt.likely_targets = lambda: (write.target for write in writes if write.is_likely())
    outcomes = run_all(attempt, writes)
    unwanted = resource.remembered - attempt.wanted
    cleanups = plan_removals(attempt, unwanted, outcomes)
    blocked = _clean_up(attempt, cleanups)
    _forget(attempt, unwanted, cleanups, blocked)

    warnings = warnings_of(attempt.context, resource, spec, mapping, attempt.previous.warnings)
    warnings += [cleanup.warning for cleanup in cleanups if cleanup.warning]
    failure = None
    if isinstance(resource.route, Selection) and not (outcomes or blocked):
        failure = attempt.context.connections.none_selected(resource.route)
    return _report(attempt, outcomes + blocked, warnings, failure)


def _left_alone(attempt: Attempt) -> list[Outcome]:
    kept = "Left as it was, since the spec is invalid."
    outcomes = [
        TargetTask(attempt, target).standing(Reason.INVALID, kept) for target in sorted(attempt.resource.remembered)
    ]
    # The annotation may list more targets than a status can hold.
    return [outcome for index, outcome in enumerate(outcomes) if outcome.owned or index < _MOST_IDLE_TARGETS]


def _expire(attempt: Attempt) -> Result:
    """Whether the rest of the spec is valid does not matter. Afterwards there is nothing for a finalizer to hold."""
    resource, only_reports = attempt.resource, attempt.has_removed
    cleanups = [cleanup for cleanup in plan_expiry(attempt) if not only_reports or cleanup.holds()]
    if blocked := _clean_up(attempt, cleanups):
        _forget(attempt, resource.remembered, cleanups, blocked)
        return _report(attempt, blocked)
    if attempt.has_removed and not only_reports:  # Other grants may be due, and must not wait for this one's status.
        attempt.carryover.ended = attempt.request
        attempt.context.wake(resource, Priority.DRIFT)
        return Result(ready=True)
    if resource.finalized or resource.noted:
        attempt.release()
    message = f"The grant expired at {resource.expires_at}. Delete this resource, or set a later time to renew it."
    return _report(attempt, [], list(warn_of_namesakes(attempt)), Failure(Reason.EXPIRED, message))._replace(ready=True)


def _finalise(attempt: Attempt) -> Result:
    resource = attempt.resource
    if not resource.finalized:
        return Result(ready=True)
    if resource.retain and not attempt.expired:
        blocked = _clean_up(attempt, plan_stamps(attempt))
    else:
        targets = _targets_to_leave(attempt)
        if blocked := _clean_up(attempt, cleanups := plan_removals(attempt, targets)):
            _forget(attempt, targets, cleanups, blocked)
    if blocked:
        return _report(attempt, blocked)
    attempt.release()
    attempt.carryover = Carryover()
    return Result(ready=True)


def _targets_to_leave(attempt: Attempt) -> Set[TargetKey]:
    resource = attempt.resource
    own = attempt.context.connections.wanted(resource) if is_valid_name(resource.mapping_name) else frozenset()
    if not resource.remembered:  # With the annotation and the status both lost, the spec is the last clue.
        return own
    return resource.remembered | {target for target in own if Remove(attempt, target).holds()}


def _clean_up(attempt: Attempt, cleanups: Sequence[TargetTask]) -> list[Outcome]:
    blocked = run_all(attempt, cleanups) if cleanups else []
    attempt.finish()
    return blocked


def _forget(attempt: Attempt, targets: Set[TargetKey], cleanups: Sequence[Remove], blocked: Sequence[Outcome]) -> None:
    shown = {outcome.target for outcome in blocked}
    held = {target for cleanup in cleanups if cleanup.target in shown for target in cleanup.targets}
    attempt.forget(targets - held, keep=held - shown)


def _report(
    attempt: Attempt, outcomes: Sequence[Outcome], warnings: Sequence[str] = (), failure: Failure | None = None
) -> Result:
    now, resource = attempt.context.clock(), attempt.resource
    status = build_status(attempt.previous, resource.generation, outcomes, warnings, now, failure, resource.ignored)
    attempt.report(status, wrote=any(outcome.last_write for outcome in outcomes))
    attempt.carryover.keep_for(outcomes)
    retries = [outcome.retry_in for outcome in outcomes if outcome.retry_in is not None]
    return Result(failure is None and all(outcome.ready for outcome in outcomes), min(retries, default=None))
