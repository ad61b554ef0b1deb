"""A coordination.k8s.io Lease, which is changed only by compare-and-swap.

Holding the Lease is not enough to lead. Deleting or replacing it does not stop the replica that held it. So a replica
that takes a Lease which has neither lapsed nor been released first waits out a probation, until that one has stopped.
"""

import math
from datetime import UTC, datetime

from rolemapper.clock import DEFAULT_TIMINGS, REAL_CLOCK, Clock, Timings
from rolemapper.kube.api import Api, NotFound, Stale
from rolemapper.models.names import GROUP
from rolemapper.text.jsontext import Json

# This annotation holds the Lease's own UID, so that a copy restored from a backup does not count as released.
_RELEASED = f"{GROUP}/released"
_TIMEOUT = (1.5, 3)


class NotLeader(Exception):
    """A write was about to start while this replica does not hold the Lease."""


class Lease:
    """One replica's view of the Lease."""

    def __init__(
        self, api: Api, name: str, identity: str, clock: Clock = REAL_CLOCK, timings: Timings = DEFAULT_TIMINGS
    ) -> None:
        self._api, self._name, self._identity = api, name, identity
        self._clock, self._timings = clock, timings
        self._collection = f"/apis/coordination.k8s.io/v1/namespaces/{api.namespace}/leases"
        self._metadata: Json = {}
        self._spec: Json = {}
        self._changed_at = 0.0
        self.held = False  # Whether this replica has held this same object without a break.
        self._may_lead_at = math.inf
        self._leads_until = -math.inf

    @property
    def holder(self) -> str:
        return str(self._spec.get("holderIdentity") or "")

    def acquire(self) -> bool:
        """Takes or renews the Lease. Returns whether writing is allowed for `lease_renew_deadline` from the call."""
        began = self._clock.monotonic()
        holds = (self.held and self._claim()) or self._take()
        if not holds or began < self._may_lead_at:
            return False
        self._leads_until = began + self._timings.lease_renew_deadline
        return True

    def release(self) -> None:
        """Gives up the Lease. It is not marked as released during probation, when an earlier leader may still write."""
        if self.held:
            self._read()
        if self.held:
            past_probation = self._clock.monotonic() >= self._may_lead_at
            annotations = {_RELEASED: self._metadata["uid"]} if past_probation else {}
            self._put(self._spec | {"holderIdentity": ""}, annotations)

    def _take(self) -> bool:
        self._read()
        if self.held:  # A label has changed, or the response to a renewal was lost.
            return self._claim()
        uid = self._metadata.get("uid")
        # This uses our own clock and duration. The holder's clock may be wrong, and anyone may have written the spec.
        lapsed = uid and self._clock.monotonic() - self._changed_at > self._timings.lease_duration
        released = uid and not self.holder and self._metadata.get("annotations", {}).get(_RELEASED) == uid
        if (self.holder not in ("", self._identity) and not lapsed) or not self._claim():
            return False
        self.held, now = True, self._clock.monotonic()
        no_other_leader = lapsed or released or now < self._leads_until
        self._may_lead_at = -math.inf if no_other_leader else now + self._timings.lease_probation
        return True

    def _claim(self) -> bool:
        now, spec = datetime.fromtimestamp(self._clock.now(), UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"), self._spec
        if self.holder != self._identity:
            spec = {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        duration = math.ceil(self._timings.lease_duration)
        held = {"holderIdentity": self._identity, "leaseDurationSeconds": duration, "renewTime": now}
        return self._put(spec | held, {})

    def _put(self, spec: Json, annotations: dict[str, str]) -> bool:
        """Writes the Lease, and returns False if another writer changed it first."""
        others = {key: value for key, value in self._metadata.get("annotations", {}).items() if key != _RELEASED}
        body = {"metadata": self._metadata | {"name": self._name, "annotations": others | annotations}, "spec": spec}
        method, path = ("PUT", f"/{self._name}") if self._metadata else ("POST", "")
        try:
            self._observe(self._api.call(method, self._collection + path, body, timeout=_TIMEOUT))
        except Stale:
            return False
        except NotFound:
            if method == "POST":  # The namespace is missing.
                raise
            return False
        return True

    def _read(self) -> None:
        try:
            self._observe(self._api.call("GET", f"{self._collection}/{self._name}", timeout=_TIMEOUT))
        except NotFound:
            self._observe({})

    def _observe(self, lease: Json) -> None:
        metadata, spec = lease.get("metadata", {}), lease.get("spec") or {}
        same_object = metadata.get("uid") == self._metadata.get("uid")
        if not same_object or spec != self._spec:
            self._changed_at = self._clock.monotonic()
        self._metadata, self._spec = metadata, spec
        self.held = self.held and same_object and self.holder == self._identity
