"""Bounds the work of leaving places. Whoever may edit a resource may list any number of them in its annotation."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence

from rolemapper.connections.store import SETTLE_SECONDS, Store
from rolemapper.connections.view import Unknown
from rolemapper.controllers.rolemapping.attempt import Attempt
from rolemapper.controllers.rolemapping.remove import Cleanup
from rolemapper.controllers.rolemapping.status import Outcome
from rolemapper.models.jsontext import quote
from rolemapper.models.names import Place
from rolemapper.models.reasons import Reason

# A status can be forged too. A true one owns two names on a connection, in the middle of a rename.
_BELIEVED_OF_A_STATUS = 4


def plan_cleanups(attempt: Attempt, places: Iterable[Place], wanted: Sequence[Outcome] = ()) -> list[Cleanup]:
    """One for each place that is certain, and one `Inquiry` for all the rest of a connection."""
    own = attempt.context.connections.wanted(attempt.resource)
    groups: defaultdict[str | None, list[Cleanup]] = defaultdict(list)
    for place in sorted(places):
        if not (cleanup := Cleanup(attempt, place, wanted)).is_needless():
            groups[place.connection if cleanup.connection else None].append(cleanup)
    cleanups: list[Cleanup] = []
    for group in groups.values():
        certain = {item for item in group if item.place in own or item.place in attempt.memory.receipts or item.holds()}
        reported = [item for item in group if item not in certain and item.before and item.before.owned]
        certain.update(reported[:_BELIEVED_OF_A_STATUS])
        cleanups += [item for item in group if item in certain]
        if hearsay := [item for item in group if item not in certain]:
            cleanups.append(Inquiry(attempt, hearsay, wanted))
    return cleanups


class Inquiry(Cleanup):
    """Drops places on the word of one listing. Any that it finds to be the resource's own is certain from then on."""

    def __init__(self, attempt: Attempt, hearsay: Sequence[Cleanup], wanted: Sequence[Outcome]) -> None:
        super().__init__(attempt, hearsay[0].place, wanted)
        self._hearsay = hearsay
        self.places = frozenset(cleanup.place for cleanup in hearsay)
        # A write to one of them, by an operator that has crashed since, may not be visible before then.
        self._settled_at = attempt.memory.first_heard(self.place.connection, self.places) + SETTLE_SECONDS

    def run(self) -> Outcome | None:
        store = self.context.connections.require(self.place.connection).await_store()
        store.check()
        if (delay := self._settled_at - time.monotonic()) > 0:
            return self._again(delay)
        store.prove([place.name for place in self.places], self._settled_at)
        return None if all(self._is_disproved(store, cleanup) for cleanup in self._hearsay) else self._again(1)

    def _is_disproved(self, store: Store, cleanup: Cleanup) -> bool:
        with store.lock(cleanup.place.name):  # A visit that has outlived its pass may be about to write.
            try:
                return not cleanup.owns(store, store.view.get(cleanup.place.name, self._settled_at))
            except Unknown:
                return False

    def _again(self, delay: float) -> Outcome:
        others = f" and {len(self.places) - 1} more" if len(self.places) > 1 else ""
        message = f"Checking whether anything was written as {quote(self.place.name)}{others}."
        return self.standing(Reason.CLEANUP_BLOCKED, message, retry_in=delay)
