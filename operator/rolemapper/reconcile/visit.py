"""The work at one place, and how several places are worked on without a slow one holding up the rest."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace

from rolemapper.elasticsearch.errors import Outage
from rolemapper.models.names import Place
from rolemapper.models.reasons import Failure, Reason
from rolemapper.reconcile.attempt import Attempt
from rolemapper.reconcile.decide import Claim
from rolemapper.reconcile.gate import Permit
from rolemapper.reconcile.report import Outcome
from rolemapper.reconcile.store import Store
from rolemapper.reconcile.urgency import Urgency
from rolemapper.reconcile.view import Unknown

_PATIENCE_SECONDS = 2
_RETRY_SECONDS = 5


class Visit:
    """By itself it only describes the place. `Convergence` and `Cleanup` do something about it."""

    def __init__(self, attempt: Attempt, place: Place) -> None:
        self.attempt, self.context, self.place = attempt, attempt.context, place
        self.before = attempt.previous.target(place)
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
        return replace(outcome, retry_in=_RETRY_SECONDS) if outcome and not outcome.ready else outcome


def visit_all(attempt: Attempt, visits: Sequence[Visit]) -> list[Outcome]:
    if len(attempt.context.connections.involved(attempt.resource)) <= 1:
        return [outcome for visit in visits if (outcome := visit.at_once() or visit.outcome())]
    outcomes: dict[Visit, Outcome | None] = {}
    by_connection: dict[str, list[tuple[Visit, Future[Outcome | None]]]] = {}
    for visit in visits:
        if outcome := visit.at_once():
            outcomes[visit] = outcome
        elif visit.connection and visit.connection.store and visit.connection.store.longest_call() > _PATIENCE_SECONDS:
            outcomes[visit] = visit.failed_for_now(visit.connection.slow())
        else:
            by_connection.setdefault(visit.place.connection, []).append((visit, Future()))
    for jobs in by_connection.values():
        threading.Thread(target=_work_through, args=(jobs,), daemon=True).start()
    started = [job for jobs in by_connection.values() for job in jobs]
    wait([future for _, future in started], _PATIENCE_SECONDS)
    for visit, future in started:
        if future.done() or not visit.connection:
            outcomes[visit] = future.result()
        else:
            outcomes[visit] = visit.failed(visit.connection.slow())
            future.add_done_callback(lambda _: attempt.context.wake(attempt.resource, Urgency.EDIT))
    return [outcome for visit in visits if (outcome := outcomes[visit])]


def _work_through(jobs: Sequence[tuple[Visit, Future[Outcome | None]]]) -> None:
    for visit, future in jobs:
        try:
            visit.attempt.check_not_over()
            future.set_result(visit.outcome())
        except Exception as error:  # noqa: BLE001  # The waiting worker raises it again.
            future.set_exception(error)
