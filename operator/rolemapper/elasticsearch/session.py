"""A `requests` session that ignores the environment's credentials and CAs, and limits the total wait for a response."""

import http.client
import io
import socket
import ssl
import time
from typing import Any

import requests
import urllib3
from requests.adapters import HTTPAdapter

_POOL_SIZE = 32


def open_session(context: ssl.SSLContext | None) -> requests.Session:
    session = _Session()
    # Otherwise REQUESTS_CA_BUNDLE would override the connection's CA, and .netrc its credentials.
    session.trust_env = False
    adapter = _Adapter(context)
    session.mount("https://", adapter)
    session.mount("http://", adapter)
    return session


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """Reports no redirect. Even with allow_redirects off, `requests` would read a redirect's whole body."""


class _DeadlineReader(io.RawIOBase):
    """A reader that applies the socket's timeout to the whole response, and not to each read separately.

    Each MiB adds a second, so that a large response fails only if it is also slow.
    """

    def __init__(self, sock: socket.socket, raw: io.RawIOBase) -> None:
        self._sock, self._raw = sock, raw
        self._seconds_left = sock.gettimeout() or 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        if self._seconds_left <= 0:
            raise TimeoutError("timed out")
        self._sock.settimeout(self._seconds_left)
        began = time.monotonic()
        size = self._raw.readinto(buffer)
        self._seconds_left += (size or 0) / 2**20 - (time.monotonic() - began)
        return size

    def close(self) -> None:
        self._raw.close()
        super().close()


class _DeadlineResponse(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *args: Any, **kwargs: Any) -> None:
        super().__init__(sock, *args, **kwargs)
        self.fp = io.BufferedReader(_DeadlineReader(sock, self.fp.detach()))


class _PlainConnection(urllib3.connection.HTTPConnection):
    response_class = _DeadlineResponse


class _TlsConnection(urllib3.connection.HTTPSConnection):
    response_class = _DeadlineResponse


class _PlainPool(urllib3.HTTPConnectionPool):
    ConnectionCls = _PlainConnection


class _TlsPool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _TlsConnection

    def _validate_conn(self, conn: Any) -> None:
        """Connects without urllib3's warning on every unverified request: the connection's status warns once."""
        if conn.is_closed:
            conn.connect()


_POOLS = {"http": _PlainPool, "https": _TlsPool}


class _Adapter(HTTPAdapter):
    def __init__(self, context: ssl.SSLContext | None) -> None:
        super().__init__(pool_maxsize=_POOL_SIZE)
        self._context = context
        self.poolmanager.pool_classes_by_scheme = _POOLS

    def proxy_manager_for(self, proxy: str, **options: Any) -> Any:
        manager = super().proxy_manager_for(proxy, **options)
        if isinstance(manager, urllib3.ProxyManager):
            manager.pool_classes_by_scheme = _POOLS
        return manager

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        host, _ = super().build_connection_pool_key_attributes(request, verify, cert)
        return host, {"ssl_context": self._context, "cert_reqs": self._context.verify_mode} if self._context else {}

    def cert_verify(self, conn: Any, url: str, verify: Any, cert: Any) -> None:
        """Does nothing, because the inherited method would add the public authorities to the context."""
