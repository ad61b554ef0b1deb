"""Runs kopf with our handlers. docs/concepts/architecture.md says why kopf only watches.

A run of kopf is abandoned, and another is started, if it fails, falls silent, or misses a change that the resync finds.
"""

import asyncio
import itertools
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import kopf

from rolemapper.clock import DEFAULT_TIMINGS, REAL_CLOCK, Clock, Timings
from rolemapper.kube.api import Api
from rolemapper.kube.cache import Cache, ResourceCache
from rolemapper.models.names import Key, Kind
from rolemapper.runtime.informer import handlers
from rolemapper.runtime.informer.kopf_session import KopfSession
from rolemapper.telemetry.logs import Throttle
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json
from rolemapper.workqueue import threads

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_CANCELLATIONS = 3


class Watch:
    """Delivers changes to the caches as they happen. It calls `on_gap` when it may have missed some."""

    def __init__(
        self,
        api: Api,
        caches: Sequence[Cache[Any]],
        namespaces: Sequence[str],
        on_gap: Callable[[], None],
        on_restart: Callable[[], None],
        clock: Clock = REAL_CLOCK,
        timings: Timings = DEFAULT_TIMINGS,
    ) -> None:
        self._api, self._caches, self._namespaces = api, caches, namespaces
        self._on_gap, self._on_restart, self._clock, self._timings = on_gap, on_restart, clock, timings
        self._managed = {cache.type.kind.name: cache for cache in caches if isinstance(cache, ResourceCache)}
        self._session = KopfSession(api, on_gap, self._is_echo, clock)
        self._delivered_at: dict[tuple[Kind, str | None], float] = {}

    def missed(self, kind: Kind, namespace: str | None, since: float) -> None:
        """Restarts the watch, which missed a change. If it has delivered any after `since`, it is only slow."""
        if self._delivered_at.get((kind, namespace), -math.inf) < since:
            self._session.error = f"the watch did not deliver a change to the {kind.name}s"

    def run(self) -> None:
        timings, throttle = self._timings, Throttle(self._clock)
        pause = timings.watch_first_backoff
        while True:
            began = self._clock.monotonic()
            cause = self._run_once()
            self._on_restart()
            if throttle.allows(None):
                log.warning("Restarting a watch: %s. Until it works, changes are found by listing.", cause)
            ran_long = self._clock.monotonic() - began > timings.watch_timeout
            pause = timings.watch_first_backoff if ran_long else min(2 * pause, timings.watch_longest_backoff)
            self._clock.sleep(pause)

    def _run_once(self) -> str:
        """Runs kopf until it has to be abandoned, and returns why."""
        self._session, loop = KopfSession(self._api, self._on_gap, self._is_echo, self._clock), asyncio.new_event_loop()
        loop.set_exception_handler(lambda *_: None)  # The exceptions of abandoned tasks are not worth logging.
        try:
            operator = loop.create_task(self._operate())
            while not (cause := self._error(operator)):
                with threads.working():
                    _run_briefly(loop)
            return cause
        finally:
            # kopf's own shutdown can hang, and it shields some tasks from a first cancellation.
            for _ in range(_CANCELLATIONS):
                if tasks := asyncio.all_tasks(loop):
                    for task in tasks:
                        task.cancel()
                    _run_briefly(loop)
            closing = loop.create_task(self._session.close())
            _run_briefly(loop)
            closing.cancel()
            loop.close()

    def _error(self, operator: asyncio.Task[None]) -> str | None:
        if self._session.error:
            return self._session.error
        if operator.done():
            return jsontext.shorten(repr(None if operator.cancelled() else operator.exception()), 300)
        silence = self._clock.monotonic() - self._session.requested_at
        return "the watch has received nothing for too long" if silence > self._timings.watch_silence else None

    async def _operate(self) -> None:
        await kopf.operator(
            registry=handlers.register(self._caches, self._delivered, self._open_session),
            settings=_settings(self._timings),
            standalone=True,
            clusterwide=not self._namespaces,
            namespaces=self._namespaces,
            # Only peering uses it, but kopf would make one from the user's name, and a pod's user has none.
            identity="rolemapper",  # type: ignore[arg-type]
        )

    def _delivered(self, kind: Kind, key: Key) -> None:
        self._delivered_at[kind, key.namespace if self._namespaces else None] = self._clock.monotonic()

    def _is_echo(self, body: Json) -> bool:
        cache, metadata = self._managed.get(body["kind"]), body["metadata"]
        key = Key(metadata["namespace"], metadata["name"])
        if cache is None or not cache.is_past(key, metadata["resourceVersion"]):
            return False
        self._delivered(cache.type.kind, key)
        return True

    def _open_session(self) -> kopf.AiohttpSession:
        return kopf.AiohttpSession(server=self._api.server, aiohttp_session=self._session.open())


def _run_briefly(loop: asyncio.AbstractEventLoop) -> None:
    """Runs the loop for a moment. The waiting cannot be a task, because kopf ends by cancelling every task."""
    loop.call_later(_POLL_SECONDS, loop.stop)
    loop.run_forever()


def _settings(timings: Timings) -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.scanning.disabled = True  # Scanning would need cluster-wide permissions.
    settings.process.ultimate_exiting_timeout = None  # Otherwise an abandoned run would kill the process.
    settings.persistence.diffbase_storage = _NoDiffs()
    settings.watching.chunk_size = 1  # Its listing only yields the version to watch from: see `KopfSession`.
    settings.queueing.idle_timeout = 0.1  # Otherwise a burst keeps a task alive for each object.
    # With no timeouts, a watch whose connection died silently would never be noticed.
    settings.watching.server_timeout = timings.watch_timeout
    settings.watching.client_timeout = timings.watch_timeout + 5
    settings.networking.connect_timeout = 5
    settings.networking.request_timeout = 30
    settings.networking.error_backoffs = itertools.repeat(timings.watch_retry_interval)
    return settings


class _NoDiffs(kopf.DiffBaseStorage):
    """A storage that keeps nothing. kopf's own copies and compares every object, for handlers that we do not have."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None
