"""Wires together the parts that each kind has for itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rolemapper.clock import Clock, Timings
from rolemapper.connections.registry import Registry
from rolemapper.engine.admission import Admission
from rolemapper.engine.core import Engine
from rolemapper.engine.kind import ManagedKind
from rolemapper.kube.cache import Cache, ResourceCache
from rolemapper.kube.events import Events
from rolemapper.kube.objects import Objects
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.runtime.informer.resync import MissedChange, Resync
from rolemapper.runtime.leadership import Leadership
from rolemapper.runtime.workers import Workers
from rolemapper.settings import OperatorSettings
from rolemapper.telemetry.audit import AuditTrail
from rolemapper.telemetry.metrics import KindMetrics, ProcessMetrics
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Priority
from rolemapper.workqueue.scheduler import Scheduler


@dataclass(frozen=True)
class Shared:
    """The parts that the controllers of all kinds share."""

    settings: OperatorSettings
    objects: Objects
    connections: Cache[ConnectionResource]
    leadership: Leadership
    events: Events
    metrics: ProcessMetrics
    clock: Clock
    timings: Timings


class Controller:
    """Runs one kind. It has its own cache, work queue and resync, so a kind that fails holds up no other.

    The operator cannot start without the `required` kind, whose resync also lists the connections. Any other kind may
    lack its CRD or its RBAC, and is picked up when they appear.
    """

    def __init__(self, kind: ManagedKind, shared: Shared, *, required: bool) -> None:
        settings, clock, timings = shared.settings, shared.clock, shared.timings
        self._leadership = shared.leadership
        resources = ResourceCache(kind.resource_type, self._resource_changed, clock)
        connections = shared.connections.all if required else list
        metrics = KindMetrics(shared.metrics, kind.resource_type, resources.all, connections, clock)
        metrics.edit_waiting.set_function(resources.longest_unreported_edit)
        self.engine = Engine(
            kind,
            settings.owner,
            shared.objects,
            resources,
            Registry(settings.owner, shared.connections),
            AuditTrail(shared.events, metrics),
            metrics,
            Scheduler(clock),
            self._enqueue,
            clock,
            timings,
        )
        self.workers = Workers(self.engine, self.is_active)
        metrics.queue_depth.set_function(self.workers.queue_depth)
        self.caches: Sequence[Cache[Any]] = (shared.connections, resources) if required else (resources,)
        self.resync = Resync(
            shared.objects,
            self.caches,
            settings.namespaces,
            metrics,
            settings.sweep_seconds,
            self.workers.enqueue_all,
            clock,
            timings,
            optional=not required,
        )

    def is_active(self) -> bool:
        """Whether it may reconcile and sweep. That needs the Lease, and a first listing of the resources."""
        return self._leadership.leading and self.resync.synced.is_set()

    def admission(self) -> Admission:
        return Admission(self.engine, has_cache=self.resync.synced.is_set(), is_leader=self.is_active())

    def start(self, on_missed: Callable[[MissedChange], None]) -> None:
        """Starts its threads. `on_missed` is called when the watch has failed to deliver a change."""
        threads.start("resync", lambda: self._run_resync(on_missed))
        threads.start("timers", self.engine.scheduler.run_timers)
        if self.engine.kind.resource_type.can_expire:
            threads.start("expiries", self.workers.timers.run)

    def begin(self) -> None:
        """Queues all of its work. Nothing is queued while it is not active, so call this when it may have become so."""
        for connection in self.engine.connections.all():
            connection.wake()
        self.workers.enqueue_all()

    def _run_resync(self, on_missed: Callable[[MissedChange], None]) -> None:
        while True:
            was_synced = self.resync.synced.is_set()
            for missed in self.resync.run_due():
                on_missed(missed)
            if self.is_active() and not was_synced:
                self.begin()
            self.resync.wait()

    # The cache and the engine are built before the workers, and reach them through these methods.

    def _resource_changed(self, old: ManagedResource | None, new: ManagedResource | None) -> None:
        self.workers.resource_changed(old, new)

    def _enqueue(self, resource: ManagedResource, priority: Priority) -> None:
        self.workers.enqueue(resource, priority)
