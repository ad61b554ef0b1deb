"""Watches the clock for the times in the specs and in the markers, and queues the resources that are due.

It checks what is due at each tick, and keeps no timer for each grant. So nothing is lost if the clock jumps.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable

from rolemapper.connections.backoff import pause_after
from rolemapper.engine.core import Engine
from rolemapper.kinds.rolemapping.expiry.marker_expiry import find_due
from rolemapper.models.names import Key, TargetKey
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Priority

_TICK_SECONDS, _LONGEST_TICK_SECONDS = 0.2, 1
_REST_FACTOR = 50


class ExpiryTimers:
    """The thread that notices expiry."""

    def __init__(self, engine: Engine, is_leader: Callable[[], bool], enqueue: Callable[[Key, Priority], None]) -> None:
        self._engine, self._is_leader, self._enqueue = engine, is_leader, enqueue
        self._due_markers: dict[Key, list[TargetKey]] = {}
        self._queued: dict[Hashable, tuple[float, float]] = {}  # When each was first queued, and when it is next.
        self._due_since: dict[Key, float] = {}

    def due_markers(self, key: Key) -> list[TargetKey]:
        """Returns the targets at which a marker that names this resource is due."""
        return self._due_markers.get(key, [])

    def seconds_due(self, key: Key) -> float:
        """Returns the time since the first call for this resource, for as long as one of its markers stays due."""
        now = self._engine.clock.monotonic()
        return now - self._due_since.setdefault(key, now)

    def run(self) -> None:
        while True:
            began = time.thread_time()
            with threads.working():
                self.tick()
            # Each tick goes through every due grant. With thousands, it ticks less often, to leave CPU for the workers.
            rest = _REST_FACTOR * (time.thread_time() - began)
            self._engine.clock.sleep(min(_TICK_SECONDS + rest, _LONGEST_TICK_SECONDS))

    def tick(self) -> None:
        engine, markers = self._engine, defaultdict[Key, list[TargetKey]](list)
        specs = engine.resources.deadlines.due(engine.clock.now())
        due: list[tuple[Key, TargetKey | None, float]] = [(key, None, at) for key, at in specs.items()]
        for connection in engine.connections.all() if self._is_leader() else ():
            if client := connection.current_client():
                for key, name, at in find_due(engine, connection, client):
                    markers[key].append(target := TargetKey(connection.name, name))
                    if not client.outage:
                        due.append((key, target, at))
        self._due_markers = markers
        for key in set(self._due_since) - markers.keys():
            del self._due_since[key]
        stored = {key for key in specs if (resource := engine.resources.get(key)) and resource.has_finalizer}
        engine.metrics.overdue.set(len(stored | markers.keys()))
        self._queued = {item: self._queue(*item) for item in due}

    def _queue(self, key: Key, target: TargetKey | None, at: float) -> tuple[float, float]:
        """Queues a spec's expiry once, since its reconcile retries by itself. A marker has no reconcile to retry it."""
        now, earlier = self._engine.clock.monotonic(), self._queued.get((key, target, at))
        if earlier and now < earlier[1]:
            return earlier
        self._enqueue(key, Priority.REVOCATION_RETRY if earlier else Priority.EXPIRY)
        first = earlier[0] if earlier else now
        return first, now + pause_after(now - first) if target else math.inf
