"""The roles behind a connection, as of its last sweep. They serve only a warning, so nothing else waits for them."""

import logging
import threading
from collections.abc import Set
from concurrent.futures import Future
from functools import partial

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.kinds.rolemapping.role_names import RoleNames
from rolemapper.models.reasons import Failure
from rolemapper.models.resource import RoleMappingResource
from rolemapper.models.warnings import Code
from rolemapper.workqueue.jobs import Partition, Priority

log = logging.getLogger(__name__)


class KnownRoles:
    """One connection's role names. They are read by a job of their own, so a slow response holds up no revocation."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._names = RoleNames(())
        self._read_through: CachedClient | None = None
        self._was_missed = False  # A reconcile has asked for the names while they were unknown.
        self._error: str | None = None
        self._reading: Future[None] | None = None

    def get(self, client: CachedClient | None) -> RoleNames | None:
        """Returns the names, unless the last read failed or went to another address."""
        with self._lock:
            if client and client is self._read_through:
                return self._names
            self._was_missed = True
            return None

    def refresh(self, engine: Engine, connection: Connection, client: CachedClient) -> Future[None]:
        """Starts a read, unless one is under way."""
        if self._reading is None or self._reading.done():
            read, partition = partial(self._read, engine, connection.name, client), Partition("read roles", connection)
            self._reading = engine.scheduler.submit(read, partition, "", Priority.ROUTINE)
        return self._reading

    def _read(self, engine: Engine, connection: str, client: CachedClient) -> None:
        fields = {"fields": {"connection": connection}}
        try:
            names = client.call_aside("roles", lambda client: client.role_names())
            with self._lock:
                changed, was_missed = self._names.names ^ names, self._was_missed
                if changed:
                    self._names = RoleNames(names)
                self._read_through, self._was_missed, self._error = client, False, None
            if was_missed or changed:
                _enqueue_affected(engine, connection, None if was_missed else changed)
        except Failure as failure:
            if failure.message != self._error:
                log.warning(
                    "The roles cannot be listed, so the operator cannot warn about missing roles. %s",
                    failure,
                    extra=fields,
                )
            self._read_through, self._error = None, failure.message
        except Exception:
            log.exception("Reading the roles failed unexpectedly.", extra=fields)


def _enqueue_affected(engine: Engine, connection: str, changed: Set[str] | None) -> None:
    """Queues the resources whose warnings may be out of date. With no `changed` roles, that is all of them."""
    for resource in engine.resources.all():
        assert isinstance(resource, RoleMappingResource)
        if engine.connections.involves(resource, connection) and (
            changed is None or Code.MISSING_ROLE in resource.warned or resource.may_grant_any(changed)
        ):
            engine.enqueue(resource, engine.priority(resource))
