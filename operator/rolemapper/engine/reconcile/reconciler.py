"""The reconcile. It serves every kind, and create, edit, restart, drift, expiry and delete alike."""

from collections.abc import Sequence, Set
from typing import NamedTuple

from rolemapper.connections.backoff import LONGEST_SECONDS
from rolemapper.engine.core import Engine
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.expiry import plan_expiry, plan_expiry_writes, warn_of_unmarked
from rolemapper.engine.reconcile.fanout import run_all
from rolemapper.engine.reconcile.finalizer_race import take_back_if_gone
from rolemapper.engine.reconcile.prune import plan_removals
from rolemapper.engine.reconcile.remove import Remove
from rolemapper.engine.reconcile.retain import plan_last_edit, report_unedited
from rolemapper.engine.reconcile.retry_state import RetryState
from rolemapper.engine.reconcile.status import Left, TargetOutcome, build_status
from rolemapper.engine.reconcile.target import TargetTask
from rolemapper.engine.reconcile.write import Write
from rolemapper.kube.api import NotFound, Stale
from rolemapper.models.names import DEFAULT_CONNECTION, TargetKey
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.routes import Selection
from rolemapper.models.status import timestamp
from rolemapper.models.warnings import Code, StatusWarning
from rolemapper.policy.decision import Cleanup, decide_cleanup
from rolemapper.workqueue.jobs import Priority, Tier

_MOST_IDLE_TARGETS = 16


class ReconcileResult(NamedTuple):
    """How a reconcile ended, and what has to follow it."""

    ready: bool
    retry_in: float | None = None
    reported: bool = True  # If not, the status or the finalizer has yet to be written.
    lagging: str | None = None  # The connection behind which the resource is to be queued again.
    failed: bool = False  # Some target has failed, and is not merely still at work.
    finalizer_removed: bool = False  # The resource is being deleted, and its finalizer has been removed.


class Reconciler:
    """Reconciles the resources of one kind, and keeps each one's retry state in between."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._retry_states: dict[str, RetryState] = {}

    def reconcile(
        self, resource: ManagedResource, priority: Priority = Priority.EDIT, catching_up: str | None = None
    ) -> ReconcileResult:
        """Raises `ApiError` if a call to Kubernetes fails. Every other failure ends up in the status."""
        engine, result = self._engine, None
        if (full := engine.get_full(resource)) is None:
            return ReconcileResult(ready=True)
        sweeps, retry_state = engine.connections.sweeps, self._retry_states.pop(full.uid, RetryState())
        context = ReconcileContext.begin(engine, full, retry_state, priority, catching_up)
        try:
            result = _reconcile(context)
        except (Stale, NotFound):
            context.close()
            take_back_if_gone(context)
            raise
        finally:
            context.close()
            if retry_state and engine.resources.get(full.key) and not (result and result.finalizer_removed):
                self._retry_states[full.uid] = retry_state
        if not result.reported:
            take_back_if_gone(context)
            return result
        # A sweep queues the resources whose status is not Ready, and may have looked before this status was written.
        raced = sweeps != engine.connections.sweeps and context.writer.latest.status_json != full.status_json
        return result._replace(retry_in=0) if raced and not result.ready else result

    def is_running(self, resource: ManagedResource, target: TargetKey) -> bool:
        """Whether a task at that target has outlived the resource's last reconcile, and has yet to end."""
        work = self._retry_states.get(resource.uid, RetryState()).running.get(target)
        return work is not None and not work.result.done()

    def forget(self, resource: ManagedResource) -> None:
        self._retry_states.pop(resource.uid, None)


def _reconcile(context: ReconcileContext) -> ReconcileResult:
    if context.resource.deleting:
        return _finalize(context)
    return _expire(context) if context.desired.expired else _apply(context)


