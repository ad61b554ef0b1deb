"""Serves /healthz, /readyz and /metrics."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from rolemapper.runtime.http.serving import Handler, HttpServer

# A probe returns what is wrong, or None.
Probe = Callable[[], str | None]


def listen(address: tuple[str, int], probes: dict[str, Probe], registry: CollectorRegistry) -> HttpServer:
    class Probes(Handler):
        timeout = 10

        def do_GET(self) -> None:  # noqa: N802
            path = self.path.partition("?")[0]
            if path == "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                self.respond(200, encode(registry), content_type)
            elif path in probes:
                error = probes[path]()
                self.respond(503 if error else 200, f"{error or 'ok'}\n".encode())
            else:
                self.respond(404, b"Try /healthz, /readyz or /metrics.\n")

    return HttpServer("ROLEMAPPER_LISTEN", address, Probes)
