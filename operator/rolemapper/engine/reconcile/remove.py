"""Leaves a target that the resource no longer wants, and removes the object there if it is the resource's own."""

from collections.abc import Sequence
from contextlib import suppress

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.calls import recently
from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.elasticsearch.delivery import Undeliverable
from rolemapper.engine import conflicts
from rolemapper.engine.conditions import ONE_TIME_PREFIX
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.status import Left, TargetOutcome
from rolemapper.engine.reconcile.target import TargetTask
from rolemapper.engine.revoker import AccessRemains
from rolemapper.models.marker import Marker
from rolemapper.models.names import TargetKey, describe_connection
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import Code, StatusWarning
from rolemapper.policy.decision import Cleanup, decide_cleanup, successors_of
from rolemapper.policy.ownership import Removal, decide_removal
from rolemapper.policy.tenancy import Tenancy
from rolemapper.telemetry.audit import Cause
from rolemapper.workqueue.jobs import Priority

_WRITE_WAIT_SECONDS = 2


class Remove(TargetTask):
    """Leaves one target. `wanted` has this reconcile's outcomes at the targets that the resource does want."""

    def __init__(self, context: ReconcileContext, target: TargetKey, wanted: Sequence[TargetOutcome] = ()) -> None:
        super().__init__(context, target)
        successors = successors_of(target, (outcome.target for outcome in wanted), context.resource.route)
        self._wanted, self._successors = wanted, [outcome for outcome in wanted if outcome.target in successors]

    def is_needless(self) -> bool:
        """Whether the target has been left already, or cannot be the resource's."""
        if self.target in self.context.progress.left:
            return not self.holds()
        # Anyone can list targets in the annotation. One that the tenants deny must not cost a call.
        if (client := self.current_client()) and not self.permit():
            with suppress(CacheMiss):
                return not self.claim(client).owns(client.cache.get(self.target.name))
        return False

    def holds(self, *, marked: bool = False) -> bool:
        """Whether the resource's own object was there at the last read. With `marked`, its marker must say so."""
        with suppress(CacheMiss):
            if (client := self.current_client()) and (stored := client.cache.get(self.target.name)):
                return self.claim(client).owns(stored) and (stored.marker is not None or not marked)
        return False

    def from_cache(self) -> TargetOutcome | None:
        """Returns an outcome if the object has to stay for now."""
        is_replaced = all(outcome.ready for outcome in self._successors)
        cleanup = decide_cleanup(self.context.lifecycle, successors_ready=is_replaced)
        if cleanup is Cleanup.SUSPEND:
            return self.outcome(
                Reason.SUSPENDED,
                f"{self.subject} needs to be removed, but the resource is suspended. Set spec.suspend to false.",
            )
        waiting = f"{self.subject} stays until the {self.engine.names.noun} that replaces it is active."
        if cleanup is Cleanup.WAIT:
            return self.outcome(Reason.CLEANUP_BLOCKED, waiting)
        # A write that is under way may be to the same cluster, through another connection.
        is_writing = any(outcome.in_progress for outcome in self._wanted)
        if is_writing and (delay := self.context.seconds_left(_WRITE_WAIT_SECONDS)) > 0:
            return self.in_progress(Reason.CLEANUP_BLOCKED, waiting, retry_in=delay)
        # Until a write with refresh=false is visible, a read of the same cluster shows what it replaced.
        visible_at = max((client.cache.visible_at(name) for name, client in self._clients(self._wanted)), default=0)
        if (delay := visible_at - self.engine.clock.monotonic()) > 0:
            return self.in_progress(Reason.CLEANUP_BLOCKED, waiting, retry_in=delay)
        return None

    def run(self) -> TargetOutcome | Left:
        connection, clock = self.engine.connections.require(self.target.connection), self.engine.clock
        self.connection = connection  # It may have been created, or created again, since this task was planned.
        client, name = connection.await_client(), self.target.name
        if not self._successors_seen():
            return self.in_progress(Reason.CLEANUP_BLOCKED, f"{self.subject} is being replaced.", retry_in=1)
        with client.lock(name):
            stored = client.get(name, clock.monotonic() if self.is_shared() else recently(clock))
            if stored is None:  # A DELETE follows all the same, so the read must be as fresh as it can be.
                stored = client.get(name, self.context.began)
            claim = self.claim(client)
            removal = decide_removal(claim, stored, may_use_name=self.permit() is not None)
            if removal is Removal.LEAVE:
                marker = stored.marker if stored and claim.owns(stored) else None
                return Left(self._warn_of_copy(client, marker) if marker else None)
            if removal is Removal.DELETE and (waiting := self._hand_over(connection.tenancy)):
                return waiting
            client.check()
            self.context.writer.confirm(self.target)
            if client.get(name, recently(clock)) != stored:
                return self.in_progress(
                    Reason.CLEANUP_BLOCKED,
                    f"{self.subject} has just changed, so the operator reads it again.",
                    retry_in=0,
                )
            self._delete(connection, client, stored)
        return Left()

    def give_up(self, failure: Failure) -> Left | None:
        """`Retain` gives up on a cluster that has failed, but not on one that is only slow."""
        if not self.resource.retain or self.resource.expires_at:  # As an orphan, a temporary grant might never end.
            return None
        text = f"{ONE_TIME_PREFIX}{self.described} could not be removed, and stays as an orphan."
        return Left(Code.LEFT_ORPHAN.warning(f"{text} {self.explain(failure)}"))

    def failed(self, failure: Failure) -> TargetOutcome:
        if isinstance(failure, AccessRemains):
            return self.outcome(failure.reason, failure.message)
        message = f"{self.subject} cannot be removed yet, and may still be active. {self.explain(failure)}"
        noun = self.engine.names.noun
        if self.context.desired.expired and not self.resource.deleting:
            message = f"The grant has expired. {message}"
        elif self.resource.expires_at:
            message += " To give up, remove spec.expiresAt and set spec.deletionPolicy to Retain."
        elif not self.resource.retain:
            message += f" To give up and leave the {noun} in Elasticsearch, set spec.deletionPolicy to Retain."
        return self.outcome(Reason.CLEANUP_BLOCKED, message)

    def _warn_of_copy(self, client: CachedClient, marker: Marker) -> StatusWarning | None:
        """Warns unless the two connections reach one cluster. A restored snapshot carries the marker too."""
        other = self.engine.connections.by_name.get(marker.connection)
        same_address = other and other.client and other.client.address == client.address
        if same_address or (self.before and self.before.last_write_time):
            return None
        return Code.LEFT_COPY.warning(
            f"{ONE_TIME_PREFIX}{self.described} was left on {describe_connection(self.target.connection)}, because "
            f"its ownership marker names {describe_connection(marker.connection)}, which this resource still uses. If "
            "the two connections reach different clusters, such as after restoring a snapshot, it is still "
            "active on the first cluster; delete it there."
        )

    def _clients(self, outcomes: Sequence[TargetOutcome]) -> list[tuple[str, CachedClient]]:
        connections = ((item.target, self.engine.connections.by_name.get(item.target.connection)) for item in outcomes)
        return [(target.name, found.client) for target, found in connections if found and found.client]

    def _successors_seen(self) -> bool:
        """Whether a new read finds each successor. A response to its write is not enough."""
        for name, client in self._clients(self._successors):
            with client.lock(name):
                stored = client.get(name, self.engine.clock.monotonic())
            marker = stored.marker if stored else None
            if not self.engine.owner.marks(marker, self.resource.key):
                return False
            if marker and TargetKey(marker.connection, name) == self.target:  # The read still shows the old marker.
                return False
        return True

    def _hand_over(self, tenancy: Tenancy) -> TargetOutcome | None:
        """Lets a waiting resource write over the object, so that renaming a file in Git leaves no gap in access."""
        if self.context.desired.expired:
            return None
        successor = conflicts.find_successor(self.engine, tenancy, self.resource, self.target)
        if successor is None or (left := self.context.seconds_left(self.engine.timings.handover, self.target)) <= 0:
            return None
        self.engine.enqueue(successor, Priority.EDIT)
        message = f"{self.subject} is being handed over to {self.engine.names.name} {successor.key}."
        return self.in_progress(Reason.CLEANUP_BLOCKED, message, retry_in=min(left, 1))

    def _delete(self, connection: Connection, client: CachedClient, stored: StoredObject | None) -> None:
        kind = self.engine.kind
        stays = any(other.address == client.address for _, other in self._clients(self._successors))
        kept = kind.normalise(kind.parse_spec(self.resource)) if stays else None
        refresh = "true" if self.context.desired.expired else self.resource.refresh
        try:
            kind.revoker(self.site(connection, client)).delete(stored, self._cause(), refresh, kept)
        except Undeliverable:
            if stored:  # If nothing was seen there, the listing has to be believed.
                raise
        self.engine.enqueue_concerned([self.target.name], but=self.resource.key)

    def _cause(self) -> Cause:
        if self.context.desired.expired:
            return Cause.EXPIRED
        if self.resource.deleting:
            return Cause.DELETED
        is_renamed = any(outcome.target.connection == self.target.connection for outcome in self._wanted)
        return Cause.RENAMED if is_renamed else Cause.MOVED
