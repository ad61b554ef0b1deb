"""Wires the parts together, runs them, and stops them."""

import logging
import signal
import socket
import threading
import uuid

from rolemapper import __version__
from rolemapper.clock import DEFAULT_TIMINGS, REAL_CLOCK, Clock, Timings
from rolemapper.connections.connection import Connection
from rolemapper.connections.registry import configure_default
from rolemapper.elasticsearch import endpoint
from rolemapper.kinds.role.kind import RoleKind
from rolemapper.kinds.rolemapping.kind import RoleMappingKind
from rolemapper.kube.api import Api
from rolemapper.kube.auth.kubeconfig import Source
from rolemapper.kube.cache import Cache
from rolemapper.kube.events import Events
from rolemapper.kube.lease import Lease
from rolemapper.kube.objects import Objects
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.resource import ConnectionResource
from rolemapper.policy.tenancy import Tenancy
from rolemapper.runtime import heap
from rolemapper.runtime.controller import Controller, Shared
from rolemapper.runtime.http import probes
from rolemapper.runtime.http.certificate import Certificate
from rolemapper.runtime.http.webhook import Webhook
from rolemapper.runtime.informer.watch import Watch
from rolemapper.runtime.leadership import Leadership
from rolemapper.runtime.sweepers import Sweepers
from rolemapper.settings import ElasticsearchSettings, OperatorSettings
from rolemapper.telemetry import logs
from rolemapper.telemetry.metrics import ProcessMetrics
from rolemapper.workqueue import threads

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
        self._settings, self._elasticsearch, self._clock = settings, elasticsearch, clock
        self._api = Api(Source(settings.kubeconfig, settings.context), clock)
        identity = f"{socket.gethostname()}_{uuid.uuid4().hex[:8]}"
        lease = Lease(self._api, settings.lease_name, identity, clock, timings) if settings.leader_elect else None
        self._leadership = Leadership(lease, clock, timings)
        self._events = Events(self._api, clock)

        metrics = ProcessMetrics()
        metrics.leader.set_function(lambda: self._leadership.leading)
        objects, connections = (
            Objects(self._api, self._leadership.check),
            Cache(ConnectionResource, self._on_connection),
        )
        shared = Shared(settings, objects, connections, self._leadership, self._events, metrics, clock, timings)
        self._mappings = Controller(RoleMappingKind(), shared, required=True)
        self._controllers = (self._mappings, Controller(RoleKind(), shared, required=False))
        self._sweepers = Sweepers(self._controllers, shared)

        caches = [cache for controller in self._controllers for cache in controller.caches]
        self._watch = Watch(
            self._api, caches, settings.namespaces, self._request_resync, metrics.watch_restarts.inc, clock, timings
        )
        self._mappings.resync.check_access()
        self._server = probes.listen(
            settings.listen, {"/healthz": threads.error, "/readyz": self._readiness_error}, metrics.registry
        )
        self._webhook = None
        if settings.webhook_listen and certificate:
            admissions = {cache.type: item.admission for item in self._controllers for cache in item.caches}
            self._webhook = Webhook(settings.webhook_listen, certificate, admissions, metrics, clock)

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
        for controller in self._controllers:
            controller.start(lambda missed: self._watch.missed(*missed))
        threads.start("probes", self._server.serve_forever)
        if self._webhook:
            threads.start("webhook", self._webhook.serve_forever)
        threads.start("timers", self._sweepers.scheduler.run_timers)
        threads.start("events", lambda: self._events.run(self._is_busy))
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

    def _lead(self) -> None:
        self._mappings.resync.synced.wait()
        self._leadership.run(self._invalidate_connections, self._begin_term)

    def _connections(self) -> list[Connection]:
        return [connection for controller in self._controllers for connection in controller.engine.connections.all()]

    def _invalidate_connections(self) -> None:
        for connection in self._connections():
            connection.invalidate()

    def _begin_term(self) -> None:
        for controller in self._controllers:
            controller.begin()

    def _request_resync(self) -> None:
        for controller in self._controllers:
            controller.resync.request()

    def _is_busy(self) -> bool:
        return any(controller.workers.is_busy() for controller in self._controllers)

    def _stop(self) -> None:
        log.info("Stopping.")
        schedulers = [controller.engine.scheduler for controller in self._controllers]
        for scheduler in (self._sweepers.scheduler, *schedulers):
            scheduler.close(0)
        deadline = self._clock.monotonic() + _FINISH_SECONDS
        for scheduler in schedulers:
            scheduler.close(max(deadline - self._clock.monotonic(), 0))
        self._leadership.resign()
        # If a write is still in progress, the Lease is left to lapse, so that the next leader's writes come after it.
        if not any(connection.is_writing() for connection in self._connections()):
            threads.start("release", self._leadership.release).join(_RELEASE_SECONDS)

    def _on_connection(self, old: ConnectionResource | None, new: ConnectionResource | None) -> None:
        self._sweepers.connection_changed(old, new)  # The cache is built before the sweepers, and reaches them here.

    def _readiness_error(self) -> str | None:
        if not self._mappings.resync.synced.is_set():
            return "The resources are still being listed."
        return self._mappings.resync.error or self._leadership.error
