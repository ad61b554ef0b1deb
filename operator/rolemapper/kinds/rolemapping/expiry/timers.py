"""Watches the clock for the times in the specs and in the markers, and wakes whom they concern.

It looks at what is due, and keeps no timer for each: a clock that jumps, or a failure, then loses nothing.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable

from rolemapper.connections.backoff import pause_after
from rolemapper.engine.core import Engine
from rolemapper.kinds.rolemapping.expiry import marker_expiry
from rolemapper.models.names import Key, TargetKey
from rolemapper.runtime.leadership import Leadership
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Priority

_TICK_SECONDS, _LONGEST_TICK_SECONDS = 0.2, 1
_REST_FACTOR = 50


class ExpiryTimers:
    def __init__(self, context: Engine, leadership: Leadership, wake: Callable[[Key, Priority], None]) -> None:
        self._context, self._leadership, self._wake = context, leadership, wake
        self._marked: dict[Key, list[TargetKey]] = {}
        self._woken: dict[Hashable, tuple[float, float]] = {}  # When first, and when next.
        self._held_since: dict[Key, float] = {}

    def marked(self, key: Key) -> list[TargetKey]:
        """Where a marker that names this resource calls for work."""
        return self._marked.get(key, [])

    def seconds_held(self, key: Key) -> float:
        """The time since this was first asked about the resource, for as long as one of its markers stays due."""
        now = time.monotonic()
        return now - self._held_since.setdefault(key, now)

    def run(self) -> None:
        while True:
            began = time.thread_time()
            with threads.working():
                self.tick()
            # A tick goes through all that are due. With thousands, it would take the processor from those who end them.
            time.sleep(min(_TICK_SECONDS + _REST_FACTOR * (time.thread_time() - began), _LONGEST_TICK_SECONDS))

    def tick(self) -> None:
        context, marked = self._context, defaultdict[Key, list[TargetKey]](list)
        specs = context.resources.deadlines.due(context.clock())
        due: list[tuple[Key, TargetKey | None, float]] = [(key, None, at) for key, at in specs.items()]
        for connection in context.connections.all() if self._leadership.leading else ():
            if store := connection.current_store():
                for key, name, at in marker_expiry.find_due(context, connection, store):
                    marked[key].append(target := TargetKey(connection.name, name))
                    due += [] if store.outage else [(key, target, at)]
        self._marked = marked
        for key in set(self._held_since) - marked.keys():
            del self._held_since[key]
        stored = {key for key in specs if (resource := context.resources.get(key)) and resource.has_finalizer}
        context.metrics.overdue.set(len(stored | marked.keys()))
        self._woken = {item: self._remind(*item) for item in due}

    def _remind(self, key: Key, target: TargetKey | None, at: float) -> tuple[float, float]:
        """A resource's pass sees to its own retries. A marker has nobody else to."""
        now, earlier = time.monotonic(), self._woken.get((key, target, at))
        if earlier and now < earlier[1]:
            return earlier
        self._wake(key, Priority.REVOCATION_RETRY if earlier else Priority.EXPIRY)
        first = earlier[0] if earlier else now
        return first, now + pause_after(now - first) if target else math.inf
