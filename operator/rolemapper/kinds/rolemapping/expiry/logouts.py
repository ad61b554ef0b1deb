"""Invalidates tokens on threads of its own, so that a slow token service keeps no other grant in force."""

from collections import Counter
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from operator import methodcaller

from rolemapper.connections.calls import Calls
from rolemapper.elasticsearch.errors import Outage
from rolemapper.models.logins import Login
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text.jsontext import quote
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Partition, Priority
from rolemapper.workqueue.scheduler import Scheduler

_PATIENCE_SECONDS, _POLL_SECONDS = 0.5, 0.05
_MOST_ROUNDS = 10

OnEnded = Callable[[dict[Login, int]], None]  # Takes the users whose sessions have ended, and how many tokens each had.


@dataclass
class LogoutProgress:
    """With the sessions that one marker lists."""

    ended: set[Login] = field(default_factory=set)
    tokens: Counter[Login] = field(default_factory=Counter)  # Invalidated so far, of the users who have some left.
    failure: str | None = None
    work: Future[None] | None = None


class Logouts:
    """Call its methods with the lock of the mapping's name."""

    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._progress: dict[str, LogoutProgress] = {}

    def advance(self, scheduler: Scheduler, name: str, logins: Collection[Login], on_ended: OnEnded) -> LogoutProgress:
        """Begins or resumes the work, and waits for it only while the token service answers promptly."""
        progress = self._progress.setdefault(name, LogoutProgress())
        place = Partition("log out", self), "", Priority.REVOCATION
        if (progress.work is None or progress.work.done()) and not progress.ended.issuperset(logins):
            progress.work = scheduler.submit(lambda: self._end(progress, logins, on_ended), *place)
        work = progress.work
        while work and not work.done() and scheduler.load(*place).longest_running < _PATIENCE_SECONDS:
            wait([work], _POLL_SECONDS)
        if work and work.done():
            progress.work = None
            work.result()
        return progress

    def again(self, name: str, logins: Collection[Login]) -> None:
        """These are about to lose something more, so nothing that was begun before counts for them."""
        if logins and (progress := self._progress.get(name)):
            self._progress[name] = LogoutProgress(progress.ended.difference(logins))

    def forget(self, name: str) -> None:
        self._progress.pop(name, None)

    def _end(self, progress: LogoutProgress, logins: Collection[Login], on_ended: OnEnded) -> None:
        """One user's failure does not shield the others."""
        ended, failures = {}, []
        for login in (login for login in logins if login not in progress.ended):
            try:
                self._invalidate(progress, login)
                ended[login] = progress.tokens.pop(login, 0)
            except Failure as failure:
                failures.append(failure.message)
                if isinstance(failure, Outage):
                    break
        progress.ended, progress.failure = progress.ended.union(ended), next(iter(failures), None)
        if ended:
            on_ended(ended)

    def _invalidate(self, progress: LogoutProgress, login: Login) -> None:
        """Elasticsearch searches and then invalidates, so a token that is refreshed in between needs another round."""
        for _ in range(_MOST_ROUNDS):
            threads.heartbeat()
            if not (count := self._calls.make_aside("invalidate", methodcaller("end_sessions", login))):
                return
            progress.tokens[login] += count
        cause = f"{quote(login.username)} keeps getting new tokens, so an old session may have survived by refreshing."
        raise Failure(Reason.UNREACHABLE, f"{cause} Stop the client that asks for them.")
