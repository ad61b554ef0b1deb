"""The HTTP session that kopf uses. It authenticates requests, trims responses, and notices errors that kopf hides."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any

import aiohttp
from yarl import URL

from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.kube.api import Api
from rolemapper.kube.auth.kubeconfig import AuthError
from rolemapper.kube.auth.login import Session
from rolemapper.runtime import heap
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json

log = logging.getLogger(__name__)

_LARGEST_ECHO = 2**16  # A larger event is not worth parsing twice.


class KopfSession:
    """The HTTP session of one run of kopf.

    `on_gap` is called when a watch is about to start afresh, and so will not deliver earlier changes. `is_echo` returns
    whether a modified object is only the result of our own write.
    """

    def __init__(
        self, api: Api, on_gap: Callable[[], None], is_echo: Callable[[Json], bool], clock: Clock = REAL_CLOCK
    ) -> None:
        self._api, self._on_gap, self.is_echo, self._clock = api, on_gap, is_echo, clock
        self._sessions: list[aiohttp.ClientSession] = []
        self._refused: set[str] = set()
        self.error: str | None = None  # Why this run should be abandoned.
        self.requested_at = self._clock.monotonic()

    def open(self) -> aiohttp.ClientSession:
        if self._sessions:
            self.error = "the API server refused the operator's credentials"
        self._sessions.append(
            aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0),
                middlewares=[self._send],
                request_class=self._request,  # type: ignore[arg-type]
                response_class=_TrimmedResponse,
            )
        )
        return self._sessions[-1]

    async def close(self) -> None:
        for session in self._sessions:
            await session.close()

    def _request(self, *arguments: Any, **options: Any) -> aiohttp.ClientRequest:
        """Builds a request with the current TLS settings, since the client certificate or the CA may have changed."""
        channel = self._api.auth.session().channel
        options |= {"ssl": channel.context, "server_hostname": channel.server_name}
        if proxy := channel.proxy:
            options |= {"proxy": URL(proxy.url), "proxy_headers": proxy.headers}
            if not self._api.auth.profile.cluster.has_tls:  # Without TLS there is no CONNECT to carry the headers.
                options["headers"].update(proxy.headers)
        return aiohttp.ClientRequest(*arguments, **options)

    async def _send(self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        self.requested_at = self._clock.monotonic()
        try:
            response = await self._sign(request, send)
        except aiohttp.ClientConnectorCertificateError:
            with suppress(AuthError):  # The resync meets the same error, and reports it.
                self._api.auth.renew(self._api.auth.session(), keep_credential=True)
            self.error = "the API server has a certificate that the operator does not trust"
            raise
        path, is_watch = request.url.path, "watch" in request.url.query
        if is_watch and response.ok:
            self._refused.discard(path)
            response.content = _EventStream(response.content, self)  # type: ignore[assignment]
        elif is_watch and path not in self._refused:
            self._refused.add(path)
            log.warning(
                "The watch of %s failed with status %s. Until it works, changes are found by listing.",
                path,
                response.status,
            )
        elif response.ok and "limit" in request.url.query:
            self._on_gap()
        return response

    async def _sign(self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        """Sends the request with the credential, and renews that on a 401. kopf would close every watch to do so."""
        session = self._api.auth.session()
        if (response := await send(_signed(request, session))).status != 401:
            return response
        response.close()
        return await send(_signed(request, await asyncio.to_thread(self._api.auth.renew, session)))


def _signed(request: aiohttp.ClientRequest, session: Session) -> aiohttp.ClientRequest:
    for name, _ in session.headers:
        request.headers.popall(name, None)
    request.headers.extend(session.headers)
    return request


class _TrimmedResponse(aiohttp.ClientResponse):
    async def json(self, **_: Any) -> Any:
        """Returns the body, but a listing without its items. The resync lists them as a stream, in less memory."""
        body = jsontext.loads(await self.read())
        if self.ok and "limit" in self.url.query:
            return {"metadata": {"resourceVersion": body["metadata"]["resourceVersion"]}, "items": []}
        return body


class _EventStream:
    """A watch's events, without echoes and cut to a depth that kopf can parse. A deeper one would stop the watch."""

    def __init__(self, stream: aiohttp.StreamReader, session: KopfSession) -> None:
        self._stream, self._session = stream, session

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    async def iter_chunked(self, size: int) -> AsyncIterator[bytes]:
        rest = b""
        async for chunk in self._stream.iter_chunked(size):
            heap.handled(len(chunk))
            *lines, rest = (rest + chunk).split(b"\n")
            for line in lines:
                if error := _error_in(line):
                    self._session.error = error
                if not self._is_echo(line := jsontext.cut_deep(line)):
                    yield line + b"\n"

    def _is_echo(self, line: bytes) -> bool:
        """Returns whether the event only repeats our own write. In a backlog most do, and each costs kopf a task."""
        if not line.startswith(b'{"type":"MODIFIED"') or len(line) > _LARGEST_ECHO:
            return False
        with suppress(ValueError, LookupError, TypeError):
            return self._session.is_echo(json.loads(line)["object"])
        return False


def _error_in(line: bytes) -> str | None:
    """Returns the cause if the line is an ERROR event. kopf would respond by shutting down, which can hang."""
    if b'"ERROR"' not in line[:20]:
        return None
    try:
        status = jsontext.loads(line)["object"]
        if status["code"] == 410:  # The version has expired, which is routine. kopf lists again.
            return None
        return f"the API server ended the watch with {status['code']}, {jsontext.quote(status['message'])}"
    except (ValueError, LookupError, TypeError):
        return "the API server ended the watch with an error"
