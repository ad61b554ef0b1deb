"""A coordination.k8s.io Lease: taken when it is free or has lapsed, and changed only by compare-and-swap."""

import time
from datetime import UTC, datetime

from rolemapper.kube.api import Api, NotFound, Stale
from rolemapper.models.jsontext import Json

DURATION_SECONDS = 15

_TIMEOUT = (1.5, 3)


class Lease:
    def __init__(self, api: Api, name: str, identity: str) -> None:
        self._api, self._name, self._identity = api, name, identity
        self._collection = f"/apis/coordination.k8s.io/v1/namespaces/{api.namespace}/leases"
        self._seen: Json = {}
        self._seen_at = 0.0

    @property
    def holder(self) -> str:
        return str(self._seen.get("spec", {}).get("holderIdentity") or "")

    def acquire(self) -> bool:
        """Takes or renews it. False if another holds it."""
        try:
            if self.holder != self._identity:
                self._call("GET", f"/{self._name}")
            if self.holder not in ("", self._identity) and not self._lapsed():
                return False
            self._call("PUT", f"/{self._name}", self._claimed())
        except NotFound:
            return self._create()
        except Stale:
            # It may still be ours, changed by a label or by a renewal whose answer was lost.
            self._call("GET", f"/{self._name}")
            if self.holder != self._identity:
                return False
            self._call("PUT", f"/{self._name}", self._claimed())
        return True

    def release(self) -> None:
        self._call("GET", f"/{self._name}")
        if self.holder == self._identity:
            self._call("PUT", f"/{self._name}", self._seen | {"spec": self._seen["spec"] | {"holderIdentity": ""}})

    def _create(self) -> bool:
        # Deleting the Lease does not stop its holder, which may go on writing until it has lapsed.
        if self.holder not in ("", self._identity) and not self._lapsed():
            return False
        self._seen = {"metadata": {"name": self._name}}
        try:
            self._call("POST", "", self._claimed())
        except Stale:
            return False
        return True

    def _lapsed(self) -> bool:
        # By our own clock, from when we last saw it change: the holder's clock may be wrong.
        duration: int = self._seen["spec"].get("leaseDurationSeconds", DURATION_SECONDS)
        return time.monotonic() - self._seen_at > duration

    def _claimed(self) -> Json:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        spec = self._seen.get("spec", {})
        if self.holder != self._identity:
            spec = {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        held = {"holderIdentity": self._identity, "leaseDurationSeconds": DURATION_SECONDS, "renewTime": now}
        return self._seen | {"spec": spec | held}

    def _call(self, method: str, path: str, body: Json | None = None) -> None:
        lease = self._api.call(method, self._collection + path, body, timeout=_TIMEOUT)
        if lease.get("spec") != self._seen.get("spec"):
            self._seen_at = time.monotonic()
        self._seen = lease
