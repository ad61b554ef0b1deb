"""The base classes of the probes' server and the webhook's server."""

import socket
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from rolemapper.settings import SettingsError


class Handler(BaseHTTPRequestHandler):
    """A request handler that writes no access log."""

    def respond(self, status: int, body: bytes, content_type: str = "text/plain; charset=utf-8") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass


class HttpServer(ThreadingHTTPServer):
    """A threaded server for IPv4 and IPv6. If it cannot listen, it raises a `SettingsError` that names `variable`."""

    request_queue_size = 128

    def __init__(self, variable: str, address: tuple[str, int], handler: type[Handler]) -> None:
        host, port = address
        if ":" in host or (not host and socket.has_dualstack_ipv6()):
            self.address_family = socket.AF_INET6
        try:
            super().__init__(address, handler)
        except OSError as error:
            raise SettingsError(
                f"{variable}: cannot listen on {host}:{port} ({error.strerror}); choose another address."
            ) from None

    def server_bind(self) -> None:
        if self.address_family == socket.AF_INET6:
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        TCPServer.server_bind(self)  # The standard HTTPServer would also wait for a reverse DNS lookup.

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Ignores the error. A caller that disconnects early is not worth a log line."""
