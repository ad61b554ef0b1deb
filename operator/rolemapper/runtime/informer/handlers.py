"""The kopf handlers. To follow a RoleMapping from here:

1. `resource_changed` puts it in the cache, which tells `runtime/workers.py` if it has changed.
2. A worker takes it from the queue, and calls `engine/reconcile/reconciler.py`.
3. The reconciler validates it, writes it to each target, and writes the status.

An ElasticsearchConnection goes from its cache to `runtime/sweepers.py`, and on to `engine/sweep/sweeper.py`.
A handler does only the first step, because kopf never retries it, and a missed event must cost nothing but time.
"""

from collections.abc import Callable, Iterable
from typing import Any

import kopf

from rolemapper.kube.cache import Cache
from rolemapper.models.names import GROUP, VERSION, Key, Kind
from rolemapper.workqueue import threads


def register(
    caches: Iterable[Cache[Any]],
    on_delivery: Callable[[Kind, Key], None],
    open_session: Callable[[], kopf.AiohttpSession],
) -> kopf.OperatorRegistry:
    """Returns a registry with an event handler for the kind of each cache."""
    registry = kopf.OperatorRegistry()

    async def resource_changed(*, event: kopf.RawEvent, param: Any = None, **_: Any) -> None:
        cache: Cache[Any] = param
        if (item := cache.parse(dict(event["object"]))) is None:
            return
        on_delivery(item.kind, item.key)
        with threads.supervised():  # kopf would log an error, and go on without the change.
            if event["type"] == "DELETED":
                cache.forget(item.key, item.uid)
            else:
                cache.observe(item)

    for cache in caches:
        plural = cache.type.kind.plural
        kopf.on.event(GROUP, VERSION, plural, id=plural, param=cache, registry=registry)(resource_changed)

    @kopf.on.login(registry=registry)
    async def log_in(**_: Any) -> kopf.AiohttpSession:
        return open_session()

    return registry
