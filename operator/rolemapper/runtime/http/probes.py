"""Serves /healthz, /readyz and /metrics."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from rolemapper.runtime.http.serving import Handler, Server

# Returns what is wrong, or None.
Probe = Callable[[], str | None]


def listen(address: tuple[str, int], probes: dict[str, Probe], registry: CollectorRegistry) -> Server:
    class Probes(Handler):
        timeout = 10

        def do_GET(self) -> None:  # noqa: N802
            path = self.path.partition("?")[0]
            if path == "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                self.answer(200, encode(registry), content_type)
            elif path in probes:
                trouble = probes[path]()
                self.answer(503 if trouble else 200, f"{trouble or 'ok'}\n".encode())
            else:
                self.answer(404, b"Try /healthz, /readyz or /metrics.\n")

    return Server("ROLEMAPPER_LISTEN", address, Probes)
