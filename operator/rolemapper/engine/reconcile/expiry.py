"""The tasks for a resource whose `spec.expiresAt` has passed, or that is retained before that time."""

from collections.abc import Iterator, Set
from dataclasses import replace

from rolemapper.connections.calls import recently
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.prune import plan_removals
from rolemapper.engine.reconcile.remove import Remove
from rolemapper.engine.reconcile.status import Left, TargetOutcome
from rolemapper.engine.reconcile.target import TargetTask
from rolemapper.models.names import TargetKey, describe_connection
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.warnings import Code, StatusWarning
from rolemapper.telemetry.audit import Cause


def plan_expiry(context: ReconcileContext) -> list[Remove]:
    """Returns the removals. Once a resource is Expired it acts only on its own marker, so no outage changes it."""
    resource = context.resource
    named = context.engine.connections.wanted(resource) - resource.known_targets
    held = {target for target in named if Remove(context, target).holds()}
    unread = () if resource.has_ended else sorted(_permitted(context, named - held) - set(context.progress.left))
    return [*plan_removals(context, resource.known_targets | held), *(RemoveIfOwn(context, at) for at in unread)]


def plan_expiry_writes(context: ReconcileContext) -> list["WriteExpiry"]:
    """Returns the tasks that make a retained grant end on time."""
    resource = context.resource
    if not resource.expires_at:
        return []
    named = _permitted(context, {at for at in resource.known_targets if at.name == resource.target_name})
    held = {target for target in resource.known_targets if Remove(context, target).holds()}
    return [WriteExpiry(context, target) for target in sorted(named | held)]


def warn_of_unmarked(context: ReconcileContext) -> Iterator[StatusWarning]:
    """Warns of an object with no marker under an expired resource's name. If it is not cached, the status is kept."""
    engine = context.engine
    for target in sorted(_permitted(context, engine.connections.wanted(context.resource))):
        # Keep this wording: it is compared below with the status, which an earlier release may have written.
        warning = Code.STILL_GRANTED.warning(
            f"A {engine.names.describe(target.name)} with no ownership marker is stored behind "
            f"{describe_connection(target.connection)}, and still grants its roles; delete it there."
        )
        try:
            if not (client := engine.connections.current_client(target.connection)):
                raise CacheMiss
            stored = client.cache.get(target.name)
            is_granted = bool(stored and not stored.marker and stored.is_enabled)
        except CacheMiss:
            is_granted = warning in context.previous.warnings
        if is_granted:
            yield warning


def _permitted(context: ReconcileContext, targets: Set[TargetKey]) -> set[TargetKey]:
    """Returns the targets that the tenants allow. The resource learns nothing of others, and causes no call to them."""
    return {at for at in targets if context.resource.has_valid_name and TargetTask(context, at).permit()}


class RemoveIfOwn(Remove):
    """Leaves a target that was never recorded. A resource that is restored from a backup may have its object there."""

    def run(self) -> TargetOutcome | Left:
        client = self.engine.connections.require(self.target.connection).await_client()
        with client.lock(self.target.name):
            stored = client.get(self.target.name)
        return super().run() if self.claim(client).owns(stored) else Left()


class WriteExpiry(TargetTask):
    """Writes a retained resource's time into its marker before the resource goes, unless the marker's is earlier."""

    def run(self) -> Left:
        connection, resource = self.engine.connections.require(self.target.connection), self.resource
        client, name = connection.await_client(), self.target.name
        with client.lock(name):
            if (known := client.get(name)) is None or known.expiry.deadline <= resource.deadline:
                return Left()
            stored = client.get(name, recently(self.engine.clock))
            if stored and self.engine.owner.marks(stored.marker, resource.key):
                self.context.writer.confirm(self.target)
                site = self.site(connection, client)
                expiry = site.expiry_of(stored)._replace(expires_at=resource.expires_at)
                stamped = replace(client.get_full(name, stored), expiry=expiry)
                self.engine.kind.revoker(site).rewrite(stored, stamped, Cause.MARKER)
        return Left()

    def failed(self, failure: Failure) -> TargetOutcome:
        return self.outcome(
            Reason.CLEANUP_BLOCKED,
            f"{self.subject} may not have spec.expiresAt in its ownership marker yet, and would never expire without "
            f"it. {failure.message} To give up and leave the mapping as it is, remove spec.expiresAt.",
        )
