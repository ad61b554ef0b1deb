"""Invalidates tokens and API keys on threads of its own, so that a slow call keeps no other grant active."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import cached_property
from operator import methodcaller
from typing import TypeVar
from weakref import WeakKeyDictionary

from rolemapper.connections.remote_cache import RemoteCache
from rolemapper.elasticsearch.errors import Outage
from rolemapper.engine.revoker import Site
from rolemapper.kinds.rolemapping.expiry.api_keys import KeyInvalidator
from rolemapper.kinds.rolemapping.expiry.credentials import own_token_owners
from rolemapper.kinds.rolemapping.expiry.realms import RealmLogout
from rolemapper.kinds.rolemapping.expiry.reporter import Reporter
from rolemapper.models.logins import Login, Logout, Realm, UserKeys
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text.jsontext import quote
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Partition, Priority

T = TypeVar("T")

_WAIT_SECONDS, _POLL_SECONDS = 0.5, 0.05
_MOST_ROUNDS = 10


@dataclass
class LogoutProgress:
    """How far the logouts that one marker lists have come."""

    ended: set[Logout] = field(default_factory=set)
    tokens: Counter[Login] = field(default_factory=Counter)  # Invalidated so far, for the users who have some left.
    last_pass_at: dict[UserKeys, float] = field(default_factory=dict)  # From then on, a search finds every key.
    resume_at: float = 0
    error: str | None = None
    work: Future[None] | None = None


@dataclass
class _Cluster:
    by_mapping: dict[str, LogoutProgress] = field(default_factory=dict)
    realms: dict[Realm, RealmLogout] = field(default_factory=dict)


class Logouts:
    """The logouts under way on one connection. Call its methods with the lock of the mapping's name."""

    def __init__(self) -> None:
        # A change of address or of leader replaces the cache, and what was done before then no longer counts.
        self._by_cache = WeakKeyDictionary[RemoteCache, _Cluster]()

    def _cluster(self, site: Site) -> _Cluster:
        return self._by_cache.setdefault(site.client.cache, _Cluster())

    def advance(self, reporter: Reporter, pending: Collection[Logout]) -> tuple[set[Logout], str | None]:
        """Begins or resumes the work. Returns what is left, and the error if something has failed.

        It waits for the work only while Elasticsearch responds promptly.
        """
        site = reporter.site
        cluster, scheduler = self._cluster(site), site.engine.scheduler
        progress = cluster.by_mapping.setdefault(site.name, LogoutProgress())
        queue = Partition("log out", site.client), "", Priority.REVOCATION

        def submit(work: Callable[[], None]) -> Future[None]:
            return scheduler.submit(work, *queue)

        is_idle = progress.work is None or progress.work.done()  # This is read first, so that `left` is not older.
        left = [logout for logout in pending if logout not in progress.ended]
        is_due = is_idle and progress.resume_at <= site.engine.clock.monotonic()
        if is_due and not all(isinstance(logout, Realm) for logout in left):
            progress.work = submit(_UserLogouts(reporter, progress, left).run)
        realms = [cluster.realms.setdefault(item, RealmLogout(item)) for item in left if isinstance(item, Realm)]
        for work in [progress.work, *(realm.request(reporter, progress.ended, submit) for realm in realms)]:
            while work and not work.done() and scheduler.load(*queue).longest_running < _WAIT_SECONDS:
                wait([work], _POLL_SECONDS)
            if work and work.done():
                progress.work = None if work is progress.work else progress.work
                work.result()
        errors = (progress.error, *(realm.error for realm in realms))
        return {logout for logout in left if logout not in progress.ended}, next(filter(None, errors), None)

    def restart(self, site: Site, logouts: Collection[Logout]) -> None:
        """Forgets that these logouts were made, because their users are about to lose another role."""
        by_mapping = self._cluster(site).by_mapping
        if logouts and (progress := by_mapping.get(site.name)):
            by_mapping[site.name] = LogoutProgress(progress.ended.difference(logouts))

    def forget(self, site: Site) -> None:
        self._cluster(site).by_mapping.pop(site.name, None)


class _UserLogouts:
    """One attempt to end the users' sessions, and then their keys. Only an outage stops it at the first failure."""

    def __init__(self, reporter: Reporter, progress: LogoutProgress, left: Collection[Logout]) -> None:
        self._reporter, self._site, self._progress, self._left = reporter, reporter.site, progress, left
        self._logged_in = {logout for logout in left if isinstance(logout, Login)}
        self._tokens: dict[Login, int] = {}
        self._invalidator = KeyInvalidator(reporter)
        self._errors: list[Failure] = []

    def run(self) -> None:
        progress, logins = self._progress, sorted(self._logged_in)
        self._for_each(logins, self._end_sessions)
        if self._tokens:
            self._reporter.sessions_ended(self._tokens)
        progress.ended.update(set(logins) - self._logged_in)
        self._for_each([logout for logout in self._left if isinstance(logout, UserKeys)], self._end_keys)
        progress.error = self._errors[0].message if self._errors else None
        progress.resume_at = 0 if self._errors else max(progress.last_pass_at.values(), default=0)
        if not (self._errors and progress.ended.isdisjoint(self._left)):  # Otherwise the reconcile backs off.
            self._reporter.requeue(progress.resume_at - self._site.engine.clock.monotonic())

    def _for_each(self, logouts: Iterable[T], end: Callable[[T], None]) -> None:
        for logout in logouts:
            try:
                end(logout)
            except Failure as failure:
                self._errors.append(failure)
                if isinstance(failure, Outage):
                    return

    @cached_property
    def _own_token_owners(self) -> set[Login]:
        return own_token_owners(self._site)

    def _end_sessions(self, login: Login) -> None:
        if login in self._own_token_owners:
            self._reporter.own_token_kept(login)
        else:
            self._tokens[login] = self._invalidate_tokens(login)
        self._logged_in.remove(login)

    def _invalidate_tokens(self, login: Login) -> int:
        # Elasticsearch searches and then invalidates, so a token that is refreshed in between needs another round.
        for _ in range(_MOST_ROUNDS):
            threads.heartbeat()
            if not (count := self._site.client.call_aside("invalidate", methodcaller("end_sessions", login))):
                return self._progress.tokens.pop(login, 0)
            self._progress.tokens[login] += count
        cause = f"{quote(login.username)} keeps getting new tokens, so an old session may have survived by refreshing."
        raise Failure(Reason.UNREACHABLE, f"{cause} Stop the client that requests the tokens.")

    def _end_keys(self, owner: UserKeys) -> None:
        """Ends the keys that can be found now. The user is done only after a pass that cannot have missed any.

        A session can create keys until it ends, and a search does not find a key with refresh=false at once.
        """
        progress, engine = self._progress, self._site.engine
        now = engine.clock.monotonic()
        if owner.login not in self._logged_in:
            progress.last_pass_at.setdefault(owner, now + engine.timings.visibility)
        is_last_pass = progress.last_pass_at.get(owner, math.inf) <= now
        self._invalidator.invalidate(owner, is_last_pass=is_last_pass)
        if is_last_pass:
            progress.ended.add(owner)
