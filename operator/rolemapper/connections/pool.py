"""Runs work for many connections on few threads, in such a way that those which hang hold up no other.

A lane with work always has a thread of its own. More come from a share that all lanes draw on.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")

_THREADS_PER_LANE, _SHARED_THREADS = 16, 96


@dataclass
class _Lane:
    waiting: deque[tuple[Callable[[], Any], Future[Any]]] = field(default_factory=deque)
    running_since: dict[int, float] = field(default_factory=dict)
    threads: int = 0


class Pool:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._lanes: dict[Hashable, _Lane] = {}
        self._threads = 0

    def submit(self, name: Hashable, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        with self._lock:
            lane = self._lanes.get(name) or _Lane()
            if not lane.threads or (lane.threads < _THREADS_PER_LANE and self._threads < _SHARED_THREADS):
                threading.Thread(target=self._drain, args=(name, lane), name="target", daemon=True).start()
                lane.threads, self._threads = lane.threads + 1, self._threads + 1
            lane.waiting.append((work, future))
            self._lanes[name] = lane
        return future

    def backlog(self, name: Hashable) -> int:
        return len(lane.waiting) if (lane := self._lanes.get(name)) else 0

    def longest(self, name: Hashable) -> float:
        """For how many seconds the oldest of the lane's running work has run."""
        began = list(lane.running_since.values()) if (lane := self._lanes.get(name)) else []
        return time.monotonic() - min(began) if began else 0

    def _drain(self, name: Hashable, lane: _Lane) -> None:
        while job := self._take(name, lane):
            work, future = job
            lane.running_since[threading.get_ident()] = time.monotonic()
            try:
                future.set_result(work())
            except BaseException as error:  # noqa: BLE001  # Whoever takes the result raises it again.
                future.set_exception(error)
            del lane.running_since[threading.get_ident()]

    def _take(self, name: Hashable, lane: _Lane) -> tuple[Callable[[], Any], Future[Any]] | None:
        with self._lock:
            if lane.waiting:
                return lane.waiting.popleft()
            lane.threads, self._threads = lane.threads - 1, self._threads - 1
            if not lane.threads:
                del self._lanes[name]
            return None
