"""Brings one wanted target into line with the spec: authorise, observe, decide, act."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.calls import recently
from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.engine import conflicts
from rolemapper.engine.conditions import ONE_TIME_PREFIX
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.status import LastWrite, Left, TargetOutcome
from rolemapper.engine.reconcile.target import TargetTask
from rolemapper.engine.revoker import Revoker, Site
from rolemapper.models.names import TargetKey, describe_connection
from rolemapper.models.reasons import READY, Failure, Reason
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import Code
from rolemapper.policy.decision import WriteRequest, decide, reserve_room
from rolemapper.policy.ownership import Action, Claim, Decision, is_in_sync
from rolemapper.telemetry.audit import Cause, describe_nothing_to_adopt
from rolemapper.workqueue.jobs import Tier

_RENAME_WAIT_SECONDS = 3

_HELD_BACK = {Action.CONFLICT: Reason.CONFLICT, Action.SUSPEND: Reason.SUSPENDED}


class _Observation(NamedTuple):
    stored: StoredObject | None
    decision: Decision


class Write(TargetTask):
    """Writes the resource's object to one target, unless it is there already or something forbids it."""

    def __init__(self, context: ReconcileContext, target: TargetKey, spec: Any, desired: StoredObject) -> None:
        super().__init__(context, target)
        self._spec, self._desired = spec, desired
        unedited = context.previous.observed_generation == context.resource.generation
        self._last_reason = self.before.reason if self.before and unedited else None

    def from_cache(self) -> TargetOutcome | None:
        """Returns the outcome if the write is denied or not needed. Most reconciles end here."""
        if not (self.connection and self.connection.configuration.valid):
            return None
        client = self.connection.current_client()
        try:  # This comes first, so that a namespace that is not a tenant learns nothing of the connection's state.
            claim = self._request(client).authorise(self.connection.tenancy)
        except Failure as denial:
            return self.failed(denial)
        with suppress(CacheMiss):
            if client and is_in_sync(claim, self._desired, client.cache.get(self.target.name)):
                return self._in_sync(self.connection, client)
        return None

    def run(self) -> TargetOutcome | Left:
        connection = self.engine.connections.require(self.target.connection)
        client = connection.await_client()
        while (outcome := self._write_if_recorded(connection, client)) is None:
            # The patch can hang, so the name is not locked meanwhile: its owner may be waiting to remove the object.
            client.check_delivery(self.target.name)
            self.context.writer.record_before_write(self.target, self._likely_targets())
        return outcome

    def failed(self, failure: Failure) -> TargetOutcome:
        outcome = self.outcome(failure.reason, failure.message)
        client = self.connection.client if self.connection else None
        # After a restart during an outage, nothing has been read yet. What was in sync before is taken to be in sync.
        is_unread = not (client and client.cache.has_seen(self.target.name))
        is_outage = failure.reason in (Reason.UNREACHABLE, Reason.UNAUTHORIZED)
        if is_unread and is_outage and outcome.owned and self._last_reason in READY:
            return replace(outcome, reason=Reason.UNCHANGED, message=self._ready_message())
        return outcome

    def _write_if_recorded(self, connection: Connection, client: CachedClient) -> TargetOutcome | None:
        """Returns None if a first write is due, and the target has to be recorded in Kubernetes before it."""
        claim = self._authorise(connection, client)
        with client.lock(self.target.name):
            seen = self._observe_freshly(connection, client, claim)
            if seen.decision.writes:
                connection.check_usable()
                client.check()
                if waiting := self._reason_to_wait(client, claim, seen):
                    return waiting
                if not self._confirm(claim, seen.stored):
                    return None
                with reserve_room(self._request(client), connection.tenancy, *seen, client.cache.usage):
                    # Either server may have been slow to respond, and the connection may have been edited meanwhile.
                    seen = self._read_again(connection, client, claim, seen, recently(self.engine.clock))
                    if not (connection.is_current(client) and self._authorise(connection, client) == claim):
                        return self.in_progress(
                            Reason.UNREACHABLE,
                            "The connection has just changed, so the operator tries again.",
                            retry_in=0.1,
                        )
                    if seen.decision.writes:
                        self._change(self.site(connection, client), claim, seen)
            if seen.decision.is_denial:
                raise Failure(Reason.TENANT_DENIED, seen.decision.message)
            if seen.decision.action in _HELD_BACK:
                return self._held_back(client, seen.decision, claim.owns(seen.stored))
        return self._in_sync(connection, client)

    def _request(self, client: CachedClient | None) -> WriteRequest[StoredObject]:
        return WriteRequest(
            self.engine.kind.tenant_rules,
            self.engine.owner,
            self.resource.key,
            self.target,
            self.context.desired.wanted,
            self._desired,
            adopt=self.resource.adopt,
            suspend=self.resource.suspended,
            owned_before=client is not None and self.owned_before(client),
            uses_connection=self.context.previous.owns_through(self.target.connection),
            applied_at=self.context.applied_at,
        )

    def _authorise(self, connection: Connection, client: CachedClient) -> Claim:
        if not connection.configuration.valid:
            connection.check_usable()
        return self._request(client).authorise(connection.tenancy)

    def _likely_targets(self) -> Iterator[TargetKey]:
        """Returns the other targets that will probably be written.

        It omits those that cannot be reached, because a recorded target blocks the resource's deletion in an outage.
        """
        for target in self.context.desired.wanted - {self.target}:
            other = Write(self.context, target, self._spec, self._desired)
            if other.connection and (client := other.current_client()):
                with suppress(CacheMiss, Failure):
                    other.connection.check_usable()
                    client.check()
                    claim, stored = other._authorise(other.connection, client), client.cache.get(target.name)
                    if claim.owns(stored) or (stored is None and not self.resource.suspended):
                        yield target

    def _observe(self, connection: Connection, client: CachedClient) -> _Observation:
        stored = client.get(self.target.name)
        state_of = partial(conflicts.owner_state, self.engine, target=self.target)
        return _Observation(
            stored, decide(self._request(client), connection.tenancy, stored, state_of, client.cache.usage)
        )

    def _observe_freshly(self, connection: Connection, client: CachedClient, claim: Claim) -> _Observation:
        """Reads the name again before acting. The last sweep is only enough to report that nothing has changed."""
        seen = self._observe(connection, client)
        action = seen.decision.action
        if action is Action.KEEP or (action in _HELD_BACK and _HELD_BACK[action] == self._last_reason):
            return seen
        just_changed = (self.before and self.before.reason == Reason.CONFLICT) or self.is_shared()
        since = self.context.began if just_changed else recently(self.engine.clock)
        return self._read_again(connection, client, claim, seen, since)

    def _read_again(
        self, connection: Connection, client: CachedClient, claim: Claim, seen: _Observation, since: float
    ) -> _Observation:
        latest = client.get(self.target.name, since)
        if not claim.owns(latest):  # Another writer may have taken the name just before the resource was applied.
            latest = client.get(self.target.name, max(since, self.engine.resources.seen_at(self.resource)))
        return seen if latest == seen.stored else self._observe(connection, client)

    def _reason_to_wait(self, client: CachedClient, claim: Claim, seen: _Observation) -> TargetOutcome | None:
        context, stored = self.context, seen.stored
        if context.priority.tier is Tier.REVOCATION and not self._needs_no_patch(claim, stored):
            # A first write needs a patch in Kubernetes, so it is left to the ordinary reconcile that follows.
            return self.in_progress(Reason.UNREACHABLE, f"{self.subject} has not been written yet.")
        if seen.decision.action is not Action.INHERIT or stored is None:
            return None
        # Until the previous owner's new name is written, nobody can tell which of its users keep their roles.
        if (stored.expiry.end_sessions or self._desired.expiry.end_sessions) and (
            conflicts.new_name_of(self.engine, stored, self.target)
            and not self._renamed(client, stored)
            and context.seconds_left(_RENAME_WAIT_SECONDS) > 0
        ):
            return self.in_progress(Reason.CONFLICT, f"{self.subject} is being renamed.", retry_in=0.2)
        return None

    def _renamed(self, client: CachedClient, stored: StoredObject) -> tuple[str, StoredObject] | None:
        """Returns the name and the object that the owner of `stored` now has in its place, in the same cluster."""
        with suppress(CacheMiss):
            if stored.marker and (name := conflicts.new_name_of(self.engine, stored, self.target)):
                renamed = client.cache.get(name)
                if renamed and self.engine.owner.marks(renamed.marker, stored.marker.resource):
                    return name, renamed
        return None

    def _needs_no_patch(self, claim: Claim, stored: StoredObject | None) -> bool:
        # Rewriting its own object leaves nothing new to clean up, so that does not wait for the finalizer.
        return claim.owns(stored) or self.context.writer.is_recorded(self.target)

    def _confirm(self, claim: Claim, stored: StoredObject | None) -> bool:
        """Confirms that the resource is unchanged, and returns False if the target has to be recorded first."""
        if self._needs_no_patch(claim, stored):
            self.context.writer.confirm(self.target)  # This may show that the finalizer has just been dropped.
        return self._needs_no_patch(claim, stored)

    def _change(self, site: Site, claim: Claim, seen: _Observation) -> None:
        stored, revoker, cause = seen.stored, self.engine.kind.revoker(site), self._cause(seen)
        if stored and is_in_sync(claim, self._desired, stored.with_pending_logouts(())):
            revoker.after_write(stored, Cause.EDITED)  # The write was made earlier, but its logouts are still pending.
            return
        marked = self._request(site.client).marked
        if stored:
            renamed = self._renamed(site.client, stored) if seen.decision.action is Action.INHERIT else None
            logouts = revoker.before_write(stored, self.engine.kind.normalise(self._spec), cause, renamed)
            marked = marked.with_pending_logouts(logouts)
        self._write(revoker, cause, stored, marked)
        revoker.after_write(marked, cause)

    def _write(self, revoker: Revoker, cause: Cause, stored: StoredObject | None, marked: StoredObject) -> None:
        site, last_writes = revoker.site, self.context.retry_state.last_writes
        record = revoker.record(cause, stored, marked)
        record.full_after = self.engine.kind.normalise(self._spec) if marked.omitted else None
        record.nothing_to_adopt = self.resource.adopt and cause is Cause.NEW
        result = Reason.UPDATED if stored else Reason.CREATED
        last_write = LastWrite(self._desired.content, result, self.engine.clock.now())
        if record.nothing_to_adopt:
            text = describe_nothing_to_adopt(record, describe_connection(self.target.connection))
            last_write = last_write._replace(warning=Code.NOTHING_TO_ADOPT.warning(ONE_TIME_PREFIX + text))
        # If the response is lost, the next reconcile finds the object in sync, and reports this write.
        last_writes[self.target] = last_write
        with self.engine.audit.recording(record, site.announce):
            # After a move between two connections to one cluster, the old marker must not be read and deleted.
            is_move = stored and stored.marker and stored.marker.connection != self.target.connection
            refresh = "true" if marked.expiry.pending_logouts or is_move else self.resource.refresh
            created = site.client.write(self.target.name, self.engine.kind.body(self._spec, marked), refresh)
            if created is not None:
                last_write = last_write._replace(result=Reason.CREATED if created else Reason.UPDATED)
            record.outcome = last_write.result.lower()
        if created is False and stored is None:
            text = (
                f"the write replaced a {self.described} that did not exist when the operator checked just before. "
                "Either another writer created it in that moment, or two connections reach the same Elasticsearch."
            )
            last_write = last_write._replace(warning=Code.OVERWROTE_MAPPING.warning(ONE_TIME_PREFIX + text))
        last_writes[self.target] = last_write
        self.engine.enqueue_concerned([self.target.name], but=self.resource.key)

    def _cause(self, seen: _Observation) -> Cause:
        stored, action = seen.stored, seen.decision.action
        if action in (Action.ADOPT, Action.INHERIT):
            return Cause.ADOPTED if action is Action.ADOPT else Cause.INHERITED
        changed = stored.changed_keys(self._desired) if stored else None
        if stored and stored.marker and not changed:
            return Cause.MARKER
        # Editing a bare null changes a field without changing the generation.
        is_hidden_edit = self.resource.nulls_recovered and changed == [self.resource.field_with_nulls]
        if self._last_reason in READY and not is_hidden_edit:
            return Cause.DRIFT
        return Cause.EDITED if stored else Cause.NEW

    def _held_back(self, client: CachedClient, decision: Decision, owned: bool) -> TargetOutcome:
        reason, warning = _HELD_BACK[decision.action], self.sessions_warning(client) if owned else None
        outcome = TargetOutcome(self.target, reason, decision.message, owned, client.address, warning=warning)
        is_stalled = self._last_reason == Reason.CONFLICT and self.context.previous.condition("Stalled")
        if decision.is_transient and not is_stalled:
            left = self.context.seconds_left(self.engine.timings.conflict_grace, self.target)
            return replace(outcome, is_transient=True, retry_in=left) if left > 0 else outcome
        return outcome

    def _in_sync(self, connection: Connection, client: CachedClient) -> TargetOutcome:
        name = self.target.name
        if name in connection.late_writes:  # A reverted edit needs no write, so the correct body is recorded here.
            connection.late_writes.record_confirmed(name, client.cache.last_known(name)[0])
        last_write = self.context.retry_state.last_writes.get(self.target)
        if last_write and last_write.content != self._desired.content:
            last_write = None
        message, warning = self._ready_message(), self.engine.kind.target_warning(client.cache, name)
        return TargetOutcome(self.target, Reason.UNCHANGED, message, True, client.address, last_write, warning=warning)

    def _ready_message(self) -> str:
        if not self._desired.is_enabled:
            return f"{self.subject} is stored, but disabled."
        until = f" until {at}" if (at := self._desired.expiry.expires_at) else ""
        return f"{self.subject} is active{until}."
