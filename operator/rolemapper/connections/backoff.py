"""When to try a failing connection again. One probe at a time does it, however many resources are waiting."""

import random
import time

FIRST_SECONDS = 0.5
LONGEST_SECONDS = 8
_FORGIVEN_AFTER_SECONDS = 30


def pause_after(seconds_failing: float) -> float:
    """For a request that fails by itself, on a connection that works. Waiting as long again doubles the pause."""
    return min(max(seconds_failing, 2 * FIRST_SECONDS), LONGEST_SECONDS) * random.uniform(0.5, 1)


class Backoff:
    def __init__(self) -> None:
        self._pause = 0.0
        self._failed_at = 0.0

    def next_attempt(self, began: float, retry_after: float = 0) -> float:
        """A success does not reset the pause; a quiet spell does. Reads may well work while every write fails."""
        now = time.monotonic()
        recent = now - self._failed_at < _FORGIVEN_AFTER_SECONDS
        self._pause = min(self._pause * 2, LONGEST_SECONDS) if recent and self._pause else FIRST_SECONDS
        self._failed_at = now
        # From when the attempt began: one that timed out has waited long enough.
        return max(began + self._pause * random.uniform(0.5, 1), now + retry_after)
