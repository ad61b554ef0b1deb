"""A connection's periodic work: read the credentials and the stored objects, enforce the tenants, and queue resources.

The sweep is also the probe that ends an outage, so the resources that wait for a connection need no timers.
"""

import logging
from dataclasses import dataclass, replace

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Configuration, Connection
from rolemapper.connections.reads import Unlistable, rest_after
from rolemapper.connections.remote_cache import RemoteCache
from rolemapper.elasticsearch.errors import Outage
from rolemapper.engine import conflicts
from rolemapper.engine.core import Engine
from rolemapper.engine.sweep.evictions import Evictions
from rolemapper.engine.sweep.unmanaged import NewUnmanaged
from rolemapper.models.marker import Marker
from rolemapper.models.names import DEFAULT_CONNECTION, TargetKey
from rolemapper.models.reasons import READY, Failure, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.status import MappingCounts
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import Code
from rolemapper.policy.inventory import take_inventory
from rolemapper.policy.markers import is_managed_through
from rolemapper.text.jsontext import quote
from rolemapper.workqueue.jobs import Priority

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SweepResult:
    """What one sweep has found, for the connection's status and the metrics."""

    configuration: Configuration
    failure: Failure | None = None
    address: str | None = None
    counts: MappingCounts | None = None
    warnings: tuple[str, ...] = ()
    holds_managed: bool = False  # Whether anything there was written through this connection.
    pending_removals: int = 0  # How many objects the sweep must remove, and has not removed yet.
    only_listing_fails: bool = False  # The objects are still checked and changed, by name.

    @property
    def error(self) -> str | None:
        return self.failure.message if self.failure else None


