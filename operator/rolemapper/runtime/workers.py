"""Decides which resources to reconcile when, and runs the reconciles."""

import logging
import random
import time
from collections.abc import Hashable

from rolemapper.controllers.context import Context
from rolemapper.controllers.priority import Priority, priority_of
from rolemapper.controllers.rolemapping.reconciler import Reconciler
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.models.names import Key
from rolemapper.models.resource import Resource
from rolemapper.runtime import heap
from rolemapper.runtime.expiries import Expiries
from rolemapper.runtime.leadership import Leadership, NotLeader
from rolemapper.runtime.markers import MarkerWork
from rolemapper.runtime.queue import Narrow, Timers, WorkQueue
from rolemapper.telemetry.logs import Throttle

log = logging.getLogger(__name__)

_AFTER_REFUSAL_SECONDS = 10
# A reconcile holds about ten copies of its resource, so few of this size may run at once.
_BULKY_BYTES, _BULKY_WORKERS = 64 * 1024, 2


class Workers:
    def __init__(self, context: Context, leadership: Leadership) -> None:
        self._context = context
        self.queue = WorkQueue(self._work)
        self.timers = Timers(self._retry)
        self.expiries = Expiries(context, leadership, self._wake_due)
        self._reconciler = Reconciler(self._context)
        self._marker_work = MarkerWork(context, self._pass, self._reconciler.is_at_work, self.timers.set)
        self._leadership = leadership
        self._throttle = Throttle()

    def wake(self, resource: Resource, priority: Priority) -> None:
        if not self.queue.hurry(resource.key, priority):  # Finding its lane goes through all of its connections.
            self._enqueue(resource, priority)

    def _enqueue(self, resource: Resource, priority: Priority) -> None:
        if self._leadership.leading:  # A new term starts by waking everything.
            self.queue.add(resource.key, self._lane(resource), priority)

    def _lane(self, resource: Resource) -> Hashable:
        """Only the connections that serve its namespace count, so that a stranger cannot make lanes at will."""
        connections, namespace = self._context.connections, resource.key.namespace
        involved = filter(None, map(connections.by_name.get, connections.involved(resource)))
        names = frozenset(connection.name for connection in involved if connection.tenancy.serves(namespace))
        return (
            Narrow(names, _BULKY_WORKERS) if resource.bulk > _BULKY_BYTES else (names, resource.refresh == "wait_for")
        )

    def wake_all(self) -> None:
        for resource in sorted(self._context.resources.all(), key=priority_of):  # Workers start at the first.
            self.wake(resource, priority_of(resource))

    def _wake_due(self, key: Key, priority: Priority) -> None:
        if resource := self._context.resources.get(key):
            self.wake(resource, priority)
        elif self._leadership.leading:
            self.queue.add(key, (frozenset(target.connection for target in self.expiries.marked(key)), False), priority)

    def resource_changed(self, old: Resource | None, new: Resource | None) -> None:
        if new:
            self._enqueue(new, priority_of(new, old))
        if old and (not new or new.uid != old.uid):
            self._reconciler.forget(old)
        if old and not (new and (new.uid, new.generation) == (old.uid, old.generation)):
            self._context.wake_concerned(old.mapping_names, but=old.key)
        if old:
            self._nudge_deleting_connections()

    def _nudge_deleting_connections(self) -> None:
        """One may have been waiting for a resource to let go of it."""
        connections = self._context.connections
        for item in connections.resources.all():
            if item.deleting and (connection := connections.by_name.get(str(item.key))):
                connection.attention.set()

    def _retry(self, key: Key) -> None:
        if resource := self._context.resources.get(key):
            self.wake(resource, min(priority_of(resource), Priority.DRIFT))

    def _work(self, key: Key) -> None:
        if not self._leadership.leading:
            return
        if marked := self.expiries.marked(key):
            self._marker_work.run(key, marked)
        elif resource := self._context.resources.get(key):
            self._pass(resource)

    def _pass(self, resource: Resource) -> str:
        key = resource.key
        with self._context.metrics.reconcile_seconds.time():
            try:
                outcome, retry_in = self._reconcile(resource)
            except NotLeader:
                outcome, retry_in = "superseded", 1
            except ApiError as error:
                outcome, retry_in = "error", self._after_api_error(key, error)
            except Exception:
                log.exception("The reconcile failed unexpectedly.", extra={"fields": {"resource": str(key)}})
                outcome, retry_in = "error", _AFTER_REFUSAL_SECONDS
        heap.handled(resource.bulk)
        self._context.metrics.reconciles.labels(outcome).inc()
        if self._context.resources.get(key) is not resource:  # The cache does not announce our own writes.
            self._nudge_deleting_connections()
        if retry_in is not None:
            self.timers.set(key, retry_in)
        return outcome

    def _reconcile(self, resource: Resource) -> tuple[str, float | None]:
        try:
            result = self._reconciler.reconcile(resource)
        except (Stale, NotFound):
            latest = self._context.resources.reread(resource.key, self._context.objects.get)
            # If it has changed, that wakes it. This retry is for when the refusal had some other cause.
            return "superseded", 1 if latest and latest.version == resource.version else 0
        return "ready" if result.ready else "not_ready", result.retry_in

    def _after_api_error(self, key: Key, error: ApiError) -> float:
        if self._throttle.allows(error.status):
            log.warning("%s", error, extra={"fields": {"resource": str(key)}})
        if 400 <= error.status < 500 and error.status not in (401, 429):
            return _AFTER_REFUSAL_SECONDS
        # The next resource would fare no better, so this worker rests instead of running through them all.
        time.sleep(random.uniform(0.5, 1.5))
        return random.uniform(0, 2)
