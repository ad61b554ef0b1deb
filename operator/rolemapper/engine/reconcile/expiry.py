"""What `spec.expiresAt` adds to leaving a target. `controllers/overdue.py` goes by the marker's time instead."""

from collections.abc import Iterator, Set
from dataclasses import replace

from rolemapper.connections.calls import recently
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.prune import plan_removals
from rolemapper.engine.reconcile.remove import Remove
from rolemapper.engine.reconcile.status import TargetOutcome
from rolemapper.engine.reconcile.target import TargetTask
from rolemapper.models.names import TargetKey, describe_connection
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.rolemapping import is_valid_name
from rolemapper.models.warnings import Code
from rolemapper.telemetry.audit import Cause
from rolemapper.text.jsontext import quote


def plan_expiry(attempt: ReconcileContext) -> list[Remove]:
    """A resource that is Expired already acts only on its own marker, and so no outage changes its status."""
    resource = attempt.resource
    named = attempt.context.connections.wanted(resource) - resource.known_targets
    held = {target for target in named if Remove(attempt, target).holds()}
    unseen = () if resource.has_ended else sorted(_permitted(attempt, named - held) - set(attempt.progress.left))
    return [*plan_removals(attempt, resource.known_targets | held), *(RemoveIfOwn(attempt, at) for at in unseen)]


def plan_stamps(attempt: ReconcileContext) -> list["Stamp"]:
    resource = attempt.resource
    named = _permitted(attempt, {at for at in resource.known_targets if at.name == resource.target_name})
    held = {target for target in resource.known_targets if Remove(attempt, target).holds()}
    return [Stamp(attempt, target) for target in sorted(named | held)] if resource.expires_at else []


def warn_of_namesakes(attempt: ReconcileContext) -> Iterator[str]:
    """Where nothing has been read yet, the status keeps what it says."""
    for target in sorted(_permitted(attempt, attempt.context.connections.wanted(attempt.resource))):
        text = Code.STILL_GRANTED.after(
            f"A mapping {quote(target.name)} with no ownership marker is stored behind "
            f"{describe_connection(target.connection)}, and still grants its roles; delete it there."
        )
        connection = attempt.context.connections.by_name.get(target.connection)
        try:
            if not (connection and (store := connection.current_store())):
                raise CacheMiss
            stored = store.view.get(target.name)
        except CacheMiss:
            yield from (old for old in attempt.previous.warnings if old == text)
            continue
        if stored and not stored.marker and stored.fields["enabled"]:
            yield text


def _permitted(attempt: ReconcileContext, targets: Set[TargetKey]) -> set[TargetKey]:
    """A stranger learns nothing of the others, and causes no call to them."""
    connections, namespace = attempt.context.connections.by_name, attempt.key.namespace
    return {
        target
        for target in targets
        if is_valid_name(target.name)
        and (connection := connections.get(target.connection))
        and connection.tenancy.permit(namespace, target.name)
    }


class RemoveIfOwn(Remove):
    """For a target that was never noted. A resource that is restored from a backup may have its mapping there."""

    def run(self) -> TargetOutcome | None:
        store = self.context.connections.require(self.target.connection).await_store()
        with store.lock(self.target.name):
            stored = store.look(self.target.name)
        return super().run() if self.owns(store, stored) else None


class Stamp(TargetTask):
    """Before a retained resource goes, puts its time into a marker that has none so early."""

    def run(self) -> TargetOutcome | None:
        connection, resource = self.context.connections.require(self.target.connection), self.attempt.resource
        store, name = connection.await_store(), self.target.name
        with store.lock(name):
            if (known := store.look(name)) is None or known.expiry.deadline <= resource.deadline:
                return None
            stored = store.look(name, recently())
            if stored and self.context.owner.marks(stored.marker, resource.key):
                self.attempt.confirm(self.target)
                asked = resource.ends_sessions and resource.key.namespace == connection.tenancy.home
                ends_sessions = stored.expiry.end_sessions or asked
                terms = stored.expiry._replace(expires_at=resource.expires_at, end_sessions=ends_sessions)
                stamped = replace(store.whole(name, stored), expiry=terms)
                self.withdrawal(connection, store).rewrite(stored, stamped, Cause.MARKER)
        return None

    def failed(self, failure: Failure) -> TargetOutcome:
        return self.standing(
            Reason.CLEANUP_BLOCKED,
            f"Mapping {quote(self.target.name)} may not have spec.expiresAt in its marker, and would then never end. "
            f"{failure.message} To give up and leave it as it is, remove spec.expiresAt.",
        )
