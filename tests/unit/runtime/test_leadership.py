"""The Lease and leader election, with the real timings on a fake clock."""

import logging
from copy import deepcopy
from itertools import count
from types import SimpleNamespace

import pytest

from rolemapper.kube.api import ApiError, NotFound, Stale
from rolemapper.kube.lease import Lease
from rolemapper.runtime.leadership import Leadership, NotLeader
from tests.unit.clock import FakeClock

TICK = 0.25


class Cluster:
    """An API server that stores one Lease, and the replicas that compete for it."""

    def __init__(self):
        self.clock, self.lease, self.replicas, self._numbers = FakeClock(), None, [], count(1)

    def create(self, body):
        self.lease = deepcopy(body)
        self.lease["metadata"] |= {"uid": f"uid-{next(self._numbers)}", "resourceVersion": next(self._numbers)}

    def call(self, method, body):
        if method == "POST":
            if self.lease:
                raise Stale(409, "it exists")
            self.create(body)
        elif self.lease is None:
            raise NotFound(404, "it does not exist")
        elif method == "PUT":
            if body["metadata"]["resourceVersion"] != self.lease["metadata"]["resourceVersion"]:
                raise Stale(409, "it has changed")
            self.lease = deepcopy(body)
            self.lease["metadata"]["resourceVersion"] = next(self._numbers)
        return deepcopy(self.lease)

    def join(self):
        self.replicas.append(Replica(self, f"replica-{len(self.replicas)}"))
        return self.replicas[-1]

    def run(self, seconds, until=lambda: False):
        """Lets the replicas take their steps, checks that two never lead at once, and returns the seconds passed."""
        began = self.clock.monotonic()
        while True:
            for replica in self.replicas:
                replica.step_if_due()
                assert sum(other.leading for other in self.replicas) <= 1, "two replicas lead"
            if until() or self.clock.monotonic() - began >= seconds:
                return self.clock.monotonic() - began
            self.clock.advance(TICK)

    def seconds_until(self, condition):
        seconds = self.run(60, condition)
        assert condition(), "it did not happen within a minute"
        return seconds


class Replica:
    def __init__(self, cluster, name):
        self.name, self.frozen, self.error, self.latency, self.calls = name, False, None, 0, []
        self._cluster, self._due_at = cluster, 0
        api = SimpleNamespace(namespace="home", call=self._call)
        self.leadership = Leadership(Lease(api, "rolemapper", name, cluster.clock), cluster.clock)

    @property
    def leading(self):
        return self.leadership.leading

    def _call(self, method, path, body=None, timeout=None):
        if self.error:
            raise self.error
        response = self._cluster.call(method, body)
        self._cluster.clock.advance(self.latency)
        return response

    def step_if_due(self):
        if not self.frozen and self._cluster.clock.monotonic() >= self._due_at:
            pause = self.leadership.step(
                lambda: self.calls.append(("prepare", self.leading)), lambda: self.calls.append(("begin", self.leading))
            )
            self._due_at = self._cluster.clock.monotonic() + pause

    def stop(self):
        self.leadership.resign()
        self.leadership.release()


@pytest.fixture
def cluster():
    return Cluster()


@pytest.fixture
def leader(cluster):
    """A replica that has renewed the Lease at this very moment."""
    leader = cluster.join()
    cluster.seconds_until(lambda: leader.leading)
    return leader


def test_a_leader_that_keeps_renewing_is_never_replaced(cluster, leader):
    standby = cluster.join()
    assert cluster.run(120, until=lambda: not leader.leading) == 120
    assert standby.calls == []


def test_a_standby_takes_over_once_the_lease_has_not_changed_for_its_duration(cluster, leader):
    leader.frozen, standby = True, cluster.join()
    assert cluster.seconds_until(lambda: standby.leading) == 16
    assert cluster.lease["spec"]["holderIdentity"] == standby.name
    assert cluster.lease["spec"]["leaseTransitions"] == 1


