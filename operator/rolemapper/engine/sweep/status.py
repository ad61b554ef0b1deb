"""Keeps an ElasticsearchConnection's finalizer and status in step with its sweeps."""

from collections.abc import Collection
from dataclasses import replace

from rolemapper.connections.connection import Connection
from rolemapper.engine.conditions import ONCE, conditions
from rolemapper.engine.core import Engine
from rolemapper.engine.sweep.sweeper import SweepResult
from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.models.names import Key
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.models.status import ConnectionStatus
from rolemapper.models.warnings import Code, without
from rolemapper.text.jsontext import shorten


class StatusKeeper:
    def __init__(self, context: Engine, connection: Connection, key: Key) -> None:
        self._context, self._connection, self._key = context, connection, key
        self._cache = context.connections.resources
        self._warnings: tuple[str, ...] = ()

    def hold(self) -> None:
        """Adds the finalizer. A failure is only a warning, since revocations must not wait for it."""
        self._warnings = ()
        if (resource := self._cache.get(self._key)) and not (resource.has_finalizer or resource.deleting):
            try:
                self._cache.write(resource, self._context.objects.hold)
            except (Stale, NotFound):
                raise
            except ApiError as error:
                text = (
                    f"The finalizer cannot be added. {error.summary}. Without it, deleting this connection before its "
                    "RoleMappings leaves their mappings in force; check the operator's RBAC, and any admission policy."
                )
                self._warnings = (Code.NO_FINALIZER.after(text),)

    @property
    def lacks_finalizer(self) -> bool:
        return bool(self._warnings)

    def report(self, findings: SweepResult) -> None:
        resource = self._cache.get(self._key)
        if resource is None or resource.generation != findings.configuration.generation:
            return
        users = sorted(str(user.key) for user in self._context.resources.all() if self._is_held_by(user, resource))
        if resource.deleting and not users:
            if resource.has_finalizer:
                self._cache.write(resource, self._context.objects.release)
            return
        previous, findings = resource.status(), replace(findings, warnings=findings.warnings + self._warnings)
        status = build_connection_status(previous, findings, users, self._context.clock(), resource.ignored)
        if status != previous:
            self._cache.write(resource, lambda item: self._context.objects.write_status(item, status.to_json()))
            self._context.audit.status_changed(resource, previous, status)

    def refresh(self) -> None:
        self._cache.reread(self._key, self._context.objects.get)

    def _is_held_by(self, user: ManagedResource, resource: ConnectionResource) -> bool:
        """A namespace that the connection does not serve cannot hold it up just by naming it."""
        if not resource.deleting:
            return False
        name, configuration = self._connection.name, self._connection.configuration
        uses = user.route == name or any(target.connection == name for target in user.known_targets)
        leaving = user.deleting and not user.has_finalizer
        return uses and not leaving and (not configuration.valid or configuration.tenancy.serves(user.key.namespace))


def build_connection_status(
    previous: ConnectionStatus, findings: SweepResult, users: list[str], now: float, ignored: Collection[Code] = ()
) -> ConnectionStatus:
    generation = findings.configuration.generation
    if findings.failure:
        reason, message = findings.failure.reason, findings.failure.message
        warnings = previous.warnings
    else:
        reason, message = Reason.CONNECTED, "Reachable, authenticated and allowed to manage role mappings."
        kept = previous.warnings if previous.observed_generation == generation else []
        warnings = [*(text for text in kept if text.startswith(ONCE)), *findings.warnings]
        moved = previous.address_hash not in (None, findings.address) and not findings.holds_ours
        if moved and previous.mappings and previous.mappings.managed + previous.mappings.orphaned:
            text = (
                f"{ONCE}the address now leads to another cluster. The old one keeps the mappings that were written to "
                "it, and they still grant their roles; delete them there."
            )
            warnings.insert(0, Code.ADDRESS_MOVED.after(text))
    if users:
        message += (
            f" Its deletion waits for {shorten(', '.join(users), 1000)}: delete those RoleMappings, "
            "or point them at another connection."
        )
    warnings = without(ignored, warnings)
    return ConnectionStatus(
        observed_generation=generation,
        conditions=conditions(previous, generation, reason, message, now, warnings),
        warnings=warnings,
        mappings=findings.counts or previous.mappings,
        address_hash=findings.address or previous.address_hash,
    )
