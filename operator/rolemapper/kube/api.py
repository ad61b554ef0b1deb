"""Raw JSON calls to the API server.

The `kubernetes` package supplies the login and the connection pool. Its typed APIs stay unloaded: each costs about
20 MiB, and nothing here needs them.
"""

import os
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import kubernetes
import urllib3
import yaml

from rolemapper import __version__
from rolemapper.models import jsontext
from rolemapper.models.jsontext import Json, printable, shorten
from rolemapper.settings import SettingsError

MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"

_POD_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")
_TIMEOUT = (3, 10)
_STREAM_TIMEOUT = (3, 30)
_POOL_SIZE = 48


class ApiError(Exception):
    def __init__(self, status: int, message: str) -> None:
        """The status is 0 when there was no answer."""
        super().__init__(message)
        self.status = status

    @property
    def is_refusal(self) -> bool:
        """By RBAC, admission or a size limit: asking again gets the same answer until someone acts."""
        return self.status in (400, 403, 413, 422)


class NotFound(ApiError):
    pass


class Stale(ApiError):
    """The object has changed since it was read."""


class Api:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._client, self.namespace = _log_in()

    @property
    def server(self) -> str:
        return str(self._client.configuration.host).rstrip("/")

    @property
    def proxy(self) -> str | None:
        return self._client.rest_client.pool_manager.proxy and self._client.configuration.proxy  # type: ignore[no-any-return]

    @property
    def server_name(self) -> str | None:
        return self._client.configuration.tls_server_name  # type: ignore[no-any-return]

    def headers(self) -> dict[str, str]:
        """With the token of the moment: the package renews one that expires."""
        token = self._client.configuration.auth_settings().get("BearerToken", {}).get("value")
        return {"User-Agent": f"rolemapper/{__version__}"} | ({"Authorization": token.strip()} if token else {})

    def tls_context(self) -> ssl.SSLContext:
        configuration = self._client.configuration
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if not configuration.verify_ssl:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        elif configuration.ssl_ca_cert:
            context.load_verify_locations(configuration.ssl_ca_cert)
        else:
            context.load_default_certs()
        if configuration.cert_file:
            context.load_cert_chain(configuration.cert_file, configuration.key_file)
        return context

    def log_in_again(self) -> None:
        with self._lock:
            try:
                self._client, _ = _log_in()
            except SettingsError as error:
                raise ApiError(401, str(error)) from None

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
        def send() -> Any:
            url = self.server + path
            return self._client.call_api(method, url, self.headers() | headers, body, _request_timeout=timeout).response

        try:
            if (response := send()).status == 401:
                response.drain_conn()
                self.log_in_again()
                response = send()
            try:
                if response.status >= 300:
                    raise _refusal(response.status, response.read())
                yield response
            finally:
                response.close()  # An answer that was read to its end has given its connection back already.
        except (urllib3.exceptions.HTTPError, kubernetes.client.ApiException) as error:
            cause = shorten(printable(str(getattr(error, "reason", None) or error)), 300)
            if "CERTIFICATE_VERIFY_FAILED" in cause:  # The cluster's authority may have been replaced.
                with suppress(ApiError):
                    self.log_in_again()
            raise ApiError(0, f"The Kubernetes API at {self.server} cannot be reached: {cause}") from None
        except ValueError:
            raise ApiError(502, "The Kubernetes API answered, but not as an API server does") from None


def _refusal(status: int, content: bytes) -> ApiError:
    try:
        cause = shorten(printable(str(jsontext.loads(content)["message"])), 500)
    except (ValueError, LookupError, TypeError):
        cause = "not as an API server does"
        if status == 404 and not content.startswith(b"404 page not found"):  # That is a kind with no CRD.
            status = 502
    return {404: NotFound, 409: Stale}.get(status, ApiError)(status, f"The Kubernetes API answered {status}: {cause}")


def _kubeconfig() -> str:
    return os.environ.get("KUBECONFIG") or "~/.kube/config"


def _log_in() -> tuple[Any, str]:
    """A client, and the operator's own namespace."""
    configuration = kubernetes.client.Configuration()
    in_pod = "KUBERNETES_SERVICE_HOST" in os.environ and not os.environ.get("KUBECONFIG")
    try:
        if in_pod:
            kubernetes.config.load_incluster_config(configuration)
            namespace = _POD_NAMESPACE.read_text().strip()
        else:
            kubernetes.config.load_kube_config(_kubeconfig(), client_configuration=configuration)
            namespace = (
                kubernetes.config.list_kube_config_contexts(_kubeconfig())[1]["context"].get("namespace") or "default"
            )
    except (kubernetes.config.ConfigException, OSError, ValueError, TypeError, AttributeError) as error:
        raise SettingsError(_login_fault(in_pod, printable(str(error)).rstrip("."))) from None
    except yaml.YAMLError:  # Its text would quote the file, and so perhaps a token.
        raise SettingsError(_login_fault(in_pod, "it is not YAML")) from None
    configuration.retries = False
    configuration.connection_pool_maxsize = _POOL_SIZE
    return kubernetes.client.ApiClient(configuration), namespace


def _login_fault(in_pod: bool, cause: str) -> str:
    if in_pod:
        return f"The pod's service account cannot be used ({cause}); mount its token, or set KUBECONFIG."
    return (
        f"KUBECONFIG: {printable(_kubeconfig())} is no usable kubeconfig ({cause}); point it at one, or run in a pod."
    )
