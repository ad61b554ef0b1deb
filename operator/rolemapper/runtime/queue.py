"""The work queue. One resource is never in two workers at once, and no backlog holds up anybody else.

Each lane has workers of its own, so that a hanging connection or a run of slow `wait_for` writes fills only its own.
A lane with work always has one, and gets more while the lanes together have not used up their share.
Within a lane the most urgent go first. Among equals, the oldest and the newest take turns: a person's change that
arrives behind a pipeline's thousand is served at once, and the thousand still drain.
Expiries have a deadline, so they do not even wait for a worker: they get a lane beside theirs, which gives way to it.
"""

import heapq
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from rolemapper.controllers.priority import Priority
from rolemapper.models.names import Key
from rolemapper.runtime import threads

WORKERS_PER_LANE = 16
_SHARED_WORKERS = 96
_GIVE_WAY_SECONDS = 3


@dataclass(frozen=True)
class Narrow:
    """Names a lane with fewer workers than the others."""

    name: Hashable
    workers: int


@dataclass(frozen=True)
class _Ahead:
    of: Hashable


def _lane_for(name: Hashable, priority: Priority) -> Hashable:
    return _Ahead(name) if priority is Priority.EXPIRY else name


@dataclass
class _Lane:
    waiting: list[OrderedDict[Key, None]] = field(default_factory=lambda: [OrderedDict() for _ in Priority])
    workers: int = 0
    newest_next: bool = False

    def take(self) -> Key | None:
        keys = next(filter(None, self.waiting), None)
        self.newest_next = not self.newest_next
        return keys.popitem(last=not self.newest_next)[0] if keys else None


class WorkQueue:
    def __init__(self, work: Callable[[Key], None], workers_per_lane: int = WORKERS_PER_LANE) -> None:
        """`work` must not raise."""
        self._work, self._limit = work, workers_per_lane
        self._lock = threading.Condition()
        self._lanes: dict[Hashable, _Lane] = {}
        self._waiting: dict[Key, tuple[Hashable, Priority]] = {}  # A running key is here if it must run again.
        self._running: set[Key] = set()
        self._workers = 0
        self._closed = False

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._running)

    def add(self, key: Key, lane: Hashable, priority: Priority) -> None:
        with self._lock:
            if old := self._waiting.get(key):
                priority = min(priority, old[1])
                if old == (lane, priority):
                    return
                if key not in self._running:
                    del self._lanes[_lane_for(*old)].waiting[old[1]][key]
            self._waiting[key] = lane, priority
            if key not in self._running:
                self._offer(key)

    def hurry(self, key: Key, priority: Priority) -> bool:
        """Whether it is waiting already. If so, it stays in its lane, with at least this priority."""
        with self._lock:
            if old := self._waiting.get(key):
                self.add(key, old[0], priority)
            return old is not None

    def close(self, timeout: float) -> None:
        """Starts nothing more, and waits for what is running."""
        with self._lock:
            self._closed = True
            self._lock.wait_for(lambda: not self._running, timeout)

    def _offer(self, key: Key) -> None:
        asked, priority = self._waiting[key]
        name = _lane_for(asked, priority)
        lane = self._lanes.get(name) or self._lanes.setdefault(name, _Lane())
        lane.waiting[priority][key] = None
        limit = asked.workers if isinstance(asked, Narrow) else self._limit
        if lane.workers < (limit if self._workers < _SHARED_WORKERS else 1) and not self._closed:
            lane.workers, self._workers = lane.workers + 1, self._workers + 1
            threads.start("worker", lambda: self._drain(name, lane))

    def _drain(self, name: Hashable, lane: _Lane) -> None:
        while key := self._take(name, lane):
            with threads.working():
                self._work(key)
            with self._lock:
                self._running.remove(key)
                if key in self._waiting:
                    self._offer(key)
                self._lock.notify_all()

    def _take(self, name: Hashable, lane: _Lane) -> Key | None:
        with self._lock:
            if _Ahead(name) in self._lanes:
                self._lock.wait_for(lambda: _Ahead(name) not in self._lanes, _GIVE_WAY_SECONDS)
            if not self._closed and (key := lane.take()):
                del self._waiting[key]
                self._running.add(key)
                return key
            lane.workers, self._workers = lane.workers - 1, self._workers - 1
            if not (lane.workers or self._closed):
                del self._lanes[name]
                self._lock.notify_all()
            return None


class Timers:
    """Calls back for a key at the earliest time that it was asked to."""

    def __init__(self, callback: Callable[[Key], None]) -> None:
        self._callback = callback
        self._lock = threading.Condition()
        self._due: dict[Key, float] = {}
        self._heap: list[tuple[float, Key]] = []

    def set(self, key: Key, seconds: float) -> None:
        at = time.monotonic() + seconds
        with self._lock:
            if at < self._due.get(key, float("inf")):
                self._due[key] = at
                heapq.heappush(self._heap, (at, key))
                self._lock.notify()

    def run(self) -> None:
        while True:
            with self._lock:
                while not self._heap or self._heap[0][0] > time.monotonic():
                    self._lock.wait(self._heap[0][0] - time.monotonic() if self._heap else None)
                at, key = heapq.heappop(self._heap)
                if self._due.get(key) != at:
                    continue
                del self._due[key]
            self._callback(key)
