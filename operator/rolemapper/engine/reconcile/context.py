"""One reconcile of one resource: what the resource asked for when it began, and its writes to Kubernetes."""

import threading
import time
from collections.abc import Callable, Collection, Iterable

from rolemapper.engine.core import Engine
from rolemapper.engine.reconcile.retry_state import DesiredState, RetryState
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.status import ManagedStatus
from rolemapper.policy.decision import Lifecycle
from rolemapper.telemetry.audit import AuditRecord, Cause
from rolemapper.workqueue.jobs import Priority

_PATCH_TRIES = 5


class ReconcileContext:
    """The state of one reconcile. It stays valid while the resource asks for the same, whatever its metadata does."""

    def __init__(
        self,
        context: Engine,
        resource: ManagedResource,
        retry_state: RetryState,
        priority: Priority,
        catching_up: str | None,
    ) -> None:
        """`catching_up` is the lagging connection behind which the resource was queued, if any."""
        self.context, self.resource, self.retry_state = context, resource, retry_state
        self.priority, self.catching_up = priority, catching_up
        self.key = resource.key
        self.previous = resource.status()
        self.reported = {entry.key: entry for entry in self.previous.targets}
        self.request = self._request_of(resource)
        self.wanted, self.expired = self.request.wanted, self.request.expired
        self.lifecycle = Lifecycle(self.expired, resource.deleting, resource.retain, resource.suspended)
        self.progress = retry_state.progress_with(self.request)
        self.began = time.monotonic()
        self.lagging: dict[str, float] = {}  # The connections that were not waited for, and how slow each is.
        self.likely_targets: Callable[[], Iterable[TargetKey]] = tuple  # Recorded along with the first, in one patch.
        self._changes: list[AuditRecord] = []
        self._lock = threading.RLock()  # With several connections, their threads share this.
        self._status_json = resource.status_json
        self._refusal: tuple[Reason, str] | None = None  # Each try can take 10 s, so only one target makes one.
        self._current = False
        self._over = False

    def is_recorded(self, target: TargetKey) -> bool:
        return self.resource.has_finalizer and target in self.resource.annotated_targets

    def note(self, target: TargetKey) -> None:
        """Records the target before a first write there, so that a crash in between forgets nothing."""
        with self._lock:
            if self._over:
                self.confirm(target)
            self.record_targets([target])

    def record_targets(self, targets: Collection[TargetKey]) -> None:
        """Adds the finalizer, and lists the targets in the annotation, unless both are there. Raises `Failure`."""
        with self._lock:
            if all(map(self.is_recorded, targets)):
                return
            self._refusal = self._refusal or self._add_targets({*targets, *self.likely_targets()})
            if self._refusal:
                reason, cause = self._refusal
                fix = "Nothing new is written without it; check the operator's RBAC, and any admission policy."
                raise Failure(reason, f"The finalizer cannot be added. {cause}. {fix}")

    def _add_targets(self, targets: set[TargetKey]) -> tuple[Reason, str] | None:
        """Returns the reason and the cause if that fails."""
        try:
            self._write(lambda resource: self.context.objects.note(resource, resource.known_targets | targets))
        except (Stale, NotFound):
            raise
        except ApiError as error:
            return Reason.UNAUTHORIZED if error.is_refusal else Reason.UNREACHABLE, error.summary
        if not all(map(self.is_recorded, targets)):
            return Reason.UNAUTHORIZED, "The Kubernetes API accepted the patch, but did not keep it"
        return None

    def confirm(self, target: TargetKey) -> None:
        """Comes before any change to Elasticsearch: a lagging watch must not bring back a grant that was revoked."""
        with self._lock:
            if self._over and target not in self.retry_state.unfinished:
                raise Stale(409, "A later reconcile has taken over.")
            cached = self.context.resources.get(self.key)
            edited = cached is None or (cached.uid, cached.generation) != (self.request.uid, self.request.generation)
            if self._over or edited or not self._current:
                self._reread()
            if self.resource.is_expired(self.context.clock()) != self.expired:
                raise Stale(409, "The resource has expired.")

    def announce(self, change: AuditRecord) -> None:
        """The changes wait for the reconcile's end, so that the same on a hundred connections makes one Event."""
        with self._lock:
            self._changes.append(change)
            self.progress.announced_expiry |= change.cause is Cause.EXPIRED
            if self._over:
                self.finish()

    def finish(self) -> None:
        """From here on, a thread that is still waiting for a slow connection must ask before it changes anything."""
        with self._lock:
            changes, self._changes, self._over = self._changes, [], True
            self.context.audit.announce(self.resource, changes)
            if not self.retry_state.unfinished:  # It is a cycle, which would keep a large spec until a collection.
                self.likely_targets = tuple

    def forget(self, targets: Collection[TargetKey], *, keep: Collection[TargetKey] = ()) -> None:
        """Takes the targets out of the annotation. `keep` has those that the status is about to stop listing."""

        def remaining(resource: ManagedResource) -> frozenset[TargetKey]:
            return resource.annotated_targets.difference(targets).union(keep)

        if remaining(self.resource) != self.resource.annotated_targets:
            self._write(lambda resource: self.context.objects.note(resource, remaining(resource)))

    def release(self) -> None:
        self._write(self.context.objects.release)

    def report(self, status: ManagedStatus, *, wrote: bool) -> None:
        def write_status(resource: ManagedResource) -> ManagedResource:
            if resource.status_json != self._status_json:
                raise Stale(409, "The status has changed.")
            return self.context.objects.write_status(resource, status.to_json())

        if status != self.previous:
            self._write(write_status)
            announced = wrote or self.progress.announced_expiry
            self.context.audit.status_changed(self.resource, self.previous, status, announced=announced)

    def _write(self, patch: Callable[[ManagedResource], ManagedResource]) -> None:
        """Each patch names the version that it was made from. If only the metadata has changed, it is made again."""
        with self._lock:
            for tries in range(1, _PATCH_TRIES + 1):
                try:
                    self.resource, self._current = self.context.resources.write(self.resource, patch), True
                    return
                except Stale:
                    refused = self.resource.version
                    self._reread()
                    if tries == _PATCH_TRIES or self.resource.version == refused:
                        raise

    def _reread(self) -> None:
        latest = self.context.resources.reread(self.key, self.context.objects.get)
        if latest is None or self._request_of(latest) != self.request:
            raise Stale(409, "The resource has changed.")
        self.resource, self._current = latest, True

    def _request_of(self, resource: ManagedResource) -> DesiredState:
        expired = resource.is_expired(self.context.clock())
        wanted = frozenset() if resource.deleting or expired else self.context.connections.wanted(resource)
        return DesiredState(resource.uid, resource.generation, resource.spec_json, wanted, expired)
