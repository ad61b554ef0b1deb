"""Remembers the writes whose outcome is unknown. A node that was paused can carry one out long after it timed out."""

import threading
import time
from typing import NamedTuple

from rolemapper.models.mapping import StoredMapping

_REMEMBERED_SECONDS = 24 * 3600


class _Write(NamedTuple):
    sent_at: float
    superseded: bool  # Something else has since been confirmed as the right state.


class LateWrites:
    """The unconfirmed writes to one connection, by name. Only a hash of each body is kept."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._writes: dict[str, dict[int, _Write]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._writes

    def names(self) -> list[str]:
        with self._lock:
            return list(self._writes)

    def record_unconfirmed(self, name: str, mapping: StoredMapping) -> None:
        with self._lock:
            self._writes.setdefault(name, {})[hash(mapping)] = _Write(time.monotonic(), superseded=False)

    def record_confirmed(self, name: str, mapping: StoredMapping | None) -> None:
        """`mapping` is None after a delete."""
        with self._lock:
            writes = self._writes.get(name, {})
            for body, write in writes.items():
                writes[body] = write._replace(superseded=mapping is None or body != hash(mapping))

    def is_leftover(self, name: str, stored: StoredMapping) -> bool:
        """Whether `stored` is an unconfirmed write that has undone a later one."""
        with self._lock:
            write = self._writes[name].get(hash(stored)) if name in self._writes else None
        return write is not None and write.superseded

    def forget_old(self) -> None:
        oldest = time.monotonic() - _REMEMBERED_SECONDS
        with self._lock:
            kept = {
                name: {body: write for body, write in writes.items() if write.sent_at > oldest}
                for name, writes in self._writes.items()
            }
            self._writes = {name: writes for name, writes in kept.items() if writes}
