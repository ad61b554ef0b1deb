"""Keeps an ElasticsearchConnection's finalizer and status in step with its sweeps."""

import threading
from collections.abc import Collection, Sequence
from dataclasses import replace

from rolemapper.connections.connection import Connection
from rolemapper.engine.conditions import ONE_TIME_PREFIX, conditions, one_time_warnings
from rolemapper.engine.sweep.sweeper import Sweeper, SweepResult
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.models.names import ROLE, Key
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.models.status import ConnectionStatus, RoleCounts
from rolemapper.models.warnings import Code, without
from rolemapper.text.jsontext import shorten

# After an edit, the status waits this long for the first sweep of every kind, so that one write reports them all.
_OTHER_KINDS_SECONDS = 3


class ConnectionStatusWriter:
    """Writes the finalizer and the status of one ElasticsearchConnection, from the sweeps of all kinds.

    The first kind decides whether the connection is Ready. A failure that concerns only another kind is a warning.
    """

    def __init__(self, sweepers: Sequence[Sweeper], key: Key) -> None:
        self._sweepers, self._key = sweepers, key
        self._engine = sweepers[0].engine
        self._cache = self._engine.connections.resources
        self._adding = threading.Lock()
        self._finalizer_warnings: tuple[str, ...] = ()
        self._incomplete_since: float | None = None
        self._written: tuple[ConnectionStatus, str] | None = None  # The last status, and the version that it made.

    @property
    def lacks_finalizer(self) -> bool:
        return bool(self._finalizer_warnings)

    def add_finalizer(self) -> None:
        """Adds the finalizer. A failure is only a warning, since revocations must not wait for it."""
        if not self._needs_finalizer():
            self._finalizer_warnings = ()
        elif self._adding.acquire(timeout=_OTHER_KINDS_SECONDS):  # One kind's patch serves all.
            try:
                if resource := self._needs_finalizer():
                    self._cache.write(resource, self._engine.objects.add_finalizer)
                self._finalizer_warnings = ()
            except (Stale, NotFound):
                raise
            except ApiError as error:
                text = (
                    f"The finalizer cannot be added. {error.summary}. Without the finalizer, deleting this connection "
                    "before the resources that use it leaves their access active; check the operator's RBAC, and any "
                    "admission policy."
                )
                self._finalizer_warnings = (Code.NO_FINALIZER.warning(text),)
            finally:
                self._adding.release()

    def seconds_to_wait(self) -> float:
        """Returns how much longer the status should wait for a kind that has not swept the present spec yet."""
        resource, now = self._cache.get(self._key), self._engine.clock.monotonic()
        if resource is None or len(self._results(resource)) in (0, len(self._sweepers)):
            self._incomplete_since = None
            return 0
        self._incomplete_since = self._incomplete_since or now
        return self._incomplete_since + _OTHER_KINDS_SECONDS - now

    def update(self) -> None:
        try:
            self.add_finalizer()
            if resource := self._cache.get(self._key):
                self._report(resource)
        except (Stale, NotFound):
            self._cache.reread(self._key, self._engine.objects.get)
            raise

    def _needs_finalizer(self) -> ConnectionResource | None:
        resource = self._cache.get(self._key)
        return resource if resource and not (resource.has_finalizer or resource.deleting) else None

    def _results(self, resource: ConnectionResource) -> dict[Sweeper, SweepResult]:
        """Returns the results of the sweeps that used the resource's present spec."""
        latest = ((sweeper, sweeper.result) for sweeper in self._sweepers)
        return {
            by: result for by, result in latest if result and result.configuration.generation == resource.generation
        }

    def _report(self, resource: ConnectionResource) -> None:
        results = self._results(resource)
        if (main := results.get(self._sweepers[0])) is None:
            return
        blockers = self._deletion_blockers(resource, results) if resource.deleting else []
        if resource.deleting and not blockers:
            if resource.has_finalizer and len(results) == len(self._sweepers):
                self._cache.write(resource, self._engine.objects.remove_finalizer)
            return
        others = {sweeper: result for sweeper, result in results.items() if result is not main}
        warnings = (warning for item in others.items() for warning in _warnings_of_other_kind(*item))
        main = replace(main, warnings=(*main.warnings, *warnings, *self._finalizer_warnings))
        roles = next((result for sweeper, result in others.items() if sweeper.engine.names == ROLE), None)
        previous, now = resource.status(), self._engine.clock.now()
        status = build_connection_status(previous, main, blockers, now, resource.ignored, roles)
        # An older CRD drops the fields that it does not know, which must not cause a write at every sweep.
        if status != previous and (status, resource.version) != self._written:
            written = self._cache.write(
                resource, lambda item: self._engine.objects.write_status(item, status.to_json())
            )
            self._written = status, written.version
            self._engine.audit.status_changed(resource, previous, status)

    def _deletion_blockers(self, resource: ConnectionResource, results: dict[Sweeper, SweepResult]) -> list[str]:
        """Returns what the connection's deletion waits for, each with its fix."""
        blockers = []
        for sweeper in self._sweepers:
            engine = sweeper.engine
            if users := sorted(str(item.key) for item in engine.resources.all() if _uses(item, sweeper.connection)):
                fix = f"delete those {engine.names.name}s, or point them at another connection."
                blockers.append(f"{shorten(', '.join(users), 1000)}: {fix}")
            result = results.get(sweeper)
            if result and result.holds_managed and not engine.resources.reaches(resource.key.namespace):
                fix = "the operator's log says why they cannot be. To give up, remove this connection's finalizer."
                blockers.append(f"its {engine.names.name}s to be listed; {fix}")
            if result and result.pending_removals:
                fix = "to give up and leave them active, remove spec.tenants or this connection's finalizer."
                blockers.append(f"the {engine.names.noun}s that its sweep has yet to remove; {fix}")
        return blockers


