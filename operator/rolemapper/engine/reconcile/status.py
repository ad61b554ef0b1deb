"""Turns what happened into a RoleMapping's status."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rolemapper.engine.conditions import MAX_MESSAGE, ONCE, conditions
from rolemapper.models.names import DEFAULT_CONNECTION, TargetKey
from rolemapper.models.reasons import READY, STALLED, Failure, Reason
from rolemapper.models.status import ManagedStatus, Target, timestamp
from rolemapper.models.warnings import Code, foremost, without
from rolemapper.text.jsontext import quote, shorten

_MAX_WARNINGS = 20
_RESULTS = (Reason.CREATED, Reason.UPDATED, Reason.UNCHANGED)


class LastWrite(NamedTuple):
    """A write that the status does not show yet."""

    content: str
    result: Reason
    time: float
    warning: str | None = None


@dataclass(frozen=True)
class TargetOutcome:
    """How things stand at one target."""

    target: TargetKey
    reason: Reason
    message: str
    owned: bool
    address: str | None = None
    last_write: LastWrite | None = None
    may_pass: bool = False  # Do not call it stalled yet.
    retry_in: float | None = None
    warning: str | None = None
    in_progress: bool = False  # Nothing is wrong, and the work is expected to end soon.

    @property
    def ready(self) -> bool:
        return self.reason in READY


def build_status(
    previous: ManagedStatus,
    generation: int,
    outcomes: Sequence[TargetOutcome],
    warnings: Sequence[str],
    now: float,
    failure: Failure | None = None,
    ignored: Collection[Code] = (),
) -> ManagedStatus:
    """`failure` is one that concerns no target in particular. There must be one if there are no outcomes."""
    last_writes = sorted(
        (outcome.last_write for outcome in outcomes if outcome.last_write), key=lambda last_write: last_write.time
    )
    result = last_writes[-1].result.value if last_writes else previous.result
    unready = sorted((outcome for outcome in outcomes if not outcome.ready), key=_severity)
    if failure:
        reason, message, may_pass = failure.reason, failure.message, False
    elif unready:
        reason, message, may_pass = unready[0].reason, _summary(unready), unready[0].may_pass
    else:
        reason, may_pass = Reason(result) if result in _RESULTS else Reason.UNCHANGED, False
        result, message = reason.value, _all_ready(outcomes)
    if reason is not Reason.CLEANUP_BLOCKED:
        message += _still_in_force(unready)

    reported = {entry.key: entry for entry in previous.targets}
    kept = [text for text in previous.warnings if text.startswith(ONCE) and previous.observed_generation == generation]
    found = [
        *(outcome.warning for outcome in outcomes),
        *kept,
        *(last_write.warning for last_write in last_writes),
        *warnings,
    ]
    shown = foremost(without(ignored, found), _MAX_WARNINGS, MAX_MESSAGE)
    return ManagedStatus(
        observed_generation=generation,
        result=result,
        targets=[
            _target(outcome, reported.get(outcome.target), previous)
            for outcome in sorted(outcomes, key=lambda outcome: outcome.target)
        ],
        warnings=shown,
        conditions=conditions(previous, generation, reason, message, now, shown, may_pass=may_pass),
    )


def _severity(outcome: TargetOutcome) -> tuple[bool, bool, bool]:
    """A blocked clean-up comes after other failures, since it is often their consequence."""
    stalled = outcome.reason in STALLED and not outcome.may_pass
    return not stalled, outcome.reason is Reason.SUSPENDED, outcome.reason is Reason.CLEANUP_BLOCKED


def _summary(unready: Sequence[TargetOutcome]) -> str:
    worst = unready[0]
    named = worst.target.connection == DEFAULT_CONNECTION or f"onnection {worst.target.connection}" in worst.message
    others = {outcome.target.connection for outcome in unready} - {worst.target.connection}
    return (
        ("" if named else f"Connection {worst.target.connection}: ")
        + worst.message
        + (f" See status.targets for {len(others)} more." if others else "")
    )


def _all_ready(outcomes: Sequence[TargetOutcome]) -> str:
    message = outcomes[0].message
    return message if len(outcomes) == 1 else f"{message.removesuffix('.')}, on {len(outcomes)} connections."


def _still_in_force(unready: Sequence[TargetOutcome]) -> str:
    held = [outcome for outcome in unready if outcome.owned]
    if not held:
        return ""
    if held[0].target.name == unready[0].target.name:
        return " The previous mapping is still in force."
    return f" The previous mapping is still in force, as {quote(held[0].target.name)}."


def _target(outcome: TargetOutcome, before: Target | None, previous: ManagedStatus) -> Target:
    written = timestamp(outcome.last_write.time) if outcome.last_write else before.last_write_time if before else None
    reason = outcome.reason.value
    if outcome.last_write:
        reason = outcome.last_write.result.value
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
