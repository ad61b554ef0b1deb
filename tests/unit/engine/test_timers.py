"""The expiry timers and the engine's waiting times, on a fake clock."""

import pytest

from rolemapper.clock import Timings
from rolemapper.connections.backoff import LONGEST_SECONDS
from rolemapper.kinds.rolemapping.expiry.marker_expiry import MarkerExpiry
from rolemapper.kinds.rolemapping.expiry.timers import ExpiryTimers
from rolemapper.models.names import Key
from rolemapper.models.status import timestamp
from rolemapper.workqueue.jobs import Priority
from tests.lab.resources import conditions
from tests.specs import spec
from tests.unit.clock import FakeClock
from tests.unit.engine.simulation import NAMESPACE, SimulatedOperator, World

GRANT = Key(NAMESPACE, "grant")


class Scenario:
    """One grant that has been written, and that ends in 100 s."""

    def __init__(self):
        self.clock, self.world, self.queued, self.is_leader = FakeClock(), World(), [], True
        self.world.apply(GRANT.name, spec(expiresAt=timestamp(self.clock.now() + 100)))
        self.operator = SimulatedOperator(self.world, self.clock)
        self.operator.reconcile(GRANT.name)
        self.timers = ExpiryTimers(self.operator.engine, lambda: self.is_leader, lambda *job: self.queued.append(job))

    def tick_after(self, seconds):
        self.clock.advance(seconds)
        self.queued.clear()
        self.timers.tick()
        return set(self.queued)

    def orphan(self):
        del self.world.resources[GRANT.name]
        self.operator.watch()


@pytest.fixture
def scenario():
    return Scenario()


def test_a_grant_is_queued_at_its_time_and_not_before(scenario):
    assert scenario.tick_after(99.75) == set()
    assert scenario.tick_after(0.25) == {(GRANT, Priority.EXPIRY)}


def test_nothing_is_queued_once_the_grant_has_ended(scenario):
    scenario.tick_after(100)
    scenario.operator.reconcile(GRANT.name)
    assert scenario.world.mappings == {}
    assert scenario.tick_after(60) == set()


def test_a_clock_that_jumps_forward_loses_no_expiry(scenario):
    scenario.clock.jump(3600)
    assert scenario.tick_after(0) == {(GRANT, Priority.EXPIRY)}


def test_a_clock_that_goes_back_ends_nothing_early(scenario):
    scenario.clock.jump(-50)
    assert scenario.tick_after(120) == set()


def test_a_marker_with_no_resource_is_queued_again_after_a_pause_for_as_long_as_it_stays(scenario):
    scenario.orphan()
    assert scenario.tick_after(100) == {(GRANT, Priority.EXPIRY)}
    assert scenario.tick_after(0.2) == set()
    for _ in range(10):
        assert scenario.tick_after(LONGEST_SECONDS) == {(GRANT, Priority.REVOCATION_RETRY)}


def test_only_the_leader_acts_on_a_marker(scenario):
    scenario.orphan()
    scenario.is_leader = False
    assert scenario.tick_after(100) == set()


def test_a_marker_waits_briefly_for_an_extension_that_has_not_been_written(scenario):
    scenario.world.apply(GRANT.name, spec(expiresAt=timestamp(scenario.clock.now() + 1000)))
    scenario.operator.watch()
    scenario.tick_after(100)
    expiry = MarkerExpiry(scenario.operator.engine, lambda *_: False, scenario.timers.seconds_due)

    def run():
        return expiry.run(GRANT, [], reconcile=lambda resource: True)

    assert run() == Timings.extension_grace
    scenario.tick_after(Timings.extension_grace + 0.01)
    assert run() is None


def test_a_conflict_with_a_live_resource_stalls_only_after_its_grace(scenario):
    scenario.world.apply("rival", spec(name=GRANT.name))
    scenario.operator.watch()
    for seconds, condition in ((0, "Reconciling"), (Timings.conflict_grace - 1, "Reconciling"), (1, "Stalled")):
        scenario.clock.advance(seconds)
        scenario.operator.reconcile("rival")
        assert condition in conditions(scenario.world.resources["rival"])
