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
    logout_grace: float = 15  # A logout waits this long for a Secret or a mapping that may spare a key or a token.
    realm_quiet: float = 2  # A realm is logged out once no mapping has asked for that for this long.
    realm_longest_wait: float = 20  # Changes that keep coming put a realm's logout off for at most this long.

    # Leader election is safe while lease_renew_deadline is shorter than both lease_probation and lease_duration.
    lease_renew_deadline: float = 10  # The leader may start writes for this long after it began its last renewal.
    lease_probation: float = 11  # A replica that takes a new or replaced Lease waits this long before it leads.
    lease_duration: float = 15  # Another replica may take a Lease that has not changed for this long.
    lease_renew_interval: float = 2
    lease_retry_interval: float = 1

    watch_timeout: int = 30  # The API server is asked to end each watch request after this long.
    watch_silence: float = 45  # A watch that has made no request for this long is restarted.
    watch_retry_interval: float = 2  # kopf waits this long after a failed request.
    watch_first_backoff: float = 0.5  # The pause before a restart. It doubles while the watch keeps failing.
    watch_longest_backoff: float = 4

    resync_longest_interval: float = 30  # The resync runs as often as the sweep, but at least this often.
    resync_retry_interval: float = 1
    resync_refusal_pause: float = 10  # The pause after a 403 or a 404, which usually lasts until someone acts.
    resync_grace: float = 0.5  # The watch gets this long to deliver a change that the resync has found.


REAL_CLOCK = Clock()
DEFAULT_TIMINGS = Timings()
