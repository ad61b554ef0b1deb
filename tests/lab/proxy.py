"""A proxy on loopback that stands in front of a real server and makes the faults that the server itself cannot."""

import contextlib
import http.client
import select
import socket
import ssl
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from tests.lab.processes import free_port

GENUINE = {"X-elastic-product": "Elasticsearch", "Content-Type": "application/json"}
_HOP_BY_HOP = ("connection", "content-length", "transfer-encoding", "accept-encoding", "host")


@dataclass
class Call:
    method: str
    path: str
    headers: dict
    body: bytes
    handler: BaseHTTPRequestHandler = field(repr=False)
    proxy: "Proxy" = field(repr=False)
    time: float = field(default_factory=time.monotonic)

    @property
    def is_watch(self):
        return "watch=true" in self.path

    @property
    def lists_mappings(self):
        return self.path.endswith("/_security/role_mapping")

    @property
    def writes_mapping(self):
        return self.method != "GET" and "/role_mapping/" in self.path

    def answer(self, status, body=b"", headers=None):
        self.handler.send_response_only(status)
        for name, value in {**(headers or {}), "Content-Length": len(body)}.items():
            self.handler.send_header(name, str(value))
        self.handler.end_headers()
        self.handler.wfile.write(body)

    def drop(self):
        self.handler.close_connection = True

    def hang(self):
        """Says nothing until the fault is lifted."""
        fault = self.proxy.fault
        while self.proxy.fault is fault and self.proxy.is_up:
            time.sleep(0.02)
        self.drop()

    def deliver(self, path=None):
        """Lets the real server carry the call out, and returns its answer without passing it on."""
        with self.proxy.borrow_connection() as upstream:
            response = self._send(upstream, path)
            return response.status, response.read(), _end_to_end(response.getheaders())

    def forward(self, path=None):
        if not self.is_watch:
            return self.answer(*self.deliver(path))
        with contextlib.closing(self.proxy.connect()) as upstream:
            response = self._send(upstream)
            self.handler.send_response_only(response.status)
            for name, value in {**_end_to_end(response.getheaders()), "Transfer-Encoding": "chunked"}.items():
                self.handler.send_header(name, value)
            self.handler.end_headers()
            while chunk := response.read1():
                self.handler.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))
            return self.handler.wfile.write(b"0\r\n\r\n")

    def _send(self, upstream, path=None):
        upstream.request(self.method, path or self.path, self.body or None, _end_to_end(self.headers.items()))
        return upstream.getresponse()


def _end_to_end(headers):
    return {name: value for name, value in headers if name.lower() not in _HOP_BY_HOP}


class Proxy:
    """Set `fault` to a function of a `Call`, which answers, drops, hangs or forwards it."""

    def __init__(self, upstream, certificates, *, tls=True, certificate=None):
        self.port, self.fault, self.calls, self.is_up = free_port(), None, [], False
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        self.upstream = upstream
        self._trust = ssl.create_default_context(cafile=certificates.ca)
        self._sockets = set()
        self._idle, self._idle_lock = defaultdict(list), threading.Lock()
        self._identity = None
        if tls:
            self.present(certificate or certificates.server)
        self.start()

    def present(self, certificate):
        self._identity = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._identity.load_cert_chain(*certificate)
        self.cut()

    def connect(self):
        target = urlsplit(self.upstream)
        if target.scheme == "http":
            return http.client.HTTPConnection(target.hostname, target.port, timeout=120)
        return http.client.HTTPSConnection(target.hostname, target.port, timeout=120, context=self._trust)

    @contextlib.contextmanager
    def borrow_connection(self):
        """Lends a connection to the real server for one call, and keeps it open for a later call.

        A TLS handshake costs Elasticsearch several times as much as the call itself.
        """
        with self._idle_lock:
            idle = self._idle[self.upstream]
            connection = idle.pop() if idle else self.connect()
        if _was_closed(connection):
            connection.close()  # The next request opens it again.
        try:
            yield connection
        except BaseException:
            connection.close()
            raise
        with self._idle_lock:
            if self.is_up:
                idle.append(connection)
            else:
                connection.close()

    def cut(self):
        """Breaks every open connection, watches too."""
        for connection in list(self._sockets):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def start(self):
        self._server = _Server(("127.0.0.1", self.port), _Handler)
        self._server.proxy, self.is_up = self, True
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        """Connections are refused until `start`."""
        if self.is_up:
            self.is_up = False
            self._server.shutdown()
            self._server.server_close()
            self.cut()
            with self._idle_lock:
                for idle in self._idle.values():
                    while idle:
                        idle.pop().close()


def _was_closed(connection):
    """Whether the server has closed an idle connection, which is the only reason for one to become readable."""
    if connection.sock is None:
        return False
    poller = select.poll()
    poller.register(connection.sock, select.POLLIN)
    return bool(poller.poll(0))


class _Server(ThreadingHTTPServer):
    request_queue_size = 256

    def finish_request(self, request, address):
        request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError, http.client.HTTPException):
            if self.proxy._identity:
                request = self.proxy._identity.wrap_socket(request, server_side=True)
            self.proxy._sockets.add(request)
            try:
                with request:
                    super().finish_request(request, address)
            finally:
                self.proxy._sockets.discard(request)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle_call(self):
        proxy, body = self.server.proxy, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        call = Call(self.command, self.path, dict(self.headers), body, self, proxy)
        proxy.calls.append(call)
        (proxy.fault or Call.forward)(call)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = handle_call  # noqa: N815

    def do_CONNECT(self):
        """As HTTPS_PROXY, so that names such as ECK's Service can be tested with no DNS. All lead to `upstream`."""
        proxy = self.server.proxy
        proxy.calls.append(Call(self.command, self.path, dict(self.headers), b"", self, proxy))
        target = urlsplit(proxy.upstream)
        with socket.create_connection((target.hostname, target.port)) as upstream:
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            threading.Thread(target=_pipe, args=(upstream, self.connection), daemon=True).start()
            _pipe(self.connection, upstream)
        self.close_connection = True

    def log_message(self, *_):
        pass


def _pipe(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)
