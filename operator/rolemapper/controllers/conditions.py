"""Turns a reason into conditions. They are set here and nowhere else."""

from typing import Literal

from rolemapper.models.jsontext import shorten
from rolemapper.models.reasons import READY, STALLED, Reason
from rolemapper.models.status import Condition, Status, timestamp

MAX_MESSAGE = 4000  # Characters, and so well inside a condition's 32,768 bytes.

# A warning about something that happened, which no later look could find again. It stays until the next edit.
ONCE = "Note: "


def conditions(
    previous: Status, generation: int, reason: Reason, message: str, now: float, *, may_pass: bool = False
) -> list[Condition]:
    states: dict[str, Literal["True", "False"]] = {"Ready": "True" if reason in READY else "False"}
    if reason in STALLED and not may_pass:
        states["Stalled"] = "True"
    elif reason not in READY and reason is not Reason.SUSPENDED:
        states["Reconciling"] = "True"
    return [
        Condition(
            type=type,
            status=state,
            reason=reason.value,
            message=shorten(message, MAX_MESSAGE),
            observed_generation=generation,
            last_transition_time=(
                old.last_transition_time
                if (old := previous.condition(type)) and old.status == state
                else timestamp(now)
            ),
        )
        for type, state in states.items()
    ]
