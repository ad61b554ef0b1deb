"""A clock for tests, on which waiting takes no real time."""

from rolemapper.clock import Clock


class FakeClock(Clock):
    """A clock that moves only when a test advances it, or when the code under test sleeps or waits."""

    def __init__(self, now=1_800_000_000.0):
        self._now, self._monotonic = now, 1000.0

    def now(self):
        return self._now

    def monotonic(self):
        return self._monotonic

    def advance(self, seconds):
        assert seconds >= 0, "the monotonic clock cannot go back"
        self._now += seconds
        self._monotonic += seconds

    def jump(self, seconds):
        """Moves only the time of day, as setting the system's clock does."""
        self._now += seconds

    def sleep(self, seconds):
        self.advance(seconds)

    def wait(self, event, seconds=None):
        if not event.is_set():
            assert seconds is not None, "this wait would never end"
            self.advance(max(seconds, 0))
        return event.is_set()
