"""Keeps an ElasticsearchConnection's finalizer and status in step with its sweeps."""

from collections.abc import Collection
from dataclasses import replace

from rolemapper.connections.connection import Connection
from rolemapper.engine.conditions import ONE_TIME_PREFIX, conditions, one_time_warnings
from rolemapper.engine.core import Engine
from rolemapper.engine.sweep.sweeper import SweepResult
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.models.names import Key
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.models.status import ConnectionStatus
from rolemapper.models.warnings import Code, without
from rolemapper.text.jsontext import shorten


class ConnectionStatusWriter:
    """Writes the finalizer and the status of one ElasticsearchConnection."""

    def __init__(self, engine: Engine, connection: Connection, key: Key) -> None:
        self._engine, self._connection, self._key = engine, connection, key
        self._cache = engine.connections.resources
        self._warnings: tuple[str, ...] = ()

    def add_finalizer(self) -> None:
        """Adds the finalizer. A failure is only a warning, since revocations must not wait for it."""
        self._warnings = ()
        if (resource := self._cache.get(self._key)) and not (resource.has_finalizer or resource.deleting):
            try:
                self._cache.write(resource, self._engine.objects.add_finalizer)
            except (Stale, NotFound):
                raise
            except ApiError as error:
                text = (
                    f"The finalizer cannot be added. {error.summary}. Without the finalizer, deleting this connection "
                    "before its RoleMappings leaves their mappings active; check the operator's RBAC, and any "
                    "admission policy."
                )
                self._warnings = (Code.NO_FINALIZER.warning(text),)

    @property
    def lacks_finalizer(self) -> bool:
        return bool(self._warnings)

    def report(self, result: SweepResult) -> None:
        resource = self._cache.get(self._key)
        if resource is None or resource.generation != result.configuration.generation:
            return
        holders = sorted(
            str(holder.key) for holder in self._engine.resources.all() if self._is_held_by(holder, resource)
        )
        if resource.deleting and not holders:
            if resource.has_finalizer:
                self._cache.write(resource, self._engine.objects.remove_finalizer)
            return
        previous, result = resource.status(), replace(result, warnings=result.warnings + self._warnings)
        status = build_connection_status(previous, result, holders, self._engine.clock.now(), resource.ignored)
        if status != previous:
            self._cache.write(resource, lambda item: self._engine.objects.write_status(item, status.to_json()))
            self._engine.audit.status_changed(resource, previous, status)

    def refresh(self) -> None:
        self._cache.reread(self._key, self._engine.objects.get)

    def _is_held_by(self, holder: ManagedResource, resource: ConnectionResource) -> bool:
        """Whether a resource delays the connection's deletion. One that is not a tenant's cannot, just by naming it."""
        if not resource.deleting:
            return False
        name, configuration = self._connection.name, self._connection.configuration
        uses = holder.route == name or any(target.connection == name for target in holder.known_targets)
        leaving = holder.deleting and not holder.has_finalizer
        return uses and not leaving and (not configuration.valid or configuration.tenancy.serves(holder.key.namespace))


def build_connection_status(
    previous: ConnectionStatus, result: SweepResult, holders: list[str], now: float, ignored: Collection[Code] = ()
) -> ConnectionStatus:
    generation = result.configuration.generation
    if result.failure:
        reason, message = result.failure.reason, result.failure.message
        warnings = previous.warnings
    else:
        reason, message = (
            Reason.CONNECTED,
            "Elasticsearch is reachable, and the credentials are allowed to manage role mappings.",
        )
        warnings = [*one_time_warnings(previous, generation), *result.warnings]
        moved = previous.address_hash not in (None, result.address) and not result.holds_managed
        if moved and previous.mappings and previous.mappings.managed + previous.mappings.orphaned:
            text = (
                f"{ONE_TIME_PREFIX}the address now leads to another cluster. The old cluster keeps the mappings that "
                "were written to it, and they still grant their roles; delete them there."
            )
            warnings.insert(0, Code.ADDRESS_MOVED.warning(text))
    if holders:
        message += (
            f" The deletion of this connection waits for {shorten(', '.join(holders), 1000)}: delete those "
            "RoleMappings, or point them at another connection."
        )
    warnings = list(without(ignored, warnings))
    return ConnectionStatus(
        observed_generation=generation,
        conditions=conditions(previous, generation, reason, message, now, warnings),
        warnings=warnings,
        mappings=result.counts or previous.mappings,
        address_hash=result.address or previous.address_hash,
    )
