"""The one reconcile, which serves create, edit, restart, drift, expiry and delete. It looks only at the present.

A reconcile first changes Elasticsearch, and then tells Kubernetes: it writes the status, and adds or removes the
finalizer. One that runs as an expiry or a revocation leaves that second half to an ordinary reconcile after it. A patch
can hang or fail for as long as somebody's admission webhook is down, and must not hold a worker that revokes.
"""

from collections.abc import Sequence, Set
from typing import NamedTuple

from rolemapper.connections.backoff import LONGEST_SECONDS
from rolemapper.engine.core import Engine
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.expiry import plan_expiry, plan_stamps, warn_of_namesakes
from rolemapper.engine.reconcile.fanout import run_all
from rolemapper.engine.reconcile.finalizer_race import take_back_if_gone
from rolemapper.engine.reconcile.prune import plan_removals
from rolemapper.engine.reconcile.remove import Remove
from rolemapper.engine.reconcile.retry_state import RetryState
from rolemapper.engine.reconcile.status import TargetOutcome, build_status
from rolemapper.engine.reconcile.target import TargetTask
from rolemapper.engine.reconcile.write import Write
from rolemapper.kinds.rolemapping.warnings import connection_warnings, warnings_of
from rolemapper.kube.api import NotFound, Stale
from rolemapper.models.names import TargetKey
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.rolemapping import is_valid_name
from rolemapper.models.routes import Selection
from rolemapper.models.warnings import Code
from rolemapper.policy.decision import Cleanup, decide_cleanup
from rolemapper.workqueue.jobs import Priority, Tier

_MOST_IDLE_TARGETS = 16
# Work that is going well, such as a logout, gets this long to end before the status shows it as a failure.
_IN_PROGRESS_SECONDS = 4


class ReconcileResult(NamedTuple):
    """How a reconcile ended, and what has to follow it."""

    ready: bool
    retry_in: float | None = None
    reported: bool = True  # If not, Kubernetes has yet to be told.
    lagging: str | None = None  # The connection behind which the resource is to be queued again.
    failed: bool = False  # Some target has failed, and is not merely still at work.


class Reconciler:
    def __init__(self, context: Engine) -> None:
        self._context = context
        self._carryovers: dict[str, RetryState] = {}

    def reconcile(
        self, resource: ManagedResource, priority: Priority = Priority.EDIT, catching_up: str | None = None
    ) -> ReconcileResult:
        """Raises `ApiError` if Kubernetes fails us. Every other failure ends up in the status."""
        if (whole := self._context.whole(resource)) is None:
            return ReconcileResult(ready=True)
        resource, sweeps = whole, self._context.connections.sweeps
        retry_state = self._carryovers.pop(resource.uid, RetryState())
        attempt = ReconcileContext(self._context, resource, retry_state, priority, catching_up)
        try:
            result = (_finalise if resource.deleting else _expire if attempt.expired else _apply)(attempt)
        except (Stale, NotFound):
            attempt.finish()
            take_back_if_gone(attempt, resource)
            raise
        finally:
            attempt.finish()
            if attempt.retry_state and self._context.resources.get(resource.key):
                self._carryovers[resource.uid] = attempt.retry_state
        if not result.reported:
            take_back_if_gone(attempt, resource)
            return result
        # A sweep wakes the resources whose status is not Ready, and ours was not written yet when that one looked.
        raced = sweeps != self._context.connections.sweeps and attempt.resource.status_json != resource.status_json
        return result._replace(retry_in=0) if raced and not result.ready else result

    def is_at_work(self, resource: ManagedResource, target: TargetKey) -> bool:
        """Whether a task at that target has outlived the resource's last reconcile, and has yet to end."""
        unfinished = self._carryovers.get(resource.uid, RetryState()).unfinished.get(target)
        return unfinished is not None and not unfinished.outcome.done()

    def forget(self, resource: ManagedResource) -> None:
        self._carryovers.pop(resource.uid, None)


def _apply(attempt: ReconcileContext) -> ReconcileResult:
    """Validate, push to the targets that are wanted, leave the others, and report."""
    resource = attempt.resource
    try:
        spec = resource.spec()
    except Invalid as invalid:
        failure = Failure(Reason.INVALID, str(invalid))
        return _postpone(attempt, []) or _report(attempt, _left_alone(attempt), failure=failure)
    mapping = spec.mapping().summary()

    writes = [Write(attempt, target, spec, mapping) for target in sorted(attempt.wanted)]
    attempt.likely_targets = lambda: (write.target for write in writes if write.is_likely())
    outcomes = run_all(attempt, writes)
    unwanted = resource.known_targets - attempt.wanted
    cleanups = plan_removals(attempt, unwanted, outcomes)
    blocked = _clean_up(attempt, cleanups)
    if postponed := _postpone(attempt, outcomes + blocked):
        return postponed
    _forget(attempt, unwanted, cleanups, blocked)

    warnings = warnings_of(attempt.context, resource, spec, mapping, attempt.previous.warnings)
    warnings += filter(None, [*attempt.progress.left.values(), *(cleanup.warning for cleanup in cleanups)])
    if all(outcome.ready for outcome in outcomes):
        warnings = connection_warnings(attempt.context, resource, attempt.previous.warnings) + warnings
    if isinstance(resource.route, Selection) and not (outcomes or blocked):
        return _report(attempt, [], warnings, attempt.context.connections.none_selected(resource.route))
    return _report(attempt, outcomes + blocked, warnings)


