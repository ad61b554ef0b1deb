"""One pass over one resource: the version that it was decided on, and its writes to Kubernetes."""

import threading
import time
from collections.abc import Callable, Iterable

from rolemapper.controllers.context import Context
from rolemapper.controllers.rolemapping.carryover import Carryover, Request
from rolemapper.kube.api import ApiError, Stale
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import Resource
from rolemapper.models.status import RoleMappingStatus
from rolemapper.telemetry.audit import Cause, Change


class Attempt:
    def __init__(self, context: Context, resource: Resource, carryover: Carryover) -> None:
        self.context, self.resource, self.carryover = context, resource, carryover
        self.key = resource.key
        self.previous = resource.status()
        self.reported = {entry.key: entry for entry in self.previous.targets}
        self.request = self._request_of(resource)
        self.wanted, self.expired = self.request.wanted, self.request.expired
        self.began = time.monotonic()
        self.has_removed = carryover.ended == self.request  # The grant, for being past its time.
        self.likely_targets: Callable[[], Iterable[TargetKey]] = tuple  # Noted along with the first, in one patch.
        self._changes: list[Change] = []
        self._lock = threading.RLock()  # With several connections, their threads share this.
        self._current = False
        self._over = False

    def is_noted(self, target: TargetKey) -> bool:
        return self.resource.finalized and target in self.resource.noted

    def note(self, target: TargetKey) -> None:
        """Comes before any write to the target, so that a crash in between forgets nothing."""
        with self._lock:
            if self._over:
                self._catch_up(target)
            if self.is_noted(target):
                return
            targets = self.resource.remembered.union([target], self.likely_targets())
            try:
                self._write(lambda resource: self.context.objects.note(resource, targets))
            except ApiError as error:
                if not error.is_refusal:
                    raise
                fix = "Nothing is written without it; check the operator's RBAC, and any admission policy."
                raise Failure(Reason.UNAUTHORIZED, f"The finalizer cannot be added. {error}. {fix}") from None

    def confirm(self, target: TargetKey) -> None:
        """Comes before any change to Elasticsearch: a lagging watch must not bring back a grant that was revoked."""
        with self._lock:
            if self._over:
                self._catch_up(target)
            elif not self._current:
                latest = self.context.resources.reread(self.key, self.context.objects.get)
                if latest is None or latest.version != self.resource.version:
                    raise Stale(409, "The resource has changed.")
                self._current = True
            if self.resource.is_expired(self.context.clock()) != self.expired:
                raise Stale(409, "Its time has come.")

    def announce(self, change: Change) -> None:
        """The pass's changes wait for its end, so that the same on a hundred connections makes one Event."""
        with self._lock:
            self._changes.append(change)
            self.has_removed |= change.cause is Cause.EXPIRED
            if self._over:
                self.finish()

    def finish(self) -> None:
        """From here on, a thread that is still waiting for a slow connection must ask before it changes anything."""
        with self._lock:
            changes, self._changes, self._over = self._changes, [], True
            self.context.audit.announce(self.resource, changes)
            if not self.carryover.unfinished:  # It is a cycle, which would keep a large spec until a collection.
                self.likely_targets = tuple

    def forget(self, targets: Iterable[TargetKey], *, keep: Iterable[TargetKey] = ()) -> None:
        """`keep` has those that the status is about to stop listing."""
        if (noted := self.resource.noted.difference(targets).union(keep)) != self.resource.noted:
            self._write(lambda resource: self.context.objects.note(resource, noted))

    def release(self) -> None:
        self._write(self.context.objects.release)

    def report(self, status: RoleMappingStatus, *, wrote: bool) -> None:
        if status != self.previous:
            self._write(lambda resource: self.context.objects.write_status(resource, status.to_json()))
            announced = wrote or self.has_removed
            self.context.audit.status_changed(self.resource, self.previous, status, announced=announced)

    def _write(self, patch: Callable[[Resource], Resource]) -> None:
        with self._lock:
            self.resource, self._current = self.context.resources.write(self.resource, patch), True

    def _catch_up(self, target: TargetKey) -> None:
        """A task may go on after its pass, for as long as it is awaited and the resource asks the same."""
        latest = self.context.resources.reread(self.key, self.context.objects.get)
        if latest is None or self._request_of(latest) != self.request or target not in self.carryover.unfinished:
            raise Stale(409, "A later pass has taken over.")
        self.resource = latest

    def _request_of(self, resource: Resource) -> Request:
        expired = resource.is_expired(self.context.clock())
        wanted = frozenset() if resource.deleting or expired else self.context.connections.wanted(resource)
        return Request(resource.uid, resource.generation, resource.spec_json, wanted, expired)
