"""Leaves a target that the resource no longer wants, removing the mapping only if it is the resource's own."""

import time
from collections.abc import Sequence
from contextlib import suppress

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.calls import recently
from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.elasticsearch.delivery import Undeliverable
from rolemapper.engine import conflicts
from rolemapper.engine.conditions import ONCE
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.status import TargetOutcome
from rolemapper.engine.reconcile.target import TargetTask
from rolemapper.engine.revoker import SessionsRemain
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.names import TargetKey, describe_connection
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.warnings import Code
from rolemapper.policy.decision import Cleanup, decide_cleanup, successors_of
from rolemapper.policy.ownership import Removal, decide_removal
from rolemapper.policy.tenancy import Tenancy
from rolemapper.telemetry.audit import Cause
from rolemapper.text.jsontext import quote
from rolemapper.workqueue.jobs import Priority

HANDOVER_SECONDS = 10
_WRITE_PATIENCE_SECONDS = 2


class Remove(TargetTask):
    def __init__(self, attempt: ReconcileContext, target: TargetKey, wanted: Sequence[TargetOutcome] = ()) -> None:
        """`wanted` is how the resource fared just now at the targets that it does want."""
        super().__init__(attempt, target)
        self.wanted = wanted
        renamed = any(outcome.target.connection == target.connection for outcome in wanted)
        self.cause = Cause.RENAMED if renamed else Cause.MOVED
        if attempt.expired or attempt.resource.deleting:
            self.cause = Cause.EXPIRED if attempt.expired else Cause.DELETED
        successors = successors_of(target, (outcome.target for outcome in wanted), attempt.resource.route)
        self.successors = [outcome for outcome in wanted if outcome.target in successors]

    def is_needless(self) -> bool:
        """Whether the target has been left already, or cannot be the resource's."""
        namespace, name = self.attempt.key.namespace, self.target.name
        if self.target in self.attempt.progress.left:
            return not self.holds()
        # Anyone can list targets in the annotation. One that the tenancy denies them must not cost a call.
        if self.connection and not self.connection.tenancy.permit(namespace, name):
            with suppress(CacheMiss):
                if store := self.connection.current_store():
                    return not self.owns(store, store.view.get(name))
        return False

    def holds(self) -> bool:
        """Whether the resource's own mapping was there when last read."""
        with suppress(CacheMiss):
            if self.connection and (store := self.connection.current_store()):
                return self.owns(store, store.view.get(self.target.name))
        return False

    def owns(self, store: CachedClient, stored: StoredMapping | None) -> bool:
        permit = (
            self.connection.tenancy.permit(self.attempt.key.namespace, self.target.name) if self.connection else None
        )
        return self.claim(store, permit).owns(stored)

    def at_once(self) -> TargetOutcome | None:
        name = quote(self.target.name)
        cleanup = decide_cleanup(self.attempt.lifecycle, successors_ready=all(item.ready for item in self.successors))
        if cleanup is Cleanup.SUSPEND:
            return self.standing(Reason.SUSPENDED, f"Mapping {name} is to be removed. Set spec.suspend to false.")
        waiting = f"Mapping {name} stays until the mapping that replaces it is in force."
        if cleanup is Cleanup.WAIT:
            return self.standing(Reason.CLEANUP_BLOCKED, waiting)
        # A write that is under way may be to the same cluster, through another connection.
        writing = any(outcome.in_progress for outcome in self.wanted)
        if writing and (delay := self.attempt.progress.patience_left(_WRITE_PATIENCE_SECONDS)) > 0:
            return self.in_progress(Reason.CLEANUP_BLOCKED, waiting, retry_in=delay)
        # Until a write with refresh=false is visible, a read of the same cluster shows what it replaced.
        visible_at = max((store.view.visible_at(target.name) for target, store in self._stores(self.wanted)), default=0)
        if (delay := visible_at - time.monotonic()) > 0:
            return self.in_progress(Reason.CLEANUP_BLOCKED, waiting, retry_in=delay)
        return None

    def run(self) -> TargetOutcome | None:
        connection = self.context.connections.require(self.target.connection)
        store, name = connection.await_store(), self.target.name
        if not self._successors_seen():
            return self.in_progress(Reason.CLEANUP_BLOCKED, f"Mapping {quote(name)} is being replaced.", retry_in=1)
        permit = connection.tenancy.permit(self.attempt.key.namespace, name)
        with store.lock(name):
            stored = store.look(name, time.monotonic() if self.is_shared() else recently())
            if stored is None:  # What follows is a blind DELETE, so keep its window small.
                stored = store.look(name, self.attempt.began)
            claim = self.claim(store, permit)
            removal = decide_removal(claim, stored, may_use_name=permit is not None)
            if removal is Removal.LEAVE and stored and stored.marker and claim.owns(stored):
                self._warn_of_copy(store, stored.marker)
            if (
                removal is Removal.DELETE
                and not self.attempt.expired
                and (waiting := self._hand_over(connection.tenancy))
            ):
                return waiting
            if removal is not Removal.LEAVE:
                store.check()
                self.attempt.confirm(self.target)
                if store.look(name, recently()) != stored:
                    changed = f"Mapping {quote(name)} has just changed."
                    return self.in_progress(Reason.CLEANUP_BLOCKED, changed, retry_in=0)
                self._delete(connection, store, stored)
        return None

    def gives_up(self, failure: Failure) -> bool:
        """`Retain` gives up on a cluster that has failed, but not on one that is only slow."""
        resource = self.attempt.resource
        if resource.retain and not resource.expires_at:  # As an orphan, a temporary grant might never end.
            text = f"{ONCE}mapping {quote(self.target.name)} could not be removed, and stays as an orphan."
            self.warning = Code.LEFT_ORPHAN.after(f"{text} {self._cause_of(failure)}")
            return True
        return False

    def failed(self, failure: Failure) -> TargetOutcome:
        if isinstance(failure, SessionsRemain):
            return self.standing(failure.reason, failure.message)
        resource, name = self.attempt.resource, quote(self.target.name)
        blocked = f"Mapping {name} cannot be removed yet, and may still be in force. {self._cause_of(failure)}"
        if self.attempt.expired and not resource.deleting:
            blocked = f"It has expired. {blocked}"
        elif resource.expires_at:
            blocked += " To give up, remove spec.expiresAt and set spec.deletionPolicy to Retain."
        elif not resource.retain:
            blocked += " To give up and leave it in Elasticsearch, set spec.deletionPolicy to Retain."
        return self.standing(Reason.CLEANUP_BLOCKED, blocked)

    def _cause_of(self, failure: Failure) -> str:
        """A namespace that is not a tenant is told neither the connection's state nor its URL."""
        configuration = self.connection.configuration if self.connection else None
        if configuration and configuration.valid and not configuration.tenancy.serves(self.attempt.key.namespace):
            return "The connection is not ready; ask an administrator."
        return failure.message

    def _warn_of_copy(self, store: CachedClient, marker: Marker) -> None:
        """A snapshot restored into another cluster carries the marker too. Only a write of ours tells the two apart."""
        other = self.context.connections.by_name.get(marker.connection)
        same_address = other and other.store and other.store.address == store.address
        if not (same_address or (self.before and self.before.last_write_time)):
            self.warning = Code.LEFT_COPY.after(
                f"{ONCE}mapping {quote(self.target.name)} was left on {describe_connection(self.target.connection)}, "
                f"since its marker names {describe_connection(marker.connection)}, which is still wanted. If these are "
                "two clusters, as after restoring a snapshot, it still grants its roles on the first; delete it there."
            )

    def _stores(self, outcomes: Sequence[TargetOutcome]) -> list[tuple[TargetKey, CachedClient]]:
        connections = ((item.target, self.context.connections.by_name.get(item.target.connection)) for item in outcomes)
        return [(target, connection.store) for target, connection in connections if connection and connection.store]

    def _successors_seen(self) -> bool:
        """By a real read, and not merely because their write was answered."""
        for target, store in self._stores(self.successors):
            with store.lock(target.name):
                stored = store.look(target.name, time.monotonic())
            if not (stored and self.context.owner.marks(stored.marker, self.attempt.key)):
                return False
        return True

    def _hand_over(self, tenancy: Tenancy) -> TargetOutcome | None:
        """Lets a waiting resource overwrite the mapping, so that renaming a file in Git leaves no gap in access."""
        heir = conflicts.find_heir(self.context, tenancy, self.attempt.resource, self.target)
        if heir is None or (left := self.attempt.retry_state.patience_left(self.target, HANDOVER_SECONDS)) <= 0:
            return None
        self.context.wake(heir, Priority.EDIT)
        message = f"Mapping {quote(self.target.name)} is being handed over to RoleMapping {heir.key}."
        return self.in_progress(Reason.CLEANUP_BLOCKED, message, retry_in=min(left, 1))

    def _delete(self, connection: Connection, store: CachedClient, stored: StoredMapping | None) -> None:
        attempt = self.attempt
        stays = any(other.address == store.address for _, other in self._stores(self.successors))
        kept = attempt.resource.spec().mapping() if stays else None
        try:
            self.withdrawal(connection, store).delete(
                stored, self.cause, "true" if attempt.expired else attempt.resource.refresh, kept
            )
        except Undeliverable:
            if stored:  # Otherwise the listing's word must do.
                raise
        self.context.enqueue_concerned([self.target.name], but=attempt.key)
