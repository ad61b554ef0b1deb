"""Serves the API server's admission reviews over TLS. docs/admission.md says why kopf does not.

Whoever can reach the port may call it, so connections, bodies and waits all have limits: the same process revokes.
"""

import json
import logging
import socket
import ssl
import threading
from collections.abc import Callable
from typing import Any

from rolemapper.engine.admission import Admission, AdmissionResponse
from rolemapper.models.resource import ConnectionResource, RoleMappingResource
from rolemapper.runtime import heap
from rolemapper.runtime.http.certificate import Certificate
from rolemapper.runtime.http.serving import Handler, Server
from rolemapper.telemetry.logs import Throttle
from rolemapper.telemetry.metrics import Metrics
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, printable

log = logging.getLogger(__name__)

Kind = type[RoleMappingResource] | type[ConnectionResource]

MAX_BODY_BYTES = 4 * 2**20  # A review holds the old object and the new, and etcd takes 1.5 MiB of each.
_LARGE_BYTES = 64 * 1024  # One body past this is held at a time.
_MOST_CONNECTIONS = 128
_PATIENCE_SECONDS = 5
_IDLE_SECONDS = 120  # The API server hangs up after 90, and a review that crossed our hanging up would be lost.
_KINDS: dict[str, Kind] = {f"/{type.kind.plural}": type for type in (RoleMappingResource, ConnectionResource)}


class Webhook(Server):
    def __init__(
        self, address: tuple[str, int], certificate: Certificate, admission: Callable[[], Admission], metrics: Metrics
    ) -> None:
        super().__init__("ROLEMAPPER_WEBHOOK_LISTEN", address, _Reviews)
        self.admission, self.metrics, self.large = admission, metrics, threading.Lock()
        self._certificate, self._throttle = certificate, Throttle()
        self._room = threading.Semaphore(_MOST_CONNECTIONS)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if not (has_room := self._room.acquire(blocking=False)):
            self.failed("room", f"It has {_MOST_CONNECTIONS} connections already; limit who may reach its port.")
        return has_room

    def finish_request(self, request: Any, client_address: Any) -> None:
        """In the connection's own thread, so that a slow handshake holds up no other."""
        try:
            request.settimeout(_PATIENCE_SECONDS)
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._certificate.context().wrap_socket(request, server_side=True) as secured:
                super().finish_request(secured, client_address)
        except ssl.SSLError as error:
            if "ALERT" in str(error.reason):
                fix = "check its dates, its names and the webhook's caBundle."
                self.failed("tls", f"The caller refused its certificate ({error.reason}); {fix}")
        finally:
            self._room.release()

    def failed(self, topic: str, cause: str) -> None:
        """With `failurePolicy: Ignore`, nobody else would hear of it."""
        self.metrics.admissions.labels("failed").inc()
        if self._throttle.allows(topic):
            log.warning("The webhook did not review a request. %s", cause)


class _Reviews(Handler):
    server: Webhook
    protocol_version = "HTTP/1.1"
    timeout = _IDLE_SECONDS

    def do_POST(self) -> None:  # noqa: N802
        kind, length = _KINDS.get(self.path.partition("?")[0]), self.headers.get("Content-Length", "")
        if kind is None:
            self._turn_away(404, f"The path must be {' or '.join(_KINDS)}.")
        elif not length.isdecimal():
            self._turn_away(411, "It needs a Content-Length.")
        elif len(length) > 20 or (size := int(length)) > MAX_BODY_BYTES:
            self._turn_away(413, f"The body is over the limit of {MAX_BODY_BYTES // 2**20} MiB.")
        elif size <= _LARGE_BYTES:
            self._serve(kind, size)
        elif self.server.large.acquire(timeout=_PATIENCE_SECONDS):
            try:
                self._serve(kind, size)
                heap.handled(size)
            finally:
                self.server.large.release()
        else:
            self._turn_away(503, "Too many large bodies are waiting.")

    def _serve(self, kind: Kind, size: int) -> None:
        self.connection.settimeout(_PATIENCE_SECONDS)
        try:
            request = jsontext.loads(self.rfile.read(size))["request"]
            uid, new, old = str(request["uid"]), _parse(kind, request, "object"), _parse(kind, request, "oldObject")
        except (ValueError, LookupError, TypeError, AttributeError):
            self._turn_away(400, f"The body is not an AdmissionReview of a {kind.kind.name}.")
            return
        try:
            verdict = (
                self.server.admission().review(new, old)
                if new and not request.get("subResource")
                else AdmissionResponse()
            )
        except Exception:
            log.exception("The review failed unexpectedly.")
            self._turn_away(500, "The review failed.")
            return
        outcome = "refused" if verdict.refusal else "warned" if verdict.warnings else "allowed"
        self.server.metrics.admissions.labels(outcome).inc()
        self.answer(200, json.dumps(_review(uid, verdict)).encode(), "application/json")
        self.connection.settimeout(_IDLE_SECONDS)

    def _turn_away(self, status: int, cause: str) -> None:
        self.close_connection = True  # The body may be unread.
        self.server.failed(str(status), cause)
        self.answer(status, f"{cause}\n".encode())


def _parse(kind: Kind, request: Json, key: str) -> RoleMappingResource | ConnectionResource | None:
    if (body := request.get(key)) is None:
        return None
    # Of an object that is not stored yet.
    blanks = {"namespace": request.get("namespace"), "uid": "", "resourceVersion": "", "generation": 0}
    return kind.from_body(body | {"metadata": blanks | body["metadata"]})


def _review(uid: str, verdict: AdmissionResponse) -> Json:
    response: Json = {"uid": uid, "allowed": verdict.refusal is None}
    if verdict.refusal:
        response["status"] = {"code": 400, "message": verdict.refusal}
    if verdict.warnings:
        response["warnings"] = list(map(printable, verdict.warnings))
    return {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}
