"""Raw JSON calls to the API server. The `kubernetes` package's typed APIs stay unloaded: each costs about 20 MiB."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import urllib3

from rolemapper.kube.auth.kubeconfig import Source, Unusable
from rolemapper.kube.auth.login import Login, Session
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, printable, shorten

MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"

_TIMEOUT = (3, 10)
_STREAM_TIMEOUT = (3, 30)
_LONGEST_RETRY_AFTER = 60


class ApiError(Exception):
    def __init__(self, status: int, message: str) -> None:
        """The status is 0 when there was no answer."""
        super().__init__(message)
        self.status = status

    @property
    def summary(self) -> str:
        """The error in words that are fit for a status. The text of a network error differs on each try."""
        return str(self) if self.status else "The Kubernetes API did not answer"

    @property
    def is_refusal(self) -> bool:
        """By RBAC, admission or a size limit: asking again gets the same answer until someone acts."""
        return self.status in (400, 403, 413, 422)


class NotFound(ApiError):
    pass


class Stale(ApiError):
    """The object has changed since it was read."""


class Api:
    def __init__(self, source: Source | None = None) -> None:
        """Raises `SettingsError`."""
        self.login = Login(source or Source())
        self.server, self.namespace = self.login.profile.cluster.server, self.login.profile.namespace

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
            answer: Json = jsontext.loads(response.read())
            return answer

    @contextmanager
    def stream(self, path: str, accept: str = "application/json") -> Iterator[Iterator[bytes]]:
        """A GET whose answer is too large to hold. A `ValueError` from the block means that it was not JSON."""
        with self._exchange("GET", path, {"Accept": accept}, None, _STREAM_TIMEOUT) as response:
            yield response.stream(2**16)

    @contextmanager
    def _exchange(
        self, method: str, path: str, headers: dict[str, str], body: object, timeout: tuple[float, float]
    ) -> Iterator[urllib3.BaseHTTPResponse]:
        session = None
        content = None if body is None else json.dumps(body).encode()
        try:
            deadline, refused = time.monotonic() + timeout[1], False
            while True:
                response = _send(session := self.login.session(), method, self.server + path, headers, content, timeout)
                if response.status == 401 and not refused:
                    response.drain_conn()
                    self.login.renew(session)
                    refused = True
                elif response.status == 429:
                    _wait_as_told(response, deadline)
                else:
                    break
            try:
                if response.status >= 300:
                    raise _refusal(response.status, response.read())
                yield response
            finally:
                response.close()  # An answer that was read to its end has given its connection back already.
        except Unusable as cause:
            raise ApiError(401, f"The Kubernetes credentials cannot be renewed: {printable(str(cause))}") from None
        except urllib3.exceptions.HTTPError as error:
            fault = shorten(printable(str(error)), 300)
            if session and "CERTIFICATE_VERIFY_FAILED" in fault:  # The cluster's authority may have been replaced.
                with suppress(Unusable):
                    self.login.renew(session, keep_credential=True)
            raise ApiError(0, f"The Kubernetes API at {self.server} cannot be reached: {fault}") from None
        except ValueError:
            raise ApiError(502, "The Kubernetes API answered, but not as an API server does") from None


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


def _wait_as_told(response: urllib3.BaseHTTPResponse, deadline: float) -> None:
    """It waits even before giving up, so that no caller asks again too soon."""
    told = response.headers.get("Retry-After", "")
    response.drain_conn()
    time.sleep(min(max(float(told), 1), _LONGEST_RETRY_AFTER) if told.isdecimal() else 1)
    if time.monotonic() > deadline:
        raise ApiError(429, "The Kubernetes API answered 429: too many requests. If this lasts, check its FlowSchemas")


def _refusal(status: int, content: bytes) -> ApiError:
    try:
        cause = shorten(printable(str(jsontext.loads(content)["message"])), 500)
    except (ValueError, LookupError, TypeError):
        cause = "not as an API server does"
        if status == 404 and not content.startswith(b"404 page not found"):  # That is a kind with no CRD.
            status = 502
    return {404: NotFound, 409: Stale}.get(status, ApiError)(status, f"The Kubernetes API answered {status}: {cause}")
