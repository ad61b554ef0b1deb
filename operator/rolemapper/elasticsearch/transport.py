"""Sends one request to whichever of a cluster's URLs answers, within limits of time and size."""

import http.client
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress

import requests
import urllib3

from rolemapper import __version__, tls
from rolemapper.elasticsearch import errors
from rolemapper.elasticsearch.delivery import Delivery, Undeliverable
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Dropped, Outage, Response
from rolemapper.elasticsearch.session import open_session
from rolemapper.models.addresses import is_loopback
from rolemapper.models.reasons import Failure

CONNECT_SECONDS = 3
RESPONSE_SECONDS = 10
MAX_RESPONSE_BYTES = 32 * 2**20

_STREAM_SECONDS = 120
_FAILOVER_SECONDS = 30
_TRY_ANOTHER = (502, 503, 504)

Parse = Callable[[str, Iterable[bytes]], object]  # Takes the URL, and the answer as it comes.


class Transport:
    def __init__(self, endpoint: Endpoint) -> None:
        self._urls, self._preferred, self._tls_advice = endpoint.urls, 0, endpoint.tls_advice
        self._proxies = {url: {} if is_loopback(url) else requests.utils.get_environ_proxies(url) for url in self._urls}
        context = None
        if any(url.startswith("https:") for url in self._urls):
            context = tls.context(endpoint.authorities, endpoint.client_certificate, skip_verify=endpoint.skip_verify)
        self._session = open_session(context)
        self._headers = {
            "Accept": "application/json",
            "Content-Type": "application/json",
            "User-Agent": f"rolemapper/{__version__}",
        }
        if endpoint.authorization:
            self._headers["Authorization"] = endpoint.authorization
        self._delivery = Delivery(lambda url, path: self._insist(url, "GET", path))

    def send(
        self,
        method: str,
        path: str,
        body: bytes | None,
        before_attempt: Callable[[], None],
        *,
        names: Collection[str] = (),
        parse: Parse | None = None,
        answer_seconds: float | None = None,
    ) -> Response:
        """Starts with the URL that last worked. If all fail, the first URL's failure is the one reported.

        `names` are those in the path. They go only to a URL that delivers them intact.
        """
        outcomes: dict[int, Response | Outage] = {}
        refusal: Undeliverable | None = None
        start, count, deadline = self._preferred, len(self._urls), time.monotonic() + _FAILOVER_SECONDS
        for index in ((start + step) % count for step in range(count)):
            # After a failure, the next call carries on from here.
            self._preferred = index if outcomes else self._preferred
            if time.monotonic() > deadline:
                break
            try:
                for name in names:
                    self._delivery.check(self._urls[index], name)
                answer = self._insist(self._urls[index], method, path, body, parse, before_attempt, answer_seconds)
                answer = answer._replace(repeated=answer.repeated or bool(outcomes))
            except Undeliverable as undeliverable:
                refusal = refusal or undeliverable
                continue
            except Outage as outage:
                outcomes[index] = outage
                continue
            if answer.status not in _TRY_ANOTHER and (answer.from_elasticsearch or answer.status in (401, 413, 429)):
                self._preferred = index
                return answer
            outcomes[index] = answer
        if refusal and not outcomes:
            raise refusal
        first = outcomes[min(outcomes)]
        if refusal:  # It is no outage, since the URL that refused works for other names.
            cause = first if isinstance(first, Outage) else errors.from_read(first)
            raise Failure(cause.reason, cause.message)
        if isinstance(first, Outage):
            raise first
        return first

    def check_delivery(self, name: str) -> None:
        """Raises `Undeliverable` if every URL would change the name. One that fails is left for the call to meet."""
        refusals = []
        for url in self._urls[self._preferred :] + self._urls[: self._preferred]:
            try:
                with suppress(Outage):
                    self._delivery.check(url, name)
                return
            except Undeliverable as refusal:
                refusals.append(refusal)
        raise refusals[0]

    def _insist(
        self,
        url: str,
        method: str,
        path: str,
        body: bytes | None = None,
        parse: Parse | None = None,
        before_attempt: Callable[[], None] = lambda: None,
        answer_seconds: float | None = None,
    ) -> Response:
        """Tries once more, on a new connection, if the first turns out to be closed. Every call is idempotent."""
        before_attempt()
        began, seconds = time.monotonic(), answer_seconds or RESPONSE_SECONDS
        try:
            return self._attempt(url, method, path, body, parse, seconds)
        except Dropped:
            if time.monotonic() - began > CONNECT_SECONDS:  # What the call rests on has grown old.
                raise
        self._session.close()  # The other idle connections have most likely met the same end.
        before_attempt()
        return self._attempt(url, method, path, body, parse, seconds)._replace(repeated=True)

    def _attempt(
        self, url: str, method: str, path: str, body: bytes | None, parse: Parse | None, answer_seconds: float
    ) -> Response:
        request = requests.PreparedRequest()
        request.prepare_method(method)
        request.prepare_headers(self._headers)
        try:
            request.prepare_url(url + path, None)
            request.prepare_body(body, None)
            with self._session.send(
                request,
                timeout=(CONNECT_SECONDS, answer_seconds),
                proxies=self._proxies[url],
                allow_redirects=False,
                stream=True,
            ) as response:
                genuine = response.headers.get("X-elastic-product") == "Elasticsearch"
                answer = Response(url, response.status_code, genuine, response.headers.get("Retry-After"), b"", False)
                if parse and genuine and answer.status == 200:
                    return answer._replace(parsed=parse(url, _chunks(url, response.raw)))
                return answer._replace(content=_read(url, response.raw), from_opensearch=_is_opensearch(response))
        except (OSError, ValueError, urllib3.exceptions.HTTPError, http.client.HTTPException) as error:
            raise errors.from_exception(url, error, self._tls_advice) from None


def _is_opensearch(response: requests.Response) -> bool:
    """Version 3 says so in every answer, and the earlier ones only when they ask for a password."""
    return "X-OpenSearch-Version" in response.headers or "OpenSearch" in response.headers.get("WWW-Authenticate", "")


def _chunks(url: str, raw: urllib3.HTTPResponse) -> Iterator[bytes]:
    deadline = time.monotonic() + _STREAM_SECONDS
    for chunk in raw.stream(2**16, decode_content=False):  # No compression was asked for, so none is undone.
        if time.monotonic() > deadline:
            raise errors.unreachable(url, f"was still answering after {_STREAM_SECONDS} s; check what it holds.")
        yield chunk


def _read(url: str, raw: urllib3.HTTPResponse) -> bytes:
    chunks, size = [], 0
    for chunk in _chunks(url, raw):
        chunks.append(chunk)
        if (size := size + len(chunk)) > MAX_RESPONSE_BYTES:
            raise errors.unreachable(
                url, f"sent more than {MAX_RESPONSE_BYTES // 2**20} MiB in one answer; check the URL."
            )
    return b"".join(chunks)
