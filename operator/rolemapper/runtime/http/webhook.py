"""Serves the API server's admission reviews over TLS. docs/concepts/architecture.md says why kopf does not.

Anyone who can reach the port may call it, and this process also revokes access. So connections, bodies and waits all
have limits.
"""

import json
import logging
import socket
import ssl
import threading
from collections.abc import Callable, Mapping
from typing import Any

from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.engine.admission import Admission, AdmissionResponse
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.runtime import heap
from rolemapper.runtime.http.certificate import Certificate
from rolemapper.runtime.http.serving import Handler, HttpServer
from rolemapper.telemetry.logs import Throttle
from rolemapper.telemetry.metrics import ProcessMetrics
from rolemapper.text import jsontext
from rolemapper.text.jsontext import Json, printable

log = logging.getLogger(__name__)

Reviewable = ManagedResource | ConnectionResource

MAX_BODY_BYTES = 4 * 2**20  # A review holds the old object and the new, and etcd takes 1.5 MiB of each.
_LARGE_BYTES = 64 * 1024  # Only one body above this size is in memory at a time.
_MOST_CONNECTIONS = 128
_TIMEOUT_SECONDS = 5
_IDLE_SECONDS = 120  # Longer than the API server's 90, since a review that is sent while we disconnect is lost.


class Webhook(HttpServer):
    """The validating admission webhook. It reviews each type in `admissions` at the path of its plural."""

    def __init__(
        self,
        address: tuple[str, int],
        certificate: Certificate,
        admissions: Mapping[type[Reviewable], Callable[[], Admission]],
        metrics: ProcessMetrics,
        clock: Clock = REAL_CLOCK,
    ) -> None:
        super().__init__("ROLEMAPPER_WEBHOOK_LISTEN", address, _ReviewHandler)
        self.types = {f"/{type.kind.plural}": type for type in admissions}
        self.admissions, self.metrics, self.large_body_lock = admissions, metrics, threading.Lock()
        self._certificate, self._throttle = certificate, Throttle(clock)
        self._connection_slots = threading.Semaphore(_MOST_CONNECTIONS)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if not (has_room := self._connection_slots.acquire(blocking=False)):
            self.failed("room", f"It has {_MOST_CONNECTIONS} connections already; limit who may reach its port.")
        return has_room

    def finish_request(self, request: Any, client_address: Any) -> None:
        """Does the TLS handshake and serves the connection. Each has its own thread, so a slow one delays no other."""
        try:
            request.settimeout(_TIMEOUT_SECONDS)
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._certificate.context().wrap_socket(request, server_side=True) as secured:
                super().finish_request(secured, client_address)
        except ssl.SSLError as error:
            if "ALERT" in str(error.reason):
                fix = "check the certificate's dates and host names, and the webhook's caBundle."
                self.failed("tls", f"The caller refused the webhook's certificate ({error.reason}); {fix}")
        finally:
            self._connection_slots.release()

    def failed(self, topic: str, cause: str) -> None:
        """Counts and logs a request that was not reviewed. With `failurePolicy: Ignore`, nobody else would notice."""
        self.metrics.admissions.labels("failed").inc()
        if self._throttle.allows(topic):
            log.warning("The webhook did not review a request. %s", cause)


class _ReviewHandler(Handler):
    server: Webhook
    protocol_version = "HTTP/1.1"
    timeout = _IDLE_SECONDS

    def do_POST(self) -> None:  # noqa: N802
        kind, length = self.server.types.get(self.path.partition("?")[0]), self.headers.get("Content-Length", "")
        if kind is None:
            self._reject(404, f"The path must be {' or '.join(self.server.types)}.")
        elif not length.isdecimal():
            self._reject(411, "It needs a Content-Length.")
        elif len(length) > 20 or (size := int(length)) > MAX_BODY_BYTES:
            self._reject(413, f"The body is over the limit of {MAX_BODY_BYTES // 2**20} MiB.")
        elif size <= _LARGE_BYTES:
            self._serve(kind, size)
        elif self.server.large_body_lock.acquire(timeout=_TIMEOUT_SECONDS):
            try:
                self._serve(kind, size)
                heap.handled(size)
            finally:
                self.server.large_body_lock.release()
        else:
            self._reject(503, "Too many large bodies are waiting.")

    def _serve(self, kind: type[Reviewable], size: int) -> None:
        self.connection.settimeout(_TIMEOUT_SECONDS)
        try:
            request = jsontext.loads(self.rfile.read(size))["request"]
            uid, new, old = str(request["uid"]), _parse(kind, request, "object"), _parse(kind, request, "oldObject")
        except (ValueError, LookupError, TypeError, AttributeError):
            self._reject(400, f"The body is not an AdmissionReview of a {kind.kind.name}.")
            return
        try:
            result = AdmissionResponse()
            if new and not request.get("subResource"):
                result = self.server.admissions[kind]().review(new, old)
        except Exception:
            log.exception("The review failed unexpectedly.")
            self._reject(500, "The review failed.")
            return
        outcome = "refused" if result.refusal else "warned" if result.warnings else "allowed"
        self.server.metrics.admissions.labels(outcome).inc()
        self.respond(200, json.dumps(_review(uid, result)).encode(), "application/json")
        self.connection.settimeout(_IDLE_SECONDS)

    def _reject(self, status: int, cause: str) -> None:
        self.close_connection = True  # The body may be unread.
        self.server.failed(str(status), cause)
        self.respond(status, f"{cause}\n".encode())


def _parse(kind: type[Reviewable], request: Json, key: str) -> Reviewable | None:
    if (body := request.get(key)) is None:
        return None
    # An object that is not stored yet lacks these fields.
    blanks = {"namespace": request.get("namespace"), "uid": "", "resourceVersion": "", "generation": 0}
    return kind.from_body(body | {"metadata": blanks | body["metadata"]})


def _review(uid: str, result: AdmissionResponse) -> Json:
    response: Json = {"uid": uid, "allowed": result.refusal is None}
    if result.refusal:
        response["status"] = {"code": 400, "message": result.refusal}
    if result.warnings:
        response["warnings"] = list(map(printable, result.warnings))
    return {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}
