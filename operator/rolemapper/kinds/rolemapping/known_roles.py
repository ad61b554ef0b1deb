"""Reads a connection's roles beside its sweep, so that an answer which is slow holds up no revocation."""

import logging
from collections.abc import Set
from concurrent.futures import Future, wait
from functools import partial

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.engine.priority import priority_of
from rolemapper.models.warnings import Code
from rolemapper.workqueue.jobs import Partition, Priority

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 2


class RoleReader:
    def __init__(self, context: Engine, connection: Connection) -> None:
        self._context, self._connection = context, connection
        self._reading: Future[None] | None = None

    def begin(self, store: CachedClient) -> None:
        if self._reading is None or self._reading.done():
            place = Partition("read roles", self._connection), "", Priority.ROUTINE
            self._reading = self._context.scheduler.submit(partial(self._read, store), *place)

    def await_briefly(self) -> None:
        wait([self._reading] if self._reading else [], _PATIENCE_SECONDS)

    def _read(self, store: CachedClient) -> None:
        try:
            self._connection.roles.read(store, self._wake)
        except Exception:
            log.exception(
                "Reading the roles failed unexpectedly.", extra={"fields": {"connection": self._connection.name}}
            )

    def _wake(self, changed: Set[str] | None) -> None:
        context = self._context
        for resource in context.resources.all():
            if context.connections.involves(resource, self._connection.name) and (
                changed is None or Code.MISSING_ROLE in resource.warned or resource.may_grant_any(changed)
            ):
                context.wake(resource, priority_of(resource))
