"""Wires the parts together, runs them, and stops them."""

import logging
import signal
import socket
import threading
import uuid
from functools import partial

from rolemapper import __version__
from rolemapper.clock import DEFAULT_TIMINGS, REAL_CLOCK, Clock, Timings
from rolemapper.connections.registry import Registry, configure_default
from rolemapper.elasticsearch import endpoint
from rolemapper.engine.admission import Admission
from rolemapper.engine.core import Engine
from rolemapper.kinds.rolemapping.kind import RoleMappingKind
from rolemapper.kube.api import Api
from rolemapper.kube.auth.kubeconfig import Source
from rolemapper.kube.cache import ResourceCache
from rolemapper.kube.events import Events
from rolemapper.kube.lease import Lease
from rolemapper.kube.objects import Objects
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.policy.tenancy import Tenancy
from rolemapper.runtime import heap
from rolemapper.runtime.http import probes
from rolemapper.runtime.http.certificate import Certificate
from rolemapper.runtime.http.webhook import Webhook
from rolemapper.runtime.informer.resync import Resync
from rolemapper.runtime.informer.watch import Watch
from rolemapper.runtime.leadership import Leadership
from rolemapper.runtime.sweepers import Sweepers
from rolemapper.runtime.workers import Workers
from rolemapper.settings import ElasticsearchSettings, OperatorSettings
from rolemapper.telemetry import logs
from rolemapper.telemetry.audit import AuditTrail
from rolemapper.telemetry.metrics import Metrics
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Priority
from rolemapper.workqueue.scheduler import Scheduler

log = logging.getLogger(__name__)

_FINISH_SECONDS = 1.5
_RELEASE_SECONDS = 2
_SIGNAL_SECONDS = 0.25


