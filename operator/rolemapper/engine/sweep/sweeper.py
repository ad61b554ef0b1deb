"""A connection's periodic work: read the credentials, mappings and roles, enforce the tenants, wake who is affected.

It is also the probe that ends an outage, so the resources that wait on a connection need no timers of their own.
"""

import logging
import time
from dataclasses import dataclass

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Configuration, Connection
from rolemapper.connections.reads import Unlistable, rest_after
from rolemapper.connections.remote_cache import RemoteCache
from rolemapper.elasticsearch.errors import Outage
from rolemapper.engine import conflicts
from rolemapper.engine.core import Engine
from rolemapper.engine.priority import priority_of
from rolemapper.engine.sweep.evictions import Evictions
from rolemapper.kinds.rolemapping.known_roles import RoleReader
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.names import DEFAULT_CONNECTION, TargetKey
from rolemapper.models.reasons import READY, Failure, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.status import MappingCounts
from rolemapper.models.warnings import Code
from rolemapper.policy.inventory import take_inventory
from rolemapper.policy.markers import is_managed_through
from rolemapper.text.jsontext import quote
from rolemapper.workqueue.jobs import Priority

log = logging.getLogger(__name__)

# An outage may end by itself, so it must last this long before every resource's status is rewritten to show it.
LASTING_SECONDS = 60


@dataclass(frozen=True)
class SweepResult:
    configuration: Configuration
    failure: Failure | None = None
    address: str | None = None
    counts: MappingCounts | None = None
    warnings: tuple[str, ...] = ()
    holds_ours: bool = False  # Whether anything there was written through this connection.
    only_listing_fails: bool = False  # The mappings are still checked and changed, by name.

    @property
    def trouble(self) -> str | None:
        return self.failure.message if self.failure else None


