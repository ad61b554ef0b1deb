"""Every kopf handler. To follow a RoleMapping from here:

1. `role_mapping_changed` puts it in the cache, which tells `runtime/workers.py` if it is news.
2. A worker takes it from the queue, and calls `controllers/rolemapping/reconciler.py`.
3. That validates it, pushes it to each target, and writes the status.

A handler does no more than the first step, since kopf never retries one, and a missed event must cost only time.
"""

from collections.abc import Callable
from typing import Any

import kopf

from rolemapper.kube.cache import Cache, ResourceCache
from rolemapper.models.names import CONNECTION, GROUP, ROLE_MAPPING, VERSION, Key, Kind
from rolemapper.models.resource import ConnectionResource
from rolemapper.workqueue import threads


def register(
    resources: ResourceCache,
    connections: Cache[ConnectionResource],
    on_delivery: Callable[[Kind, Key], None],
    open_session: Callable[[], kopf.AiohttpSession],
) -> kopf.OperatorRegistry:
    registry = kopf.OperatorRegistry()

    @kopf.on.event(GROUP, VERSION, ROLE_MAPPING.plural, registry=registry)
    async def role_mapping_changed(*, event: kopf.RawEvent, **_: Any) -> None:
        take_in(event, resources)

    @kopf.on.event(GROUP, VERSION, CONNECTION.plural, registry=registry)
    async def connection_changed(*, event: kopf.RawEvent, **_: Any) -> None:
        """From the cache it goes to `runtime/sweepers.py`, and on to `controllers/connection/sweep.py`."""
        take_in(event, connections)

    @kopf.on.login(registry=registry)
    async def log_in(**_: Any) -> kopf.AiohttpSession:
        return open_session()

    def take_in(event: kopf.RawEvent, cache: Cache[Any]) -> None:
        if (item := cache.parse(dict(event["object"]))) is None:
            return
        on_delivery(item.kind, item.key)
        with threads.supervised():  # kopf would log the error, and go on without the change.
            if event["type"] == "DELETED":
                cache.forget(item.key, item.uid)
            else:
                cache.observe(item)

    return registry