class Operator:
    """The whole process. Creating one raises `SettingsError` for whatever must be fixed before it can start."""

    def __init__(
        self,
        settings: OperatorSettings,
        elasticsearch: ElasticsearchSettings,
        clock: Clock = REAL_CLOCK,
        timings: Timings = DEFAULT_TIMINGS,
    ) -> None:
        endpoint.from_settings(elasticsearch)
        certificate = Certificate.from_settings(settings)
        self._settings, self._elasticsearch = settings, elasticsearch
        self._api = Api(Source(settings.kubeconfig, settings.context), clock)
        identity = f"{socket.gethostname()}_{uuid.uuid4().hex[:8]}"
        lease = Lease(self._api, settings.lease_name, identity, clock, timings) if settings.leader_elect else None
        self._leadership = Leadership(lease, clock, timings)
        self._events = Events(self._api, clock)

        kind, self._scheduler = RoleMappingKind(), Scheduler(clock)
        resources = ResourceCache(kind.resource_type, self._resource_changed, clock)
        self._connections = Registry(settings.owner, self._connection_changed)
        objects = Objects(self._api, self._leadership.check)
        metrics = Metrics(resources.all, self._connections.resources.all, clock)
        audit = AuditTrail(self._events, metrics)
        engine = Engine(
            kind,
            settings.owner,
            objects,
            resources,
            self._connections,
            audit,
            metrics,
            self._scheduler,
            self._enqueue,
            clock,
            timings,
        )
        self._workers = Workers(engine, self._leadership)
        self._sweepers = Sweepers(engine, self._leadership, settings.sweep_seconds)
        metrics.leader.set_function(lambda: self._leadership.leading)
        metrics.queue_depth.set_function(self._workers.queue_depth)
        metrics.edit_waiting.set_function(resources.longest_unreported_edit)

        caches, namespaces = (self._connections.resources, resources), settings.namespaces
        self._resync = Resync(
            objects, caches, namespaces, metrics, settings.sweep_seconds, self._workers.enqueue_all, clock, timings
        )
        self._watch = Watch(
            self._api, caches, namespaces, self._resync.request, metrics.watch_restarts.inc, clock, timings
        )
        self._resync.check_access()
        self._server = probes.listen(
            settings.listen, {"/healthz": threads.error, "/readyz": self._readiness_error}, metrics.registry
        )
        self._webhook = None
        if settings.webhook_listen and certificate:
            admission, types = partial(self._admission, engine), (resources.type, ConnectionResource)
            self._webhook = Webhook(settings.webhook_listen, certificate, admission, metrics, types, clock)

    def run(self) -> None:
        """Runs until SIGTERM or SIGINT. Calls that hang may still be running then, so the caller ends the process."""
        settings, stop = self._settings, threading.Event()

        def on_signal(*_: object) -> None:
            if not self._leadership.leading:  # A replica that is stopping must not take the Lease.
                self._leadership.resign()
            stop.set()

        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, on_signal)
        heap.tune_gc()
        logs.configure(settings.log_format, settings.log_level)
        self._log_start()
        if self._elasticsearch.urls:
            tenancy = Tenancy(DEFAULT_CONNECTION, self._api.namespace, settings.tenants)
            self._sweepers.open(configure_default(self._elasticsearch, tenancy))
        threads.start("watch", self._watch.run)
        threads.start("resync", self._run_resync)
        threads.start("probes", self._server.serve_forever)
        if self._webhook:
            threads.start("webhook", self._webhook.serve_forever)
        threads.start("timers", self._scheduler.run_timers)
        threads.start("expiries", self._workers.timers.run)
        threads.start("events", lambda: self._events.run(self._workers.is_busy))
        threads.start("leadership", self._lead)
        # A signal may reach any thread, but its handler runs only in this one, which nothing else would wake.
        while not stop.wait(_SIGNAL_SECONDS):
            pass
        self._stop()

    def _log_start(self) -> None:
        profile = self._api.auth.profile
        fields = {
            "server": self._api.server,
            "context": profile.context or "the pod's service account",
            "own_namespace": profile.namespace,
            "namespaces": list(self._settings.namespaces) or "all",
            "owner": self._settings.owner_id,
        } | ({"as": profile.user.as_user} if profile.user.as_user else {})
        log.info("rolemapper %s is starting.", __version__, extra={"fields": fields})
        if profile.cluster.insecure_skip_tls_verify:
            log.warning("The API server's certificate is not verified (insecure-skip-tls-verify); give its CA instead.")

    def _run_resync(self) -> None:
        while True:
            for missed in self._resync.run_due():
                self._watch.missed(*missed)
            self._resync.wait()

    def _lead(self) -> None:
        self._resync.synced.wait()
        self._leadership.run(self._invalidate_connections, self._workers.enqueue_all)

    def _invalidate_connections(self) -> None:
        for connection in self._connections.all():
            connection.invalidate()

    def _stop(self) -> None:
        log.info("Stopping.")
        self._scheduler.close(_FINISH_SECONDS)
        self._leadership.resign()
        # If a write is still in progress, the Lease is left to lapse, so that the next leader's writes come after it.
        if not any(connection.is_writing() for connection in self._connections.all()):
            threads.start("release", self._leadership.release).join(_RELEASE_SECONDS)

    # The caches and the engine are built before the workers and the sweepers, and reach them through these methods.

    def _resource_changed(self, old: ManagedResource | None, new: ManagedResource | None) -> None:
        self._workers.resource_changed(old, new)

    def _connection_changed(self, old: ConnectionResource | None, new: ConnectionResource | None) -> None:
        self._sweepers.connection_changed(old, new)

    def _enqueue(self, resource: ManagedResource, priority: Priority) -> None:
        self._workers.enqueue(resource, priority)

    def _admission(self, engine: Engine) -> Admission:
        return Admission(engine, has_cache=self._resync.synced.is_set(), is_leader=self._leadership.leading)

    def _readiness_error(self) -> str | None:
        if not self._resync.synced.is_set():
            return "The resources are still being listed."
        return self._resync.error or self._leadership.error
