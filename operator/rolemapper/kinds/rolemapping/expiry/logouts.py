"""Invalidates tokens on threads of its own, so that a slow token service keeps no other grant active."""

from collections import Counter
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import partial
from operator import methodcaller
from weakref import WeakKeyDictionary

from rolemapper.connections.cached_client import CachedClient
from rolemapper.elasticsearch.errors import Outage
from rolemapper.engine.revoker import Site
from rolemapper.models.logins import Login
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text.jsontext import quote
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Partition, Priority

_WAIT_SECONDS, _POLL_SECONDS = 0.5, 0.05
_MOST_ROUNDS = 10

OnEnded = Callable[[dict[Login, int]], None]  # Takes the users whose sessions have ended, and how many tokens each had.


@dataclass
class LogoutProgress:
    """How far the logouts that one marker lists have come."""

    ended: set[Login] = field(default_factory=set)
    tokens: Counter[Login] = field(default_factory=Counter)  # Invalidated so far, for the users who have some left.
    error: str | None = None
    work: Future[None] | None = None


class Logouts:
    """The logouts under way on one connection. Call its methods with the lock of the mapping's name."""

    def __init__(self) -> None:
        # A change of address replaces the client, and what was done through the old one no longer counts.
        self._by_client = WeakKeyDictionary[CachedClient, dict[str, LogoutProgress]]()

    def _progress(self, site: Site) -> dict[str, LogoutProgress]:
        return self._by_client.setdefault(site.client, {})

    def advance(self, site: Site, logins: Collection[Login], on_ended: OnEnded) -> LogoutProgress:
        """Begins or resumes the work, and waits for it only while the token service responds promptly."""
        progress = self._progress(site).setdefault(site.name, LogoutProgress())
        scheduler, queue = site.engine.scheduler, (Partition("log out", site.client), "", Priority.REVOCATION)
        if (progress.work is None or progress.work.done()) and not progress.ended.issuperset(logins):
            progress.work = scheduler.submit(partial(_log_out, site.client, progress, logins, on_ended), *queue)
        work = progress.work
        while work and not work.done() and scheduler.load(*queue).longest_running < _WAIT_SECONDS:
            wait([work], _POLL_SECONDS)
        if work and work.done():
            progress.work = None
            work.result()
        return progress

    def restart(self, site: Site, logins: Collection[Login]) -> None:
        """Forgets the earlier logouts of these users, because they are about to lose another role."""
        if logins and (progress := self._progress(site).get(site.name)):
            self._progress(site)[site.name] = LogoutProgress(progress.ended.difference(logins))

    def forget(self, site: Site) -> None:
        self._progress(site).pop(site.name, None)


def _log_out(client: CachedClient, progress: LogoutProgress, logins: Collection[Login], on_ended: OnEnded) -> None:
    """Ends each user's sessions. A failure for one user does not stop the others, unless it is an outage."""
    ended, errors = {}, []
    for login in (login for login in logins if login not in progress.ended):
        try:
            _invalidate(client, progress, login)
            ended[login] = progress.tokens.pop(login, 0)
        except Failure as failure:
            errors.append(failure.message)
            if isinstance(failure, Outage):
                break
    progress.ended, progress.error = progress.ended.union(ended), next(iter(errors), None)
    if ended:
        on_ended(ended)


def _invalidate(client: CachedClient, progress: LogoutProgress, login: Login) -> None:
    # Elasticsearch searches and then invalidates, so a token that is refreshed in between needs another round.
    for _ in range(_MOST_ROUNDS):
        threads.heartbeat()
        if not (count := client.call_aside("invalidate", methodcaller("end_sessions", login))):
            return
        progress.tokens[login] += count
    cause = f"{quote(login.username)} keeps getting new tokens, so an old session may have survived by refreshing."
    raise Failure(Reason.UNREACHABLE, f"{cause} Stop the client that requests the tokens.")
