"""Remembers the writes whose outcome is unknown. A node that was paused can carry one out long after it timed out."""

import threading
from typing import NamedTuple

from rolemapper.clock import Clock
from rolemapper.models.stored import StoredObject

_REMEMBERED_SECONDS = 24 * 3600


class _Write(NamedTuple):
    sent_at: float
    superseded: bool  # Something else has since been confirmed as the right state.


class LateWrites:
    """The unconfirmed writes to one connection, by name. Only a hash of each body is kept."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._writes: dict[str, dict[int, _Write]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._writes

    def names(self) -> list[str]:
        with self._lock:
            return list(self._writes)

    def record_unconfirmed(self, name: str, stored: StoredObject) -> None:
        with self._lock:
            self._writes.setdefault(name, {})[hash(stored)] = _Write(self._clock.monotonic(), superseded=False)

    def record_confirmed(self, name: str, stored: StoredObject | None) -> None:
        """Records a write that is known to have worked. `stored` is None after a delete."""
        with self._lock:
            writes = self._writes.get(name, {})
            for body, write in writes.items():
                writes[body] = write._replace(superseded=stored is None or body != hash(stored))

    def is_leftover(self, name: str, stored: StoredObject) -> bool:
        """Whether `stored` is an unconfirmed write that has undone a later one."""
        with self._lock:
            write = self._writes[name].get(hash(stored)) if name in self._writes else None
        return write is not None and write.superseded

    def forget_old(self) -> None:
        oldest = self._clock.monotonic() - _REMEMBERED_SECONDS
        with self._lock:
            kept = {
                name: {body: write for body, write in writes.items() if write.sent_at > oldest}
                for name, writes in self._writes.items()
            }
            self._writes = {name: writes for name, writes in kept.items() if writes}
