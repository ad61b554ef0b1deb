"""Takes back a first write whose resource has gone without waiting for its finalizer.

The API server looks for finalizers when a delete arrives, and does not look again before it removes the resource. So a
delete can overtake the patch that adds the finalizer, although that patch succeeds. No later reconcile would then
remove the stored object.
"""

import logging

from rolemapper.connections.calls import RECENT_SECONDS
from rolemapper.engine.reconcile.context import ReconcileContext
from rolemapper.engine.revoker import revoke_by_marker
from rolemapper.models.reasons import Failure
from rolemapper.models.stored import StoredObject
from rolemapper.telemetry.audit import Cause

log = logging.getLogger(__name__)


def take_back_if_gone(context: ReconcileContext) -> None:
    """Checks a reconcile that ends without a status write, which would have shown that the resource still exists."""
    engine, patched, key = context.engine, context.writer.latest, context.resource.key
    if context.resource.has_finalizer or not patched.has_finalizer:
        return
    current = engine.resources.reread(key, engine.objects.get)
    if patched.retain or (current and current.uid == patched.uid):
        return

    def cause_of(stored: StoredObject) -> Cause | None:
        return Cause.DELETED if engine.owner.marks(stored.marker, key) else None

    for target in sorted(patched.annotated_targets - (engine.connections.wanted(current) if current else frozenset())):
        try:
            connection = engine.connections.require(target.connection)
            client = connection.await_client()
            revoke_by_marker(engine, connection, client, target.name, cause_of, RECENT_SECONDS, is_resource_gone=True)
        except Failure as failure:
            message = (
                "The resource was deleted during the first write of %s, which may stay in Elasticsearch as an "
                "orphan. %s"
            )
            fields = {"fields": {"resource": str(key)}}
            log.warning(message, engine.names.describe(target.name), failure.message, extra=fields)
