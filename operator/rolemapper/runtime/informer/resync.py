"""Fills the caches, and keeps checking them against the API server's listing, because the watch can miss changes.

A round lists only the metadata and compares versions. It then reads the resources that differ, which at rest are none.
"""

import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rolemapper.clock import DEFAULT_TIMINGS, REAL_CLOCK, Clock, Timings
from rolemapper.kube.api import ApiError, NotFound
from rolemapper.kube.cache import Cache, ResourceCache
from rolemapper.kube.objects import Objects
from rolemapper.models.names import GROUP, Key, Kind
from rolemapper.models.resource import KubeObject
from rolemapper.settings import SettingsError
from rolemapper.telemetry.metrics import KindMetrics
from rolemapper.text.jsontext import Json
from rolemapper.workqueue import threads

log = logging.getLogger(__name__)

# A scope that has never been listed stops holding up the start after this many failures.
_FAILURES_UNTIL_SKIPPED = 5
# Past this many differences, one listing is cheaper than reading each.
_MOST_READS = 100
# However often a round is asked for, the pause after it is this many times as long as it took.
_REST_FACTOR = 5


class MissedChange(NamedTuple):
    """A report that the resync found a change which the watch should have delivered."""

    kind: Kind
    namespace: str | None
    since: float  # The monotonic time at which the round began.


@dataclass
class _Scope:
    """The resources of one kind in one namespace, or in all namespaces, and when they are listed next."""

    cache: Cache[Any]
    namespace: str | None
    confirmed_at: float = 0  # The time of day at which the last good round began.
    failures: int = 0
    error: str | None = None
    lacks_crd: bool = False
    requested: bool = False
    earliest: float = -math.inf  # When a requested round may begin.
    latest: float = -math.inf  # When a round begins even if none was requested.

    @property
    def kind(self) -> Kind:
        kind: Kind = self.cache.type.kind
        return kind

    @property
    def due_at(self) -> float:
        return min(self.earliest, self.latest) if self.requested else self.latest

    def __str__(self) -> str:
        return f"The {self.kind.name}s" + (f" of namespace {self.namespace}" if self.namespace else "")


