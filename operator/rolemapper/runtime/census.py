"""Holds the caches against the API server's own count.

kopf tells a handler neither when its first listing is complete, nor what was deleted while its watch was cut, nor
whether the watch still works. One cheap count answers all three.
"""

import logging
import time
from collections.abc import Sequence
from typing import Any

from rolemapper.kube.api import ApiError, NotFound
from rolemapper.kube.objects import Objects
from rolemapper.models.names import GROUP
from rolemapper.reconcile.cache import Cache
from rolemapper.settings import SettingsError

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.02
_RECOUNT_SECONDS = 1
_LISTING_SECONDS = 60
_MISSES_UNTIL_STUCK = 3


class Census:
    def __init__(self, objects: Objects, caches: Sequence[Cache[Any]], namespaces: Sequence[str]) -> None:
        self._objects = objects
        watched: list[str | None] = [*namespaces] or [None]
        self._scopes = [(cache, namespace) for cache in caches for namespace in watched]
        self._misses: dict[tuple[str, str | None], tuple[frozenset[str], int]] = {}
        self._never_fills = False
        self.complete = False
        self.trouble: str | None = None

    @property
    def watch_is_stuck(self) -> bool:
        return self._never_fills or any(count >= _MISSES_UNTIL_STUCK for _, count in list(self._misses.values()))

    def check_access(self) -> None:
        """Raises `SettingsError` for what no waiting would cure. kopf would only log it."""
        for cache, namespace in self._scopes:
            name = f"{cache.type.kind.plural}.{GROUP}"
            try:
                self._objects.count(cache.type.kind, namespace)
            except NotFound:
                raise SettingsError(f"The CRD {name} is missing; run: rolemapper crds | kubectl apply -f -") from None
            except ApiError as error:
                if error.status == 429 or error.status >= 500:  # As it is for a moment after a CRD is installed.
                    continue
                fixes = {
                    401: "Check the credentials in KUBECONFIG.",
                    403: "Grant that, or set ROLEMAPPER_NAMESPACES to the namespaces that the operator may watch.",
                }
                fix = fixes.get(error.status, "Check KUBECONFIG, and that the cluster is up.")
                raise SettingsError(f"{error}. {fix}") from None

    def await_complete(self) -> None:
        """Until then a resource would miss its connections, and the resource that waits for its name."""
        for cache, namespace in self._scopes:
            size, grew_at = -1, time.monotonic()
            while (filled := self._fills_soon(cache, namespace)) is not True:
                if filled is None or size != (size := len(cache.all())):
                    grew_at = time.monotonic()
                self._never_fills = time.monotonic() - grew_at > _LISTING_SECONDS
            self._never_fills = False
        self.complete = True

    def _fills_soon(self, cache: Cache[Any], namespace: str | None) -> bool | None:
        """None if the API server did not answer."""
        deadline = time.monotonic() + _RECOUNT_SECONDS
        try:
            expected = self._objects.count(cache.type.kind, namespace)
        except ApiError:
            time.sleep(_RECOUNT_SECONDS)
            return None
        while len(_within(cache, namespace)) < expected:
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def run(self, interval: float) -> None:
        while True:
            time.sleep(min(interval, _RECOUNT_SECONDS * 2) if self.trouble else interval)
            try:
                for cache, namespace in self._scopes:
                    self._compare(cache, namespace)
                self.trouble = None
            except ApiError as error:
                self._misses.clear()
                if not self.trouble:
                    log.warning("%s", error)
                self.trouble = str(error)

    def _compare(self, cache: Cache[Any], namespace: str | None) -> None:
        kind, cached = cache.type.kind, _within(cache, namespace)
        actual = self._objects.count(kind, namespace)
        if actual < len(cached) and actual < len(_within(cache, namespace)):
            existing = self._objects.keys(kind, namespace)
            for item in cached:
                if item.key not in existing:
                    cache.reread(item.key, self._objects.get)
        # Lagging is normal in a burst. Stuck is lagging while nothing new arrives.
        uids, misses = self._misses.pop((kind.name, namespace), (frozenset(), 0))
        if actual > len(cached):
            now = frozenset(item.uid for item in cached)
            self._misses[kind.name, namespace] = now, misses + 1 if now <= uids else 1


def _within(cache: Cache[Any], namespace: str | None) -> list[Any]:
    items = cache.all()
    return [item for item in items if item.key.namespace == namespace] if namespace else items
