"""Makes the calls to one Elasticsearch: it measures them, renews refused credentials, and notices an outage."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol, TypeVar

from rolemapper.elasticsearch.client import Client
from rolemapper.elasticsearch.errors import BadCredentials, Outage
from rolemapper.models.reasons import Failure

T = TypeVar("T")

# The oldest knowledge that a write may rest on.
RECENT_SECONDS = 5
# With this many in RECENT_SECONDS there is a backlog, and one listing for all is cheaper.
_MANY = 16


def recently() -> float:
    return time.monotonic() - RECENT_SECONDS


class CallListener(Protocol):
    def renew_credentials(self) -> None: ...
    def outage_began(self, outage: Outage) -> None: ...
    def call_ended(self, operation: str, outcome: str, seconds: float) -> None: ...


class Calls:
    def __init__(self, client: Client, listener: CallListener) -> None:
        self.client = client
        self.outage: Outage | None = None  # While set, only the sweep calls Elasticsearch.
        self._listener = listener
        self._lock = threading.Lock()
        self._recent = deque([-math.inf] * _MANY, maxlen=_MANY)
        self._running: dict[object, str] = {}

    def are_many(self) -> bool:
        return self._recent[0] > recently()

    def is_writing(self) -> bool:
        return any(operation in ("write", "delete") for operation in list(self._running.values()))

    def check(self) -> None:
        if outage := self.outage:
            raise Outage(outage.reason, outage.message)

    def make(self, operation: str, call: Callable[[Client], T]) -> T:
        client = self.client
        self._recent.append(time.monotonic())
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

    def make_aside(self, operation: str, call: Callable[[Client], T]) -> T:
        """For a call whose failure says nothing of the role mappings, and so must not stop the work on them."""
        return self._measured(operation, call, self.client)

    def _measured(self, operation: str, call: Callable[[Client], T], client: Client) -> T:
        began, outcome, token = time.monotonic(), "abandoned", object()
        self._running[token] = operation
        try:
            answer, outcome = call(client), "ok"
        except Failure as failure:
            outcome = failure.reason.lower()
            raise
        finally:
            del self._running[token]
            self._listener.call_ended(operation, outcome, time.monotonic() - began)
        return answer
