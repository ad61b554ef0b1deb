"""Takes back a first write whose resource has gone without waiting for its finalizer.

The API server looks for finalizers when a delete arrives, and does not look again before it removes the object. So a
delete can overtake the patch that adds ours, though that patch succeeds. No later pass would come for the mapping.
"""

import logging

from rolemapper.connections.calls import recently
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.revoker import Revoker
from rolemapper.models.names import TargetKey
from rolemapper.models.reasons import Failure
from rolemapper.models.resource import ManagedResource
from rolemapper.telemetry.audit import Cause
from rolemapper.text.jsontext import quote

log = logging.getLogger(__name__)


def take_back_if_gone(attempt: ReconcileContext, before: ManagedResource) -> None:
    """For a reconcile that ends without a status write, which would have shown that the resource still exists."""
    context, resource = attempt.context, attempt.resource
    if before.has_finalizer or not resource.has_finalizer:
        return
    latest = context.resources.reread(attempt.key, context.objects.get)
    if resource.retain or (latest and latest.uid == resource.uid):
        return
    for target in sorted(resource.annotated_targets - (context.connections.wanted(latest) if latest else frozenset())):
        try:
            _take_back(attempt, target)
        except Failure as failure:
            message = "It was deleted as mapping %s was first written, which may stay as an orphan. %s"
            log.warning(message, quote(target.name), failure.message, extra={"fields": {"resource": str(attempt.key)}})


def _take_back(attempt: ReconcileContext, target: TargetKey) -> None:
    context = attempt.context
    store = (connection := context.connections.require(target.connection)).await_store()
    with store.lock(target.name):
        stored = store.look(target.name, recently())
        if stored and context.owner.marks(stored.marker, attempt.key):
            withdrawal = Revoker(context, connection, store, attempt.key, target.name, lambda _: None)
            withdrawal.delete(stored, Cause.DELETED, "true")
            context.enqueue_concerned([target.name])
