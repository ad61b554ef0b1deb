"""What one pass over a resource hands to the next. A restart loses it, so no grant depends on it."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rolemapper.controllers.rolemapping.status import Outcome, Receipt
from rolemapper.models.names import Place
from rolemapper.models.reasons import STALLED, Reason


class Request(NamedTuple):
    """What a resource asks for. Work that was begun for one request is of no use to another."""

    uid: str
    generation: int
    spec_json: str  # Editing a bare null changes this without changing the generation.
    wanted: frozenset[Place]


class Unfinished(NamedTuple):
    """A visit to a slow connection, which has outlived its pass."""

    request: Request
    outcome: Future[Outcome | None]


@dataclass
class Memory:
    receipts: dict[Place, Receipt] = field(default_factory=dict)
    waiting_since: dict[Place, float] = field(default_factory=dict)
    failing_since: dict[Place, float] = field(default_factory=dict)
    unfinished: dict[Place, Unfinished] = field(default_factory=dict)
    heard: dict[str, tuple[int, float]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.receipts or self.waiting_since or self.failing_since or self.unfinished or self.heard)

    def keep_for(self, outcomes: Sequence[Outcome]) -> None:
        """Drops whatever these outcomes have made needless."""
        unready = [outcome for outcome in outcomes if not outcome.ready]
        waits = (Reason.CONFLICT, Reason.CLEANUP_BLOCKED)
        _keep(self.receipts, {outcome.place for outcome in unready if outcome.reason not in STALLED})
        _keep(self.waiting_since, {outcome.place for outcome in unready if outcome.reason in waits})
        _keep(self.failing_since, {outcome.place for outcome in unready})
        _keep(self.unfinished, {outcome.place for outcome in outcomes})
        for connection in self.heard.keys() - {outcome.place.connection for outcome in unready}:
            del self.heard[connection]

    def first_heard(self, connection: str, places: frozenset[Place]) -> float:
        """When all of these were first seen listed. Only their hash is kept, since there may be thousands."""
        known, since = self.heard.get(connection, (None, 0.0))
        if known != hash(places):
            self.heard[connection] = hash(places), (since := time.monotonic())
        return since

    def patience_left(self, place: Place, seconds: float) -> float:
        return self.waiting_since.setdefault(place, time.monotonic()) + seconds - time.monotonic()

    def seconds_failing(self, place: Place) -> float:
        now = time.monotonic()
        return now - self.failing_since.setdefault(place, now)


def _keep(items: dict[Place, Any], places: set[Place]) -> None:
    for place in items.keys() - places:
        del items[place]
