"""The roles behind a connection, as of its last sweep. They serve only a warning, so nothing else waits on them."""

import logging
import threading
from collections.abc import Callable, Set

from rolemapper.connections.cached_client import CachedClient
from rolemapper.kinds.rolemapping.role_names import RoleNames
from rolemapper.models.reasons import Failure

log = logging.getLogger(__name__)


class Roles:
    def __init__(self, connection: str) -> None:
        self._connection = connection
        self._lock = threading.Lock()
        self._last = RoleNames(())
        self._true_of: CachedClient | None = None
        self._missed = False  # Someone has asked while they were unknown.
        self._trouble: str | None = None

    def known_at(self, store: CachedClient | None) -> RoleNames | None:
        with self._lock:
            if store and store is self._true_of:
                return self._last
            self._missed = True
            return None

    def read(self, store: CachedClient, on_change: Callable[[Set[str] | None], None]) -> None:
        """`on_change` gets the roles that have come or gone, or None if anyone's warnings may be out of date."""
        try:
            names = store.calls.make_aside("roles", lambda client: client.role_names())
        except Failure as failure:
            if failure.message != self._trouble:
                fields = {"fields": {"connection": self._connection}}
                log.warning("The roles cannot be listed, so a missing one is not noticed. %s", failure, extra=fields)
            self._true_of, self._trouble = None, failure.message
            return
        with self._lock:
            changed, missed = self._last.names ^ names, self._missed
            if changed:
                self._last = RoleNames(names)
            self._true_of, self._missed, self._trouble = store, False, None
        if missed or changed:
            on_change(None if missed else changed)
