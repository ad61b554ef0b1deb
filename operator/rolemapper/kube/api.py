"""Makes raw JSON calls to the API server. The `kubernetes` package's typed APIs would cost about 20 MiB each."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import urllib3

from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.kube.auth.kubeconfig import AuthError, Source
from rolemapper.kube.auth.login import Authenticator, Session
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, printable, shorten

MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"

_TIMEOUT = (3, 10)
_STREAM_TIMEOUT = (3, 30)
_LONGEST_RETRY_AFTER = 60


class ApiError(Exception):
    """A failed call to the API server. The status is 0 if there was no response."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status

    @property
    def summary(self) -> str:
        """The error as a status shows it. It omits the text of a network error, which differs on each try."""
        return str(self) if self.status else "The Kubernetes API did not respond"

    @property
    def is_refusal(self) -> bool:
        """Whether RBAC, admission or a size limit refused the call, so that a retry fails until someone acts."""
        return self.status in (400, 403, 413, 422)


class NotFound(ApiError):
    """The object, or its CRD, does not exist."""


class Stale(ApiError):
    """The object has changed since it was read."""


class Api:
    """The client of the API server. Creating one raises `SettingsError` if there are no usable credentials."""

    def __init__(self, source: Source | None = None, clock: Clock = REAL_CLOCK) -> None:
        self.auth, self._clock = Authenticator(source or Source(), clock), clock
        self.server, self.namespace = self.auth.profile.cluster.server, self.auth.profile.namespace

    def call(
        self,
        method: str,
        path: str,
        body: object = None,
        *,
        content_type: str = "application/json",
        accept: str = "application/json",
        timeout: tuple[float, float] = _TIMEOUT,
    ) -> Json:
        headers = {"Content-Type": content_type, "Accept": accept}
        with self._exchange(method, path, headers, body, timeout) as response:
            parsed: Json = jsontext.loads(response.read())
            return parsed

    @contextmanager
    def stream(self, path: str, accept: str = "application/json") -> Iterator[Iterator[bytes]]:
        """Yields a GET's response in chunks. The block raises `ValueError` to report that they are not valid JSON."""
        with self._exchange("GET", path, {"Accept": accept}, None, _STREAM_TIMEOUT) as response:
            yield response.stream(2**16)

    @contextmanager
    def _exchange(
        self, method: str, path: str, headers: dict[str, str], body: object, timeout: tuple[float, float]
    ) -> Iterator[urllib3.BaseHTTPResponse]:
        session = None
        content = None if body is None else json.dumps(body).encode()
        try:
            deadline, refused = self._clock.monotonic() + timeout[1], False
            while True:
                response = _send(session := self.auth.session(), method, self.server + path, headers, content, timeout)
                if response.status == 401 and not refused:
                    response.drain_conn()
                    self.auth.renew(session)
                    refused = True
                elif response.status == 429:
                    _wait_for_retry(response, deadline, self._clock)
                else:
                    break
            try:
                if response.status >= 300:
                    raise _error_from(response.status, response.read())
                yield response
            finally:
                response.close()  # A response that was read to its end has already returned its connection to the pool.
        except AuthError as cause:
            raise ApiError(401, f"The Kubernetes credentials cannot be renewed: {printable(str(cause))}") from None
        except urllib3.exceptions.HTTPError as error:
            detail = shorten(printable(str(error)), 300)
            if session and "CERTIFICATE_VERIFY_FAILED" in detail:  # The cluster's authority may have been replaced.
                with suppress(AuthError):
                    self.auth.renew(session, keep_credential=True)
            raise ApiError(0, f"The Kubernetes API at {self.server} cannot be reached: {detail}") from None
        except ValueError:
            raise ApiError(502, "The Kubernetes API sent a response that is not from an API server") from None


def _send(
    session: Session, method: str, url: str, own: dict[str, str], content: bytes | None, timeout: tuple[float, float]
) -> urllib3.BaseHTTPResponse:
    headers = urllib3.HTTPHeaderDict(own)
    for name, value in session.headers:
        headers.add(name, value.encode().decode("latin-1"))  # So that UTF-8 is sent.
    return session.channel.pool.urlopen(
        method,
        url,
        body=content,
        headers=headers,
        timeout=urllib3.Timeout(connect=timeout[0], read=timeout[1]),
        retries=False,
        redirect=False,
        preload_content=False,
    )


def _wait_for_retry(response: urllib3.BaseHTTPResponse, deadline: float, clock: Clock) -> None:
    """Waits for as long as a 429 asks. It does so even before it gives up, so that no caller retries too soon."""
    retry_after = response.headers.get("Retry-After", "")
    response.drain_conn()
    clock.sleep(min(max(float(retry_after), 1), _LONGEST_RETRY_AFTER) if retry_after.isdecimal() else 1)
    if clock.monotonic() > deadline:
        raise ApiError(
            429, "The Kubernetes API returned 429: too many requests. If this continues, check its FlowSchemas"
        )


def _error_from(status: int, content: bytes) -> ApiError:
    try:
        cause = shorten(printable(str(jsontext.loads(content)["message"])), 500)
    except (ValueError, LookupError, TypeError):
        cause = "the response is not from an API server"
        if status == 404 and not content.startswith(b"404 page not found"):  # That text means a missing CRD.
            status = 502
    return {404: NotFound, 409: Stale}.get(status, ApiError)(status, f"The Kubernetes API returned {status}: {cause}")
