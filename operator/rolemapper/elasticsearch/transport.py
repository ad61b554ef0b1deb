"""Sends one request to whichever of a cluster's URLs answers, within limits of time and size."""

import http.client
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress

import requests
import urllib3

from rolemapper import __version__
from rolemapper.elasticsearch import errors, tls
from rolemapper.elasticsearch.delivery import Delivery, Undeliverable
from rolemapper.elasticsearch.endpoint import Endpoint, is_loopback
from rolemapper.elasticsearch.errors import Answer, Outage
from rolemapper.elasticsearch.session import open_session
from rolemapper.models.reasons import Failure

CONNECT_SECONDS = 3
ANSWER_SECONDS = 10
MAX_ANSWER_BYTES = 32 * 2**20

_STREAM_SECONDS = 120
_FAILOVER_SECONDS = 30
_TRY_ANOTHER = (502, 503, 504)

Parse = Callable[[str, Iterable[bytes]], object]  # Takes the URL, and the answer as it comes.


class Transport:
    def __init__(self, endpoint: Endpoint) -> None:
        self._urls, self._preferred = endpoint.urls, 0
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
        self._delivery = Delivery(lambda url, path: self._attempt(url, "GET", path))

    def send(
        self,
        method: str,
        path: str,
        body: bytes | None,
        before_attempt: Callable[[], None],
        *,
        names: Collection[str] = (),
        parse: Parse | None = None,
    ) -> Answer:
        """Starts with the URL that last worked. If all fail, the first URL's failure is the one reported.

        `names` are those in the path. They go only to a URL that delivers them intact.
        """
        outcomes: dict[int, Answer | Outage] = {}
        refusal: Undeliverable | None = None
        start, count, deadline = self._preferred, len(self._urls), time.monotonic() + _FAILOVER_SECONDS
        for index in ((start + step) % count for step in range(count)):
            if time.monotonic() > deadline:
                self._preferred = index  # The next call carries on from here.
                break
            try:
                for name in names:
                    self._delivery.check(self._urls[index], name)
                before_attempt()
                answer = self._attempt(self._urls[index], method, path, body, parse)._replace(repeated=bool(outcomes))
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

    def _attempt(
        self, url: str, method: str, path: str, body: bytes | None = None, parse: Parse | None = None
    ) -> Answer:
        request = requests.PreparedRequest()
        request.prepare_method(method)
        request.prepare_headers(self._headers)
        try:
            request.prepare_url(url + path, None)
            request.prepare_body(body, None)
            with self._session.send(
                request,
                timeout=(CONNECT_SECONDS, ANSWER_SECONDS),
                proxies=self._proxies[url],
                allow_redirects=False,
                stream=True,
            ) as response:
                genuine = response.headers.get("X-elastic-product") == "Elasticsearch"
                answer = Answer(url, response.status_code, genuine, response.headers.get("Retry-After"), b"", False)
                if parse and genuine and answer.status == 200:
                    return answer._replace(parsed=parse(url, _chunks(url, response.raw)))
                return answer._replace(content=_read(url, response.raw))
        except (OSError, ValueError, urllib3.exceptions.HTTPError, http.client.HTTPException) as error:
            raise errors.from_exception(url, error) from None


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
        if (size := size + len(chunk)) > MAX_ANSWER_BYTES:
            raise errors.unreachable(
                url, f"sent more than {MAX_ANSWER_BYTES // 2**20} MiB in one answer; check the URL."
            )
    return b"".join(chunks)