def _left_alone(attempt: ReconcileContext) -> list[TargetOutcome]:
    kept = "Left as it was, since the spec is invalid."
    targets = attempt.resource.known_targets | {target for target in attempt.wanted if Remove(attempt, target).holds()}
    outcomes = [TargetTask(attempt, target).standing(Reason.INVALID, kept) for target in sorted(targets)]
    # The annotation may list more targets than a status can hold.
    return [outcome for index, outcome in enumerate(outcomes) if outcome.owned or index < _MOST_IDLE_TARGETS]


def _expire(attempt: ReconcileContext) -> ReconcileResult:
    """Whether the rest of the spec is valid does not matter. Afterwards there is nothing for a finalizer to hold."""
    resource, cleanups = attempt.resource, plan_expiry(attempt)
    blocked = _clean_up(attempt, cleanups)
    if postponed := _postpone(attempt, blocked):
        return postponed
    if blocked:
        _forget(attempt, resource.known_targets, cleanups, blocked)
        return _report(attempt, blocked)
    if resource.has_finalizer or resource.annotated_targets:
        attempt.release()
    message = f"The grant expired at {resource.expires_at}. Delete this resource, or set a later time to renew it."
    return _report(attempt, [], list(warn_of_namesakes(attempt)), Failure(Reason.EXPIRED, message))._replace(ready=True)


def _finalise(attempt: ReconcileContext) -> ReconcileResult:
    resource = attempt.resource
    if not resource.has_finalizer:
        return ReconcileResult(ready=True)
    retains = decide_cleanup(attempt.lifecycle) is Cleanup.RETAIN
    targets = frozenset() if retains else _targets_to_leave(attempt)
    cleanups = plan_removals(attempt, targets)
    blocked = _clean_up(attempt, plan_stamps(attempt) if retains else cleanups)
    if postponed := _postpone(attempt, blocked):
        return postponed
    if blocked:
        _forget(attempt, targets, cleanups, blocked)
        return _report(attempt, blocked)
    attempt.release()
    attempt.retry_state = RetryState()
    return ReconcileResult(ready=True)


def _targets_to_leave(attempt: ReconcileContext) -> Set[TargetKey]:
    resource = attempt.resource
    own = attempt.context.connections.wanted(resource) if is_valid_name(resource.target_name) else frozenset()
    if not resource.known_targets:  # With the annotation and the status both lost, the spec is the last clue.
        return own
    return resource.known_targets | {target for target in own if Remove(attempt, target).holds()}


def _clean_up(attempt: ReconcileContext, cleanups: Sequence[TargetTask]) -> list[TargetOutcome]:
    blocked = run_all(attempt, cleanups) if cleanups else []
    attempt.finish()
    return blocked


def _postpone(attempt: ReconcileContext, outcomes: Sequence[TargetOutcome]) -> ReconcileResult | None:
    """Returns a result if this reconcile is to end without writing to Kubernetes."""
    retries = [outcome.retry_in for outcome in outcomes if outcome.retry_in is not None]
    lagging = min(attempt.lagging, key=attempt.lagging.__getitem__, default=None)
    if lagging or attempt.priority.tier is not Tier.ORDINARY:
        return ReconcileResult(
            False, min(retries, default=None), reported=False, lagging=lagging, failed=_any_failed(outcomes)
        )
    if any(outcome.in_progress for outcome in outcomes):
        left = attempt.progress.patience_left(_IN_PROGRESS_SECONDS)
        return ReconcileResult(False, min([left, *retries]), reported=False) if left > 0 else None
    return None


def _forget(
    attempt: ReconcileContext, targets: Set[TargetKey], cleanups: Sequence[Remove], blocked: Sequence[TargetOutcome]
) -> None:
    shown = {outcome.target for outcome in blocked}
    held = {target for cleanup in cleanups if cleanup.target in shown for target in cleanup.targets}
    attempt.forget(targets - held, keep=held - shown)


def _report(
    attempt: ReconcileContext,
    outcomes: Sequence[TargetOutcome],
    warnings: Sequence[str] = (),
    failure: Failure | None = None,
) -> ReconcileResult:
    retries = [outcome.retry_in for outcome in outcomes if outcome.retry_in is not None]
    ready = failure is None and all(outcome.ready for outcome in outcomes)
    try:
        # `kubectl replace` drops the finalizer and the annotation. Without them, a delete would leave the mapping.
        attempt.record_targets([] if attempt.resource.deleting else [item.target for item in outcomes if item.owned])
    except Failure as refusal:
        retries.append(LONGEST_SECONDS)
        if ready:
            ready, failure = False, refusal
        else:
            warnings = [Code.NO_FINALIZER.after(refusal.message), *warnings]
    now, resource = attempt.context.clock(), attempt.resource
    status = build_status(attempt.previous, resource.generation, outcomes, warnings, now, failure, resource.ignored)
    attempt.report(status, wrote=any(outcome.last_write for outcome in outcomes))
    attempt.retry_state.keep_for(outcomes)
    return ReconcileResult(ready, min(retries, default=None), failed=not ready)


def _any_failed(outcomes: Sequence[TargetOutcome]) -> bool:
    return any(not (outcome.ready or outcome.in_progress) for outcome in outcomes)
