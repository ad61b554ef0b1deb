"""The work at one place, and what is common to writing there and leaving it."""

from contextlib import suppress
from dataclasses import replace

from rolemapper.connections.backoff import pause_after
from rolemapper.connections.store import Store
from rolemapper.connections.view import Unknown
from rolemapper.controllers.rolemapping.attempt import Attempt
from rolemapper.controllers.rolemapping.status import Outcome
from rolemapper.elasticsearch.errors import Outage
from rolemapper.models.names import Place
from rolemapper.models.reasons import Failure, Reason
from rolemapper.policy.ownership import Claim
from rolemapper.policy.tenancy import Permit


class Visit:
    """By itself it only describes the place. `Convergence` and `Cleanup` do something about it."""

    def __init__(self, attempt: Attempt, place: Place) -> None:
        self.attempt, self.context, self.place = attempt, attempt.context, place
        self.before = attempt.targets.get(place)
        self.connection = self.context.connections.by_name.get(place.connection)

    def at_once(self) -> Outcome | None:
        """The outcome, if it takes no call to tell."""
        return None

    def run(self) -> Outcome | None:
        """None if the resource has no more to do with the place."""
        raise NotImplementedError

    def failed(self, failure: Failure) -> Outcome | None:
        return self.standing(failure.reason, failure.message)

    def standing(self, reason: Reason, message: str, retry_in: float | None = None) -> Outcome:
        """An outcome that says whether a mapping of ours is there, going by the status if nothing better is known."""
        owned, address = (self.before.owned, self.before.address_hash) if self.before else (False, None)
        if self.connection and (store := self.connection.current_store()):
            claim = self.claim(store, self.connection.gate.permit(self.attempt.key.namespace, self.place.name))
            owned, address = claim.owned_before, store.address
            with suppress(Unknown):
                owned = claim.owns(store.view.get(self.place.name))
        return Outcome(self.place, reason, message, owned, address, retry_in=retry_in)

    def claim(self, store: Store, permit: Permit | None) -> Claim:
        return Claim(
            self.context.owner,
            self.attempt.key,
            self.place,
            self.attempt.wanted,
            may_adopt=bool(permit and permit.may_adopt),
            owned_before=bool(self.before and self.before.owned and self.before.address_hash == store.address),
        )

    def is_shared(self) -> bool:
        """Whether the name may have been written just now through another connection to the same Elasticsearch."""
        return any(
            place.name == self.place.name and place != self.place
            for resource in self.context.resources.concerning(self.place.name)
            for place in resource.remembered
        )

    def outcome(self) -> Outcome | None:
        try:
            return self.run()
        except Failure as failure:
            # A sweep announces the end of an outage. Nothing announces the end of a single request's failure.
            alone = failure.reason is Reason.UNREACHABLE and not isinstance(failure, Outage)
            return self.failed_for_now(failure) if alone else self.failed(failure)

    def failed_for_now(self, failure: Failure) -> Outcome | None:
        outcome = self.failed(failure)
        if outcome is None or outcome.ready:
            return outcome
        return replace(outcome, retry_in=pause_after(self.attempt.memory.seconds_failing(self.place)))
