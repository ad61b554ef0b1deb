"""The Prometheus metrics. No label names a RoleMapping, so the number of series does not grow with them."""

from collections import Counter as Tally
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from rolemapper import __version__
from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.models.warnings import CODES

_BUCKETS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30)
_REASONS = [reason.value for reason in Reason if reason not in (Reason.CONNECTED, Reason.SECRET_NOT_READY)]


class Metrics:
    """All of the operator's metrics, in a registry of their own. The two functions list the cached resources."""

    def __init__(
        self,
        resources: Callable[[], list[ManagedResource]],
        connections: Callable[[], list[ConnectionResource]] = list,
        clock: Clock = REAL_CLOCK,
    ) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_ResourceCollector(resources, connections))

        def gauge(name: str, help: str, *labels: str) -> Gauge:
            return Gauge(name, help, labels, "rolemapper", registry=registry)

        def counter(name: str, help: str, *labels: str) -> Counter:
            return Counter(name, help, labels, "rolemapper", registry=registry)

        def histogram(name: str, help: str, *labels: str) -> Histogram:
            return Histogram(name, help, labels, "rolemapper", registry=registry, buckets=_BUCKETS)

        gauge("build_info", "Always 1.", "version").labels(__version__).set(1)
        self.leader = gauge("leader", "1 if this replica is the leader, which is the only one that writes.")
        self.queue_depth = gauge("queue_depth", "Resources that are waiting for a reconcile.")
        self.cache_confirmed = gauge(
            "cache_confirmed_timestamp_seconds", "When the cache was last checked against the API server.", "scope"
        )
        self.watch_restarts = counter(
            "watch_restarts_total", "Watches restarted because they failed or missed a change."
        )
        waiting = gauge(
            "deletion_waiting_seconds", "How long the oldest deleted RoleMapping has waited for its cleanup."
        )
        waiting.set_function(lambda: _longest_deletion(resources(), clock.now()))
        self.edit_waiting = gauge(
            "edit_waiting_seconds",
            "How long the oldest edit of a RoleMapping that grants access has waited for a new status.",
        )
        self.overdue = gauge(
            "overdue_grants", "Grants that have expired but are not removed yet, or that still have sessions to end."
        )
        self.reconciles = counter("reconciles_total", "Reconciles, by how they ended.", "outcome")
        self.reconcile_seconds = histogram("reconcile_duration_seconds", "How long reconciles take.")
        self.calls = counter(
            "elasticsearch_requests_total", "Calls to Elasticsearch.", "connection", "operation", "outcome"
        )
        self.call_seconds = histogram(
            "elasticsearch_request_duration_seconds", "How long calls to Elasticsearch take.", "operation"
        )
        self.drift = counter(
            "drift_repairs_total", "Mappings restored after another writer changed or deleted them.", "connection"
        )
        self.revocations = counter(
            "revocations_total", "Mappings removed because the connection's tenants forbid them.", "connection"
        )
        self.admissions = counter("admissions_total", "Requests to the admission webhook, by outcome.", "outcome")
        for outcome in ("allowed", "warned", "refused", "failed"):
            self.admissions.labels(outcome)
        self.up = gauge("connection_up", "1 if the connection's last sweep succeeded.", "connection")
        self.last_sweep = gauge(
            "last_successful_sweep_timestamp_seconds", "When the connection's last successful sweep ran.", "connection"
        )
        self.mappings = gauge("mappings", "Mappings in Elasticsearch at the last sweep.", "connection", "state")

    def add_connection(self, name: str) -> None:
        """Starts its counters at 0, so that `increase` sees the first event."""
        self.drift.labels(name)
        self.revocations.labels(name)

    def drop_connection(self, name: str) -> None:
        for metric in (self.calls, self.drift, self.revocations, self.up, self.last_sweep, self.mappings):
            metric.remove_by_labels({"connection": name})


def _longest_deletion(resources: list[ManagedResource], now: float) -> float:
    return now - min([now, *(item.deleted_at for item in resources if item.deleting and item.has_finalizer)])


@dataclass(eq=False)
class _ResourceCollector(Collector):
    """Counts the cached resources at each scrape."""

    resources: Callable[[], list[ManagedResource]]
    connections: Callable[[], list[ConnectionResource]]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        resources = self.resources()
        reasons = Tally(item.reason if item.reason in _REASONS else "Pending" for item in resources)
        yield _family("resources", "RoleMappings, by Ready's reason.", "reason", [*_REASONS, "Pending"], reasons)
        warned = [item.warned for item in resources] + [item.warned for item in self.connections()]
        codes = Tally(code.value for codes in warned for code in codes)
        yield _family("warnings", "Resources of either kind that have a warning, by its code.", "code", CODES, codes)


def _family(name: str, help: str, label: str, values: Iterable[str], tally: Tally[str]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"rolemapper_{name}", help, labels=[label])
    for value in values:
        family.add_metric([value], tally[value])
    return family
