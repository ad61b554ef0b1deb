"""Wires the parts together, runs them, and stops them."""

import logging
import signal
import socket
import threading
import time
import uuid

from rolemapper import __version__
from rolemapper.connections.registry import Registry, configure_default
from rolemapper.elasticsearch import endpoint
from rolemapper.engine.admission import Admission
from rolemapper.engine.core import Engine
from rolemapper.kube.api import Api
from rolemapper.kube.auth.kubeconfig import Source
from rolemapper.kube.cache import ResourceCache
from rolemapper.kube.events import Events
from rolemapper.kube.lease import Lease
from rolemapper.kube.objects import Objects
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.resource import ManagedResource, RoleMappingResource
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

log = logging.getLogger(__name__)

_FINISH_SECONDS = 1.5
_RELEASE_SECONDS = 2
_SIGNAL_SECONDS = 0.25


class Operator:
    def __init__(self, settings: OperatorSettings, elasticsearch: ElasticsearchSettings) -> None:
        """Raises `SettingsError` for whatever a person must mend before it can start."""
        endpoint.from_settings(elasticsearch)
        certificate = Certificate.from_settings(settings)
        self._settings, self._elasticsearch = settings, elasticsearch
        self._api = Api(Source(settings.kubeconfig, settings.context))
        identity = f"{socket.gethostname()}_{uuid.uuid4().hex[:8]}"
        self._leadership = Leadership(
            Lease(self._api, settings.lease_name, identity) if settings.leader_elect else None
        )
        self._events = Events(self._api)

        resources, self._connections = ResourceCache(RoleMappingResource), Registry(settings.owner)
        objects = Objects(self._api, self._leadership.check)
        metrics = Metrics(resources.all, self._connections.resources.all)
        audit = AuditTrail(self._events, metrics)
        context = Engine(settings.owner, objects, resources, self._connections, audit, metrics, self._wake, time.time)
        self._scheduler = context.scheduler
        self._workers = Workers(context, self._leadership)
        self._sweepers = Sweepers(context, self._leadership, settings.sweep_seconds)
        resources.on_change = self._workers.resource_changed
        self._connections.resources.on_change = self._sweepers.connection_changed
        metrics.leader.set_function(lambda: self._leadership.leading)
        metrics.queue_depth.set_function(self._workers.queue_depth)
        metrics.edit_waiting.set_function(resources.longest_unreported_edit)

        caches = (self._connections.resources, resources)
        self._resync = Resync(objects, caches, settings.namespaces, metrics, settings.sweep_seconds)
        self._watch = Watch(self._api, resources, self._connections.resources, settings.namespaces)
        self._watch.on_gap, self._watch.on_restart = self._resync.ask, metrics.watch_restarts.inc
        self._resync.on_miss, self._resync.on_reach_change = self._watch.missed, self._workers.enqueue_all
        self._resync.check_access()
        self._server = probes.listen(
            settings.listen, {"/healthz": threads.trouble, "/readyz": self._unready}, metrics.registry
        )
        self._webhook = None
        if settings.webhook_listen and certificate:
            self._webhook = Webhook(settings.webhook_listen, certificate, lambda: self._admission(context), metrics)

    def run(self) -> None:
        """Returns after SIGTERM or SIGINT. Calls that hang may still be running: the caller ends the process."""
        settings, stop = self._settings, threading.Event()

        def on_signal(*_: object) -> None:
            if not self._leadership.leading:  # It must not take the Lease on its way out.
                self._leadership.resign()
            stop.set()

        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, on_signal)
        heap.tune_gc()
        logs.configure(settings.log_format, settings.log_level)
        self._introduce()
        if self._elasticsearch.urls:
            tenancy = Tenancy(DEFAULT_CONNECTION, self._api.namespace, settings.tenants)
            self._sweepers.open(configure_default(self._elasticsearch, tenancy))
        threads.start("watch", self._watch.run)
        threads.start("resync", self._resync.run)
        threads.start("probes", self._server.serve_forever)
        if self._webhook:
            threads.start("webhook", self._webhook.serve_forever)
        threads.start("timers", self._scheduler.run_timers)
        threads.start("expiries", self._workers.expiries.run)
        threads.start("events", lambda: self._events.run(self._workers.is_busy))
        threads.start("leadership", self._lead)
        # A signal may reach any thread, but its handler runs only in this one, which nothing else would wake.
        while not stop.wait(_SIGNAL_SECONDS):
            pass
        self._stop()

    def _introduce(self) -> None:
        profile = self._api.login.profile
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
        self._resync.complete.wait()
        self._leadership.run(self._distrust, self._workers.enqueue_all)

    def _distrust(self) -> None:
        for connection in self._connections.all():
            connection.invalidate()

    def _stop(self) -> None:
        log.info("Stopping.")
        self._scheduler.close(_FINISH_SECONDS)
        self._leadership.resign()
        # A write that is still under way must not cross the next leader's, so then the Lease is left to lapse.
        if not any(connection.store and connection.store.calls.is_writing() for connection in self._connections.all()):
            threads.start("release", self._leadership.release).join(_RELEASE_SECONDS)

    def _wake(self, resource: ManagedResource, priority: Priority) -> None:
        self._workers.wake(resource, priority)

    def _admission(self, context: Engine) -> Admission:
        return Admission(context, has_cache=self._resync.complete.is_set(), has_view=self._leadership.leading)

    def _unready(self) -> str | None:
        if not self._resync.complete.is_set():
            return "The resources are still being listed."
        return self._resync.trouble or self._leadership.trouble
