"""Turns a reason into conditions. They are set here and nowhere else."""

from collections.abc import Sequence
from typing import Literal

from rolemapper.models.reasons import READY, STALLED, Reason
from rolemapper.models.status import Condition, Status, timestamp
from rolemapper.models.warnings import ONE_TIME_CODES, StatusWarning, limit_warnings
from rolemapper.text.jsontext import shorten

MAX_MESSAGE = 4000  # This many characters fit well inside a condition's 32,768 bytes.
_MAX_MENTION = 600

# This starts the text of a warning whose code is one of ONE_TIME_CODES.
ONE_TIME_PREFIX = "Note: "


def one_time_warnings(previous: Status, generation: int) -> list[StatusWarning]:
    """Returns the warnings about past events, which stay in the status until the spec is edited."""
    return previous.warnings_with(*ONE_TIME_CODES) if previous.observed_generation == generation else []


def conditions(
    previous: Status,
    generation: int,
    reason: Reason,
    message: str,
    now: float,
    warnings: Sequence[str] = (),
    *,
    is_transient: bool = False,
) -> list[Condition]:
    states: dict[str, Literal["True", "False"]] = {"Ready": "True" if reason in READY else "False"}
    if reason in STALLED and not is_transient:
        states["Stalled"] = "True"
    elif reason not in READY and reason is not Reason.SUSPENDED:
        states["Reconciling"] = "True"
    return [
        Condition(
            type=type,
            status=state,
            reason=reason.value,
            message=shorten(message, MAX_MESSAGE) + (_mention(warnings) if type == "Ready" else ""),
            observed_generation=generation,
            last_transition_time=(
                old.last_transition_time
                if (old := previous.condition(type)) and old.status == state
                else timestamp(now)
            ),
        )
        for type, state in states.items()
    ]


def _mention(warnings: Sequence[str]) -> str:
    """Returns a sentence about the warnings for Ready's message, because `kubectl get` shows only that."""
    if not warnings:
        return ""
    [first] = limit_warnings(warnings[:1], 1, _MAX_MENTION)
    return f" 1 warning: {first}." if len(warnings) == 1 else f" {len(warnings)} warnings, the first: {first}."
