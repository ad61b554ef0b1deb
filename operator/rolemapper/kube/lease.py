"""A coordination.k8s.io Lease, changed only by compare-and-swap.

Holding it is not enough to lead. Deleting or replacing a Lease does not stop the replica that held it, so whoever
takes one that has neither lapsed nor been released first holds it for as long as that replica may go on writing.
"""

import math
import time
from datetime import UTC, datetime

from rolemapper.kube.api import Api, NotFound, Stale
from rolemapper.models.names import GROUP
from rolemapper.text.jsontext import Json

MAY_WRITE_SECONDS = 10
PROBATION_SECONDS = MAY_WRITE_SECONDS + 1
DURATION_SECONDS = 15

# Its value is the Lease's own UID, so that a copy from a backup does not pass for released.
_RELEASED = f"{GROUP}/released"
_TIMEOUT = (1.5, 3)


class Lease:
    def __init__(self, api: Api, name: str, identity: str) -> None:
        self._api, self._name, self._identity = api, name, identity
        self._collection = f"/apis/coordination.k8s.io/v1/namespaces/{api.namespace}/leases"
        self._metadata: Json = {}
        self._spec: Json = {}
        self._changed_at = 0.0
        self.held = False  # Without a break, and always the same object.
        self._may_lead_at = math.inf
        self._leads_until = -math.inf

    @property
    def holder(self) -> str:
        return str(self._spec.get("holderIdentity") or "")

    def acquire(self) -> bool:
        """Takes or renews it, and says whether this replica may write for `MAY_WRITE_SECONDS` from the call."""
        began = time.monotonic()
        if not ((self.held and self._claim()) or self._take()) or began < self._may_lead_at:
            return False
        self._leads_until = began + MAY_WRITE_SECONDS
        return True

    def release(self) -> None:
        if self.held:
            self._read()
        if self.held:
            alone = time.monotonic() >= self._may_lead_at
            self._put(self._spec | {"holderIdentity": ""}, {_RELEASED: self._metadata["uid"]} if alone else {})

    def _take(self) -> bool:
        self._read()
        if self.held:  # A label has changed, or the answer to a renewal was lost.
            return self._claim()
        uid = self._metadata.get("uid")
        # By our own clock and duration: the holder's clock may be wrong, and anyone may have written the spec.
        lapsed = uid and time.monotonic() - self._changed_at > DURATION_SECONDS
        released = uid and not self.holder and self._metadata.get("annotations", {}).get(_RELEASED) == uid
        if (self.holder not in ("", self._identity) and not lapsed) or not self._claim():
            return False
        self.held, now = True, time.monotonic()
        self._may_lead_at = -math.inf if lapsed or released or now < self._leads_until else now + PROBATION_SECONDS
        return True

    def _claim(self) -> bool:
        now, spec = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"), self._spec
        if self.holder != self._identity:
            spec = {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        held = {"holderIdentity": self._identity, "leaseDurationSeconds": DURATION_SECONDS, "renewTime": now}
        return self._put(spec | held, {})

    def _put(self, spec: Json, annotations: dict[str, str]) -> bool:
        """False if somebody else has changed it first."""
        others = {key: value for key, value in self._metadata.get("annotations", {}).items() if key != _RELEASED}
        body = {"metadata": self._metadata | {"name": self._name, "annotations": others | annotations}, "spec": spec}
        method, path = ("PUT", f"/{self._name}") if self._metadata else ("POST", "")
        try:
            self._see(self._api.call(method, self._collection + path, body, timeout=_TIMEOUT))
        except Stale:
            return False
        except NotFound:
            if method == "POST":  # The namespace is missing.
                raise
            return False
        return True

    def _read(self) -> None:
        try:
            self._see(self._api.call("GET", f"{self._collection}/{self._name}", timeout=_TIMEOUT))
        except NotFound:
            self._see({})

    def _see(self, lease: Json) -> None:
        metadata, spec = lease.get("metadata", {}), lease.get("spec") or {}
        same_object = metadata.get("uid") == self._metadata.get("uid")
        if not same_object or spec != self._spec:
            self._changed_at = time.monotonic()
        self._metadata, self._spec = metadata, spec
        self.held = self.held and same_object and self.holder == self._identity
