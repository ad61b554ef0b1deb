"""kopf watches, and its handler hands each object to a cache. docs/architecture.md says why it does no more."""

import asyncio
import itertools
import logging
import time
from collections.abc import AsyncIterator, Sequence
from typing import Any

import aiohttp
import kopf

from rolemapper.kube.api import Api
from rolemapper.models import jsontext
from rolemapper.models.names import GROUP, VERSION
from rolemapper.reconcile.cache import Cache

log = logging.getLogger(__name__)

_RESTART_SECONDS = 1


def watch_forever(api: Api, caches: Sequence[Cache[Any]], namespaces: Sequence[str]) -> None:
    """kopf gives up on some errors, such as a bad event in the stream. Starting it again lists everything anew."""
    while True:
        try:
            asyncio.run(_watch(api, caches, namespaces))
        except (Exception, asyncio.CancelledError) as error:  # noqa: BLE001
            log.warning("The watch ended, and starts again: %s", jsontext.shorten(repr(error), 300))
        time.sleep(_RESTART_SECONDS)


async def _watch(api: Api, caches: Sequence[Cache[Any]], namespaces: Sequence[str]) -> None:
    registry = kopf.OperatorRegistry()
    for cache in caches:
        kopf.on.event(GROUP, VERSION, cache.type.kind.plural, registry=registry, param=cache)(_hand_over)
    kopf.on.login(registry=registry, param=(api, itertools.count()))(_log_in)
    await kopf.operator(
        registry=registry,
        settings=_settings(),
        standalone=True,
        clusterwide=not namespaces,
        namespaces=namespaces,
        # Only peering uses it, but kopf would make one from the user's name, and a pod's user has none.
        identity="rolemapper",  # type: ignore[arg-type]
    )


async def _hand_over(*, event: kopf.RawEvent, param: Any = None, **_: Any) -> None:
    cache: Cache[Any] = param
    item = cache.type.from_body(event["object"])
    if event["type"] == "DELETED":
        cache.forget(item.key, item.uid)
    else:
        cache.observe(item, listed=event["type"] is None)


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.scanning.disabled = True  # So that Roles suffice.
    settings.persistence.diffbase_storage = _NoDiffs()
    settings.watching.chunk_size = 200
    settings.queueing.idle_timeout = 0.1  # Otherwise a listing keeps a task alive for each object.
    # With no timeouts, a watch whose connection died silently would never be noticed.
    settings.watching.server_timeout = 30
    settings.watching.client_timeout = 35
    settings.networking.connect_timeout = 5
    settings.networking.request_timeout = 30
    settings.networking.error_backoffs = itertools.repeat(2)
    return settings


class _NoDiffs(kopf.DiffBaseStorage):
    """kopf would copy and compare every object, for change handlers that we do not have."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


async def _log_in(*, param: Any = None, **_: Any) -> kopf.AiohttpSession:
    """kopf calls this at its start, and after a 401 that a new token did not cure: a certificate may have changed."""
    api, logins = param
    if next(logins):
        await asyncio.sleep(_RESTART_SECONDS)

    async def sign(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        """Renews a rotated token here. kopf would close the session, under the other watches' feet."""
        request.server_hostname = api.server_name
        request.headers.update(api.headers())
        if (response := await send(request)).status != 401:
            return response
        response.close()
        await asyncio.to_thread(api.log_in_again)
        request.headers.update(api.headers())
        return await send(request)

    session = aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, ssl=api.tls_context()),
        middlewares=[sign],
        response_class=_Response,
        proxy=api.proxy,
    )
    return kopf.AiohttpSession(server=api.server, aiohttp_session=session)


class _Response(aiohttp.ClientResponse):
    """The API server stores rules nested deeper than kopf can parse, and one such resource would stop the watch."""

    async def start(self, connection: Any) -> "_Response":
        await super().start(connection)
        if "watch" in self.url.query and self.ok:
            self.content = _Lines(self.content)  # type: ignore[assignment]
        return self

    async def json(self, **_: Any) -> Any:
        body = jsontext.loads(await self.read())
        for item in body.get("items") or ():
            item["metadata"].pop("managedFields", None)  # Most of a listing, and it waits in kopf's queues.
        return body


class _Lines:
    def __init__(self, stream: aiohttp.StreamReader) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    async def iter_chunked(self, size: int) -> AsyncIterator[bytes]:
        rest = b""
        async for chunk in self._stream.iter_chunked(size):
            *lines, rest = (rest + chunk).split(b"\n")
            for line in lines:
                yield jsontext.cut_deep(line) + b"\n"
