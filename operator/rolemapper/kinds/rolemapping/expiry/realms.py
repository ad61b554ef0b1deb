"""Logs a whole realm out, once for all the mappings that ask for it at about the same time.

A mapping asks only after its change has been written, and is served only by a logout that began after it asked. So no
session that is older than a change survives it, however the changes are grouped.
"""

import math
import threading
from concurrent.futures import Future
from functools import partial
from operator import methodcaller
from typing import NamedTuple

from rolemapper.connections.backoff import pause_after
from rolemapper.engine.revoker import Site
from rolemapper.kinds.rolemapping.expiry.credentials import RECHECK_SECONDS, CredentialsWait, own_token_owners
from rolemapper.kinds.rolemapping.expiry.reporter import Reporter
from rolemapper.models.logins import Realm
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text.jsontext import quote
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Partition, Priority

# Elasticsearch searches and then invalidates, so a token that is refreshed in between needs another round. In a busy
# realm every round finds new logins too, and each would log those users out again.
_MOST_ROUNDS = 3


def realm_queue(site: Site) -> tuple[Partition, str, Priority]:
    """Returns where a realm's logout is queued. It serves every namespace, and waits for no user's logout."""
    return Partition("log out realm", site.client), "", Priority.REVOCATION


class _Request(NamedTuple):
    reporter: Reporter
    ended: set[Realm]  # The realm is added to this set. A mapping that changes again asks with a new one.
    since: float


class RealmLogout:
    """The logout of one realm on one cluster."""

    def __init__(self, realm: Realm) -> None:
        self._realm, self._lock = realm, threading.Lock()
        self._requests: dict[str, _Request] = {}  # By the name of the mapping.
        self._first_at, self._last_at = math.inf, 0.0  # When the oldest and the newest of them were made.
        self._work: Future[None] | None = None
        self._failing_since: float | None = None
        self._retry_at = 0.0
        self._credentials = CredentialsWait()
        self.error: str | None = None

    def request(self, reporter: Reporter, ended: set[Realm]) -> Future[None] | None:
        """Asks for the logout, and begins it if the changes have settled. Returns the work that is under way."""
        name, engine = reporter.site.name, reporter.site.engine
        with self._lock:
            if self._realm in ended:
                return None
            if self._work and self._work.done():
                work, self._work = self._work, None
                work.result()
            now, earlier = engine.clock.monotonic(), self._requests.get(name)
            if not (earlier and earlier.ended is ended):
                self._requests[name] = _Request(reporter, ended, now)
                self._first_at, self._last_at = min(self._first_at, now), now
            settled_at = min(
                self._last_at + engine.timings.realm_quiet, self._first_at + engine.timings.realm_longest_wait
            )
            if (delay := max(settled_at, self._retry_at) - now) > 0:
                reporter.requeue(delay)
            elif self._credentials.is_needed(reporter.site, for_tokens=True):
                reporter.requeue(RECHECK_SECONDS)
            elif self._work is None:
                self._work = engine.scheduler.submit(partial(self._log_out, reporter.site), *realm_queue(reporter.site))
            return self._work

    def _log_out(self, site: Site) -> None:
        with self._lock:
            served = dict(self._requests)
        try:
            tokens, was_busy = self._invalidate(site)
        except Failure as failure:
            now = site.engine.clock.monotonic()
            self._failing_since = self._failing_since or now
            self.error, self._retry_at = failure.message, now + pause_after(now - self._failing_since)
            return
        with self._lock:
            self.error = self._failing_since = None
            self._credentials = CredentialsWait()
            for name, request in served.items():
                request.ended.add(self._realm)
                if self._requests[name] is request:
                    del self._requests[name]
            later = list(self._requests.values())
            self._first_at = min((request.since for request in later), default=math.inf)
        sharing = [request.reporter for request in served.values()]
        for reporter in sharing:
            reporter.realm_ended(self._realm, tokens, sharing, was_busy=was_busy)
        for request in (*served.values(), *later):
            request.reporter.requeue()

    def _invalidate(self, site: Site) -> tuple[int, bool]:
        """Returns how many tokens were invalidated, and whether the last round still found some."""
        if any(owner.realm == self._realm.name for owner in own_token_owners(site)):
            raise Failure(
                Reason.UNAUTHORIZED,
                f"The operator itself logs in with an access token of realm {quote(self._realm.name)}, which this "
                "would invalidate. Give the operator an API key, a password or a client certificate instead.",
            )
        tokens = 0
        for _ in range(_MOST_ROUNDS):
            threads.heartbeat()
            if not (count := site.client.call_aside("invalidate", methodcaller("end_realm_sessions", self._realm))):
                return tokens, False
            tokens += count
        return tokens, True
