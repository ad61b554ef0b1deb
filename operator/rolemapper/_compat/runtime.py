"""The released constants and calls of the Lease, the informer and the webhook."""

from collections.abc import Callable, Sequence
from typing import Any

from rolemapper.clock import DEFAULT_TIMINGS, REAL_CLOCK
from rolemapper.engine.admission import Admission
from rolemapper.kube.api import Api
from rolemapper.kube.cache import Cache
from rolemapper.models.resource import ConnectionResource, RoleMappingResource
from rolemapper.runtime.http import webhook
from rolemapper.runtime.http.certificate import Certificate
from rolemapper.runtime.informer import handlers, watch
from rolemapper.telemetry.metrics import KindMetrics, ProcessMetrics

MAY_WRITE_SECONDS = DEFAULT_TIMINGS.lease_renew_deadline
PROBATION_SECONDS = DEFAULT_TIMINGS.lease_probation
DURATION_SECONDS = DEFAULT_TIMINGS.lease_duration

Kind = type[RoleMappingResource] | type[ConnectionResource]


class Metrics(ProcessMetrics, KindMetrics):
    """The metrics of the process together with those of RoleMappings."""

    def __init__(self, resources: Callable[[], list[Any]], connections: Callable[[], list[Any]] = list) -> None:
        ProcessMetrics.__init__(self)
        KindMetrics.__init__(self, self, RoleMappingResource, resources, connections)
        self.mappings = self.objects


class Watch(watch.Watch):
    """A watch of two caches, whose callbacks are assigned afterwards."""

    def __init__(self, api: Api, resources: Cache[Any], connections: Cache[Any], namespaces: Sequence[str]) -> None:
        super().__init__(api, (resources, connections), namespaces, lambda: None, lambda: None)


class Webhook(webhook.Webhook):
    """A webhook for RoleMappings and ElasticsearchConnections."""

    def __init__(
        self, address: tuple[str, int], certificate: Certificate, admission: Callable[[], Admission], metrics: Metrics
    ) -> None:
        self.admission = admission
        types: tuple[Kind, ...] = (RoleMappingResource, ConnectionResource)
        super().__init__(address, certificate, dict.fromkeys(types, lambda: self.admission()), metrics)


def register(resources: Cache[Any], connections: Cache[Any], on_delivery: Any, open_session: Any) -> Any:
    """Returns kopf's registry for two caches."""
    return handlers.register((resources, connections), on_delivery, open_session)


def wait_until_leading(self: Any) -> None:
    """Is `Leadership.wait`."""
    while not self.leading:
        REAL_CLOCK.sleep(0.05)


def ignore_miss(self: Any, kind: object, namespace: str | None, since: float) -> None:
    """Does nothing. It is `Resync.on_miss` until a caller assigns another."""


def run_resync(self: Any) -> None:
    """Runs the resync for ever, and reports missed changes to its `on_miss`."""
    while True:
        for missed in self.run_due():
            self.on_miss(*missed)
        self.wait()