class Sweeper:
    def __init__(self, context: Engine, connection: Connection, interval: float) -> None:
        self._context, self._connection, self._interval = context, connection, interval
        self._next_at = 0.0
        self._compared: RemoteCache | None = (
            None  # A view's first listing wakes nobody, so the sweep after it wakes all.
        )
        self._roles = RoleReader(context, connection)
        self._evictions = Evictions(context, connection)
        self._failing_since: float | None = None
        self.findings: SweepResult | None = None
        context.metrics.add_connection(connection.name)

    def seconds_until_due(self) -> float:
        if self.findings is None or self.findings.configuration is not self._connection.configuration:
            return 0
        due_at = self._connection.retry_at or self._next_at
        if self._connection.store and self._connection.store.outage:  # It is reported even during a Retry-After.
            due_at = min(due_at, self._next_at)
        return max(0, due_at - time.monotonic())

    def sweep(self) -> None:
        connection, previous, began = self._connection, self.findings, time.monotonic()
        configuration = connection.configuration
        self._next_at = began  # If Kubernetes cuts this sweep short, it is still due.
        try:
            is_early = previous and previous.configuration is configuration and began < (connection.retry_at or 0)
            if is_early and connection.store:
                connection.store.check()
            connection.retry_at = None
            findings = self._survey(configuration)
        except Failure as failure:
            # If the credentials are gone, that explains more than how the last good ones fared.
            findings = SweepResult(configuration, connection.fault or Failure(failure.reason, failure.message))
            retry_after = failure.retry_after if isinstance(failure, Outage) else 0
            connection.retry_at = connection.retry_at or connection.backoff.next_attempt(began, retry_after)
        health_changed = self._record_health(None if findings.only_listing_fails else findings.failure)
        connection.mark_swept(configuration)
        self.findings, self._next_at = findings, max(began + self._interval, time.monotonic() + rest_after(began))
        self._publish(findings, previous)
        view = connection.store.view if connection.store and connection.store.view.listed else None
        everyone = previous is None or previous.configuration is not configuration or view is not self._compared
        everyone |= health_changed and connection.name == DEFAULT_CONNECTION
        self._compared = view
        if everyone or not findings.failure or (previous and previous.trouble != findings.trouble):
            self._wake(everyone=everyone)

    def _record_health(self, failure: Failure | None) -> bool:
        """Returns whether a failure has begun to count as lasting, has changed its reason, or has ended."""
        connection, now, before = self._connection, time.monotonic(), self._connection.lasting_failure
        connection.is_working = failure is None
        if failure is None:
            self._failing_since, connection.lasting_failure = None, None
            return before is not None
        self._failing_since = self._failing_since or now
        is_lasting = failure.reason is not Reason.UNREACHABLE or now - self._failing_since > LASTING_SECONDS
        if is_lasting and not (before and before.reason is failure.reason):
            connection.lasting_failure = failure
        return connection.lasting_failure is not before

    def _survey(self, configuration: Configuration) -> SweepResult:
        connection, owner = self._connection, self._context.owner
        try:
            store = connection.load(configuration)
        except Failure:
            if connection.store is None:
                raise
            store = connection.store  # Its last credentials are still good for reading and removing.
        store.vet()
        if store.outage:  # A listing can take minutes, and revocations are waiting.
            store.sweep(())
            self._wake(everyone=False)
        with connection.listing(configuration):
            self._roles.begin(store)
            stored, unlistable = self._read(store)
            if connection.swept is not configuration:  # So that a first status needs no second write.
                self._roles.await_briefly()
        connection.mark_swept(configuration)
        holds_ours = any(self._is_managed(mapping) for mapping in stored.values())
        if unenforced := self._evictions.run(store, stored):
            store.check()
            self._retry_within_interval()
        if failure := connection.fault or unlistable:
            self._retry_within_interval()
            self._wake(everyone=False)
            failure = Failure(failure.reason, " ".join([*unenforced, failure.message]))
            return SweepResult(configuration, failure, only_listing_fails=connection.fault is None)
        warnings = store.calls.client.endpoint.warnings() + list(map(Code.TENANTS_UNENFORCED.after, unenforced))
        inventory = take_inventory(store.view.all(), owner, self._is_claimed)
        if inventory.orphaned:
            text = (
                f"Orphaned mappings still grant their roles: {quote(sorted(inventory.orphaned), 1000)}. "
                "Restore their RoleMappings, adopt them, or delete them in Elasticsearch."
            )
            warnings.append(Code.ORPHANS.after(text))
        return SweepResult(configuration, None, store.address, inventory.counts, tuple(warnings), holds_ours)

    def _read(self, store: CachedClient) -> tuple[dict[str, StoredMapping], Failure | None]:
        """Every mapping, or else those that may be ours and the reason why there is no listing."""
        connection, began = self._connection, time.monotonic()
        try:
            return store.sweep(), None
        except Unlistable as failure:
            unlistable, failed_at = Failure(failure.reason, failure.message), time.monotonic()
        names = {name for name, mapping in store.view.all().items() if self._is_managed(mapping)}
        names.update(store.late_writes.names())
        for resource in self._context.resources.all():
            if TargetKey(connection.name, resource.target_name) in resource.known_targets:
                names.add(resource.target_name)
        stored = store.sweep(names)
        connection.retry_at = max(connection.backoff.next_attempt(began), time.monotonic() + rest_after(failed_at))
        return stored, unlistable

    def _is_managed(self, mapping: StoredMapping) -> bool:
        return is_managed_through(self._context.owner, self._connection.name, mapping)

    def _is_claimed(self, marker: Marker, name: str) -> bool:
        resource = self._context.resources.get(marker.resource)
        return conflicts.is_claimed(self._context, resource, marker, TargetKey(self._connection.name, name))

    def _retry_within_interval(self) -> None:
        now, connection = time.monotonic(), self._connection
        connection.retry_at = connection.retry_at or min(connection.backoff.next_attempt(now), now + self._interval)

    def _wake(self, *, everyone: bool) -> None:
        """Those in sync need no waking: the listing itself has woken any whose mapping changed."""
        context, name = self._context, self._connection.name
        context.connections.sweeps += 1
        freed = store.view.usage.take_freed() if (store := self._connection.store) else set()
        for resource in context.resources.all():
            priority = priority_of(resource)
            due = everyone or priority is not Priority.ROUTINE or self._may_fare_better(resource, freed)
            due |= self._connection.is_working and Code.CONNECTION_FAILING in resource.warned
            if due and context.connections.involves(resource, name):
                context.wake(resource, priority if resource.reason in READY else context.priority_of(resource))

    def _may_fare_better(self, resource: ManagedResource, freed: set[str]) -> bool:
        """A pass over a large resource fetches it again, so it needs a reason."""
        if not resource.full_size or resource.reason not in (Reason.INVALID, Reason.TENANT_DENIED):
            return resource.reason not in READY
        waits_elsewhere = resource.has_finalizer and len(self._context.connections.involved(resource)) > 1
        return resource.reason == Reason.TENANT_DENIED and (resource.key.namespace in freed or waits_elsewhere)

    def _publish(self, findings: SweepResult, previous: SweepResult | None) -> None:
        metrics, name = self._context.metrics, self._connection.name
        metrics.up.labels(name).set(findings.failure is None)
        if findings.counts:
            metrics.last_sweep.labels(name).set(self._context.clock())
            for state, count in findings.counts:
                metrics.mappings.labels(name, state).set(count)
        if name != DEFAULT_CONNECTION:  # The others have a status to say it in.
            return
        if findings.failure and (previous is None or previous.trouble != findings.trouble):
            log.warning("The default connection is not ready. %s", findings.trouble)
        elif not findings.failure and (previous is None or previous.failure):
            log.info("The default connection is ready.")
        for warning in findings.warnings:
            if previous is None or warning not in previous.warnings:
                log.warning("%s", warning)
