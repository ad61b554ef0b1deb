"""Leader election, which decides whether this replica may write.

A leader may start a write only while its last renewal is under 10 s old, and no other replica takes the Lease until
15 s after it saw that renewal. So a leader that is cut off or frozen has stopped before the next one begins. It then
pauses rather than exits, which keeps its cache and its last good credentials through a restart of the API server.
"""

import logging
import math
import threading
from collections.abc import Callable

from rolemapper.clock import DEFAULT_TIMINGS, REAL_CLOCK, Clock, Timings
from rolemapper.kube.api import ApiError
from rolemapper.kube.lease import Lease, NotLeader
from rolemapper.workqueue import threads

log = logging.getLogger(__name__)


class Leadership:
    """This replica's part in the election. With no Lease, it leads as soon as `run` is called."""

    def __init__(self, lease: Lease | None, clock: Clock = REAL_CLOCK, timings: Timings = DEFAULT_TIMINGS) -> None:
        self._lease, self._clock, self._timings = lease, clock, timings
        self._logged_state = ""
        self._until = -math.inf
        self._resigned = threading.Event()
        self._using_lease = threading.Lock()
        self.error: str | None = None  # Set while the API server refuses the Lease, which waiting would not fix.

    @property
    def leading(self) -> bool:
        return self._clock.monotonic() < self._until and not self._resigned.is_set()

    def check(self) -> None:
        if not self.leading:
            raise NotLeader

    def run(self, prepare: Callable[[], None], begin: Callable[[], None]) -> None:
        """Runs the election until `resign`. Each term calls `prepare` before writing is allowed, and `begin` after."""
        while not self._resigned.is_set():
            self._clock.wait(self._resigned, self.step(prepare, begin))

    def step(self, prepare: Callable[[], None], begin: Callable[[], None]) -> float:
        """Tries once to take or renew the Lease, and returns the seconds until the next try."""
        began, deadline = self._clock.monotonic(), self._timings.lease_renew_deadline
        try:
            with threads.working(), self._using_lease:
                renewed = not self._resigned.is_set() and (self._lease is None or self._lease.acquire())
        except ApiError as error:
            state = f"The Lease cannot be taken or renewed, so writing stops within {deadline:g} s. {error}"
            self.error = state if error.is_refusal or error.status == 404 else None
            self._log_change(logging.WARNING, state)
            return self._timings.lease_retry_interval
        self.error = None
        if not renewed:
            self._until = -math.inf
        self._log_change(logging.INFO, self._describe(renewed))
        if renewed:
            self._extend(began + deadline if self._lease else math.inf, prepare, begin)
        return self._timings.lease_renew_interval if renewed else self._timings.lease_retry_interval

    def _log_change(self, level: int, state: str) -> None:
        if self._lease and state != self._logged_state and not self._resigned.is_set():
            self._logged_state = state
            log.log(level, "%s", state)

    def _describe(self, renewed: bool) -> str:
        if renewed:
            return "This replica is the leader."
        if self._lease and self._lease.held:
            probation = self._timings.lease_probation
            return f"The Lease is new, so this replica waits {probation:g} s for any earlier leader to stop."
        return "Standing by: another replica holds the Lease."

    def _extend(self, until: float, prepare: Callable[[], None], begin: Callable[[], None]) -> None:
        if new_term := not self.leading:
            prepare()
        self._until = until
        if new_term:
            begin()

    def resign(self) -> None:
        self._resigned.set()

    def release(self) -> None:
        """Lets another replica take over at once. Call it after `resign`, when no write is in progress."""
        with self._using_lease:
            try:
                if self._lease:
                    self._lease.release()
            except ApiError as error:
                log.warning("The Lease could not be released, and will expire instead. %s", error)
