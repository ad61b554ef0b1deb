"""Decides which resources to reconcile when, and runs the reconciles."""

import logging
import random
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

from rolemapper.engine.core import Engine
from rolemapper.engine.reconcile.reconciler import Reconciler, ReconcileResult
from rolemapper.kinds.rolemapping.expiry.marker_expiry import MarkerExpiry
from rolemapper.kinds.rolemapping.expiry.timers import ExpiryTimers
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.kube.lease import NotLeader
from rolemapper.models.names import Key
from rolemapper.models.resource import ManagedResource
from rolemapper.runtime import heap
from rolemapper.telemetry.logs import Throttle
from rolemapper.workqueue.jobs import WORKERS_PER_PARTITION, Job, Partition, Priority, Tier

log = logging.getLogger(__name__)

# A reconcile holds about ten copies of its resource, so few of this size may run at once.
_LARGE_BYTES, _LARGE_WORKERS = 64 * 1024, 2
# A resource that no connection serves needs only a status. Anyone may make those, so they get few workers.
_UNSERVED_WORKERS = 4
_RECONCILE = "reconcile"
# A resource that keeps failing takes turns with the new ones, so that it holds up no edit and is not starved either.
_FAILED = Priority.NEW


class _Behind(NamedTuple):
    """The subject of a partition in which resources wait for one lagging connection."""

    connection: str
    waits_for_refresh: bool


