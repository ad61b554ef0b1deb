"""Fills the caches, and keeps holding them against the API server's own listing, since the watch is only a hint.

A round lists only the metadata and compares versions. It reads in full what differs, which at rest is nothing.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rolemapper.kube.api import ApiError, NotFound
from rolemapper.kube.cache import Cache
from rolemapper.kube.objects import Objects
from rolemapper.models.names import GROUP, ROLE_MAPPING, Key, Kind
from rolemapper.models.resource import KubeObject
from rolemapper.settings import SettingsError
from rolemapper.telemetry.metrics import Metrics
from rolemapper.text.jsontext import Json
from rolemapper.workqueue import threads

log = logging.getLogger(__name__)

_LONGEST_INTERVAL = 30
_RETRY_SECONDS = 1
_AFTER_REFUSAL_SECONDS = 10
_FAILURES_UNTIL_PASSED_OVER = 5
# An event may be on its way.
_GRACE_SECONDS = 0.5
# Past this many differences, one listing is cheaper than reading each.
_MOST_READS = 100
# However often a round is asked for, the pause after it is this many times as long as it took.
_REST_FACTOR = 5


@dataclass
class _Scope:
    cache: Cache[Any]
    namespace: str | None
    confirmed_at: float = 0  # The time of day at which the last good round began.
    failures: int = 0
    trouble: str | None = None
    asked_for: bool = False
    earliest: float = -math.inf
    latest: float = -math.inf

    @property
    def kind(self) -> Kind:
        kind: Kind = self.cache.type.kind
        return kind

    @property
    def due_at(self) -> float:
        return min(self.earliest, self.latest) if self.asked_for else self.latest

    def __str__(self) -> str:
        return f"The {self.kind.name}s" + (f" of namespace {self.namespace}" if self.namespace else "")


class Resync:
    def __init__(
        self,
        objects: Objects,
        caches: Sequence[Cache[Any]],
        namespaces: Sequence[str],
        metrics: Metrics,
        interval: float,
    ) -> None:
        self._objects, self._metrics, self._interval = objects, metrics, min(interval, _LONGEST_INTERVAL)
        watched: list[str | None] = [*namespaces] or [None]
        self._scopes = [_Scope(cache, namespace) for cache in caches for namespace in watched]
        self._essential = [scope for scope in self._scopes if scope.kind == ROLE_MAPPING]
        self._asked = threading.Event()
        # Until then a resource would miss its connections, and the resource that waits for its name.
        self.complete = threading.Event()
        self.on_miss: Callable[[Kind, str | None, float], None] = lambda kind, namespace, since: None
        self.on_reach_change: Callable[[], None] = lambda: None
        self._publish()

    @property
    def trouble(self) -> str | None:
        """Set only while no RoleMappings at all can be listed."""
        return self._essential[0].trouble if all(scope.trouble for scope in self._essential) else None

    def check_access(self) -> None:
        """Raises `SettingsError` if a CRD is missing, or if nothing can be watched and waiting would not help."""
        for scope in {scope.kind: scope for scope in self._scopes}.values():
            try:
                self._objects.check_listable(scope.kind, scope.namespace)
            except NotFound as error:
                raise SettingsError(_explain(scope.kind, error)) from None
            except ApiError:
                break
        faults = []
        for scope in self._essential:
            try:
                return self._objects.check_listable(scope.kind, scope.namespace)
            except ApiError as error:
                if error.status == 429 or error.status >= 500:  # As it is for a moment after a CRD is installed.
                    return None
                faults.append(_explain(scope.kind, error))
                if error.status != 403:  # The other namespaces would fare no better.
                    break
        raise SettingsError(faults[0])

    def ask(self) -> None:
        """For when events may have been missed."""
        for scope in self._scopes:
            scope.asked_for = True
        self._asked.set()

    def run(self) -> None:
        while True:
            for scope in self._scopes:
                if scope.due_at <= time.monotonic():
                    with threads.working():
                        self._round(scope)
            settled = all(scope.confirmed_at or scope.namespace in scope.cache.out_of_reach for scope in self._scopes)
            if settled and any(scope.confirmed_at for scope in self._essential):
                self.complete.set()
            self._await_turn()

    def _await_turn(self) -> None:
        self._asked.wait(max(0, min(scope.due_at for scope in self._scopes) - time.monotonic()))
        self._asked.clear()

    def _round(self, scope: _Scope) -> None:
        began, time_of_day = time.monotonic(), time.time()
        known_gap, scope.asked_for = scope.asked_for, False
        try:
            if not scope.confirmed_at:
                self._list(scope)
            elif self._compare(scope) and not (known_gap or scope.asked_for or scope.failures):
                self.on_miss(scope.kind, scope.namespace, began)
        except ApiError as error:
            self._failed(scope, error)
            return
        now = time.monotonic()
        scope.earliest = now + (now - began) * _REST_FACTOR if scope.confirmed_at else now
        scope.latest = max(began + self._interval, now + min(now - began, self._interval))
        scope.confirmed_at, scope.failures, scope.trouble = time_of_day, 0, None
        self._publish()
        if scope.cache.out_of_reach.pop(scope.namespace, None):
            log.info("%s are within reach again.", scope)
            self.on_reach_change()

    def _failed(self, scope: _Scope, error: ApiError) -> None:
        refused = error.status in (403, 404)
        news = not self.trouble
        scope.failures, scope.trouble = scope.failures + 1, str(error)
        pause = min(self._interval, _AFTER_REFUSAL_SECONDS if refused else _RETRY_SECONDS)
        scope.earliest = time.monotonic() + _RETRY_SECONDS
        scope.latest = time.monotonic() + pause
        if scope.namespace in scope.cache.out_of_reach:
            return
        if refused or (not scope.confirmed_at and scope.failures >= _FAILURES_UNTIL_PASSED_OVER):
            scope.cache.out_of_reach[scope.namespace] = why = _explain(scope.kind, error)
            log.warning("%s are out of reach, so changes to them are not carried out. %s", scope, why)
            self.on_reach_change()
        elif news and scope.failures == 1:
            log.warning("%s cannot be listed. %s", scope, error)

    def _compare(self, scope: _Scope) -> bool:
        """Whether the cache had to be corrected."""
        cache = scope.cache
        before, differing = cache.within(scope.namespace), []
        for key, revision, deleting in self._objects.revisions(scope.kind, scope.namespace):
            if not (old := before.pop(key, None)) or old.revision != revision:
                differing.append((not deleting, key, old, revision))
        if not (before or differing):
            return False
        time.sleep(_GRACE_SECONDS)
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
    return bool(item or not body) and cache.correct(key, old, item)


def _explain(kind: Kind, error: ApiError) -> str:
    if isinstance(error, NotFound):
        return f"The CRD {kind.plural}.{GROUP} is missing; run: rolemapper crds | kubectl apply -f -"
    fixes = {
        401: "Check the credentials in KUBECONFIG.",
        403: "Grant that, or set ROLEMAPPER_NAMESPACES to the namespaces that the operator may watch.",
    }
    return f"{error}. {fixes.get(error.status, 'Check KUBECONFIG, and that the cluster is up.')}"
