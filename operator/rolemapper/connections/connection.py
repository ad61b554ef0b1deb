"""A connection at run time: its tenancy, its current credentials, and the Elasticsearch behind it."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from rolemapper.connections.backoff import Backoff
from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.latewrites import LateWrites
from rolemapper.connections.roles import Roles
from rolemapper.elasticsearch.client import Client
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Outage
from rolemapper.kube.objects import SecretUnavailable
from rolemapper.models.addresses import address_hash
from rolemapper.models.owner import Owner
from rolemapper.models.reasons import Failure, Reason
from rolemapper.policy.tenancy import Tenancy
from rolemapper.telemetry.metrics import Metrics

_FIRST_SWEEP_SECONDS = 45
_FIRST_LISTING_SECONDS = 3


@dataclass(frozen=True, eq=False)
class Configuration:
    tenancy: Tenancy
    load: Callable[[], Endpoint]  # Reads the credentials anew. Raises `Failure` or `SecretUnavailable`.
    generation: int = 0
    valid: bool = True
    urls: tuple[str, ...] = ()


class Connection:
    def __init__(
        self,
        configuration: Configuration,
        metrics: Metrics,
        before_write: Callable[[], None],
        on_drift: Callable[[Iterable[str]], None],
        owner: Owner,
    ) -> None:
        self.name = configuration.tenancy.connection
        self.configuration = configuration
        # When the Secret or the spec goes bad, the store keeps the last good credentials: a namespace that is being
        # deleted loses its Secrets first. They are good for reading and removing, but never for granting.
        self.store: CachedClient | None = None
        self.roles = Roles(self.name)
        self.late_writes = LateWrites()  # Not the store's, since taking a paused node out of the URLs replaces that.
        self.fault: Failure | None = None
        self._fault_is_temporary = False
        self.is_working = False  # Whether the last sweep worked.
        self.lasting_failure: Failure | None = None
        self.swept: Configuration | None = None
        self.backoff = Backoff()
        self.retry_at: float | None = None
        self.attention = threading.Event()  # Wakes the connection's own thread.
        self.closed = False
        self._metrics, self._before_write, self._on_drift, self._owner = metrics, before_write, on_drift, owner
        self._progress = threading.Condition()
        self._loading = threading.Lock()

    @property
    def tenancy(self) -> Tenancy:
        return self.configuration.tenancy

    def configure(self, configuration: Configuration) -> None:
        with self._progress:
            self.configuration = configuration
        self.attention.set()

    def invalidate(self) -> None:
        """Another replica may have written since we last looked."""
        if self.store:
            self.store.invalidate()
        with self._progress:  # Otherwise the copy could replace a configuration that has just arrived.
            self.configure(replace(self.configuration))

    def close(self) -> None:
        self.closed = True
        self.attention.set()
        self.mark_swept(None)

    def load(self, configuration: Configuration) -> CachedClient:
        with self._loading:
            try:
                endpoint = configuration.load()
            except SecretUnavailable as error:
                # If the Secret was last seen deleted or broken, the credentials stay withdrawn.
                self._fault_is_temporary = self.fault is None or self._fault_is_temporary
                last = " Meanwhile the last credentials are used." if self._has_store_for(configuration) else ""
                message = f"{error} Check the API server's log.{last}"
                self.fault = Failure(Reason.SECRET_NOT_READY, message)
                raise Failure(Reason.SECRET_NOT_READY, message) from None
            except Failure as failure:
                self._fault_is_temporary, self.fault = False, Failure(failure.reason, failure.message)
                raise
            if self.store is None or self.store.address != address_hash(endpoint.urls):
                self.store = CachedClient(Client(endpoint, self._before_write, self._owner), self, self.late_writes)
            elif self.store.calls.client.endpoint != endpoint:
                self.store.calls.client = Client(endpoint, self._before_write, self._owner)
            self.fault = None
            return self.store

    @property
    def reaches_its_cluster(self) -> bool:
        """False while the store is still that of URLs which the configuration no longer has."""
        return self.fault is None or self._has_store_for(self.configuration)

    def _has_store_for(self, configuration: Configuration) -> bool:
        return self.store is not None and self.store.address == address_hash(configuration.urls)

    def mark_swept(self, configuration: Configuration | None) -> None:
        with self._progress:
            self.swept = configuration
            self._progress.notify_all()

    @contextmanager
    def listing(self, configuration: Configuration) -> Iterator[None]:
        """Reconciles wait for a configuration's first listing, since it spares them their reads, but not for long."""
        if self.swept is configuration:
            yield
            return
        timer = threading.Timer(_FIRST_LISTING_SECONDS, self.mark_swept, [configuration])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()

    def current_store(self) -> CachedClient | None:
        """None until a sweep has tried the present configuration."""
        return self.store if self.swept is self.configuration else None

    def await_store(self) -> CachedClient:
        with self._progress:
            self._progress.wait_for(lambda: self.closed or self.swept is self.configuration, _FIRST_SWEEP_SECONDS)
        if store := self.current_store():
            return store
        self.check_usable()
        raise self.slow()

    def check_usable(self) -> None:
        """Raises unless the credentials may be used to grant. A failing API server has not withdrawn them."""
        if (fault := self.fault) and not (self._fault_is_temporary and self.reaches_its_cluster):
            raise Failure(Reason.CONNECTION_NOT_READY, f"The connection is not ready: {fault.message}")

    def slow(self) -> Failure:
        if self.store and (outage := self.store.outage):
            return Failure(outage.reason, outage.message)
        return Failure(Reason.UNREACHABLE, "Elasticsearch has not answered yet; check its health if this lasts.")

    # What its store reports.

    def renew_credentials(self) -> None:
        # Not while a new address is pending: the sweep must be the first to meet that.
        if self.swept is (configuration := self.configuration):
            try:
                self.load(configuration)
            except Failure:
                return

    def outage_began(self, outage: Outage) -> None:
        self.retry_at = self.backoff.next_attempt(time.monotonic(), outage.retry_after)
        self.attention.set()

    def mappings_changed(self, names: Iterable[str]) -> None:
        self._on_drift(names)

    def call_ended(self, operation: str, outcome: str, seconds: float) -> None:
        if not self.closed:
            self._metrics.calls.labels(self.name, operation, outcome).inc()
        self._metrics.call_seconds.labels(operation).observe(seconds)