def test_neither_the_time_of_day_nor_the_leases_own_duration_moves_a_takeover(cluster, leader):
    leader.frozen, standby = True, cluster.join()
    cluster.lease["spec"]["leaseDurationSeconds"] = 3600
    cluster.run(1)
    cluster.clock.jump(86_400)
    assert cluster.seconds_until(lambda: standby.leading) == 15


def test_a_replica_that_creates_the_lease_waits_out_the_probation(cluster, caplog):
    caplog.set_level(logging.INFO, "rolemapper")
    first = cluster.join()
    assert cluster.seconds_until(lambda: first.leading) == 11
    assert caplog.messages == [
        "The Lease is new, so this replica waits 11 s for any earlier leader to stop.",
        "This replica is the leader.",
    ]


def test_a_leader_whose_lease_is_deleted_creates_it_again_and_goes_on_leading(cluster, leader):
    cluster.lease = None
    assert cluster.run(30, until=lambda: not leader.leading) == 30
    assert cluster.lease["spec"]["holderIdentity"] == leader.name


def test_a_standby_that_finds_the_lease_deleted_waits_for_the_leader_to_stop(cluster, leader):
    leader.frozen, cluster.lease, standby = True, None, cluster.join()
    assert cluster.seconds_until(lambda: standby.leading) == 11


def test_a_leader_stops_at_its_next_renewal_if_another_replica_holds_the_lease(cluster, leader):
    cluster.create({"metadata": {}, "spec": {"holderIdentity": "another"}})
    assert cluster.seconds_until(lambda: not leader.leading) == 2


def test_failing_renewals_end_the_right_to_write_at_the_deadline(cluster, leader):
    leader.error = ApiError(0, "no response")
    assert cluster.seconds_until(lambda: not leader.leading) == 10
    with pytest.raises(NotLeader):
        leader.leadership.check()


def test_the_deadline_counts_from_the_start_of_a_slow_renewal(cluster, leader):
    leader.latency = 3
    assert cluster.run(2) == 5
    leader.frozen = True
    assert cluster.seconds_until(lambda: not leader.leading) == 7


@pytest.mark.parametrize(("outage", "terms"), [(5, 1), (12, 2)])
def test_only_an_outage_past_the_deadline_starts_a_new_term(cluster, leader, outage, terms):
    leader.error = ApiError(503, "unavailable")
    cluster.run(outage)
    leader.error = None
    cluster.run(1)
    assert leader.leading
    assert leader.calls == [("prepare", False), ("begin", True)] * terms


@pytest.mark.parametrize(("status", "is_reported"), [(403, True), (404, True), (503, False), (0, False)])
def test_only_a_refusal_is_an_error_and_only_while_it_lasts(cluster, leader, status, is_reported):
    leader.error = ApiError(status, "no")
    cluster.run(2)
    assert bool(leader.leadership.error) is is_reported
    leader.error = None
    cluster.run(1)
    assert leader.leadership.error is None


def test_a_released_lease_is_taken_at_once(cluster, leader):
    leader.stop()
    assert not leader.leading
    standby = cluster.join()
    assert cluster.seconds_until(lambda: standby.leading) == 0


def test_a_lease_that_is_released_during_probation_is_not_taken_at_once(cluster, leader):
    leader.frozen, cluster.lease, second = True, None, cluster.join()
    cluster.run(1)
    second.stop()
    third = cluster.join()
    assert cluster.seconds_until(lambda: third.leading) == 11


def test_a_released_lease_from_a_backup_is_not_taken_at_once(cluster, leader):
    leader.stop()
    cluster.create(cluster.lease)
    standby = cluster.join()
    assert cluster.seconds_until(lambda: standby.leading) == 11


def test_a_former_leader_does_not_release_its_successors_lease(cluster, leader):
    leader.frozen, standby = True, cluster.join()
    cluster.seconds_until(lambda: standby.leading)
    leader.stop()
    assert cluster.lease["spec"]["holderIdentity"] == standby.name


def test_without_a_lease_a_replica_leads_from_its_first_step_for_ever():
    leadership = Leadership(None, clock := FakeClock())
    assert not leadership.leading
    leadership.step(lambda: None, lambda: None)
    clock.advance(86_400)
    assert leadership.leading
