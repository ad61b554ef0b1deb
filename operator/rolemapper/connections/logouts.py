"""Invalidates tokens on threads of its own, so that a slow token service keeps no other grant in force."""

from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from operator import methodcaller

from rolemapper.connections.calls import Calls
from rolemapper.connections.pool import Pool
from rolemapper.elasticsearch.errors import Outage
from rolemapper.models.logins import Login
from rolemapper.models.reasons import Failure

_PATIENCE_SECONDS, _POLL_SECONDS = 0.5, 0.05


@dataclass
class Progress:
    """With the sessions that one marker lists."""

    ended: set[Login] = field(default_factory=set)
    failure: str | None = None
    work: Future[None] | None = None


class Logouts:
    """Call its methods with the lock of the mapping's name."""

    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._progress: dict[str, Progress] = {}

    def advance(
        self, pool: Pool, name: str, logins: Collection[Login], on_ended: Callable[[list[Login]], None]
    ) -> Progress:
        """Begins or resumes the work, and waits for it only while the token service answers promptly."""
        progress = self._progress.setdefault(name, Progress())
        if (progress.work is None or progress.work.done()) and not progress.ended.issuperset(logins):
            progress.work = pool.submit(self, lambda: self._end(progress, logins, on_ended))
        while (work := progress.work) and not work.done() and pool.longest(self) < _PATIENCE_SECONDS:
            wait([work], _POLL_SECONDS)
        if work and work.done():
            progress.work = None
            work.result()
        return progress

    def again(self, name: str, logins: Collection[Login]) -> None:
        """These are about to lose something more, so nothing that was begun before counts for them."""
        if logins and (progress := self._progress.get(name)):
            self._progress[name] = Progress(progress.ended.difference(logins))

    def forget(self, name: str) -> None:
        self._progress.pop(name, None)

    def _end(self, progress: Progress, logins: Collection[Login], on_ended: Callable[[list[Login]], None]) -> None:
        """One user's failure does not shield the others."""
        ended, failures = [], []
        for login in (login for login in logins if login not in progress.ended):
            try:
                self._calls.make_aside("invalidate", methodcaller("end_sessions", login))
                ended.append(login)
            except Failure as failure:
                failures.append(failure.message)
                if isinstance(failure, Outage):
                    break
        progress.ended, progress.failure = progress.ended.union(ended), next(iter(failures), None)
        if ended:
            on_ended(ended)