def _apply(context: ReconcileContext) -> ReconcileResult:
    """Validates the spec, writes the targets that are wanted, leaves the others, and reports."""
    engine, resource = context.engine, context.resource
    try:
        spec = engine.kind.parse_spec(resource)
    except Invalid as invalid:
        failure = Failure(Reason.INVALID, str(invalid))
        return _postpone(context, []) or _report(context, _left_unchanged(context), failure=failure)
    desired = engine.kind.normalise(spec).summary()

    outcomes, _ = _run(context, [Write(context, target, spec, desired) for target in sorted(context.desired.wanted)])
    to_prune = resource.known_targets - context.desired.wanted
    removals = plan_removals(context, to_prune, outcomes)
    blocked, left = _clean_up(context, removals)
    if postponed := _postpone(context, outcomes + blocked):
        return postponed
    _forget(context, to_prune, removals, blocked)

    warnings = engine.kind.warnings(engine, resource, spec, desired, context.previous)
    warnings += [item.warning for item in (*context.progress.left.values(), *left) if item.warning]
    if all(outcome.ready for outcome in outcomes):
        warnings = _connection_warnings(context) + warnings
    if isinstance(resource.route, Selection) and not (outcomes or blocked):
        return _report(context, [], warnings, engine.connections.none_selected(resource.route))
    return _report(context, outcomes + blocked, warnings)


def _left_unchanged(context: ReconcileContext) -> list[TargetOutcome]:
    """Returns the outcomes for an invalid spec, which changes nothing."""
    held = {target for target in context.desired.wanted if Remove(context, target).holds()}
    tasks = (TargetTask(context, target) for target in sorted(context.resource.known_targets | held))
    outcomes = [
        task.outcome(Reason.INVALID, "This target was not changed, because the spec is invalid.") for task in tasks
    ]
    # The annotation may list more targets than a status can hold.
    return [outcome for index, outcome in enumerate(outcomes) if outcome.owned or index < _MOST_IDLE_TARGETS]


def _connection_warnings(context: ReconcileContext) -> list[StatusWarning]:
    """Shows a lasting failure of the default connection, which has no status of its own."""
    connection = context.engine.connections.by_name.get(DEFAULT_CONNECTION)
    if connection is None or context.resource.route != DEFAULT_CONNECTION or connection.is_working:
        return []
    if connection.lasting_failure is None:  # After a restart, it takes a while to know whether the failure lasts.
        return context.previous.warnings_with(Code.CONNECTION_FAILING)
    noun = context.engine.names.noun
    text = (
        f"The default connection is failing, so the operator cannot check this {noun}, and may be unable to change it "
        "or make it expire."
    )
    return [Code.CONNECTION_FAILING.warning(f"{text} {connection.lasting_failure.message}")]


def _expire(context: ReconcileContext) -> ReconcileResult:
    """Removes the objects of an expired resource, whether or not its spec is valid, and then its finalizer."""
    resource, removals = context.resource, plan_expiry(context)
    if unfinished := _leave_all(context, resource.known_targets, removals, removals):
        return unfinished
    if resource.has_finalizer or resource.annotated_targets:
        context.writer.remove_finalizer()
    message = (
        f"The grant expired at {resource.expires_at}. Delete this resource, or set a later spec.expiresAt to renew it."
    )
    return _report(context, [], list(warn_of_unmarked(context)), Failure(Reason.EXPIRED, message))._replace(ready=True)


def _finalize(context: ReconcileContext) -> ReconcileResult:
    """Removes or retains the objects of a resource that is being deleted, and then removes its finalizer."""
    retains = decide_cleanup(context.lifecycle) is Cleanup.RETAIN
    if not context.resource.has_finalizer:
        return ReconcileResult(ready=True) if retains else _finalize_without_finalizer(context)
    last_edit = plan_last_edit(context) if retains else []
    if writing := _run(context, last_edit)[0]:
        context.close()
        if postponed := _postpone(context, writing):
            return postponed
    targets = frozenset() if retains else _targets_to_leave(context)
    removals = plan_removals(context, targets)
    if unfinished := _leave_all(context, targets, removals, plan_expiry_writes(context) if retains else removals):
        return unfinished
    context.writer.remove_finalizer()
    if retains:
        report_unedited(context, last_edit)
    return ReconcileResult(ready=True, finalizer_removed=True)


def _finalize_without_finalizer(context: ReconcileContext) -> ReconcileResult:
    """Removes the objects of a resource that lost its finalizer, but that another controller's finalizer holds."""
    candidates = context.resource.known_targets | context.engine.connections.wanted(context.resource)
    held = {target for target in candidates if Remove(context, target).holds(marked=True)}
    removals = plan_removals(context, held)
    return (_leave_all(context, held, removals, removals) if held else None) or ReconcileResult(ready=True)