class Workers:
    """Turns changes and retries into jobs for the scheduler, and runs them. A job's key is its resource's."""

    def __init__(self, engine: Engine, is_active: Callable[[], bool]) -> None:
        self._engine, self._scheduler, self._is_active = engine, engine.scheduler, is_active
        self.timers = ExpiryTimers(engine, is_active, self._enqueue_due)
        self._reconciler = Reconciler(self._engine)
        self._marker_expiry = MarkerExpiry(engine, self._reconciler.is_running, self.timers.seconds_due)
        self._throttle = Throttle(engine.clock)

    def queue_depth(self) -> int:
        return len({job.key for job in self._scheduler.jobs() if isinstance(job.key, Key)})

    def is_busy(self) -> bool:
        """Whether there is any work but the retries of jobs that keep failing."""
        jobs = self._scheduler.jobs(running=True)
        return any(isinstance(job.key, Key) and job.priority is not Priority.RETRY for job in jobs)

    def enqueue(self, resource: ManagedResource, priority: Priority) -> None:
        waiting = self._scheduler.waiting_job(resource.key, priority.tier)
        if waiting and waiting.partition.purpose == _RECONCILE:  # Finding the partition goes through all connections.
            self._scheduler.enqueue(replace(waiting, priority=priority), move=False)
        else:
            self._add_job(resource, priority)

    def enqueue_all(self) -> None:
        priorities = {
            resource.key: self._engine.priority_with_selector(resource) for resource in self._engine.resources.all()
        }
        for key in sorted(priorities, key=priorities.__getitem__):  # Workers start on the first jobs at once.
            if resource := self._engine.resources.get(key):
                self.enqueue(resource, priorities[key])

    def resource_changed(self, old: ManagedResource | None, new: ManagedResource | None) -> None:
        if new and old and _spec_version(new) == _spec_version(old):
            # Only its metadata or its status has changed.
            self._add_job(new, max(self._engine.priority(new), Priority.EDIT))
        elif new:
            self._scheduler.reset_backoff(new.key)
            self._add_job(new, self._engine.priority(new, old))
        if old and (not new or new.uid != old.uid):
            self._reconciler.forget(old)
        if old and not (new and (new.uid, new.generation) == (old.uid, old.generation)):
            self._engine.enqueue_concerned(old.target_names, but=old.key)
        if old:
            self._notify_deleting_connections()

    def _add_job(self, resource: ManagedResource, priority: Priority) -> None:
        if self._is_active():  # A new leader begins by queueing every resource.
            self._scheduler.enqueue(self._job(resource, priority))

    def _job(self, resource: ManagedResource, priority: Priority) -> Job:
        """Returns the job. Its partition goes by the connections that serve the namespace, so nobody can invent one."""
        connections, namespace = self._engine.connections, resource.key.namespace
        involved = filter(None, map(connections.by_name.get, connections.involved(resource)))
        names = frozenset(connection.name for connection in involved if connection.tenancy.serves(namespace))
        if resource.full_size > _LARGE_BYTES:
            partition = Partition(_RECONCILE, names, _LARGE_WORKERS)
        else:
            workers = WORKERS_PER_PARTITION if names else _UNSERVED_WORKERS
            partition = Partition(_RECONCILE, (names, resource.refresh == "wait_for"), workers)
        return Job(resource.key, self._work, partition, namespace, priority)

    def _enqueue_due(self, key: Key, priority: Priority) -> None:
        if resource := self._engine.resources.get(key):
            self.enqueue(resource, priority)
        elif self._is_active():
            self._scheduler.enqueue(Job(key, self._work, Partition(_RECONCILE, None), key.namespace, priority))

    def _notify_deleting_connections(self) -> None:
        """Wakes the connections that are being deleted, since one may have been waiting for a resource to go."""
        connections = self._engine.connections
        for item in connections.resources.all():
            if item.deleting and (connection := connections.by_name.get(str(item.key))):
                connection.wake()

    def _work(self, job: Job) -> bool:
        key, outcomes = cast(Key, job.key), []

        def reconcile(resource: ManagedResource) -> bool:
            outcomes.append(self._run(job, resource))
            return outcomes[-1] != "superseded"

        if not self._is_active():
            return True
        if due := self.timers.due_markers(key):
            if (grace := self._marker_expiry.run(key, due, reconcile)) is not None:
                self._retry_after(job, grace)
        elif resource := self._engine.resources.get(key):
            reconcile(resource)
        return "error" not in outcomes

    def _run(self, job: Job, resource: ManagedResource) -> str:
        """Runs one reconcile, and returns its outcome as the metric names it."""
        key = resource.key
        with self._engine.metrics.reconcile_seconds.time():
            try:
                outcome = self._reconcile(job, resource)
            except NotLeader:
                outcome = "superseded"
                self._retry_after(job, 1)
            except ApiError as error:
                outcome = "error"
                self._after_api_error(job, resource, error)
            except Exception:
                outcome = "error"
                log.exception("The reconcile failed unexpectedly.", extra={"fields": {"resource": str(key)}})
        heap.handled(resource.full_size)
        self._engine.metrics.reconciles.labels(outcome).inc()
        if self._engine.resources.get(key) is not resource:  # The cache does not announce the operator's writes.
            self._notify_deleting_connections()
        return outcome

    def _reconcile(self, job: Job, resource: ManagedResource) -> str:
        subject = job.partition.subject
        catching_up = subject.connection if isinstance(subject, _Behind) else None
        try:
            result = self._reconciler.reconcile(resource, job.priority, catching_up)
        except (Stale, NotFound):
            latest = self._engine.resources.reread(resource.key, self._engine.objects.get)
            # If the resource has changed, the cache queues it. This retry covers a refusal with another cause.
            self._retry_after(job, 1 if latest and latest.version == resource.version else 0)
            return "superseded"
        self._follow_up(job, result)
        if result.ready:
            return "ready"
        return "not_ready" if result.reported else "continued"

    def _follow_up(self, job: Job, result: ReconcileResult) -> None:
        if result.retry_in is not None:
            self._retry_after(job, result.retry_in, _FAILED if result.failed else Priority.FOLLOW_UP)
        if result.reported or not (resource := self._engine.resources.get(cast(Key, job.key))):
            return
        if result.lagging:
            workers = _LARGE_WORKERS if resource.full_size > _LARGE_BYTES else WORKERS_PER_PARTITION
            partition = Partition("catch up", _Behind(result.lagging, resource.refresh == "wait_for"), workers)
            self._scheduler.enqueue(replace(job, partition=partition), move=False)
        elif result.failed and job.priority is Priority.REVOCATION_RETRY:
            self.enqueue(resource, _FAILED)
        elif job.priority.tier is not Tier.ORDINARY:
            self.enqueue(resource, Priority.FOLLOW_UP if job.priority.tier is Tier.EXPIRY else Priority.EDIT)

    def _retry_after(self, job: Job, seconds: float, priority: Priority = Priority.FOLLOW_UP) -> None:
        """Queues the job again later. A revocation stays a revocation, whatever `priority` says."""
        if resource := self._engine.resources.get(cast(Key, job.key)):
            if min(job.priority, self._engine.priority_with_selector(resource)).tier is not Tier.ORDINARY:
                priority = Priority.REVOCATION_RETRY
            self._scheduler.enqueue_after(self._job(resource, priority), seconds)

    def _after_api_error(self, job: Job, resource: ManagedResource, error: ApiError) -> None:
        if self._throttle.allows(error.status):
            log.warning("%s", error, extra={"fields": {"resource": str(resource.key)}})
        if error.status and job.priority is not job.priority.after_failure:
            self._engine.audit.reconcile_failed(resource, error.summary)
        if not 400 <= error.status < 500 or error.status in (401, 429):
            # The next resource may fare no better, so this worker rests instead of running through them all.
            self._engine.clock.sleep(random.uniform(0.5, 1.5))


def _spec_version(resource: ManagedResource) -> tuple[str, int, str, bool]:
    return resource.uid, resource.generation, resource.spec_json, resource.deleting
