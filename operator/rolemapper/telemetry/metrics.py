"""The Prometheus metrics. No label names a resource, so the number of series does not grow with them."""

from collections import Counter as Tally
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from rolemapper import __version__
from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.models.names import ROLE_MAPPING
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.models.warnings import CODES

_BUCKETS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30)
_REASONS = [reason.value for reason in Reason if reason not in (Reason.CONNECTED, Reason.SECRET_NOT_READY)]


class _Factory:
    """Makes the metrics whose names share a prefix."""

    def __init__(self, registry: CollectorRegistry | None, prefix: str = "rolemapper") -> None:
        self._registry, self._prefix = registry, prefix

    def gauge(self, name: str, help: str, *labels: str) -> Gauge:
        return Gauge(name, help, labels, self._prefix, registry=self._registry)

    def counter(self, name: str, help: str, *labels: str) -> Counter:
        return Counter(name, help, labels, self._prefix, registry=self._registry)

    def histogram(self, name: str, help: str, *labels: str) -> Histogram:
        return Histogram(name, help, labels, self._prefix, registry=self._registry, buckets=_BUCKETS)


class ProcessMetrics:
    """The metrics that are about no kind in particular, and the registry that holds all metrics."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        make = _Factory(self.registry)
        make.gauge("build_info", "Always 1.", "version").labels(__version__).set(1)
        self.leader = make.gauge("leader", "1 if this replica is the leader, which is the only one that writes.")
        self.watch_restarts = make.counter(
            "watch_restarts_total", "Watches restarted because they failed or missed a change."
        )
        self.calls = make.counter(
            "elasticsearch_requests_total", "Calls to Elasticsearch.", "connection", "operation", "outcome"
        )
        self.call_seconds = make.histogram(
            "elasticsearch_request_duration_seconds", "How long calls to Elasticsearch take.", "operation"
        )
        self.admissions = make.counter("admissions_total", "Requests to the admission webhook, by outcome.", "outcome")
        for outcome in ("allowed", "warned", "refused", "failed"):
            self.admissions.labels(outcome)


class KindMetrics:
    """The metrics of one kind. Their names start with its noun, as in `role_resources`, except for RoleMappings.

    The two functions list the cached resources. The warnings of `connections` are counted with this kind's.
    """

    def __init__(
        self,
        process: ProcessMetrics,
        resource_type: type[ManagedResource],
        resources: Callable[[], list[ManagedResource]],
        connections: Callable[[], list[ConnectionResource]] = list,
        clock: Clock = REAL_CLOCK,
    ) -> None:
        self._process, self.kind = process, resource_type.kind
        name, objects = self.kind.name, f"{self.kind.noun.capitalize()}s"
        prefix = "rolemapper" if self.kind == ROLE_MAPPING else f"rolemapper_{self.kind.noun}"
        process.registry.register(_ResourceCollector(prefix, name, resources, connections))
        make = _Factory(process.registry, prefix)
        self.queue_depth = make.gauge("queue_depth", f"{name}s that are waiting for a reconcile.")
        self.cache_confirmed = make.gauge(
            "cache_confirmed_timestamp_seconds", "When the cache was last checked against the API server.", "scope"
        )
        waiting = make.gauge("deletion_waiting_seconds", f"How long the oldest deleted {name} has waited for cleanup.")
        waiting.set_function(lambda: _longest_deletion(resources(), clock.now()))
        self.edit_waiting = make.gauge(
            "edit_waiting_seconds", f"How long the oldest edit of an active {name} has waited for a new status."
        )
        self.overdue = _Factory(process.registry if resource_type.can_expire else None, prefix).gauge(
            "overdue_grants", "Grants that have expired but are not removed yet, or that still have sessions to end."
        )
        self.reconciles = make.counter("reconciles_total", f"Reconciles of {name}s, by how they ended.", "outcome")
        self.reconcile_seconds = make.histogram("reconcile_duration_seconds", f"How long reconciles of {name}s take.")
        self.drift = make.counter(
            "drift_repairs_total", f"{objects} restored after another writer changed or deleted them.", "connection"
        )
        self.revocations = make.counter(
            "revocations_total", f"{objects} removed because the connection's tenants forbid them.", "connection"
        )
        self.new_unmanaged = make.counter(
            "new_unmanaged_total", f"{objects} that have appeared with no ownership marker.", "connection"
        )
        self.pending_removals = make.gauge(
            "pending_removals", f"{objects} that the sweep must remove, and has not removed yet.", "connection"
        )
        self.up = make.gauge("connection_up", "1 if the connection's last sweep succeeded.", "connection")
        self.last_sweep = make.gauge(
            "last_successful_sweep_timestamp_seconds", "When the connection's last successful sweep ran.", "connection"
        )
        self.objects = _Factory(process.registry).gauge(
            objects.lower(), f"{objects} in Elasticsearch at the last sweep.", "connection", "state"
        )

    def record_call(self, connection: str | None, operation: str, outcome: str, seconds: float) -> None:
        """Counts a call to Elasticsearch. `connection` is None once it is closed, so that its series stay removed."""
        if self.kind != ROLE_MAPPING:
            operation = f"{self.kind.noun}s" if operation == "list" else f"{self.kind.noun}_{operation}"
        if connection:
            self._process.calls.labels(connection, operation, outcome).inc()
        self._process.call_seconds.labels(operation).observe(seconds)

    def add_connection(self, name: str) -> None:
        """Starts its counters at 0, so that `increase` sees the first event."""
        self.drift.labels(name)
        self.revocations.labels(name)
        self.new_unmanaged.labels(name)

    def drop_connection(self, name: str) -> None:
        gauges = (self.pending_removals, self.up, self.last_sweep, self.objects)
        for metric in (self._process.calls, self.drift, self.revocations, self.new_unmanaged, *gauges):
            metric.remove_by_labels({"connection": name})


def _longest_deletion(resources: list[ManagedResource], now: float) -> float:
    return now - min([now, *(item.deleted_at for item in resources if item.deleting and item.has_finalizer)])


@dataclass(eq=False)
class _ResourceCollector(Collector):
    """Counts the cached resources at each scrape."""

    prefix: str
    kind: str
    resources: Callable[[], list[ManagedResource]]
    connections: Callable[[], list[ConnectionResource]]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        resources = self.resources()
        reasons = Tally(item.reason if item.reason in _REASONS else "Pending" for item in resources)
        help = f"{self.kind}s, by Ready's reason."
        yield _family(f"{self.prefix}_resources", help, "reason", [*_REASONS, "Pending"], reasons)
        warned = [item.warned for item in resources] + [item.warned for item in self.connections()]
        codes = Tally(code.value for codes in warned for code in codes)
        yield _family(f"{self.prefix}_warnings", "Resources that have a warning, by its code.", "code", CODES, codes)


def _family(name: str, help: str, label: str, values: Iterable[str], tally: Tally[str]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(name, help, labels=[label])
    for value in values:
        family.add_metric([value], tally[value])
    return family
