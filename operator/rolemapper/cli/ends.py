"""When the mappings that a command is about end, and what it says of that."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from rolemapper.cli.output import remark, word
from rolemapper.inputs.errors import CannotRun
from rolemapper.models.times import NEVER, deadline_of, parse_time
from rolemapper.text.jsontext import Json

_MOST_SAID = 10


def read_at(text: str | None) -> float:
    return time.time() if text is None else read_time("--at", text)


def read_time(flag: str, text: str) -> float:
    try:
        return parse_time(text)
    except ValueError as error:
        raise CannotRun(f"{flag}: {error}") from None


@dataclass
class Expirations:
    at: float  # The time that is asked about.
    times: dict[str, str] = field(default_factory=dict)  # By name, for the mappings that count, as they were written.
    ended: dict[str, str] = field(default_factory=dict)  # For those that count as absent.
    _overdue: set[str] = field(default_factory=set)

    def counts(self, name: str, expires_at: str | None, *, stored: bool = False) -> bool:
        """Notes the time. Elasticsearch ignores it, so what is `stored` counts until an operator has removed it."""
        deadline = deadline_of(expires_at)
        if expires_at and deadline <= self.at and not stored:
            self.ended[name] = expires_at
            return False
        if expires_at and deadline != NEVER:
            self.times[name] = expires_at
        if stored and deadline <= max(self.at, time.time()):
            self._overdue.add(name)
        return True

    def is_overdue(self, name: str) -> bool:
        return name in self._overdue

    def deadlines(self) -> dict[str, float]:
        """One that is overdue could end at any moment."""
        soonest = math.nextafter(self.at, NEVER)
        return {name: max(deadline_of(text), soonest) for name, text in self.times.items()}

    def until(self, name: str) -> str:
        """Words to follow the mapping's name or its roles."""
        if name not in self.times:
            return ""
        return f", overdue since {self.times[name]}" if self.is_overdue(name) else f" until {self.times[name]}"

    def to_json(self, name: str) -> Json:
        return {"expiresAt": self.times.get(name), "overdue": self.is_overdue(name)}

    def overdue(self) -> Iterator[str]:
        for name in filter(self.is_overdue, self.times):
            yield f"{word(name)} is overdue: its time is {self.times[name]}, but it grants for as long as it is stored."

    def remark(self) -> None:
        _remark(f"warning: {text}" for text in self.overdue())
        _remark(f"{word(name)} counts as absent, since it ends at {at}." for name, at in self.ended.items())


def _remark(texts: Iterable[str]) -> None:
    lines = list(texts)
    for line in lines[:_MOST_SAID] + [f"And {len(lines) - _MOST_SAID} more."] * (len(lines) > _MOST_SAID):
        remark(line)


def change_of(name: str, old: Mapping[str, str], new: Mapping[str, str]) -> str | None:
    """In words, for a mapping that both sides have."""
    before, after = deadline_of(old.get(name)), deadline_of(new.get(name))
    if before == after:
        return None
    if NEVER in (before, after):
        return f"made permanent, where it ended at {old[name]}" if after == NEVER else f"made to end at {new[name]}"
    return f"{'extended' if after > before else 'cut short'} from {old[name]} to {new[name]}"
