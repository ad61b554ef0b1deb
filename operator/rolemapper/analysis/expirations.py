"""When each of a cluster's mappings expires, and how to say so."""

import math
import time
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field, replace

from rolemapper.models.marker import Expiry
from rolemapper.models.times import NEVER, deadline_of
from rolemapper.text.jsontext import Json
from rolemapper.text.words import word

_MOST_SAID = 10


@dataclass
class Expirations:
    """The expiry times of a set of mappings, as seen at one moment."""

    at: float  # The time that is asked about.
    times: dict[str, str] = field(default_factory=dict)  # By name, for the mappings that count, as they were written.
    ended: dict[str, str] = field(default_factory=dict)  # For those that count as absent.
    _overdue: set[str] = field(default_factory=set)
    # The expiry in each manifest, by its mapping's name. No operator is known to act on any other mapping's time.
    in_manifests: dict[str, Expiry] = field(default_factory=dict)

    def counts(self, name: str, expires_at: str | None, *, stored: bool = False) -> bool:
        """Records a mapping's expiry time, and tells whether the mapping is still active.

        Elasticsearch ignores that time, so a `stored` mapping is active until an operator has removed it.
        """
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
        """Returns when each mapping ends. An overdue mapping could end at any moment."""
        soonest = math.nextafter(self.at, NEVER)
        return {name: max(deadline_of(text), soonest) for name, text in self.times.items()}

    def ending_by(self, moment: float) -> set[str]:
        """Returns the mappings that an operator will have removed by this time."""
        on_time = (name for name in self.in_manifests if name in self.times and not self.is_overdue(name))
        return {name for name in on_time if deadline_of(self.times[name]) <= moment}

    def without(self, names: Set[str]) -> "Expirations":
        return replace(self, times={name: text for name, text in self.times.items() if name not in names})

    def until(self, name: str) -> str:
        """Returns the words that follow the name or the roles of a mapping that expires."""
        if name not in self.times:
            return ""
        return f", overdue since {self.times[name]}" if self.is_overdue(name) else f" until {self.times[name]}"

    def to_json(self, name: str) -> Json:
        return {"expiresAt": self.times.get(name), "overdue": self.is_overdue(name)}

    def overdue(self) -> Iterator[str]:
        """Yields a sentence for each mapping that is still stored after its expiry time."""
        for name in filter(self.is_overdue, self.times):
            yield (
                f"{word(name)} is overdue: it expired at {self.times[name]}, but it grants its roles for as long "
                "as it is stored."
            )

    def notes(self) -> list[str]:
        """Returns lines about the mappings that are overdue, and about those that have expired."""
        overdue = [f"warning: {text}" for text in self.overdue()]
        ended = [f"{word(name)} counts as absent, since it ends at {at}." for name, at in self.ended.items()]
        return _first_few(overdue) + _first_few(ended)


def _first_few(lines: list[str]) -> list[str]:
    if len(lines) <= _MOST_SAID:
        return lines
    return [*lines[:_MOST_SAID], f"And {len(lines) - _MOST_SAID} more."]


def change_of(name: str, old: Mapping[str, str], new: Mapping[str, str]) -> str | None:
    """Describes how a mapping's expiry time has changed, or returns None if it has not."""
    before, after = deadline_of(old.get(name)), deadline_of(new.get(name))
    if before == after:
        return None
    if NEVER in (before, after):
        return f"made permanent, instead of ending at {old[name]}" if after == NEVER else f"made to end at {new[name]}"
    return f"{'extended' if after > before else 'cut short'} from {old[name]} to {new[name]}"