class Resync:
    """The periodic listing. It calls `on_reach_change` when a namespace can no longer be listed, or can be again."""

    def __init__(
        self,
        objects: Objects,
        caches: Sequence[Cache[Any]],
        namespaces: Sequence[str],
        metrics: KindMetrics,
        interval: float,
        on_reach_change: Callable[[], None] = lambda: None,
        clock: Clock = REAL_CLOCK,
        timings: Timings = DEFAULT_TIMINGS,
        *,
        optional: bool = False,
    ) -> None:
        """An `optional` resync counts as synced even if it can list nothing, for want of a CRD or of RBAC."""
        self._optional = optional
        self._objects, self._metrics, self._interval = objects, metrics, min(interval, timings.resync_longest_interval)
        self._on_reach_change, self._clock, self._timings = on_reach_change, clock, timings
        watched: list[str | None] = [*namespaces] or [None]
        self._scopes = [_Scope(cache, namespace) for cache in caches for namespace in watched]
        self._essential = [scope for scope in self._scopes if isinstance(scope.cache, ResourceCache)]
        self._requested = threading.Event()
        # It is set once the caches are filled. An earlier reconcile could overlook a connection or a conflict.
        self.synced = threading.Event()
        self._publish()

    @property
    def error(self) -> str | None:
        """Why no managed resources at all can be listed, or None if some can."""
        return self._essential[0].error if all(scope.error for scope in self._essential) else None

    def check_access(self) -> None:
        """Raises `SettingsError` if a CRD is missing, or if nothing can be watched and waiting would not help."""
        for scope in {scope.kind: scope for scope in self._scopes}.values():
            try:
                self._objects.check_listable(scope.kind, scope.namespace)
            except NotFound as error:
                raise SettingsError(_explain(scope.kind, error)) from None
            except ApiError:
                break
        causes = []
        for scope in self._essential:
            try:
                return self._objects.check_listable(scope.kind, scope.namespace)
            except ApiError as error:
                if error.status == 429 or error.status >= 500:  # This is normal just after a CRD is installed.
                    return None
                causes.append(_explain(scope.kind, error))
                if error.status != 403:  # The other namespaces would fare no better.
                    break
        raise SettingsError(causes[0])

    def request(self) -> None:
        """Asks for an early round, because the watch may have missed events."""
        for scope in self._scopes:
            scope.requested = True
        self._requested.set()

    def run_due(self) -> Iterator[MissedChange]:
        """Runs the rounds that are due, and yields a report for each in which the watch proved to be deaf."""
        for scope in self._scopes:
            if scope.due_at <= (began := self._clock.monotonic()):
                with threads.working():
                    missed = self._round(scope, began)
                if missed:
                    yield MissedChange(scope.kind, scope.namespace, began)
        settled = all(scope.confirmed_at or scope.namespace in scope.cache.out_of_reach for scope in self._scopes)
        if settled and (self._optional or any(scope.confirmed_at for scope in self._essential)):
            self.synced.set()

    def wait(self) -> None:
        """Waits until a round is due or is requested."""
        self._clock.wait(self._requested, max(0, min(scope.due_at for scope in self._scopes) - self._clock.monotonic()))
        self._requested.clear()

    def _round(self, scope: _Scope, began: float) -> bool:
        """Updates one scope, and returns whether the watch is missing changes that no known gap or outage explains."""
        time_of_day, missed = self._clock.now(), False
        known_gap, scope.requested = scope.requested, False
        try:
            if not scope.confirmed_at:
                self._list(scope)
            elif self._compare(scope):
                missed = not (known_gap or scope.requested or scope.failures)
        except ApiError as error:
            self._failed(scope, error)
            return False
        now = self._clock.monotonic()
        scope.earliest = now + (now - began) * _REST_FACTOR if scope.confirmed_at else now
        scope.latest = max(began + self._interval, now + min(now - began, self._interval))
        scope.confirmed_at, scope.failures, scope.error = time_of_day, 0, None
        lacked_crd, scope.lacks_crd = scope.lacks_crd, False
        self._publish()
        if scope.cache.out_of_reach.pop(scope.namespace, None):
            log.info("%s can be listed again.", scope)
            self._on_reach_change()
        return missed or lacked_crd  # kopf never watches a kind whose CRD was missing when it started.

    def _failed(self, scope: _Scope, error: ApiError) -> None:
        refused = error.status in (403, 404)
        scope.lacks_crd |= isinstance(error, NotFound)
        was_healthy = not self.error
        scope.failures, scope.error = scope.failures + 1, str(error)
        now, retry = self._clock.monotonic(), self._timings.resync_retry_interval
        scope.earliest = now + retry
        scope.latest = now + min(self._interval, self._timings.resync_refusal_pause if refused else retry)
        if scope.namespace in scope.cache.out_of_reach:
            return
        if refused or (not scope.confirmed_at and scope.failures >= _FAILURES_UNTIL_SKIPPED):
            scope.cache.out_of_reach[scope.namespace] = why = _explain(scope.kind, error)
            log.warning("%s are not accessible, so changes to them are not applied. %s", scope, why)
            self._on_reach_change()
        elif was_healthy and scope.failures == 1:
            log.warning("%s cannot be listed. %s", scope, error)

    def _compare(self, scope: _Scope) -> bool:
        """Corrects the cache from a listing of the metadata, and returns whether anything had to be corrected."""
        cache = scope.cache
        before, differing = cache.within(scope.namespace), []
        for key, revision, deleting in self._objects.revisions(scope.kind, scope.namespace):
            if not (old := before.pop(key, None)) or old.revision != revision:
                differing.append((not deleting, key, old, revision))
        if not (before or differing):
            return False
        self._clock.sleep(self._timings.resync_grace)
        corrected = [cache.correct(key, old, None) for key, old in before.items()]
        behind = [key for _, key, old, revision in sorted(differing) if cache.lags(key, old, revision)]
        if len(behind) > _MOST_READS:
            return self._list(scope) or any(corrected)
        for key in behind:
            old = cache.get(key)
            body = self._objects.body(scope.kind, key)
            corrected.append(_correct(cache, key, old, body))
        return any(corrected)

    def _list(self, scope: _Scope) -> bool:
        cache, corrected = scope.cache, False
        before = cache.within(scope.namespace)
        for body in self._objects.bodies(scope.kind, scope.namespace):
            key = Key(body["metadata"]["namespace"], body["metadata"]["name"])
            corrected |= _correct(cache, key, before.pop(key, None), body)
        for key, old in before.items():
            corrected |= cache.correct(key, old, None)
        return corrected

    def _publish(self) -> None:
        oldest: dict[str, float] = {}
        for scope in self._scopes:
            label = scope.namespace or "*"
            oldest[label] = min(oldest.get(label, math.inf), scope.confirmed_at)
        for label, at in oldest.items():
            self._metrics.cache_confirmed.labels(label).set(at)


def _correct(cache: Cache[Any], key: Key, old: KubeObject | None, body: Json | None) -> bool:
    item = cache.parse(body) if body else None
    if body and item is None:  # A resource that cannot be parsed has not been deleted.
        return False
    return cache.correct(key, old, item)


def _explain(kind: Kind, error: ApiError) -> str:
    if isinstance(error, NotFound):
        return f"The CRD {kind.plural}.{GROUP} is missing; run: rolemapper crds | kubectl apply -f -"
    fixes = {
        401: "Check the credentials in KUBECONFIG.",
        403: "Grant that permission, or set ROLEMAPPER_NAMESPACES to the namespaces that the operator may watch.",
    }
    return f"{error}. {fixes.get(error.status, 'Check KUBECONFIG, and that the cluster is up.')}"
