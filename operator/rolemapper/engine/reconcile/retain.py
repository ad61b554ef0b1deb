"""Applies the last edit of a resource that is deleted with `Retain`, since nothing changes its object afterwards."""

from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.status import Left, TargetOutcome
from rolemapper.engine.reconcile.write import Write
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import READY, Failure


def plan_last_edit(context: ReconcileContext) -> list["WriteLastEdit"]:
    """Returns the tasks. There are none if the status already reports the spec as active."""
    kind, resource = context.engine.kind, context.resource
    is_reported = resource.generation <= resource.observed_generation + 1  # The delete itself adds one.
    if resource.suspended or (is_reported and resource.reason in READY):
        return []
    try:
        spec = kind.parse_spec(resource)
    except Invalid:
        return []
    desired = kind.normalise(spec).summary()
    targets = sorted(context.desired.wanted & resource.known_targets)
    return [WriteLastEdit(context, target, spec, desired) for target in targets]


class WriteLastEdit(Write):
    """Updates the resource's own object. It makes one attempt, because `Retain` never waits for a failing cluster."""

    def from_cache(self) -> None:
        return None

    def run(self) -> TargetOutcome | Left:
        client = self.engine.connections.require(self.target.connection).await_client()
        with client.lock(self.target.name):
            stored = client.get(self.target.name)
        # What a deletion has already removed or disabled must not come back when `Retain` is set to free the resource.
        if not (stored and stored.is_enabled and self.claim(client).owns(stored)):
            return Left()
        outcome = super().run()
        return outcome if isinstance(outcome, TargetOutcome) and outcome.in_progress else Left()

    def give_up(self, failure: Failure) -> Left:
        self.engine.audit.last_edit_failed(self.resource, self.target, self.explain(failure))
        return Left()