def _targets_to_leave(context: ReconcileContext) -> Set[TargetKey]:
    resource = context.resource
    named = context.engine.connections.wanted(resource) if resource.has_valid_name else frozenset()
    if not resource.known_targets:  # With the annotation and the status both lost, only the spec says where to look.
        return named
    return resource.known_targets | {target for target in named if Remove(context, target).holds()}


def _leave_all(
    context: ReconcileContext, targets: Set[TargetKey], removals: Sequence[Remove], tasks: Sequence[TargetTask]
) -> ReconcileResult | None:
    """Runs the last tasks of a resource. Returns the reconcile's result if any of them has not succeeded yet."""
    blocked, _ = _clean_up(context, tasks)
    if postponed := _postpone(context, blocked):
        return postponed
    if not blocked:
        return None
    _forget(context, targets, removals, blocked)
    return _report(context, blocked)


def _run(context: ReconcileContext, tasks: Sequence[TargetTask]) -> tuple[list[TargetOutcome], list[Left]]:
    results = run_all(context, tasks) if tasks else []
    outcomes = [result for result in results if isinstance(result, TargetOutcome)]
    return outcomes, [result for result in results if isinstance(result, Left)]


def _clean_up(context: ReconcileContext, tasks: Sequence[TargetTask]) -> tuple[list[TargetOutcome], list[Left]]:
    """Runs a reconcile's last tasks in Elasticsearch. The outcomes are for the removals that have not finished."""
    results = _run(context, tasks)
    context.close()
    return results


def _postpone(context: ReconcileContext, outcomes: Sequence[TargetOutcome]) -> ReconcileResult | None:
    """Returns a result if this reconcile is to end without writing to Kubernetes."""
    retries = [outcome.retry_in for outcome in outcomes if outcome.retry_in is not None]
    lags = {outcome.target.connection: outcome.lag for outcome in outcomes if outcome.lag is not None}
    if lags or context.priority.tier is not Tier.ORDINARY:
        failed = any(not (outcome.ready or outcome.in_progress) for outcome in outcomes)
        lagging = min(lags, key=lags.__getitem__, default=None)
        return ReconcileResult(False, min(retries, default=None), reported=False, lagging=lagging, failed=failed)
    if any(outcome.in_progress for outcome in outcomes):
        left = context.seconds_left(context.engine.timings.in_progress)
        return ReconcileResult(False, min([left, *retries]), reported=False) if left > 0 else None
    return None


def _forget(
    context: ReconcileContext, targets: Set[TargetKey], removals: Sequence[Remove], blocked: Sequence[TargetOutcome]
) -> None:
    """Removes the targets that have been cleaned up from the annotation."""
    shown = {outcome.target for outcome in blocked}
    held = {target for task in removals if task.target in shown for target in task.targets}
    context.writer.forget_targets(targets - held, keep=held - shown)


def _report(
    context: ReconcileContext,
    outcomes: Sequence[TargetOutcome],
    warnings: Sequence[StatusWarning] = (),
    failure: Failure | None = None,
) -> ReconcileResult:
    """Builds the status, and writes it if it has changed."""
    engine, writer, previous = context.engine, context.writer, context.previous
    retries = [outcome.retry_in for outcome in outcomes if outcome.retry_in is not None]
    ready = failure is None and all(outcome.ready for outcome in outcomes)
    try:
        # `kubectl replace` drops the finalizer and the annotation. Without them, a delete would leave the object.
        writer.record_targets([] if context.resource.deleting else [item.target for item in outcomes if item.owned])
    except Failure as refusal:
        retries.append(LONGEST_SECONDS)
        if ready:
            ready, failure = False, refusal
        else:
            warnings = [Code.NO_FINALIZER.warning(refusal.message), *warnings]
    status = build_status(previous, writer.latest, outcomes, warnings, engine.clock.now(), failure)
    if context.resource.expires_at and not (ready or context.desired.expired):
        # After a restart, this keeps a grant that exceeds maxDuration from counting as newly applied.
        status = status.model_copy(update={"applied_time": timestamp(max(context.applied_at, 0))})
    if status != previous:
        writer.write_status(status)
        announced = context.progress.announced_expiry or any(outcome.last_write for outcome in outcomes)
        engine.audit.status_changed(writer.latest, previous, status, announced=announced)
    context.retry_state.keep_for(outcomes)
    return ReconcileResult(ready, min(retries, default=None), failed=not ready)
