"""Does what a marker alone calls for, after its resource's own pass has had its turn, or where there is none.

So a grant ends, and its sessions with it, though the resource is suspended, invalid, denied, retained or gone.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import CacheMiss
from rolemapper.engine.core import Engine
from rolemapper.engine.revoker import Revoker
from rolemapper.kinds.rolemapping.expiry import sessions
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.names import Key
from rolemapper.models.reasons import Failure
from rolemapper.policy import markers
from rolemapper.telemetry.audit import Cause
from rolemapper.telemetry.logs import Throttle
from rolemapper.text.jsontext import quote

log = logging.getLogger(__name__)

_throttle = Throttle()


def find_due(context: Engine, connection: Connection, store: CachedClient) -> Iterator[tuple[Key, str, float]]:
    """The resource, the name and the time of each mapping of ours that is past its time or owes sessions."""
    for name, stored, at in store.view.due(context.clock()):
        if stored.marker and markers.is_managed_through(context.owner, connection.name, stored):
            yield stored.marker.resource, name, at


def finish(context: Engine, connection: Connection, resource: Key, name: str) -> None:
    try:
        if store := connection.current_store():
            with store.lock(name):
                _finish(context, connection, store, resource, name)
    except Failure as failure:
        if _throttle.allows(connection.name):
            fields = {"fields": {"resource": str(resource), "connection": connection.name}}
            log.warning("The grant of mapping %s cannot be ended yet. %s", quote(name), failure, extra=fields)


def _finish(context: Engine, connection: Connection, store: CachedClient, resource: Key, name: str) -> None:
    def is_due(stored: StoredMapping | None) -> bool:
        ours = stored and context.owner.marks(stored.marker, resource)
        return bool(
            stored
            and ours
            and markers.is_managed_through(context.owner, connection.name, stored)
            and stored.expiry.due_at <= context.clock()
        )

    with suppress(CacheMiss):
        if not is_due(store.view.get(name)):
            return
    store.check()
    stored = store.look(name, time.monotonic())  # It may just have been extended through another connection.
    if not (stored and is_due(stored) and connection.current_store() is store):
        return
    withdrawal = Revoker(context, connection, store, resource, name, context.announce)
    if stored.expiry.deadline <= context.clock():
        withdrawal.delete(stored, Cause.EXPIRED, "true")
    elif sessions.is_tombstone(stored):
        withdrawal.delete(stored, Cause.DELETED, "true")
    else:
        withdrawal.settle(stored, Cause.EDITED)
    context.enqueue_concerned([name])
