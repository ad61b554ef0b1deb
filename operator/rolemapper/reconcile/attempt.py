"""One pass over one resource: the version that it was decided on, and what it has to hand to the next pass."""

import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rolemapper.kube.api import ApiError, Stale
from rolemapper.models.names import Place
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import Resource
from rolemapper.models.status import RoleMappingStatus
from rolemapper.reconcile.context import Context
from rolemapper.reconcile.report import Receipt

_REFUSALS = (400, 403, 413, 422)


@dataclass
class Memory:
    """Carried between passes, but not through a restart: nothing that decides a grant depends on it."""

    receipts: dict[Place, Receipt] = field(default_factory=dict)
    waiting_since: dict[Place, float] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.receipts or self.waiting_since)

    def keep(self, *, receipts: set[Place], waits: set[Place]) -> None:
        for place in self.receipts.keys() - receipts:
            del self.receipts[place]
        for place in self.waiting_since.keys() - waits:
            del self.waiting_since[place]

    def patience_left(self, place: Place, seconds: float) -> float:
        return self.waiting_since.setdefault(place, time.monotonic()) + seconds - time.monotonic()


class Attempt:
    def __init__(self, context: Context, resource: Resource, memory: Memory) -> None:
        self.context, self.resource, self.memory = context, resource, memory
        self.key = resource.key
        self.previous = resource.status()
        self.wanted = frozenset() if resource.deleting else context.connections.wanted(resource)
        self.began = time.monotonic()
        self._lock = threading.RLock()  # With several connections, their threads share this.
        self._current = False
        self._over = False

    def is_noted(self, place: Place) -> bool:
        return self.resource.finalized and place in self.resource.noted

    def note(self, place: Place) -> None:
        """Comes before any write to the place, so that a crash in between forgets nothing."""
        with self._lock:
            self.check_not_over()
            if self.is_noted(place):
                return
            try:
                self._write(lambda resource: self.context.objects.note(resource, resource.remembered | {place}))
            except ApiError as error:
                if error.status not in _REFUSALS:
                    raise
                fix = "Nothing is written without it; check the operator's RBAC, and any admission policy."
                raise Failure(Reason.UNAUTHORIZED, f"The finalizer cannot be added. {error}. {fix}") from None

    def confirm(self) -> None:
        """Comes before any change to Elasticsearch: a lagging watch must not bring back a grant that was revoked."""
        with self._lock:
            self.check_not_over()
            if not self._current:
                latest = self.context.resources.reread(self.key, self.context.objects.get)
                if latest is None or latest.version != self.resource.version:
                    raise Stale(409, "The resource has changed.")
                self._current = True

    def check_not_over(self) -> None:
        if self._over:
            raise Stale(409, "A later pass has taken over.")

    def finish(self) -> None:
        """From here on, a thread that is still waiting for a slow connection may start nothing new."""
        with self._lock:
            self._over = True

    def forget(self, places: Iterable[Place]) -> None:
        if gone := self.resource.noted.intersection(places):
            self._write(lambda resource: self.context.objects.note(resource, resource.noted - gone))

    def release(self) -> None:
        self._write(self.context.objects.release)

    def report(self, status: RoleMappingStatus, *, wrote: bool) -> None:
        if status != self.previous:
            self._write(lambda resource: self.context.objects.write_status(resource, status.to_json()))
            self.context.journal.status_changed(self.resource, self.previous, status, announced=wrote)

    def _write(self, patch: Callable[[Resource], Resource]) -> None:
        self.resource, self._current = self.context.resources.write(self.resource, patch), True
