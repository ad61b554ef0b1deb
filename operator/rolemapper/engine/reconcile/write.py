"""Brings one wanted target into line with the spec: authorise, observe, decide, act."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.calls import recently
from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.engine import conflicts
from rolemapper.engine.conditions import ONCE
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.status import LastWrite, TargetOutcome
from rolemapper.engine.reconcile.target import TargetTask
from rolemapper.models.mapping import READ_ONLY_SUFFIX, StoredMapping
from rolemapper.models.names import TargetKey, describe_connection
from rolemapper.models.reasons import READY, Failure, Reason
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.warnings import Code
from rolemapper.policy.decision import WriteRequest, decide, reserve_room
from rolemapper.policy.ownership import Action, Claim, Decision, is_in_sync
from rolemapper.telemetry.audit import AuditRecord, Cause, describe_nothing_to_adopt
from rolemapper.text.jsontext import quote
from rolemapper.workqueue.jobs import Tier

CONFLICT_GRACE_SECONDS = 10
_RENAME_PATIENCE_SECONDS = 3

_HELD_BACK = {Action.CONFLICT: Reason.CONFLICT, Action.SUSPEND: Reason.SUSPENDED}


class Write(TargetTask):
    def __init__(
        self, attempt: ReconcileContext, target: TargetKey, spec: RoleMappingSpec, mapping: StoredMapping
    ) -> None:
        super().__init__(attempt, target)
        self.spec, self.mapping = spec, mapping
        unedited = attempt.previous.observed_generation == attempt.resource.generation
        self.last_reason = self.before.reason if self.before and unedited else None

    def at_once(self) -> TargetOutcome | None:
        """Most passes end here, with no call to either server."""
        if self.connection and self.connection.configuration.valid:
            try:  # Before all else, so that a stranger learns nothing of the connection's state.
                self.connection.tenancy.admit(self.attempt.key.namespace, self.target.name, self.mapping)
            except Failure as denial:
                return self.failed(denial)
        if self.connection and (store := self.connection.current_store()):
            with suppress(CacheMiss, Failure):
                stored = store.view.get(self.target.name)
                if is_in_sync(self._authorise(self.connection, store), self.mapping, stored):
                    return self._in_sync(store)
        return None

    def is_likely(self) -> bool:
        """Whether nothing is known to stand in the way. A target that is noted holds the finalizer in an outage."""
        if self.connection and (store := self.connection.current_store()):
            with suppress(CacheMiss, Failure):
                self.connection.check_usable()
                store.check()
                claim, stored = self._authorise(self.connection, store), store.view.get(self.target.name)
                return claim.owns(stored) or (stored is None and not self.spec.suspend)
        return False

    def run(self) -> TargetOutcome:
        connection = self.context.connections.require(self.target.connection)
        store = connection.await_store()
        while (outcome := self._write_if_recorded(connection, store)) is None:
            # The patch can hang, so the name is not locked meanwhile: its owner may be waiting to remove the mapping.
            store.check_delivery(self.target.name)
            self.attempt.note(self.target)
        return outcome

    def _write_if_recorded(self, connection: Connection, store: CachedClient) -> TargetOutcome | None:
        """Returns None if a first write is due, and the target has to be recorded in Kubernetes before it."""
        claim = self._authorise(connection, store)
        with store.lock(self.target.name):
            stored, decision = self._conclude(connection, store, claim)
            if decision.writes:
                connection.check_usable()
                store.check()
                if waiting := self._reason_to_wait(store, claim, decision, stored):
                    return waiting
                if not self._confirm(claim, stored):
                    return None
                with reserve_room(self._request(store), connection.tenancy, stored, decision, store.view.usage):
                    # Either server may have been slow to answer, and the connection may have been edited meanwhile.
                    stored, decision = self._recheck(connection, store, claim, stored, decision, recently())
                    is_current = connection.current_store() is store and not connection.closed
                    if not (is_current and self._authorise(connection, store) == claim):
                        return self.in_progress(Reason.UNREACHABLE, "The connection has just changed.", retry_in=0.1)
                    if decision.writes:
                        self._change(connection, store, claim, decision, stored)
            if decision.is_denial:
                raise Failure(Reason.TENANT_DENIED, decision.message)
            if decision.action in _HELD_BACK:
                return self._held_back(store, decision, claim.owns(stored))
        return self._in_sync(store)

    def failed(self, failure: Failure) -> TargetOutcome:
        outcome = self.standing(failure.reason, failure.message)
        store = self.connection.store if self.connection else None
        # After a restart in an outage nothing has been read yet. What was in sync then is taken to be in sync still.
        blind = not (store and store.view.has_seen(self.target.name))
        if (
            blind
            and failure.reason in (Reason.UNREACHABLE, Reason.UNAUTHORIZED)
            and outcome.owned
            and self.last_reason in READY
        ):
            return replace(outcome, reason=Reason.UNCHANGED, message=self._in_force())
        return outcome

    def _authorise(self, connection: Connection, store: CachedClient) -> Claim:
        """Every write passes here."""
        if not connection.configuration.valid:
            connection.check_usable()
        return self._request(store).authorise(connection.tenancy)

    def _request(self, store: CachedClient) -> WriteRequest:
        return WriteRequest(
            self.context.owner,
            self.attempt.key,
            self.target,
            self.attempt.wanted,
            self.mapping,
            adopt=self.spec.adopt,
            suspend=self.spec.suspend,
            owned_before=self.owned_before(store),
            uses_connection=self.attempt.previous.owns_through(self.target.connection),
        )

    def _reason_to_wait(
        self, store: CachedClient, claim: Claim, decision: Decision, stored: StoredMapping | None
    ) -> TargetOutcome | None:
        attempt, name = self.attempt, quote(self.target.name)
        if attempt.priority.tier is Tier.REVOCATION and not (claim.owns(stored) or attempt.is_recorded(self.target)):
            # A first write needs a patch in Kubernetes, so it is left to the ordinary reconcile that follows.
            return self.in_progress(Reason.UNREACHABLE, f"Mapping {name} has not been written yet.")
        if decision.action is Action.INHERIT and stored and (stored.expiry.end_sessions or self.spec.end_sessions):
            # Until the previous owner's new name is written, nobody can tell which of its users keep their roles.
            new_name = conflicts.new_name_of(self.context, stored, self.target)
            unwritten = new_name and not self._renamed(store, stored)
            if unwritten and attempt.progress.patience_left(_RENAME_PATIENCE_SECONDS) > 0:
                return self.in_progress(Reason.CONFLICT, f"Mapping {name} is being renamed.", retry_in=0.2)
        return None

    def _renamed(self, store: CachedClient, stored: StoredMapping) -> tuple[str, StoredMapping] | None:
        """The name and the mapping that the owner of `stored` now has in its place, in the same cluster."""
        with suppress(CacheMiss):
            if stored.marker and (name := conflicts.new_name_of(self.context, stored, self.target)):
                renamed = store.view.get(name)
                if renamed and self.context.owner.marks(renamed.marker, stored.marker.resource):
                    return name, renamed
        return None

    def _confirm(self, claim: Claim, stored: StoredMapping | None) -> bool:
        """Confirms the request, and returns False if the target has to be recorded first.

        Rewriting its own mapping leaves nothing new to clean up, so that does not wait for the finalizer.
        """
        if claim.owns(stored) or self.attempt.is_recorded(self.target):
            self.attempt.confirm(self.target)  # This may show that the finalizer has just been dropped.
        return claim.owns(stored) or self.attempt.is_recorded(self.target)

    def _conclude(
        self, connection: Connection, store: CachedClient, claim: Claim
    ) -> tuple[StoredMapping | None, Decision]:
        """Decides, and reads the name again first. The last sweep is only enough to report that nothing has changed."""
        stored, decision = self._observe(connection, store)
        if decision.action is Action.KEEP or _HELD_BACK.get(decision.action, "") == self.last_reason:
            return stored, decision
        fresh = (self.before and self.before.reason == Reason.CONFLICT) or self.is_shared()
        return self._recheck(connection, store, claim, stored, decision, self.attempt.began if fresh else recently())

    def _recheck(
        self,
        connection: Connection,
        store: CachedClient,
        claim: Claim,
        stored: StoredMapping | None,
        decided: Decision,
        since: float,
    ) -> tuple[StoredMapping | None, Decision]:
        latest = store.look(self.target.name, since)
        if not claim.owns(latest):  # Someone may have taken the name just before the resource was applied.
            latest = store.look(self.target.name, max(since, self.context.resources.seen_at(self.attempt.resource)))
        return (stored, decided) if latest == stored else self._observe(connection, store)

    def _observe(self, connection: Connection, store: CachedClient) -> tuple[StoredMapping | None, Decision]:
        stored = store.look(self.target.name)
        state_of = partial(conflicts.ask_about, self.context, target=self.target)
        return stored, decide(self._request(store), connection.tenancy, stored, state_of, store.view.usage)

    def _change(
        self,
        connection: Connection,
        store: CachedClient,
        claim: Claim,
        decision: Decision,
        stored: StoredMapping | None,
    ) -> None:
        withdrawal, cause = self.withdrawal(connection, store), self._cause(decision, stored)
        if stored and is_in_sync(claim, self.mapping, stored.with_pending_logouts(())):
            withdrawal.settle(stored, Cause.EDITED)
            return
        renamed = self._renamed(store, stored) if stored and decision.action is Action.INHERIT else None
        pending_logouts = withdrawal.pending_logouts(stored, self.spec.mapping(), cause, renamed) if stored else ()
        marked = self._request(store).marked_mapping.with_pending_logouts(pending_logouts)
        self._write(store, cause, stored, marked)
        withdrawal.report_unknown()
        if marked.expiry.pending_logouts:
            withdrawal.settle(marked, cause)

    def _write(self, store: CachedClient, cause: Cause, stored: StoredMapping | None, marked: StoredMapping) -> None:
        attempt, last_writes, pending_logouts = (
            self.attempt,
            self.attempt.retry_state.last_writes,
            marked.expiry.pending_logouts,
        )
        change = AuditRecord(attempt.key, self.target, cause, stored, marked)
        change.nothing_to_adopt = self.spec.adopt and cause is Cause.NEW
        # Made out beforehand: if the answer is lost, the next pass finds the mapping in sync and reports this.
        last_write = LastWrite(self.mapping.content, Reason.UPDATED if stored else Reason.CREATED, self.context.clock())
        if change.nothing_to_adopt:
            text = describe_nothing_to_adopt(self.target.name, describe_connection(self.target.connection))
            last_write = last_write._replace(warning=Code.NOTHING_TO_ADOPT.after(f"{ONCE}{text}"))
        last_writes[self.target] = last_write
        with self.context.audit.recording(change, attempt.announce):
            body = self.spec.body(marked.marker, pending_logouts)
            created = store.write(self.target.name, body, "true" if pending_logouts else self.spec.refresh)
            if created is not None:
                last_write = last_write._replace(result=Reason.CREATED if created else Reason.UPDATED)
            change.outcome = last_write.result.lower()
        if created is False and stored is None:
            text = (
                f"{ONCE}the write replaced a mapping {quote(self.target.name)} that the read just before it "
                "had not shown. Someone made it in that moment, or two connections reach the same Elasticsearch."
            )
            last_write = last_write._replace(warning=Code.OVERWROTE_MAPPING.after(text))
        last_writes[self.target] = last_write
        self.context.enqueue_concerned([self.target.name], but=attempt.key)

    def _cause(self, decision: Decision, stored: StoredMapping | None) -> Cause:
        if decision.action in (Action.ADOPT, Action.INHERIT):
            return Cause.ADOPTED if decision.action is Action.ADOPT else Cause.INHERITED
        if stored and stored.marker and not stored.changed_keys(self.mapping):
            return Cause.MARKER
        # Editing a bare null changes the rules without changing the generation.
        hidden_edit = (
            self.attempt.resource.nulls_recovered and stored and stored.changed_keys(self.mapping) == ["rules"]
        )
        if self.last_reason in READY and not hidden_edit:
            return Cause.DRIFT
        return Cause.EDITED if stored else Cause.NEW

    def _held_back(self, store: CachedClient, decision: Decision, owned: bool) -> TargetOutcome:
        outcome = TargetOutcome(self.target, _HELD_BACK[decision.action], decision.message, owned, store.address)
        outcome = replace(outcome, warning=self.sessions_warning(store) if owned else None)
        stalled = self.last_reason == Reason.CONFLICT and self.attempt.previous.condition("Stalled")
        if decision.may_pass and not stalled:
            left = self.attempt.retry_state.patience_left(self.target, CONFLICT_GRACE_SECONDS)
            return replace(outcome, may_pass=True, retry_in=left) if left > 0 else outcome
        return outcome

    def _in_sync(self, store: CachedClient) -> TargetOutcome:
        if self.target.name in store.late_writes:  # After an edit is taken back, no write says which body is right.
            store.late_writes.record_confirmed(self.target.name, store.view.last_known(self.target.name)[0])
        last_write = self.attempt.retry_state.last_writes.get(self.target)
        if last_write and last_write.content != self.mapping.content:
            last_write = None
        warning = None
        with suppress(CacheMiss):
            if store.view.get(self.target.name + READ_ONLY_SUFFIX):
                text = f"ECK or file settings also define a mapping {quote(self.target.name)}; both apply."
                warning = Code.READ_ONLY_NAMESAKE.after(text)
        return TargetOutcome(
            self.target, Reason.UNCHANGED, self._in_force(), True, store.address, last_write, warning=warning
        )

    def _in_force(self) -> str:
        state = f"in force until {self.spec.expires_at}" if self.spec.expires_at else "in force"
        return f"Mapping {quote(self.target.name)} is {state if self.spec.enabled else 'stored, but disabled'}."