class Sweeper:
    """Sweeps the objects of one kind on one connection."""

    def __init__(self, engine: Engine, connection: Connection, interval: float) -> None:
        self.engine, self.connection, self._interval, self._now = engine, connection, interval, engine.clock.monotonic
        self._next_at = 0.0
        self._listed_cache: RemoteCache | None = None
        self._evictions, self._unmanaged = Evictions(engine, connection), NewUnmanaged()
        self._failing_since: float | None = None
        self.result: SweepResult | None = None
        engine.metrics.add_connection(connection.name)

    @property
    def is_main_kind(self) -> bool:
        """Whether this is the connection's first kind, whose sweeps say whether the connection itself is Ready."""
        return self.connection is next(iter(self.connection.group.members.values()))

    def seconds_until_due(self) -> float:
        connection = self.connection
        if self.result is None or self.result.configuration is not connection.configuration:
            return 0
        due_at = connection.retry_at or self._next_at
        if connection.client and connection.client.outage:  # An outage is reported even during a Retry-After.
            due_at = min(due_at, self._next_at)
        return max(0, due_at - self._now())

    def sweep(self) -> None:
        connection, previous, began = self.connection, self.result, self._now()
        configuration = connection.configuration
        is_same_configuration = previous is not None and previous.configuration is configuration
        self._next_at = began  # If a call to Kubernetes cuts this sweep short, it is still due.
        try:
            if is_same_configuration and began < (connection.retry_at or 0) and connection.client:
                connection.client.check()  # It is too early to call again, so the outage is only reported.
            connection.retry_at = None
            result = self._sweep(configuration)
        except Failure as failure:
            # If the credentials are gone, that explains more than a failure with the last good ones.
            result = SweepResult(configuration, connection.error or Failure(failure.reason, failure.message))
            retry_after = failure.retry_after if isinstance(failure, Outage) else 0
            connection.retry_at = connection.retry_at or connection.backoff.next_attempt(began, retry_after)
            connection.mark_swept(configuration)
            if (client := connection.client) and client.cache.listed:  # What was last read shows what is pending.
                self._evictions.run(client, client.cache.all())
        result = replace(result, pending_removals=self._evictions.remaining)
        connection.first_read.set()
        health_changed = self._record_health(None if result.only_listing_fails else result.failure)
        self.result, self._next_at = result, max(began + self._interval, self._rested(began))
        self._publish(result, previous)
        # A cache's first listing has nothing to compare with, and so queues nobody. Every resource is queued instead.
        cache = connection.client.cache if connection.client and connection.client.cache.listed else None
        everyone = not is_same_configuration or cache is not self._listed_cache
        everyone |= health_changed and connection.name == DEFAULT_CONNECTION
        self._listed_cache = cache
        if everyone or not result.failure or (previous and previous.error != result.error):
            self._enqueue_resources(everyone=everyone)

    def _rested(self, began: float) -> float:
        """Returns the earliest time for the next listing, after one that began then and has just ended."""
        return self._now() + rest_after(self._now() - began)

    def _record_health(self, failure: Failure | None) -> bool:
        """Returns whether a failure has begun to count as lasting, has changed its reason, or has ended."""
        connection, now, before = self.connection, self._now(), self.connection.lasting_failure
        connection.is_working = failure is None
        if failure is None:
            self._failing_since, connection.lasting_failure = None, None
            return before is not None
        self._failing_since = self._failing_since or now
        has_lasted = now - self._failing_since > self.engine.timings.lasting_failure
        if (has_lasted or failure.reason is not Reason.UNREACHABLE) and not (
            before and before.reason is failure.reason
        ):
            connection.lasting_failure = failure
        return connection.lasting_failure is not before

    def _sweep(self, configuration: Configuration) -> SweepResult:
        engine, connection = self.engine, self.connection
        try:
            client = connection.load(configuration)
        except Failure:
            if connection.client is None:
                raise
            client = connection.client  # Its last credentials are still good for reading and removing.
        client.check_privileges()
        if client.outage:  # The outage is ended first, because a listing can take minutes and revocations are waiting.
            client.sweep(())
            self._enqueue_resources(everyone=False)
        with connection.listing(configuration):
            stored, unlistable = self._read(client)
            if connection.swept is not configuration:
                connection.await_other_kinds()
        connection.mark_swept(configuration)
        holds_managed = any(map(self._is_managed, stored.values()))
        if unenforced := self._evictions.run(client, stored):
            client.check()
            self._retry_within_interval()
        if failure := connection.error or unlistable:
            self._retry_within_interval()
            self._enqueue_resources(everyone=False)
            failure = Failure(failure.reason, " ".join([*unenforced, failure.message]))
            return SweepResult(configuration, failure, only_listing_fails=connection.error is None)
        warnings = client.endpoint.security_warnings() if self.is_main_kind else []
        warnings += map(Code.TENANTS_UNENFORCED.warning, unenforced)
        stored = client.cache.all()
        inventory = take_inventory(stored, engine.owner, self._is_claimed)
        if new := self._unmanaged.find(client.address, inventory):
            item = engine.connections.resource_of(connection.name)
            engine.audit.unmanaged(connection.name, item, {name: stored[name] for name in new})
        if inventory.orphaned:
            text = (
                f"Orphaned {engine.names.noun}s are still active: {quote(sorted(inventory.orphaned), 1000)}. "
                f"Restore their {engine.names.name}s, adopt them, or delete them in Elasticsearch."
            )
            warnings.append(Code.ORPHANS.warning(text))
        return SweepResult(configuration, None, client.address, inventory.counts, tuple(warnings), holds_managed)

    def _read(self, client: CachedClient) -> tuple[dict[str, StoredObject], Failure | None]:
        """Returns every stored object, or else those that may be managed and the reason why there is no listing."""
        connection, began = self.connection, self._now()
        try:
            return client.sweep(), None
        except Unlistable as failure:
            unlistable, failed_at = Failure(failure.reason, failure.message), self._now()
        names = {name for name, stored in client.cache.all().items() if self._is_managed(stored)}
        names.update(connection.late_writes.names())
        for resource in self.engine.resources.all():
            if TargetKey(connection.name, resource.target_name) in resource.known_targets:
                names.add(resource.target_name)
        found = client.sweep(names)
        connection.retry_at = max(connection.backoff.next_attempt(began), self._rested(failed_at))
        return found, unlistable

    def _is_managed(self, stored: StoredObject) -> bool:
        return is_managed_through(self.engine.owner, self.connection.name, stored)

    def _is_claimed(self, marker: Marker, name: str) -> bool:
        resource = self.engine.resources.get(marker.resource)
        return conflicts.is_claimed(self.engine, resource, marker, TargetKey(self.connection.name, name))

    def _retry_within_interval(self) -> None:
        now, connection = self._now(), self.connection
        connection.retry_at = connection.retry_at or min(connection.backoff.next_attempt(now), now + self._interval)

    def _enqueue_resources(self, *, everyone: bool) -> None:
        """Queues the resources that are not in sync. The listing itself has queued those whose object has changed."""
        engine, connection = self.engine, self.connection
        engine.connections.sweeps += 1
        freed = connection.client.cache.usage.take_freed() if connection.client else set()
        for resource in engine.resources.all():
            priority = engine.priority(resource)
            is_due = everyone or priority is not Priority.ROUTINE or self._is_worth_retrying(resource, freed)
            is_due |= connection.is_working and Code.CONNECTION_FAILING in resource.warned
            if is_due and engine.connections.involves(resource, connection.name):
                engine.enqueue(
                    resource, priority if resource.reason in READY else engine.priority_with_selector(resource)
                )

    def _is_worth_retrying(self, resource: ManagedResource, freed: set[str]) -> bool:
        """Whether to retry a resource. A large one is costly to fetch, so it is retried only if it may now succeed."""
        if not resource.full_size or resource.reason not in (Reason.INVALID, Reason.TENANT_DENIED):
            return resource.reason not in READY
        waits_elsewhere = resource.has_finalizer and len(self.engine.connections.involved(resource)) > 1
        return resource.reason == Reason.TENANT_DENIED and (resource.key.namespace in freed or waits_elsewhere)

    def _publish(self, result: SweepResult, previous: SweepResult | None) -> None:
        metrics, name = self.engine.metrics, self.connection.name
        metrics.up.labels(name).set(result.failure is None)
        metrics.pending_removals.labels(name).set(result.pending_removals)
        if result.counts:
            metrics.last_sweep.labels(name).set(self.engine.clock.now())
            for state, count in result.counts:
                metrics.objects.labels(name, state).set(count)
        if name != DEFAULT_CONNECTION:  # The other connections report this in their status.
            return
        purpose = "" if self.is_main_kind else f" for {self.engine.names.noun}s"
        if result.failure and (previous is None or previous.error != result.error):
            log.warning("The default connection is not ready%s. %s", purpose, result.error)
        elif not result.failure and (previous.failure if previous else self.is_main_kind):
            log.info("The default connection is ready%s.", purpose)
        for warning in result.warnings:
            if previous is None or warning not in previous.warnings:
                log.warning("%s", warning)
