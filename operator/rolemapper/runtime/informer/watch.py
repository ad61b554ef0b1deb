"""Runs kopf round the handlers. docs/architecture.md says why it only watches.

A run of kopf is abandoned, and another started, when it fails, falls silent, or misses what the resync finds.
"""

import asyncio
import itertools
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import kopf

from rolemapper.kube.api import Api
from rolemapper.kube.cache import Cache, ResourceCache
from rolemapper.models.names import ROLE_MAPPING, Key, Kind
from rolemapper.models.resource import ConnectionResource
from rolemapper.runtime.informer import handlers
from rolemapper.runtime.informer.kopf_session import KopfSession
from rolemapper.telemetry.logs import Throttle
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json
from rolemapper.workqueue import threads

log = logging.getLogger(__name__)

_WATCH_SECONDS = 30
_SILENT_SECONDS = 45  # A run that works asks again every _WATCH_SECONDS.
_POLL_SECONDS = 0.25
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 4
_CANCELLATIONS = 3


class Watch:
    def __init__(
        self, api: Api, resources: ResourceCache, connections: Cache[ConnectionResource], namespaces: Sequence[str]
    ) -> None:
        self._api, self._caches, self._namespaces = api, (resources, connections), namespaces
        self.on_gap: Callable[[], None] = lambda: None
        self.on_restart: Callable[[], None] = lambda: None
        self._wire = KopfSession(api, self.on_gap, self._is_echo)
        self._delivered_at: dict[tuple[Kind, str | None], float] = {}

    def missed(self, kind: Kind, namespace: str | None, since: float) -> None:
        """The resync has found a change. A watch that has delivered something since then is merely behind."""
        if self._delivered_at.get((kind, namespace), -math.inf) < since:
            self._wire.fault = f"it did not deliver a change to the {kind.name}s"

    def run(self) -> None:
        pause, throttle = _FIRST_PAUSE, Throttle()
        while True:
            began = time.monotonic()
            cause = self._run_once()
            self.on_restart()
            if throttle.allows(None):
                log.warning("The watch starts again: %s. Changes are found by listing meanwhile.", cause)
            pause = _FIRST_PAUSE if time.monotonic() - began > _WATCH_SECONDS else min(2 * pause, _LONGEST_PAUSE)
            time.sleep(pause)

    def _run_once(self) -> str:
        self._wire, loop = KopfSession(self._api, self.on_gap, self._is_echo), asyncio.new_event_loop()
        loop.set_exception_handler(lambda *_: None)  # What abandoned tasks raise is no news.
        try:
            operator = loop.create_task(self._operate())
            while not (cause := self._fault(operator)):
                with threads.working():
                    _turn(loop)
            return cause
        finally:
            # kopf's own shutdown can hang, and it shields some tasks from a first cancellation.
            for _ in range(_CANCELLATIONS):
                if tasks := asyncio.all_tasks(loop):
                    for task in tasks:
                        task.cancel()
                    _turn(loop)
            closing = loop.create_task(self._wire.close())
            _turn(loop)
            closing.cancel()
            loop.close()

    def _fault(self, operator: asyncio.Task[None]) -> str | None:
        if self._wire.fault:
            return self._wire.fault
        if operator.done():
            return jsontext.shorten(repr(None if operator.cancelled() else operator.exception()), 300)
        return "it has fallen silent" if time.monotonic() - self._wire.asked_at > _SILENT_SECONDS else None

    async def _operate(self) -> None:
        await kopf.operator(
            registry=handlers.register(*self._caches, self._delivered, self._open_session),
            settings=_settings(),
            standalone=True,
            clusterwide=not self._namespaces,
            namespaces=self._namespaces,
            # Only peering uses it, but kopf would make one from the user's name, and a pod's user has none.
            identity="rolemapper",  # type: ignore[arg-type]
        )

    def _delivered(self, kind: Kind, key: Key) -> None:
        self._delivered_at[kind, key.namespace if self._namespaces else None] = time.monotonic()

    def _is_echo(self, body: Json) -> bool:
        resources, metadata = self._caches[0], body["metadata"]
        key = Key(metadata["namespace"], metadata["name"])
        if body["kind"] != ROLE_MAPPING.name or not resources.is_past(key, metadata["resourceVersion"]):
            return False
        self._delivered(ROLE_MAPPING, key)
        return True

    def _open_session(self) -> kopf.AiohttpSession:
        return kopf.AiohttpSession(server=self._api.server, aiohttp_session=self._wire.open())


def _turn(loop: asyncio.AbstractEventLoop) -> None:
    """Runs it for a moment. A task would not do for the waiting, since kopf ends by cancelling every task."""
    loop.call_later(_POLL_SECONDS, loop.stop)
    loop.run_forever()


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.scanning.disabled = True  # So that Roles suffice.
    settings.process.ultimate_exiting_timeout = None  # Otherwise an abandoned run would kill the process.
    settings.persistence.diffbase_storage = _NoDiffs()
    settings.watching.chunk_size = 1  # Its listing only yields the version to watch from: see `KopfSession`.
    settings.queueing.idle_timeout = 0.1  # Otherwise a burst keeps a task alive for each object.
    # With no timeouts, a watch whose connection died silently would never be noticed.
    settings.watching.server_timeout = _WATCH_SECONDS
    settings.watching.client_timeout = _WATCH_SECONDS + 5
    settings.networking.connect_timeout = 5
    settings.networking.request_timeout = 30
    settings.networking.error_backoffs = itertools.repeat(2)
    return settings


class _NoDiffs(kopf.DiffBaseStorage):
    """kopf would copy and compare every object, for change handlers that we do not have."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None
