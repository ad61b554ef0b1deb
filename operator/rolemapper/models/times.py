"""Parses times and durations, and tracks deadlines. Every time that is a number is in seconds since 1970."""

import math
import re
import threading
from collections.abc import Hashable
from datetime import datetime
from typing import Generic, TypeVar

from rolemapper.text.jsontext import quote

K = TypeVar("K", bound=Hashable)

NEVER = math.inf
RFC_3339 = "^[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt][0-9]{2}:[0-9]{2}:[0-9]{2}([.][0-9]{1,9})?([Zz]|[-+][0-9]{2}:[0-5][0-9])$"
HOW_TO_WRITE = "write a time with its offset, like 2030-01-31T17:00:00Z or 2030-01-31T18:00:00+01:00"

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
DURATION = "^" + "".join(f"([0-9]{{1,6}}{unit})?" for unit in _UNITS) + "$"


def parse_duration(text: str) -> int:
    """Returns the seconds in a text such as `1h30m`. Raises `ValueError`, also for a duration of zero."""
    found = re.fullmatch(DURATION, text)
    if seconds := sum(int(part[:-1]) * _UNITS[part[-1]] for part in (found.groups() if found else ()) if part):
        return seconds
    raise ValueError(f"{quote(text, 60)} is not a length of time; write it like 45m, 2h, 1h30m or 7d.")


def check_duration(text: str) -> str:
    parse_duration(text)
    return text


def parse_time(text: str) -> float:
    if not re.fullmatch(RFC_3339, text):
        raise ValueError(f"{quote(text, 60)} is not an RFC 3339 time; {HOW_TO_WRITE}.")
    try:
        return datetime.fromisoformat(text.upper()).timestamp()
    except ValueError:
        raise ValueError(f"{quote(text, 60)} is not a valid date and time; {HOW_TO_WRITE}.") from None


def check_time(text: str) -> str:
    parse_time(text)
    return text


def deadline_of(value: object) -> float:
    """Returns the time in the value, or `NEVER` if the value is not a valid time."""
    try:
        return parse_time(value) if isinstance(value, str) else NEVER
    except ValueError:
        return NEVER


class Deadlines(Generic[K]):
    """A thread-safe map from keys to deadlines. `due` takes constant time while no deadline has passed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._times: dict[K, float] = {}
        self._none_before = NEVER

    def set(self, key: K, at: float) -> None:
        with self._lock:
            if at == NEVER:
                self._times.pop(key, None)
            else:
                self._times[key], self._none_before = at, min(self._none_before, at)

    def due(self, now: float) -> dict[K, float]:
        with self._lock:
            if now < self._none_before:
                return {}
            self._none_before = min(self._times.values(), default=NEVER)
            return {key: at for key, at in self._times.items() if at <= now}
