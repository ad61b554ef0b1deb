"""Applies the last edit of a resource that is deleted with `Retain`, since nothing changes its object afterwards."""

from collections.abc import Sequence

from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.reconcile.status import Left, TargetOutcome
from rolemapper.engine.reconcile.write import Write
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import READY, Failure
from rolemapper.models.resource import ManagedResource


def plan_last_edit(context: ReconcileContext) -> list["WriteLastEdit"]:
    """Returns the tasks. There are none if the status already reports the spec as active."""
    kind, resource = context.engine.kind, context.resource
    if resource.suspended or (_is_reported(resource) and resource.reason in READY):
        return []
    try:
        spec = kind.parse_spec(resource)
    except Invalid:
        return []
    desired = kind.normalise(spec).summary()
    targets = sorted(context.desired.wanted & resource.known_targets)
    return [WriteLastEdit(context, target, spec, desired) for target in targets]


def report_unedited(context: ReconcileContext, tasks: Sequence["WriteLastEdit"]) -> None:
    """Warns of the objects that no task could bring up to date, unless the status has already said so."""
    resource, attempted = context.resource, {task.target for task in tasks}
    if resource.suspended or _is_reported(resource):
        return
    for entry in context.previous.targets:
        if entry.owned and entry.key not in attempted:
            cause = "The spec is invalid, or names another target."
            context.engine.audit.last_edit_failed(resource, entry.key, cause)


def _is_reported(resource: ManagedResource) -> bool:
    """Whether the status is about the present spec. The delete itself has added one to the generation."""
    return resource.generation <= resource.observed_generation + 1


class WriteLastEdit(Write):
    """Updates the resource's own object. It makes one attempt, because `Retain` never waits for a failing cluster."""

    def from_cache(self) -> None:
        return None

    def run(self) -> TargetOutcome | Left:
        client = self.engine.connections.require(self.target.connection).await_client()
        with client.lock(self.target.name):
            stored = client.get(self.target.name)
        # What a deletion has already removed or disabled must not come back when `Retain` is set to free the resource.
        if not (stored and stored.fields.get("enabled", True) and self.claim(client).owns(stored)):
            return Left()
        outcome = super().run()
        return outcome if isinstance(outcome, TargetOutcome) and outcome.in_progress else Left()

    def give_up(self, failure: Failure) -> Left:
        self.engine.audit.last_edit_failed(self.resource, self.target, self.explain(failure))
        return Left()
