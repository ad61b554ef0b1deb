"""Sends Kubernetes Events. They are only informative, so they give way to other work, and are dropped in a flood."""

import logging
import math
import threading
from collections import OrderedDict, deque
from collections.abc import Callable
from typing import NamedTuple

from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.kube.api import MERGE_PATCH, Api, ApiError, NotFound
from rolemapper.models.names import API_VERSION, Key
from rolemapper.models.resource import KubeObject
from rolemapper.models.status import timestamp
from rolemapper.text.jsontext import shorten

log = logging.getLogger(__name__)

_MOST_QUEUED = 500
_MOST_REMEMBERED = 500
_PAUSE_SECONDS = 0.05
_WARNING_PAUSE_WHILE_BUSY = 0.5
_WARN_EVERY_SECONDS = 3600


class _Event(NamedTuple):
    kind: str
    key: Key
    uid: str
    type: str
    reason: str
    message: str


class Events:
    """The event recorder. `record` only queues an Event, and the thread that calls `run` sends it."""

    def __init__(self, api: Api, clock: Clock = REAL_CLOCK) -> None:
        self._api, self._clock = api, clock
        # There are two queues, so that a flood of normal Events cannot push out a warning.
        self._warnings: deque[tuple[_Event, float]] = deque(maxlen=_MOST_QUEUED)
        self._notices: deque[tuple[_Event, float]] = deque(maxlen=_MOST_QUEUED)
        self._sent: OrderedDict[_Event, tuple[str, int]] = OrderedDict()
        self._arrived = threading.Event()
        self._warned_at = -math.inf

    def record(self, item: KubeObject, reason: str, message: str, *, warning: bool = False) -> None:
        type = "Warning" if warning else "Normal"
        event = _Event(item.kind.name, item.key, item.uid, type, reason, shorten(message, 1024))
        (self._warnings if warning else self._notices).append((event, self._clock.now()))
        self._arrived.set()

    def run(self, busy: Callable[[], bool]) -> None:
        while self._arrived.wait():
            self._arrived.clear()
            while self._warnings or self._notices:
                self._clock.sleep(_WARNING_PAUSE_WHILE_BUSY if busy() else _PAUSE_SECONDS)
                if self._warnings or not busy():
                    event, when = (self._warnings or self._notices).popleft()
                    try:
                        self._send(event, timestamp(when))
                    except ApiError as error:
                        self._log_dropped(error)

    def _log_dropped(self, error: ApiError) -> None:
        if self._clock.monotonic() - self._warned_at > _WARN_EVERY_SECONDS:
            self._warned_at = self._clock.monotonic()
            log.warning("Events are being dropped; the statuses and this log are not affected. %s", error)

    def _send(self, event: _Event, when: str) -> None:
        """Creates the Event. If it repeats an earlier one, that one's count is raised instead, as the kubelet does."""
        path = f"/api/v1/namespaces/{event.key.namespace}/events"
        name, count = self._sent.pop(event, ("", 0))
        try:
            if name:
                patch = {"count": count + 1, "lastTimestamp": when}
                self._api.call("PATCH", f"{path}/{name}", patch, content_type=MERGE_PATCH)
        except NotFound:  # Events expire.
            name, count = "", 0
        if not name:
            body = {
                "metadata": {"generateName": event.key.name[:50].rstrip(".-") + "-"},
                "involvedObject": {"apiVersion": API_VERSION, "kind": event.kind, "uid": event.uid}
                | event.key._asdict(),
                "type": event.type,
                "reason": event.reason,
                "message": event.message,
                "source": {"component": "rolemapper"},
                "firstTimestamp": when,
                "lastTimestamp": when,
                "count": 1,
            }
            name = self._api.call("POST", path, body)["metadata"]["name"]
        self._sent[event] = name, count + 1
        if len(self._sent) > _MOST_REMEMBERED:
            self._sent.popitem(last=False)
