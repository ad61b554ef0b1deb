"""The results of a reconcile's tasks, and the status that is built from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rolemapper.engine.conditions import MAX_MESSAGE, conditions, one_time_warnings
from rolemapper.models.names import DEFAULT_CONNECTION, Kind, TargetKey
from rolemapper.models.reasons import READY, STALLED, Failure, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.status import ManagedStatus, Target, timestamp
from rolemapper.models.warnings import StatusWarning, limit_warnings, without
from rolemapper.text.jsontext import quote, shorten

_MAX_WARNINGS = 20
_RESULTS = (Reason.CREATED, Reason.UPDATED, Reason.UNCHANGED)


class LastWrite(NamedTuple):
    """A write that the status does not show yet."""

    content: str
    result: Reason
    time: float
    warning: StatusWarning | None = None


@dataclass(frozen=True)
class TargetOutcome:
    """The state of a target that the resource wants, or has yet to leave."""

    target: TargetKey
    reason: Reason
    message: str
    owned: bool
    address: str | None = None
    last_write: LastWrite | None = None
    is_transient: bool = False  # It is a conflict that is not called stalled yet.
    retry_in: float | None = None
    warning: StatusWarning | None = None
    in_progress: bool = False  # Nothing is wrong, and the work is expected to end soon.
    lag: float | None = None  # Set if the reconcile did not wait for the connection: how long that has been busy.
    names_connection: bool = False  # The message says which connection it is about. A denial's always does.

    @property
    def ready(self) -> bool:
        return self.reason in READY


@dataclass(frozen=True)
class Left:
    """The result at a target that the resource has left, and that its status no longer lists."""

    warning: StatusWarning | None = None


def build_status(
    previous: ManagedStatus,
    resource: ManagedResource,
    outcomes: Sequence[TargetOutcome],
    warnings: Sequence[StatusWarning],
    now: float,
    failure: Failure | None = None,
) -> ManagedStatus:
    """Returns the new status. `failure` concerns no target in particular, and is required if there are no outcomes."""
    writes = sorted((outcome.last_write for outcome in outcomes if outcome.last_write), key=lambda write: write.time)
    result = writes[-1].result.value if writes else previous.result
    unready = sorted((outcome for outcome in outcomes if not outcome.ready), key=_severity)
    if failure:
        reason, message, is_transient = failure.reason, failure.message, False
    elif unready:
        reason, message, is_transient = unready[0].reason, _describe_worst(unready), unready[0].is_transient
    else:
        reason, is_transient = Reason(result) if result in _RESULTS else Reason.UNCHANGED, False
        result, message = reason.value, _describe_ready(outcomes)
    if reason is not Reason.CLEANUP_BLOCKED:
        message += _mention_previous(resource.kind, unready)

    found = [
        *(outcome.warning for outcome in outcomes),
        *one_time_warnings(previous, resource.generation),
        *(write.warning for write in writes),
        *warnings,
    ]
    shown = limit_warnings(without(resource.ignored, found), _MAX_WARNINGS, MAX_MESSAGE)
    reported = {entry.key: entry for entry in previous.targets}
    in_order = sorted(outcomes, key=lambda outcome: outcome.target)
    return ManagedStatus(
        observed_generation=resource.generation,
        result=result,
        targets=[_target(outcome, reported.get(outcome.target), previous) for outcome in in_order],
        warnings=list(shown),
        conditions=conditions(previous, resource.generation, reason, message, now, shown, is_transient=is_transient),
    )


def _severity(outcome: TargetOutcome) -> tuple[bool, bool, bool]:
    # A blocked clean-up comes after other failures, since it is often their consequence.
    stalled = outcome.reason in STALLED and not outcome.is_transient
    return not stalled, outcome.reason is Reason.SUSPENDED, outcome.reason is Reason.CLEANUP_BLOCKED


def _describe_worst(unready: Sequence[TargetOutcome]) -> str:
    worst, connection = unready[0], unready[0].target.connection
    message = worst.message
    if connection != DEFAULT_CONNECTION and not (worst.names_connection or worst.reason is Reason.TENANT_DENIED):
        message = f"Connection {connection}: {message}"
    if others := {outcome.target.connection for outcome in unready} - {connection}:
        message += f" See status.targets for {len(others)} more {'connection' if len(others) == 1 else 'connections'}."
    return message


def _describe_ready(outcomes: Sequence[TargetOutcome]) -> str:
    message = outcomes[0].message
    return message if len(outcomes) == 1 else f"{message.removesuffix('.')}, on {len(outcomes)} connections."


def _mention_previous(kind: Kind, unready: Sequence[TargetOutcome]) -> str:
    """Says that earlier access is still active, if it is."""
    if (held := next((outcome for outcome in unready if outcome.owned), None)) is None:
        return ""
    if held.target.name == unready[0].target.name:
        return f" The previous {kind.noun} is still active."
    return f" The previous {kind.noun} is still active, as {quote(held.target.name)}."


def _target(outcome: TargetOutcome, before: Target | None, previous: ManagedStatus) -> Target:
    written, reason = before.last_write_time if before else None, outcome.reason.value
    if outcome.last_write:
        written, reason = timestamp(outcome.last_write.time), outcome.last_write.result.value
    elif outcome.ready and before and before.reason in _RESULTS:
        reason = before.reason
    elif outcome.ready and written and previous.result:
        reason = previous.result
    return Target(
        connection=None if outcome.target.connection == DEFAULT_CONNECTION else outcome.target.connection,
        name=outcome.target.name,
        owned=outcome.owned,
        reason=reason,
        message=shorten(outcome.message, MAX_MESSAGE),
        last_write_time=written,
        address_hash=outcome.address if outcome.owned else None,
    )
