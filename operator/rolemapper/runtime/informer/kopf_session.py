"""The HTTP session under one run of kopf. It signs the calls, trims the answers, and sees what kopf keeps to itself."""

import asyncio
import json
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any

import aiohttp
from yarl import URL

from rolemapper.kube.api import Api
from rolemapper.kube.auth.kubeconfig import Unusable
from rolemapper.kube.auth.login import Session
from rolemapper.runtime import heap
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json

log = logging.getLogger(__name__)

_LARGEST_ECHO = 2**16  # A larger one is not worth parsing twice.


class KopfSession:
    def __init__(self, api: Api, on_gap: Callable[[], None], is_echo: Callable[[Json], bool]) -> None:
        """`on_gap` is called when a watch is about to begin afresh, and so will not deliver what came before.

        `is_echo` says whether a modified object is only the result of our own write.
        """
        self._api, self._on_gap, self.is_echo = api, on_gap, is_echo
        self._sessions: list[aiohttp.ClientSession] = []
        self._refused: set[str] = set()
        self.fault: str | None = None  # Why this run should be abandoned.
        self.asked_at = time.monotonic()

    def open(self) -> aiohttp.ClientSession:
        if self._sessions:
            self.fault = "the API server refused its credentials"
        self._sessions.append(
            aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0),
                middlewares=[self._send],
                request_class=self._request,  # type: ignore[arg-type]
                response_class=_Response,
            )
        )
        return self._sessions[-1]

    async def close(self) -> None:
        for session in self._sessions:
            await session.close()

    def _request(self, *arguments: Any, **options: Any) -> aiohttp.ClientRequest:
        """Each has the channel of the moment, since the client certificate or the authority may have been replaced."""
        channel = self._api.login.session().channel
        options |= {"ssl": channel.context, "server_hostname": channel.server_name}
        if proxy := channel.proxy:
            options |= {"proxy": URL(proxy.url), "proxy_headers": proxy.headers}
            if not self._api.login.profile.cluster.has_tls:  # There is no tunnel to carry them.
                options["headers"].update(proxy.headers)
        return aiohttp.ClientRequest(*arguments, **options)

    async def _send(self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        self.asked_at = time.monotonic()
        try:
            response = await self._sign(request, send)
        except aiohttp.ClientConnectorCertificateError:
            with suppress(Unusable):  # The resync meets the same error, and reports it.
                self._api.login.renew(self._api.login.session(), keep_credential=True)
            self.fault = "the API server has a certificate that it does not trust"
            raise
        path, is_watch = request.url.path, "watch" in request.url.query
        if is_watch and response.ok:
            self._refused.discard(path)
            response.content = _Events(response.content, self)  # type: ignore[assignment]
        elif is_watch and path not in self._refused:
            self._refused.add(path)
            log.warning("The watch of %s was answered with %s. Changes are found by listing.", path, response.status)
        elif response.ok and "limit" in request.url.query:
            self._on_gap()
        return response

    async def _sign(self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        """Renews a rotated token here. kopf would close the session, under the other watches' feet."""
        session = self._api.login.session()
        if (response := await send(_signed(request, session))).status != 401:
            return response
        response.close()
        return await send(_signed(request, await asyncio.to_thread(self._api.login.renew, session)))


def _signed(request: aiohttp.ClientRequest, session: Session) -> aiohttp.ClientRequest:
    for name, _ in session.headers:
        request.headers.popall(name, None)
    request.headers.extend(session.headers)
    return request


class _Response(aiohttp.ClientResponse):
    async def json(self, **_: Any) -> Any:
        """The resync does the listing, as a stream. kopf would hold a page of objects, whatever their size."""
        body = jsontext.loads(await self.read())
        if self.ok and "limit" in self.url.query:
            return {"metadata": {"resourceVersion": body["metadata"]["resourceVersion"]}, "items": []}
        return body


class _Events:
    """The API server stores rules nested deeper than kopf can parse, and one such resource would stop the watch."""

    def __init__(self, stream: aiohttp.StreamReader, wire: KopfSession) -> None:
        self._stream, self._wire = stream, wire

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    async def iter_chunked(self, size: int) -> AsyncIterator[bytes]:
        rest = b""
        async for chunk in self._stream.iter_chunked(size):
            heap.handled(len(chunk))
            *lines, rest = (rest + chunk).split(b"\n")
            for line in lines:
                if fault := _fault_in(line):
                    self._wire.fault = fault
                if not self._is_echo(line := jsontext.cut_deep(line)):
                    yield line + b"\n"

    def _is_echo(self, line: bytes) -> bool:
        """In a backlog nearly every event is one, and each would cost kopf a task."""
        if not line.startswith(b'{"type":"MODIFIED"') or len(line) > _LARGEST_ECHO:
            return False
        with suppress(ValueError, LookupError, TypeError):
            return self._wire.is_echo(json.loads(line)["object"])
        return False


def _fault_in(line: bytes) -> str | None:
    """kopf meets an ERROR event by shutting down, which it may never finish."""
    if b'"ERROR"' not in line[:20]:
        return None
    try:
        status = jsontext.loads(line)["object"]
        expired = status["code"] == 410  # Routine: kopf lists again.
        return (
            None if expired else f"the API server ended it with {status['code']}, {jsontext.quote(status['message'])}"
        )
    except (ValueError, LookupError, TypeError):
        return "the API server ended it with an error"
