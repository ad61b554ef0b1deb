"""The work at one target: what writing there and leaving it have in common."""

from contextlib import suppress
from dataclasses import replace

from rolemapper.connections.backoff import pause_after
from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Connection
from rolemapper.connections.registry import NoSuchConnection
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.elasticsearch.errors import Outage
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.status import Left, TargetOutcome
from rolemapper.engine.revoker import AccessRemains, Site
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.warnings import Code, StatusWarning
from rolemapper.policy.ownership import Claim
from rolemapper.policy.tenancy import Permit


class TargetTask:
    """One target of one reconcile. This class only describes it; `Write` and `Remove` act on it."""

    def __init__(self, context: ReconcileContext, target: TargetKey) -> None:
        self.context, self.engine, self.resource, self.target = context, context.engine, context.resource, target
        self.targets = frozenset([target])  # All the targets that its result stands for.
        self.before = context.reported.get(target)
        self.connection = self.engine.connections.by_name.get(target.connection)

    def from_cache(self) -> TargetOutcome | None:
        """Returns the outcome if it can be told without a call."""
        return None

    def run(self) -> TargetOutcome | Left:
        """Does the work. Raises `Failure`."""
        raise NotImplementedError

    def result(self) -> TargetOutcome | Left:
        """Does the work, and turns a failure into an outcome."""
        try:
            result = self.run()
        except AccessRemains as remains:
            return replace(self.failed_with_retry(remains), in_progress=remains.in_progress)
        except Failure as failure:
            if left := self.give_up(failure):
                return left
            # A sweep queues the resource when an outage ends. Nothing would after one request has failed by itself.
            is_isolated = failure.reason is Reason.UNREACHABLE and not isinstance(failure, Outage)
            outcome = self.failed_with_retry(failure) if is_isolated else self.failed(failure)
            return replace(outcome, names_connection=isinstance(failure, NoSuchConnection))
        if isinstance(result, Left):  # The task may have outlived its reconcile, and then nobody reads the result.
            self.context.progress.left.update(dict.fromkeys(self.targets, result))
        return result

    def give_up(self, failure: Failure) -> Left | None:
        """Returns a result if the resource leaves the target in spite of this failure."""
        return None

    def failed(self, failure: Failure) -> TargetOutcome:
        return self.outcome(failure.reason, failure.message)

    def explain(self, failure: Failure) -> str:
        """Returns the cause. A namespace that is not a tenant is told neither the connection's state nor its URL."""
        configuration = self.connection.configuration if self.connection else None
        if configuration and configuration.valid and not configuration.tenancy.serves(self.resource.key.namespace):
            return "The connection is not ready; ask an administrator."
        return failure.message

    def failed_with_retry(self, failure: Failure) -> TargetOutcome:
        if (outcome := self.failed(failure)).ready:
            return outcome
        seconds = self.context.retry_state.seconds_failing(self.target, self.engine.clock.monotonic())
        return replace(outcome, retry_in=pause_after(seconds))

    def outcome(self, reason: Reason, message: str, retry_in: float | None = None) -> TargetOutcome:
        """Returns an outcome. Whether the resource owns the target comes from the cache, or else from the status."""
        owned, address = (self.before.owned, self.before.address_hash) if self.before else (False, None)
        warning = None
        if client := self.current_client():
            claim = self.claim(client)
            owned, address = claim.owned_before, client.address
            with suppress(CacheMiss):
                owned = claim.owns(client.cache.get(self.target.name))
            if owned and reason is not Reason.CLEANUP_BLOCKED:
                warning = self.sessions_warning(client)
        return TargetOutcome(self.target, reason, message, owned, address, retry_in=retry_in, warning=warning)

    def in_progress(self, reason: Reason, message: str, retry_in: float | None = None) -> TargetOutcome:
        """Returns an outcome for a wait that is part of the normal course. The status shows it only if it lasts."""
        return replace(self.outcome(reason, message, retry_in), in_progress=True)

    def sessions_warning(self, client: CachedClient) -> StatusWarning | None:
        """Warns of pending logouts. A reconcile that is held back by something else does not meet their failure."""
        with suppress(CacheMiss):
            if (stored := client.cache.get(self.target.name)) and stored.expiry.pending_logouts:
                text = (
                    f"Users have lost roles of {self.described}, but their {stored.expiry.pending_noun} have not been "
                    "ended yet and still have those roles."
                )
                return Code.SESSIONS_REMAIN.warning(f"{text} The operator's log says why.")
        return None

    @property
    def subject(self) -> str:
        """The target at the start of a sentence, such as `Mapping "admins"`."""
        return self.engine.names.subject(self.target.name)

    @property
    def described(self) -> str:
        return self.engine.names.describe(self.target.name)

    def current_client(self) -> CachedClient | None:
        return self.connection.current_client() if self.connection else None

    def permit(self) -> Permit | None:
        """Returns the resource's permission to use the target's name."""
        if self.connection is None:
            return None
        rules = self.engine.kind.tenant_rules
        return self.connection.tenancy.permit_name(rules, self.resource.key.namespace, self.target.name)

    def claim(self, client: CachedClient) -> Claim:
        may_adopt = bool((permit := self.permit()) and permit.may_adopt)
        wanted = self.context.desired.wanted
        return Claim(self.engine.owner, self.resource.key, self.target, wanted, may_adopt, self.owned_before(client))

    def owned_before(self, client: CachedClient) -> bool:
        """Whether the status says that the resource owns this target, in the cluster at this address."""
        return bool(self.before and self.before.owned and self.before.address_hash == client.address)

    def site(self, connection: Connection, client: CachedClient) -> Site:
        key, announce = self.resource.key, self.context.events.add
        return Site(self.engine, connection, client, key, self.target.name, announce, self.resource)

    def is_shared(self) -> bool:
        """Whether the name may have been written just now through another connection to the same cluster."""
        return any(
            target.name == self.target.name and target != self.target
            for resource in self.engine.resources.concerning(self.target.name)
            for target in resource.known_targets
        )
