"""One reconcile's writes to Kubernetes: the finalizer, the targets annotation, the status and the Events.

The tasks at several connections share these objects, so they hold the only locks of a reconcile.
"""

import threading
from collections.abc import Callable, Collection, Iterable

from rolemapper.engine.core import Engine
from rolemapper.engine.reconcile.retry_state import DesiredState, Progress, RetryState
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.status import ManagedStatus
from rolemapper.telemetry.audit import AuditRecord, Cause

_PATCH_TRIES = 5


class ResourceWriter:
    """Patches one resource for as long as it asks for the same thing, whatever happens to its metadata meanwhile."""

    def __init__(self, engine: Engine, resource: ManagedResource, desired: DesiredState, state: RetryState) -> None:
        self.latest = resource  # As it was last read or patched.
        self._engine, self._desired, self._retry_state = engine, desired, state
        self._status_json = resource.status_json
        self._lock = threading.RLock()
        self._refusal: tuple[Reason, str] | None = None  # Each try can take 10 s, so only one target makes one.
        self._is_confirmed = False
        self._is_closed = False

    def is_recorded(self, target: TargetKey) -> bool:
        return self.latest.has_finalizer and target in self.latest.annotated_targets

    def record_before_write(self, target: TargetKey, likely: Iterable[TargetKey]) -> None:
        """Records a target before a first write there. `likely` has others, which can share the patch."""
        with self._lock:
            if self._is_closed:
                self.confirm(target)
            self.record_targets([target], likely)

    def record_targets(self, targets: Collection[TargetKey], likely: Iterable[TargetKey] = ()) -> None:
        """Adds the finalizer, and lists the targets in the annotation, unless both are there. Raises `Failure`."""
        with self._lock:
            if all(map(self.is_recorded, targets)):
                return
            self._refusal = self._refusal or self._add_targets({*targets, *likely})
            if self._refusal:
                reason, cause = self._refusal
                fix = (
                    "Nothing new is written without the finalizer; check the operator's RBAC, and any admission policy."
                )
                raise Failure(reason, f"The finalizer cannot be added. {cause}. {fix}")

    def _add_targets(self, targets: set[TargetKey]) -> tuple[Reason, str] | None:
        """Returns the reason and the cause if the patch fails."""
        try:
            self._patch(
                lambda resource: self._engine.objects.record_targets(resource, resource.known_targets | targets)
            )
        except (Stale, NotFound):
            raise
        except ApiError as error:
            return Reason.UNAUTHORIZED if error.is_refusal else Reason.UNREACHABLE, error.summary
        if not all(map(self.is_recorded, targets)):
            return Reason.UNAUTHORIZED, "The Kubernetes API accepted the patch, but did not store the change"
        return None

    def confirm(self, target: TargetKey) -> None:
        """Raises `Stale` unless the resource still asks for the same thing.

        It comes before any change to Elasticsearch, so that a lagging watch cannot bring back a revoked grant.
        """
        with self._lock:
            if self._is_closed and target not in self._retry_state.running:
                raise Stale(409, "A later reconcile has taken over.")
            cached = self._engine.resources.get(self.latest.key)
            edited = cached is None or (cached.uid, cached.generation) != (self._desired.uid, self._desired.generation)
            if self._is_closed or edited or not self._is_confirmed:
                self._reread()
            if self.latest.is_expired(self._engine.clock.now()) != self._desired.expired:
                raise Stale(409, "The resource has expired.")

    def close(self) -> None:
        """Ends the reconcile's work on Elasticsearch. A task that outlives it must read the resource again first."""
        with self._lock:
            self._is_closed = True

    def forget_targets(self, targets: Collection[TargetKey], *, keep: Collection[TargetKey] = ()) -> None:
        """Takes the targets out of the annotation, and adds `keep`, which the status is about to stop listing."""

        def remaining(resource: ManagedResource) -> frozenset[TargetKey]:
            return resource.annotated_targets.difference(targets).union(keep)

        if remaining(self.latest) != self.latest.annotated_targets:
            self._patch(lambda resource: self._engine.objects.record_targets(resource, remaining(resource)))

    def remove_finalizer(self) -> None:
        self._patch(self._engine.objects.remove_finalizer)

    def write_status(self, status: ManagedStatus) -> None:
        def write(resource: ManagedResource) -> ManagedResource:
            if resource.status_json != self._status_json:
                raise Stale(409, "The status has changed.")
            return self._engine.objects.write_status(resource, status.to_json())

        self._patch(write)

    def _patch(self, patch: Callable[[ManagedResource], ManagedResource]) -> None:
        """Makes a patch, and makes it again if it was refused only because the metadata has changed."""
        with self._lock:
            for tries in range(1, _PATCH_TRIES + 1):
                try:
                    self.latest, self._is_confirmed = self._engine.resources.write(self.latest, patch), True
                    return
                except Stale:
                    refused = self.latest.version
                    self._reread()
                    if tries == _PATCH_TRIES or self.latest.version == refused:
                        raise

    def _reread(self) -> None:
        latest = self._engine.resources.reread(self.latest.key, self._engine.objects.get)
        if latest is None or DesiredState.of(self._engine, latest) != self._desired:
            raise Stale(409, "The resource has changed.")
        self.latest, self._is_confirmed = latest, True


class EventBatch:
    """Holds a reconcile's changes until it ends, so that the same change on a hundred connections makes one Event."""

    def __init__(self, engine: Engine, resource: ManagedResource, progress: Progress) -> None:
        self._engine, self._resource, self._progress = engine, resource, progress
        self._records: list[AuditRecord] = []
        self._lock = threading.RLock()
        self._is_closed = False

    def add(self, record: AuditRecord) -> None:
        with self._lock:
            self._records.append(record)
            self._progress.announced_expiry |= record.cause is Cause.EXPIRED
            if self._is_closed:
                self.close()

    def close(self) -> None:
        """Records the Events. From now on, each further change gets its Event at once."""
        with self._lock:
            records, self._records, self._is_closed = self._records, [], True
            self._engine.audit.announce(self._resource, records)
