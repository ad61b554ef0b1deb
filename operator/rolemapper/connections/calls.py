"""Makes the calls to one Elasticsearch: it measures them, renews refused credentials, and notices an outage."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from rolemapper.clock import Clock
from rolemapper.elasticsearch.client import Client
from rolemapper.elasticsearch.errors import BadCredentials, Outage
from rolemapper.models.reasons import Failure

T = TypeVar("T")
Call = Callable[[Client[Any]], T]

# A write may rest on a read that is at most this old.
RECENT_SECONDS = 5
# This many calls within RECENT_SECONDS mean a backlog, for which one listing is cheaper than many reads.
_BACKLOG_CALLS = 16


def recently(clock: Clock) -> float:
    """Returns the earliest monotonic time at which a read counts as recent."""
    return clock.monotonic() - RECENT_SECONDS


class CallListener(Protocol):
    """What the calls need from their connection, and report to it."""

    def renew_credentials(self) -> None: ...
    def outage_began(self, outage: Outage) -> None: ...
    def call_ended(self, operation: str, outcome: str, seconds: float) -> None: ...


class Calls:
    """The calls to one Elasticsearch, through whichever client has the current credentials."""

    def __init__(self, client: Client[Any], listener: CallListener, clock: Clock) -> None:
        self.client = client
        self.outage: Outage | None = None  # While this is set, only the sweep calls Elasticsearch.
        self._listener, self._clock = listener, clock
        self._lock = threading.Lock()
        self._recent = deque([-math.inf] * _BACKLOG_CALLS, maxlen=_BACKLOG_CALLS)
        self._running: dict[object, str] = {}

    def has_backlog(self) -> bool:
        return self._recent[0] > recently(self._clock)

    def is_writing(self) -> bool:
        return any(operation in ("write", "delete") for operation in list(self._running.values()))

    def check(self) -> None:
        """Raises the present outage, if there is one."""
        if outage := self.outage:
            raise Outage(outage.reason, outage.message)

    def make(self, operation: str, call: Call[T]) -> T:
        client = self.client
        self._recent.append(self._clock.monotonic())
        try:
            try:
                return self._measured(operation, call, client)
            except BadCredentials:
                self._listener.renew_credentials()
                if self.client is client:
                    raise
                return self._measured(operation, call, self.client)
        except Outage as outage:
            with self._lock:
                first, self.outage = self.outage is None, Outage(outage.reason, outage.message)
            if first:
                self._listener.outage_began(outage)
            raise

    def make_aside(self, operation: str, call: Call[T]) -> T:
        """Makes a call whose failure is not an outage, because it says nothing about the managed objects."""
        return self._measured(operation, call, self.client)

    def _measured(self, operation: str, call: Call[T], client: Client[Any]) -> T:
        began, outcome, token = self._clock.monotonic(), "abandoned", object()
        self._running[token] = operation
        try:
            result, outcome = call(client), "ok"
        except Failure as failure:
            outcome = failure.reason.lower()
            raise
        finally:
            del self._running[token]
            self._listener.call_ended(operation, outcome, self._clock.monotonic() - began)
        return result
