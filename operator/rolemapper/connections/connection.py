"""A connection at run time: its tenants, its current credentials, and the Elasticsearch behind it."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

from rolemapper.clock import Clock, Timings
from rolemapper.connections.backoff import Backoff
from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.group import ConnectionGroup
from rolemapper.connections.latewrites import LateWrites
from rolemapper.connections.remote_cache import RemoteCache
from rolemapper.elasticsearch.client import Client
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Outage
from rolemapper.kube.objects import SecretUnavailable
from rolemapper.models.addresses import address_hash
from rolemapper.models.reasons import Failure, Reason
from rolemapper.policy.quota import Usage
from rolemapper.policy.tenancy import Tenancy
from rolemapper.telemetry.metrics import KindMetrics

T = TypeVar("T")

_FIRST_SWEEP_SECONDS = 45
_FIRST_LISTING_SECONDS = 3
_OTHER_KINDS_SECONDS = 2


@dataclass(frozen=True, eq=False)
class Configuration:
    """One version of a connection's settings. Each version is swept before reconciles use it."""

    tenancy: Tenancy
    load: Callable[[], Endpoint]  # Reads the credentials again. Raises `Failure` or `SecretUnavailable`.
    generation: int = 0
    valid: bool = True
    urls: tuple[str, ...] = ()


