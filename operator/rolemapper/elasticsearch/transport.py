"""Sends a request to whichever of a cluster's URLs responds, within limits of time and size."""

import http.client
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress

import requests
import urllib3

from rolemapper import __version__, tls
from rolemapper.clock import Clock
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

Parse = Callable[[str, Iterable[bytes]], object]  # Takes the URL, and the response's body as it arrives.


class Transport:
    """The HTTP client of one cluster. It fails over between the cluster's URLs."""

    def __init__(self, endpoint: Endpoint, clock: Clock | None = None) -> None:
        self._clock = clock or Clock()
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
        self._delivery = Delivery(lambda url, path: self._send_with_retry(url, "GET", path), self._clock)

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
        """Sends a request to each URL in turn until one responds, starting with the URL that last worked.

        If all fail, it reports the failure of the URL that is listed first. `names` are the mapping names in the path,
        which are sent only to a URL that delivers them unchanged.
        """
        outcomes: dict[int, Response | Outage] = {}
        refusal: Undeliverable | None = None
        start, count, deadline = self._preferred, len(self._urls), self._clock.monotonic() + _FAILOVER_SECONDS
        for index in (*range(start, count), *range(start)):
            if outcomes:  # If the time runs out, the next call continues from this URL.
                self._preferred = index
            if self._clock.monotonic() > deadline:
                break
            url = self._urls[index]
            try:
                for name in names:
                    self._delivery.check(url, name)
                response = self._send_with_retry(url, method, path, body, parse, before_attempt, answer_seconds)
                response = response._replace(repeated=response.repeated or bool(outcomes))
            except Undeliverable as undeliverable:
                refusal = refusal or undeliverable
                continue
            except Outage as outage:
                outcomes[index] = outage
                continue
            is_final = response.from_elasticsearch or response.status in (401, 413, 429)
            if is_final and response.status not in _TRY_ANOTHER:
                self._preferred = index
                return response
            outcomes[index] = response
        return _first_failure(outcomes, refusal)

    def check_delivery(self, name: str) -> None:
        """Raises `Undeliverable` if every URL would change the name. An outage is left for the request to report."""
        refusals = []
        for url in self._urls[self._preferred :] + self._urls[: self._preferred]:
            try:
                with suppress(Outage):
                    self._delivery.check(url, name)
                return
            except Undeliverable as refusal:
                refusals.append(refusal)
        raise refusals[0]

    def _send_with_retry(
        self,
        url: str,
        method: str,
        path: str,
        body: bytes | None = None,
        parse: Parse | None = None,
        before_attempt: Callable[[], None] = lambda: None,
        answer_seconds: float | None = None,
    ) -> Response:
        """Sends a request, and retries once if the connection was closed. That is safe: every call is idempotent."""
        before_attempt()
        began, seconds = self._clock.monotonic(), answer_seconds or RESPONSE_SECONDS
        try:
            return self._attempt(url, method, path, body, parse, seconds)
        except Dropped:
            if self._clock.monotonic() - began > CONNECT_SECONDS:  # The read that led to this call may be stale now.
                raise
        self._session.close()  # The other idle connections were probably closed too.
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
            ) as received:
                genuine = received.headers.get("X-elastic-product") == "Elasticsearch"
                response = Response(url, received.status_code, genuine, received.headers.get("Retry-After"), b"", False)
                if parse and genuine and response.status == 200:
                    return response._replace(parsed=parse(url, _chunks(url, received.raw)))
                return response._replace(content=_read(url, received.raw), from_opensearch=_is_opensearch(received))
        except (OSError, ValueError, urllib3.exceptions.HTTPError, http.client.HTTPException) as error:
            raise errors.from_exception(url, error, self._tls_advice) from None


def _first_failure(outcomes: dict[int, Response | Outage], refusal: Undeliverable | None) -> Response:
    """Returns or raises the failure to report when no URL has worked."""
    if refusal and not outcomes:
        raise refusal
    first = outcomes[min(outcomes)]
    if refusal:  # This is not an outage, because the URL that refused works for other names.
        cause = first if isinstance(first, Outage) else errors.from_read(first)
        raise Failure(cause.reason, cause.message)
    if isinstance(first, Outage):
        raise first
    return first


def _is_opensearch(response: requests.Response) -> bool:
    """Returns whether the server is OpenSearch. Before version 3, it says so only when it asks for a password."""
    return "X-OpenSearch-Version" in response.headers or "OpenSearch" in response.headers.get("WWW-Authenticate", "")


def _chunks(url: str, raw: urllib3.HTTPResponse) -> Iterator[bytes]:
    deadline = time.monotonic() + _STREAM_SECONDS
    for chunk in raw.stream(2**16, decode_content=False):  # No compression was asked for, so none is undone.
        if time.monotonic() > deadline:
            raise errors.unreachable(
                url,
                f"was still sending its response after {_STREAM_SECONDS} s; check how much data the cluster has to "
                "list.",
            )
        yield chunk


def _read(url: str, raw: urllib3.HTTPResponse) -> bytes:
    chunks, size = [], 0
    for chunk in _chunks(url, raw):
        chunks.append(chunk)
        if (size := size + len(chunk)) > MAX_RESPONSE_BYTES:
            cause = f"sent more than {MAX_RESPONSE_BYTES // 2**20} MiB in one response; check the URL."
            raise errors.unreachable(url, cause)
    return b"".join(chunks)
