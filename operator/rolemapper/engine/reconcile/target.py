"""The work at one target, and what is common to writing there and leaving it."""

from contextlib import suppress
from dataclasses import replace

from rolemapper.connections.backoff import pause_after
from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.elasticsearch.errors import Outage
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.status import TargetOutcome
from rolemapper.engine.revoker import Revoker, SessionsRemain
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.warnings import Code
from rolemapper.policy.ownership import Claim
from rolemapper.policy.tenancy import Permit
from rolemapper.text.jsontext import quote


class TargetTask:
    """By itself it only describes the target. `Write` and `Remove` do something about it."""

    def __init__(self, attempt: ReconcileContext, target: TargetKey) -> None:
        self.attempt, self.context, self.target = attempt, attempt.context, target
        self.targets = frozenset([target])  # All that its outcome stands for.
        self.warning: str | None = None  # About a target that it has left.
        self.before = attempt.reported.get(target)
        self.connection = self.context.connections.by_name.get(target.connection)

    def at_once(self) -> TargetOutcome | None:
        """The outcome, if it takes no call to tell."""
        return None

    def run(self) -> TargetOutcome | None:
        """None if the resource has no more to do with the target."""
        raise NotImplementedError

    def failed(self, failure: Failure) -> TargetOutcome:
        return self.standing(failure.reason, failure.message)

    def gives_up(self, failure: Failure) -> bool:
        """Whether the resource has no more to do with the target after this failure."""
        return False

    def standing(self, reason: Reason, message: str, retry_in: float | None = None) -> TargetOutcome:
        """An outcome that says whether a mapping of ours is there, going by the status if nothing better is known."""
        owned, address = (self.before.owned, self.before.address_hash) if self.before else (False, None)
        warning = None
        if self.connection and (store := self.connection.current_store()):
            claim = self.claim(store, self.connection.tenancy.permit(self.attempt.key.namespace, self.target.name))
            owned, address = claim.owned_before, store.address
            with suppress(CacheMiss):
                owned = claim.owns(store.view.get(self.target.name))
            if owned and reason is not Reason.CLEANUP_BLOCKED:
                warning = self.sessions_warning(store)
        return TargetOutcome(self.target, reason, message, owned, address, retry_in=retry_in, warning=warning)

    def in_progress(self, reason: Reason, message: str, retry_in: float | None = None) -> TargetOutcome:
        """An outcome for a wait that is part of the normal course. The status shows it only if it lasts."""
        return replace(self.standing(reason, message, retry_in), in_progress=True)

    def sessions_warning(self, store: CachedClient) -> str | None:
        """For a pass that is held back by something else, and so does not meet their failure itself."""
        with suppress(CacheMiss):
            if (stored := store.view.get(self.target.name)) and stored.expiry.pending_logouts:
                text = f"Users have lost roles of mapping {quote(self.target.name)}, but not yet their sessions."
                return Code.SESSIONS_REMAIN.after(f"{text} The operator's log says why.")
        return None

    def claim(self, store: CachedClient, permit: Permit | None) -> Claim:
        return Claim(
            self.context.owner,
            self.attempt.key,
            self.target,
            self.attempt.wanted,
            may_adopt=bool(permit and permit.may_adopt),
            owned_before=self.owned_before(store),
        )

    def owned_before(self, store: CachedClient) -> bool:
        """Whether the status says that the resource owns this target, in the cluster at this address."""
        return bool(self.before and self.before.owned and self.before.address_hash == store.address)

    def withdrawal(self, connection: Connection, store: CachedClient) -> Revoker:
        attempt, name = self.attempt, self.target.name
        return Revoker(
            self.context, connection, store, attempt.key, name, attempt.announce, attempt.resource.ends_sessions
        )

    def is_shared(self) -> bool:
        """Whether the name may have been written just now through another connection to the same Elasticsearch."""
        return any(
            target.name == self.target.name and target != self.target
            for resource in self.context.resources.concerning(self.target.name)
            for target in resource.known_targets
        )

    def outcome(self) -> TargetOutcome | None:
        try:
            if (outcome := self.run()) is None:
                self.attempt.progress.left.update(dict.fromkeys(self.targets, self.warning))
            return outcome
        except SessionsRemain as remain:
            return replace(self.failed_for_now(remain), in_progress=remain.in_progress)
        except Failure as failure:
            if self.gives_up(failure):
                return None
            # A sweep announces the end of an outage. Nothing announces the end of a single request's failure.
            alone = failure.reason is Reason.UNREACHABLE and not isinstance(failure, Outage)
            return self.failed_for_now(failure) if alone else self.failed(failure)

    def failed_for_now(self, failure: Failure) -> TargetOutcome:
        outcome = self.failed(failure)
        if outcome.ready:
            return outcome
        return replace(outcome, retry_in=pause_after(self.attempt.retry_state.seconds_failing(self.target)))
