"""The names of the roles behind a connection, for the warning about a missing role."""

import threading
from collections.abc import Set
from functools import partial

from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.kinds.rolemapping.role_names import RoleNames
from rolemapper.models.names import ROLE
from rolemapper.models.resource import RoleMappingResource
from rolemapper.models.warnings import Code
from rolemapper.workqueue.jobs import Job, Partition, Priority

# Finding the affected mappings goes through all of them, so the changes of this many seconds are handled together.
_BATCH_SECONDS = 0.5


class KnownRoles:
    """One connection's role names. They come from the cache of roles, so no mapping waits for a call about them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: RoleNames | None = None
        self._changed: set[str] = set()  # These roles have come or gone since the mappings were last queued.
        self._was_missed = False  # A reconcile has asked for the names while they were unknown.

    def get(self, connection: Connection) -> RoleNames | None:
        """Returns the names, or None while the roles cannot be listed."""
        with self._lock:
            names = self._read(connection)
            self._was_missed |= names is None
            return names

    def recheck_soon(self, engine: Engine, connection: Connection) -> None:
        """Queues the mappings whose warnings the latest changes to the roles may have outdated."""
        partition = Partition("recheck roles", connection)
        job = Job(self, partial(self._recheck, engine, connection), partition, "", Priority.ROUTINE)
        engine.scheduler.enqueue_after(job, _BATCH_SECONDS)

    def _read(self, connection: Connection) -> RoleNames | None:
        roles = connection.group.members.get(ROLE)
        client = roles.client if roles else None
        if not (client and client.can_list and roles and roles.has_client_for(connection.configuration)):
            return None
        names = client.cache.names()
        if self._latest is None or self._latest.names is not names:
            self._changed |= self._latest.names ^ names if self._latest else set()
            self._latest = RoleNames(names)
        return self._latest

    def _recheck(self, engine: Engine, connection: Connection, _: Job) -> bool:
        with self._lock:
            if self._read(connection) is None:
                return True
            changed, was_missed = self._changed, self._was_missed
            self._changed, self._was_missed = set(), False
        if was_missed or changed:
            _enqueue_affected(engine, connection.name, None if was_missed else changed)
        return True


def _enqueue_affected(engine: Engine, connection: str, changed: Set[str] | None) -> None:
    """Queues the resources whose warnings may be out of date. With no `changed` roles, that is all of them."""
    for resource in engine.resources.all():
        assert isinstance(resource, RoleMappingResource)
        if engine.connections.involves(resource, connection) and (
            changed is None or Code.MISSING_ROLE in resource.warned or resource.may_grant_any(changed)
        ):
            engine.enqueue(resource, engine.priority(resource))