class Connection:
    """The default connection or one ElasticsearchConnection, as one kind uses it."""

    def __init__(
        self,
        configuration: Configuration,
        make_client: Callable[[Endpoint], Client[Any]],
        on_drift: Callable[[Iterable[str]], None],
        metrics: KindMetrics,
        clock: Clock,
        timings: Timings,
        group: ConnectionGroup | None = None,
    ) -> None:
        self.name, self.kind = configuration.tenancy.connection, metrics.kind
        self.group = group or ConnectionGroup()
        self.group.members[self.kind] = self
        self.configuration = configuration
        # When the Secret or the spec goes bad, the client keeps the last good credentials: a namespace that is being
        # deleted loses its Secrets first. They are used for reading and removing, but never for granting.
        self.client: CachedClient | None = None
        self.late_writes = LateWrites(clock)  # These are kept when a change of URLs replaces the client.
        self.error: Failure | None = None  # Why the credentials cannot be loaded.
        self._error_is_temporary = False
        self.loaded: Configuration | None = None  # The last one whose credentials were read, or found to be unusable.
        self.is_working = False  # Whether the last sweep worked.
        self.lasting_failure: Failure | None = None
        self.swept: Configuration | None = None
        self.backoff = Backoff(clock)
        self.retry_at: float | None = None
        self.first_read = threading.Event()  # Set once a sweep has tried to read with the present configuration.
        self.closed = False
        self.objects_changed = on_drift
        self._make_client, self._metrics, self._clock, self._timings = make_client, metrics, clock, timings
        self._kind_state: dict[object, object] = {}
        self._progress = threading.Condition()
        self._loading = threading.Lock()

    @property
    def tenancy(self) -> Tenancy:
        return self.configuration.tenancy

    def state(self, factory: Callable[[], T]) -> T:
        """Returns what a kind keeps for this connection. `factory` creates it, and also serves as its key."""
        return cast(T, self._kind_state.get(factory) or self._kind_state.setdefault(factory, factory()))

    def wake(self) -> None:
        self.group.wake(self)

    def configure(self, configuration: Configuration) -> None:
        with self._progress:
            self.configuration = configuration
            self.first_read.clear()
        self.wake()

    def invalidate(self) -> None:
        """Empties the cache and asks for a sweep, because another replica may have written meanwhile."""
        if self.client:
            self.client.invalidate()
        with self._progress:  # Otherwise the copy could replace a configuration that has just arrived.
            self.configure(replace(self.configuration))

    def close(self) -> None:
        self.closed = True
        self.wake()
        self.mark_swept(None)

    def load(self, configuration: Configuration) -> CachedClient:
        """Reads the credentials, and returns a client that uses them. Raises `Failure`."""
        with self._loading:
            try:
                endpoint = configuration.load()
            except SecretUnavailable as error:
                # If the Secret was last seen deleted or broken, the credentials stay withdrawn.
                self._error_is_temporary = self.error is None or self._error_is_temporary
                is_usable = self._error_is_temporary and self.has_client_for(configuration)
                last = " Meanwhile, the operator uses the last credentials that it read." if is_usable else ""
                message = f"{error} Check the API server's log.{last}"
                self.error = Failure(Reason.SECRET_NOT_READY, message)
                raise Failure(Reason.SECRET_NOT_READY, message) from None
            except Failure as failure:
                self._error_is_temporary, self.error = False, Failure(failure.reason, failure.message)
                self.loaded = configuration
                raise
            if self.client is None or self.client.address != address_hash(endpoint.urls):
                client = self._make_client(endpoint)
                self.client = CachedClient(client, self, self.late_writes, self._clock, self._timings)
            elif self.client.endpoint != endpoint:
                self.client.use(self._make_client(endpoint))
            self.error, self.loaded = None, configuration
            return self.client

    @property
    def reaches_its_cluster(self) -> bool:
        """False while the client still has URLs that the configuration no longer has."""
        return self.error is None or self.has_client_for(self.configuration)

    def has_client_for(self, configuration: Configuration) -> bool:
        return self.client is not None and self.client.address == address_hash(configuration.urls)

    def mark_swept(self, configuration: Configuration | None) -> None:
        with self._progress:
            self.swept = configuration
            self._progress.notify_all()

    @contextmanager
    def listing(self, configuration: Configuration) -> Iterator[None]:
        """Surrounds a listing. Reconciles wait briefly for a configuration's first one, which saves them reads."""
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

    def await_other_kinds(self) -> None:
        """Waits briefly for their first reads. The quota counts their objects, and a warning may depend on them."""
        self.first_read.set()
        for other in self.group.others(self):
            self._clock.wait(other.first_read, _OTHER_KINDS_SECONDS)

    def current_client(self) -> CachedClient | None:
        """Returns None until a sweep has tried the present configuration."""
        return self.client if self.swept is self.configuration else None

    def await_client(self) -> CachedClient:
        with self._progress:
            self._progress.wait_for(lambda: self.closed or self.swept is self.configuration, _FIRST_SWEEP_SECONDS)
        if client := self.current_client():
            return client
        self.check_usable()
        raise self.no_response()

    def is_current(self, client: CachedClient) -> bool:
        """Whether the client still belongs to this connection. A new configuration may lead to another cluster."""
        return self.current_client() is client and not self.closed

    def is_writing(self) -> bool:
        return self.client is not None and self.client.is_writing()

    def check_usable(self) -> None:
        """Raises unless the credentials may be used to grant. A failing API server has not withdrawn them."""
        if (error := self.error) and not (self._error_is_temporary and self.reaches_its_cluster):
            raise Failure(Reason.CONNECTION_NOT_READY, f"The connection is not ready: {error.message}")

    def no_response(self) -> Failure:
        """Returns the failure to report for a call that has not ended yet."""
        if self.client and (outage := self.client.outage):
            return Failure(outage.reason, outage.message)
        return Failure(Reason.UNREACHABLE, "Elasticsearch has not responded yet; check its health if this continues.")

    # The client calls the methods below.

    def new_cache(self) -> RemoteCache:
        return RemoteCache(Usage(self.group.quota, self.kind))

    def cache_updated(self) -> None:
        self.group.on_cache_update(self)

    def renew_credentials(self) -> None:
        # If the configuration has changed, it may have a new address, which the sweep must be the first to try.
        if self.swept is (configuration := self.configuration):
            with suppress(Failure):
                self.load(configuration)

    def outage_began(self, outage: Outage) -> None:
        self.retry_at = self.backoff.next_attempt(self._clock.monotonic(), outage.retry_after)
        self.wake()

    def call_ended(self, operation: str, outcome: str, seconds: float) -> None:
        self._metrics.record_call(None if self.closed else self.name, operation, outcome, seconds)
