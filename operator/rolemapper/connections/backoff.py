"""When to try a failing connection again. One probe at a time does it, however many resources are waiting."""

import random

from rolemapper.clock import Clock

FIRST_SECONDS = 0.5
LONGEST_SECONDS = 8
_FORGIVEN_AFTER_SECONDS = 30


def pause_after(seconds_failing: float) -> float:
    """Returns the pause for a request that fails by itself. It equals the time spent failing, and so doubles."""
    return min(max(seconds_failing, 2 * FIRST_SECONDS), LONGEST_SECONDS) * random.uniform(0.5, 1)


class Backoff:
    """The growing pause between one connection's failing sweeps."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._pause = 0.0
        self._failed_at = 0.0

    def next_attempt(self, began: float, retry_after: float = 0) -> float:
        """Returns when to try again. A success does not reset the pause, as reads may work while writes fail."""
        now = self._clock.monotonic()
        recent = now - self._failed_at < _FORGIVEN_AFTER_SECONDS
        self._pause = min(self._pause * 2, LONGEST_SECONDS) if recent and self._pause else FIRST_SECONDS
        self._failed_at = now
        # The pause counts from when the attempt began, since one that timed out has waited long enough.
        return max(began + self._pause * random.uniform(0.5, 1), now + retry_after)
