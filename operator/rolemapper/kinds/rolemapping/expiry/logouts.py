"""Invalidates tokens and API keys on threads of its own, so that a slow call keeps no other grant active."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from operator import methodcaller
from typing import TypeVar
from weakref import WeakKeyDictionary

from rolemapper.connections.remote_cache import RemoteCache
from rolemapper.elasticsearch.errors import Outage
from rolemapper.engine.revoker import Site
from rolemapper.kinds.rolemapping.expiry.api_keys import KeyInvalidator
from rolemapper.kinds.rolemapping.expiry.credentials import RECHECK_SECONDS, CredentialsWait, own_token_owners
from rolemapper.kinds.rolemapping.expiry.realms import RealmLogout, realm_queue
from rolemapper.kinds.rolemapping.expiry.reporter import Reporter
from rolemapper.models.logins import Login, Logout, Realm, UserKeys
from rolemapper.models.reasons import Failure, Reason
from rolemapper.text.jsontext import quote
from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Partition, Priority

T = TypeVar("T", Login, UserKeys)

_WAIT_SECONDS, _POLL_SECONDS = 0.5, 0.05
_MOST_ROUNDS = 10


@dataclass
class LogoutProgress:
    """How far the logouts that one marker lists have come. At most one job works on them at a time."""

    ended: set[Logout] = field(default_factory=set)
    ended_realms: set[Realm] = field(default_factory=set)
    outdated: set[Logout] = field(default_factory=set)  # A newer change needs these again, whatever the job has done.
    had_turn: set[Logout] = field(default_factory=set)  # Jobs that were cut short have reached these, so they go last.
    tokens: Counter[Login] = field(default_factory=Counter)  # Invalidated so far, for the users who have some left.
    last_pass_at: dict[UserKeys, float] = field(default_factory=dict)  # From then on, a search finds every key.
    unreadable_since: dict[str, float] = field(default_factory=dict)  # The other mappings that might spare a key.
    credentials: CredentialsWait = field(default_factory=CredentialsWait)
    resume_at: float = 0
    error: str | None = None
    work: Future[None] | None = None

    def left(self, pending: Iterable[Logout]) -> set[Logout]:
        return set(pending) - (self.ended - self.outdated) - self.ended_realms

    def drop_outdated(self) -> None:
        """Forgets what was done before the newest change. No job may be running."""
        if self.outdated:
            self.ended -= self.outdated
            self.outdated, self.last_pass_at, self.resume_at, self.error = set(), {}, 0, None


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
        site, cluster = reporter.site, self._cluster(reporter.site)
        progress = cluster.by_mapping.setdefault(site.name, LogoutProgress())
        queue = Partition("log out", site.client), site.resource.namespace, Priority.REVOCATION
        if progress.work and progress.outdated:  # The job stops after its present user, and then the next can begin.
            _wait_briefly(site, progress.work, queue)
        if progress.work is None or progress.work.done():
            progress.drop_outdated()
            users = [logout for logout in progress.left(pending) if not isinstance(logout, Realm)]
            if users and progress.resume_at <= site.engine.clock.monotonic():
                progress.work = site.engine.scheduler.submit(_UserLogouts(reporter, progress, users).run, *queue)
        left = progress.left(pending)
        realms = [cluster.realms.setdefault(item, RealmLogout(item)) for item in left if isinstance(item, Realm)]
        realm_jobs = [(realm.request(reporter, progress.ended_realms), realm_queue(site)) for realm in realms]
        for work, its_queue in [(progress.work, queue), *realm_jobs]:
            if work and _wait_briefly(site, work, its_queue):
                progress.work = None if work is progress.work else progress.work
                work.result()
        errors = (progress.error, *(realm.error for realm in realms))
        return progress.left(pending), next(filter(None, errors), None)

    def restart(self, site: Site, logouts: Collection[Logout]) -> None:
        """Forgets that these logouts were made, because their users are about to lose another role."""
        if logouts and (progress := self._cluster(site).by_mapping.get(site.name)):
            progress.outdated.update(logouts)
            progress.ended_realms = progress.ended_realms.difference(logouts)

    def forget(self, site: Site) -> None:
        self._cluster(site).by_mapping.pop(site.name, None)


def _wait_briefly(site: Site, work: Future[None], queue: tuple[Partition, str, Priority]) -> bool:
    """Waits for the work while the jobs in its queue are quick, and returns whether it is done."""
    while not work.done() and site.engine.scheduler.load(*queue).longest_running < _WAIT_SECONDS:
        wait([work], _POLL_SECONDS)
    return work.done()


class _UserLogouts:
    """One attempt to end the users' sessions, and then their keys. Only an outage stops it at the first failure.

    It also stops between two users once the mapping has changed again. The next attempt begins with the users whom
    this one has not reached, so that constant edits keep nobody logged in.
    """

    def __init__(self, reporter: Reporter, progress: LogoutProgress, left: Collection[Login | UserKeys]) -> None:
        self._reporter, self._site, self._progress, self._left = reporter, reporter.site, progress, left
        self._logged_in = {logout for logout in left if isinstance(logout, Login)}
        self._tokens: dict[Login, int] = {}
        key_owners = [logout.login for logout in left if isinstance(logout, UserKeys)]
        self._invalidator = KeyInvalidator(reporter, key_owners, progress.unreadable_since)
        self._errors: list[Failure] = []
        self._reached: set[Logout] = set()
        self._not_before = 0.0

    def run(self) -> None:
        progress = self._progress

        def turn(logout: Logout) -> tuple[bool, bool]:
            return logout in progress.had_turn, isinstance(logout, UserKeys)

        for _, group in groupby(sorted(sorted(self._left), key=turn), turn):
            self._end_group(list(group))
        had_turn = progress.had_turn | self._reached
        progress.had_turn = had_turn if progress.outdated and not had_turn.issuperset(self._left) else set()
        progress.error = self._errors[0].message if self._errors else None
        progress.resume_at = 0 if self._errors else max([self._not_before, *progress.last_pass_at.values()])
        if progress.outdated:
            self._reporter.requeue()
        elif not (self._errors and progress.ended.isdisjoint(self._left)):  # Otherwise the reconcile backs off.
            self._reporter.requeue(progress.resume_at - self._site.engine.clock.monotonic())

    def _end_group(self, logouts: Sequence[Logout]) -> None:
        logins = [logout for logout in logouts if isinstance(logout, Login)]
        if self._progress.credentials.is_needed(self._site, for_tokens=bool(logins)):
            self._not_before = self._site.engine.clock.monotonic() + RECHECK_SECONDS
            return
        self._for_each(logins, self._end_sessions)
        if self._tokens:
            self._reporter.sessions_ended(self._tokens)
            self._tokens = {}
        self._progress.ended.update(set(logins) - self._logged_in)
        self._for_each([logout for logout in logouts if isinstance(logout, UserKeys)], self._end_keys)

    def _for_each(self, logouts: Iterable[T], end: Callable[[T], None]) -> None:
        for logout in logouts:
            if self._progress.outdated and self._reached:
                return
            self._reached.add(logout)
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
