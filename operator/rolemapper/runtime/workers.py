"""Decides which resources to reconcile when, and runs the reconciles."""

import logging
import random
import time
from dataclasses import replace
from typing import NamedTuple, cast

from rolemapper.engine.core import Engine
from rolemapper.engine.priority import priority_of
from rolemapper.engine.reconcile.reconciler import Reconciler, ReconcileResult
from rolemapper.kinds.rolemapping.expiry.timers import ExpiryTimers
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.models.names import Key
from rolemapper.models.resource import ManagedResource
from rolemapper.runtime import heap
from rolemapper.runtime.leadership import Leadership, NotLeader
from rolemapper.runtime.markers import MarkerWork
from rolemapper.telemetry.logs import Throttle
from rolemapper.workqueue.jobs import WORKERS_PER_PARTITION, Job, Partition, Priority, Tier

log = logging.getLogger(__name__)

# A reconcile holds about ten copies of its resource, so few of this size may run at once.
_BULKY_BYTES, _BULKY_WORKERS = 64 * 1024, 2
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
    """Turns changes, wake-ups and retries into jobs for the scheduler. A job's key is its resource's."""

    def __init__(self, context: Engine, leadership: Leadership) -> None:
        self._context, self._scheduler, self._leadership = context, context.scheduler, leadership
        self.expiries = ExpiryTimers(context, leadership, self._wake_due)
        self._reconciler = Reconciler(self._context)
        self._marker_work = MarkerWork(context, self._reconciler.is_at_work, self.expiries.seconds_held)
        self._throttle = Throttle()

    def queue_depth(self) -> int:
        return len({job.key for job in self._scheduler.jobs() if isinstance(job.key, Key)})

    def is_busy(self) -> bool:
        """Whether there is any work but the retries of jobs that keep failing."""
        jobs = self._scheduler.jobs(running=True)
        return any(isinstance(job.key, Key) and job.priority is not Priority.RETRY for job in jobs)

    def wake(self, resource: ManagedResource, priority: Priority) -> None:
        waiting = self._scheduler.waiting_job(resource.key, priority.tier)
        if waiting and waiting.partition.purpose == _RECONCILE:  # Finding the partition goes through all connections.
            self._scheduler.enqueue(replace(waiting, priority=priority), move=False)
        else:
            self._enqueue(resource, priority)

    def enqueue_all(self) -> None:
        urgency = {resource.key: self._context.priority_of(resource) for resource in self._context.resources.all()}
        for key in sorted(urgency, key=urgency.__getitem__):  # Workers start at the first.
            if resource := self._context.resources.get(key):
                self.wake(resource, urgency[key])

    def resource_changed(self, old: ManagedResource | None, new: ManagedResource | None) -> None:
        if new and old and _request(new) == _request(old):
            self._enqueue(new, max(priority_of(new), Priority.EDIT))  # Only its metadata or its status has changed.
        elif new:
            self._scheduler.reset_backoff(new.key)
            self._enqueue(new, priority_of(new, old))
        if old and (not new or new.uid != old.uid):
            self._reconciler.forget(old)
        if old and not (new and (new.uid, new.generation) == (old.uid, old.generation)):
            self._context.enqueue_concerned(old.target_names, but=old.key)
        if old:
            self._nudge_deleting_connections()

    def _enqueue(self, resource: ManagedResource, priority: Priority) -> None:
        if self._leadership.leading:  # A new term starts by waking everything.
            self._scheduler.enqueue(self._job(resource, priority))

    def _job(self, resource: ManagedResource, priority: Priority) -> Job:
        """Only the connections that serve its namespace count, so that others cannot make partitions at will."""
        connections, namespace = self._context.connections, resource.key.namespace
        involved = filter(None, map(connections.by_name.get, connections.involved(resource)))
        names = frozenset(connection.name for connection in involved if connection.tenancy.serves(namespace))
        if resource.full_size > _BULKY_BYTES:
            partition = Partition(_RECONCILE, names, _BULKY_WORKERS)
        else:
            workers = WORKERS_PER_PARTITION if names else _UNSERVED_WORKERS
            partition = Partition(_RECONCILE, (names, resource.refresh == "wait_for"), workers)
        return Job(resource.key, self._work, partition, namespace, priority)

    def _wake_due(self, key: Key, priority: Priority) -> None:
        if resource := self._context.resources.get(key):
            self.wake(resource, priority)
        elif self._leadership.leading:
            self._scheduler.enqueue(Job(key, self._work, Partition(_RECONCILE, None), key.namespace, priority))

    def _nudge_deleting_connections(self) -> None:
        """One may have been waiting for a resource to let go of it."""
        connections = self._context.connections
        for item in connections.resources.all():
            if item.deleting and (connection := connections.by_name.get(str(item.key))):
                connection.attention.set()

    def _work(self, job: Job) -> bool:
        key, outcomes = cast(Key, job.key), []

        def reconcile(resource: ManagedResource) -> str:
            outcomes.append(self._run(job, resource))
            return outcomes[-1]

        if not self._leadership.leading:
            return True
        if marked := self.expiries.marked(key):
            if (grace := self._marker_work.run(key, marked, reconcile)) is not None:
                self._retry_after(job, grace)
        elif resource := self._context.resources.get(key):
            reconcile(resource)
        return "error" not in outcomes

    def _run(self, job: Job, resource: ManagedResource) -> str:
        """Runs one reconcile, and returns its outcome as the metric names it."""
        key = resource.key
        with self._context.metrics.reconcile_seconds.time():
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
        self._context.metrics.reconciles.labels(outcome).inc()
        if self._context.resources.get(key) is not resource:  # The cache does not announce our own writes.
            self._nudge_deleting_connections()
        return outcome

    def _reconcile(self, job: Job, resource: ManagedResource) -> str:
        subject = job.partition.subject
        catching_up = subject.connection if isinstance(subject, _Behind) else None
        try:
            result = self._reconciler.reconcile(resource, job.priority, catching_up)
        except (Stale, NotFound):
            latest = self._context.resources.reread(resource.key, self._context.objects.get)
            # If it has changed, that wakes it. This retry is for when the refusal had some other cause.
            self._retry_after(job, 1 if latest and latest.version == resource.version else 0)
            return "superseded"
        self._follow_up(job, result)
        return "ready" if result.ready else "not_ready" if result.reported else "continued"

    def _follow_up(self, job: Job, result: ReconcileResult) -> None:
        if result.retry_in is not None:
            self._retry_after(job, result.retry_in, _FAILED if result.failed else Priority.DRIFT)
        if result.reported or not (resource := self._context.resources.get(cast(Key, job.key))):
            return
        if result.lagging:
            workers = _BULKY_WORKERS if resource.full_size > _BULKY_BYTES else WORKERS_PER_PARTITION
            partition = Partition("catch up", _Behind(result.lagging, resource.refresh == "wait_for"), workers)
            self._scheduler.enqueue(replace(job, partition=partition), move=False)
        elif result.failed and job.priority is Priority.REVOCATION_RETRY:
            self.wake(resource, _FAILED)
        elif job.priority.tier is not Tier.ORDINARY:
            self.wake(resource, Priority.DRIFT if job.priority.tier is Tier.EXPIRY else Priority.EDIT)

    def _retry_after(self, job: Job, seconds: float, priority: Priority = Priority.DRIFT) -> None:
        """A revocation stays one, whatever `priority` says."""
        if resource := self._context.resources.get(cast(Key, job.key)):
            if min(job.priority, self._context.priority_of(resource)).tier is not Tier.ORDINARY:
                priority = Priority.REVOCATION_RETRY
            self._scheduler.enqueue_after(self._job(resource, priority), seconds)

    def _after_api_error(self, job: Job, resource: ManagedResource, error: ApiError) -> None:
        if self._throttle.allows(error.status):
            log.warning("%s", error, extra={"fields": {"resource": str(resource.key)}})
        if error.status and job.priority is not job.priority.after_failure:
            self._context.audit.reconcile_failed(resource, error.summary)
        if not 400 <= error.status < 500 or error.status in (401, 429):
            # The next resource may fare no better, so this worker rests instead of running through them all.
            time.sleep(random.uniform(0.5, 1.5))


def _request(resource: ManagedResource) -> tuple[str, int, str, bool]:
    return resource.uid, resource.generation, resource.spec_json, resource.deleting
