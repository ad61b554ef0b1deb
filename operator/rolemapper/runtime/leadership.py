"""Whether this replica may write.

A leader may start a write only while its last renewal is under 10 s old, and nobody else takes the Lease until 15 s
after seeing that renewal. So one that is cut off, or was frozen, has stopped by itself before another begins. It then
pauses rather than exits, which keeps its cache and its last good credentials through a restart of the API server.
"""

import logging
import math
import threading
import time
from collections.abc import Callable

from rolemapper.kube.api import ApiError
from rolemapper.kube.lease import MAY_WRITE_SECONDS, PROBATION_SECONDS, Lease
from rolemapper.workqueue import threads

log = logging.getLogger(__name__)

_RENEW_SECONDS = 2
_RETRY_SECONDS = 1


class NotLeader(Exception):
    pass


class Leadership:
    def __init__(self, lease: Lease | None) -> None:
        """With no Lease, this replica leads from when `run` is called."""
        self._lease = lease
        self._until = -math.inf
        self._changed = threading.Condition()
        self._resigned = threading.Event()
        self._using_lease = threading.Lock()
        self.trouble: str | None = None  # A refusal, which no waiting would cure.

    @property
    def leading(self) -> bool:
        return time.monotonic() < self._until and not self._resigned.is_set()

    def check(self) -> None:
        if not self.leading:
            raise NotLeader

    def wait(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.leading)

    def run(self, prepare: Callable[[], None], begin: Callable[[], None]) -> None:
        """Each term calls `prepare` before writing is allowed, and `begin` after."""
        state = ""
        while not self._resigned.is_set():
            began, renewed, level = time.monotonic(), False, logging.INFO
            try:
                with threads.working(), self._using_lease:
                    renewed = not self._resigned.is_set() and (self._lease is None or self._lease.acquire())
                news, self.trouble = self._describe(renewed), None
                if not renewed:
                    self._until = -math.inf
            except ApiError as error:
                news = f"The Lease cannot be taken or renewed, so writing stops within {MAY_WRITE_SECONDS} s. {error}"
                level, self.trouble = logging.WARNING, news if error.is_refusal or error.status == 404 else None
            if self._lease and news != state and not self._resigned.is_set():
                log.log(level, "%s", state := news)
            if renewed:
                self._extend(began + MAY_WRITE_SECONDS if self._lease else math.inf, prepare, begin)
            self._resigned.wait(_RENEW_SECONDS if renewed else _RETRY_SECONDS)

    def _describe(self, renewed: bool) -> str:
        if renewed:
            return "This replica is the leader."
        if self._lease and self._lease.held:
            return f"The Lease is new, so this replica waits {PROBATION_SECONDS} s for any earlier leader to stop."
        return "Standing by: another replica holds the Lease."

    def _extend(self, until: float, prepare: Callable[[], None], begin: Callable[[], None]) -> None:
        if new_term := not self.leading:
            prepare()
        with self._changed:
            self._until = until
            self._changed.notify_all()
        if new_term:
            begin()

    def resign(self) -> None:
        self._resigned.set()

    def release(self) -> None:
        """After `resign`, once no write is under way: lets another replica take over at once."""
        with self._using_lease:
            try:
                if self._lease:
                    self._lease.release()
            except ApiError as error:
                log.warning("The Lease could not be released, and will lapse instead. %s", error)