def _uses(resource: ManagedResource, connection: Connection) -> bool:
    """Whether a resource delays the connection's deletion. One that is not a tenant's cannot, just by naming it."""
    name, configuration = connection.name, connection.configuration
    uses = resource.route == name or any(target.connection == name for target in resource.known_targets)
    leaving = resource.deleting and not resource.has_finalizer
    return uses and not leaving and (not configuration.valid or configuration.tenancy.serves(resource.key.namespace))


def _warnings_of_other_kind(sweeper: Sweeper, result: SweepResult) -> Sequence[str]:
    # A short outage is left out, because one kind may notice its beginning or its end before the other.
    if result.failure and (result.only_listing_fails or sweeper.connection.lasting_failure):
        text = f"{sweeper.engine.names.name}s are failing on this connection. {result.failure.message}"
        return [Code.ROLES_UNAVAILABLE.warning(text)]
    return result.warnings


def build_connection_status(
    previous: ConnectionStatus,
    result: SweepResult,
    blockers: Sequence[str],
    now: float,
    ignored: Collection[Code] = (),
    roles: SweepResult | None = None,
) -> ConnectionStatus:
    """Returns the new status, from the sweep of the mappings and that of the roles."""
    generation = result.configuration.generation
    if result.failure:
        reason, message = result.failure.reason, result.failure.message
        warnings = previous.warnings
    else:
        reason = Reason.CONNECTED
        message = "Elasticsearch is reachable, and the credentials are allowed to manage role mappings."
        warnings = [*one_time_warnings(previous, generation), *result.warnings]
        if _has_moved(previous, result, roles):
            text = (
                f"{ONE_TIME_PREFIX}the address now leads to another cluster. The old cluster keeps the mappings and "
                "roles that were written to it, and they are still active; delete them there."
            )
            warnings.insert(0, Code.ADDRESS_MOVED.warning(text))
    message += "".join(f" The deletion of this connection waits for {blocker}" for blocker in blockers)
    warnings = list(without(ignored, warnings))
    return ConnectionStatus(
        observed_generation=generation,
        conditions=conditions(previous, generation, reason, message, now, warnings),
        warnings=warnings,
        mappings=result.counts or previous.mappings,
        roles=RoleCounts(**dict(roles.counts)) if roles and roles.counts else previous.roles,
        address_hash=result.address or previous.address_hash,
    )


def _has_moved(previous: ConnectionStatus, mappings: SweepResult, roles: SweepResult | None) -> bool:
    """Whether the connection had written something, and its new address holds none of that."""
    had_written = any(counts and counts.managed + counts.orphaned for counts in (previous.mappings, previous.roles))
    holds_managed = mappings.holds_managed or (roles is not None and roles.holds_managed)
    return previous.address_hash not in (None, mappings.address) and had_written and not holds_managed
