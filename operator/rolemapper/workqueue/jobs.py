"""A job, and the three things that decide when it runs: its partition, its namespace and its priority."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple

WORKERS_PER_PARTITION = 16


class Tier(Enum):
    """A group of priorities that has workers of its own, so that it never waits for a job of another tier."""

    EXPIRY = auto()
    REVOCATION = auto()
    ORDINARY = auto()


class Priority(IntEnum):
    """The order in which one namespace's jobs run. Lower values go first."""

    EXPIRY = 0
    REVOCATION = 1
    REVOCATION_RETRY = 2  # Also the repair of a mapping that someone else has changed.
    EDIT = 3
    FOLLOW_UP = 4  # Something that the resource was waiting for has changed.
    NEW = 5
    ROUTINE = 6
    RETRY = 7

    @property
    def tier(self) -> Tier:
        if self >= Priority.EDIT:
            return Tier.ORDINARY
        return Tier.EXPIRY if self is Priority.EXPIRY else Tier.REVOCATION

    @property
    def after_failure(self) -> "Priority":
        """The last priority of the same tier."""
        return _LAST_OF_TIER[self.tier]


_LAST_OF_TIER = {priority.tier: priority for priority in Priority}


class Partition(NamedTuple):
    """A set of jobs that can be slow for the same cause, such as one cluster. Each has workers of its own."""

    purpose: str
    subject: Hashable
    workers: int = WORKERS_PER_PARTITION


@dataclass(eq=False, slots=True)
class Job:
    """A piece of work. Two jobs with the same key never run at once."""

    key: Hashable
    run: Callable[["Job"], bool]  # Returns False if it failed, and is to be retried. It must not raise.
    partition: Partition
    namespace: str
    priority: Priority
