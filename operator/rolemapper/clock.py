"""The clock and the timings, which are passed to whatever needs them so that a test can replace them."""

import threading
import time
from dataclasses import dataclass


class Clock:
    """The real time, and real waiting."""

    def now(self) -> float:
        """Returns the time of day, which can jump. It is for expiry and for statuses."""
        return time.time()

    def monotonic(self) -> float:
        """Returns a time that never goes back. It is for durations."""
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def wait(self, event: threading.Event, seconds: float | None = None) -> bool:
        """Waits until the event is set or the time is up, and returns whether the event is set."""
        return event.wait(seconds)


@dataclass(frozen=True)
class Timings:
    """The operator's waiting times that users can notice, in seconds. They are not settings."""

    conflict_grace: float = 10  # A conflict with a live resource is not called stalled for this long.
    handover: float = 10  # A resource that is leaving a name waits this long for its successor to take it.
    in_progress: float = 4  # Work that is going well gets this long to end before the status shows it as a failure.
    lasting_failure: float = 60  # An outage must last this long before every resource's status is changed to show it.
    extension_grace: float = 2.2  # A marker that is due waits this long for an edit that extends it to be written.
    visibility: float = 2  # A write with refresh=false is visible after this long. Elasticsearch refreshes each second.
