"""Watches a soak while it runs. A fault that heals itself later would pass the judgement at the end."""

import contextlib
import json
import time

import requests

from tests.lab.resources import conditions, has_passed


class Deadlines:
    """Its clocks run only between two samples at which both servers were up and the probes were green."""

    def __init__(self, workloads, replicas, revocation_seconds, leader_seconds):
        self.workloads, self.replicas = workloads, replicas
        self.revocation_seconds, self.leader_seconds = revocation_seconds, leader_seconds
        self.longest = 0
        self._ages, self._leaderless = {}, 0
        self._sampled_at, self._outages, self._in_outage = None, 0, False

    @contextlib.contextmanager
    def outage(self):
        """It begins with a leader, though perhaps one whose term no sample has seen."""
        self._leaderless = 0
        self._in_outage, self._outages = True, self._outages + 1
        try:
            yield
        finally:
            self._in_outage, self._outages = False, self._outages + 1

    def check(self):
        outages, now = self._outages, time.monotonic()
        try:
            green = all(replica.get(probe).ok for replica in self.replicas for probe in ("/healthz", "/readyz"))
            leaders = [replica for replica in self.replicas if replica.metric("leader")]
            two = len(leaders) > 1 and leaders[0].metric("leader")  # Again, since they were asked in turn.
            stale = {grant for workload in self.workloads for grant in _stale_grants(workload)}
        except (requests.RequestException, AssertionError):
            self._sampled_at = None
            return
        assert not two, "two replicas lead"
        calm = green and not self._in_outage and outages == self._outages
        passed = now - self._sampled_at[0] if calm and self._sampled_at and self._sampled_at[1] == outages else 0
        self._sampled_at = (now, outages) if calm else None

        self._leaderless = 0 if leaders else self._leaderless + passed
        assert self._leaderless <= self.leader_seconds, f"nobody has led for {self._leaderless:.0f} s"
        self._ages = {
            grant: self._ages[grant] + passed * bool(leaders) if grant in self._ages else 0 for grant in stale
        }
        for grant, age in self._ages.items():
            self.longest = max(self.longest, age)
            assert age <= self.revocation_seconds, f"a revocation is {age:.0f} s old, with green probes: {grant}"


def _stale_grants(workload):
    """What is stored for a resource that no longer asks for it."""
    bodies = {body["metadata"]["name"]: body for body in workload.resources()}
    for server in set(workload.servers.values()):
        for name, stored in workload.stored(server).items():
            holder = stored["metadata"].get("rolemapper", {}).get("name")
            is_tampered = all(stored.get(key) == value for key, value in workload.tampered.items())
            is_active = holder and stored.get("enabled", True) and not is_tampered
            if is_active and not _may_stay(workload, bodies.get(holder), server, name, stored):
                content = json.dumps([workload.grant_of(stored), stored["metadata"]])
                yield workload.kind, server.url, name, holder, content


def _may_stay(workload, body, server, name, stored):
    parts = stored["metadata"]["rolemapper"], body["spec"] if body else {}
    times = [part["expiresAt"] for part in parts if "expiresAt" in part]
    # A retained grant outlives its resource by a few seconds at most, which the deadline allows for.
    if any(map(has_passed, times)) or body is None or "deletionTimestamp" in body["metadata"]:
        return False
    if body["spec"].get("suspend") or conditions(body).get("Ready", {}).get("reason") == "Invalid":
        return True
    if (server, name) in {(workload.servers[at], wanted) for at, wanted in workload.wanted(body)}:
        return workload.grant_of(stored) == workload.grant_of(body["spec"])
    # An object stays until its replacement is active, and the status says so.
    ready = conditions(body).get("Ready", {})
    return (ready.get("reason"), ready.get("observedGeneration")) == ("Conflict", body["metadata"]["generation"])
