"""Grants that are made, extended, narrowed, held back and deleted, while the clock runs and the operator crashes.

None ends early, each ends, and no session keeps a role that its user has lost.
"""

from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

from rolemapper.models.rules import as_list
from rolemapper.models.status import timestamp
from tests.lab.resources import check_status
from tests.specs import users
from tests.unit.engine.simulation import Crash, SimulatedOperator, World

RESOURCES = st.sampled_from(["a", "b"])
HINDRANCES = [{}, {}, {}, {"suspend": True}, {"metadata": {"_invalid": 1}}, {"deletionPolicy": "Retain"}]
CRASHES = st.none() | st.integers(0, 20)


def time_in(body):
    return body["metadata"]["rolemapper"].get("expiresAt", "never")  # Timestamps sort as text, and before that word.


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.world = World()
        self.operator = SimulatedOperator(self.world)
        self.last_asked = {}

    @rule(
        resource=RESOURCES,
        seconds=st.sampled_from([None, -1, 1, 2, 50]),
        names=st.sets(st.sampled_from(["ana", "ben"]), min_size=1),
        more=st.sampled_from([*HINDRANCES, {"enabled": False}]),
        at_once=st.booleans(),
    )
    def apply(self, resource, seconds, names, more, at_once):
        if "deletionTimestamp" not in self.world.resources.get(resource, {}).get("metadata", {}):
            spec = {"roles": [resource], "rules": users(*sorted(names)), "endSessions": True, **more}
            self.world.apply(resource, spec | ({"expiresAt": timestamp(self.world.now + seconds)} if seconds else {}))
            if at_once:
                self.operator.watch()
                self.reconcile(resource, None)

    @rule(resource=RESOURCES)
    def delete(self, resource):
        if (body := self.world.resources.get(resource)) and "deletionTimestamp" not in body["metadata"]:
            self.last_asked[resource] = body["spec"] if body["metadata"].get("finalizers") else None
            self.world.delete(resource)

    @rule()
    def a_second_passes(self):
        self.world.now += 1

    @rule()
    def catch_up(self):
        self.operator.watch()
        self.operator.sweep()

    @rule(resource=RESOURCES, crash_after=CRASHES)
    def reconcile(self, resource, crash_after):
        self._run(lambda: self.operator.reconcile(resource), crash_after)

    @rule(crash_after=CRASHES)
    def follow_markers(self, crash_after):
        self._run(self.operator.follow_markers, crash_after)

    def _granted(self):
        return {
            (name, role)
            for body in self.world.mappings.values()
            if body["enabled"]
            for name in as_list(body["rules"]["all"][1]["field"]["username"])
            for role in body["roles"]
        }

    def _run(self, work, crash_after):
        world, now = self.world, timestamp(self.world.now)
        world.sessions += sorted(self._granted())  # Everyone logs in whenever they can.
        before, specs = dict(world.mappings), {name: body["spec"] for name, body in world.resources.items()}
        leaving = {name for name, body in world.resources.items() if "deletionTimestamp" in body["metadata"]}
        world.steps_left = crash_after
        try:
            work()
        except Crash:
            world.steps_left = None
            self.operator = SimulatedOperator(world)
        world.steps_left = None
        for name, body in world.mappings.items():
            if body["enabled"] and name not in before:
                assert time_in(body) > now, "a grant was written after its time"
        for name, body in before.items():
            if body["enabled"] and name not in world.mappings and name not in leaving:
                spec = specs.get(name)
                held_back = spec is None or spec.get("suspend") or "metadata" in spec
                is_due = (spec or {}).get("expiresAt", "never") <= now or (held_back and time_in(body) <= now)
                assert is_due, "a grant ended early"

    def _settle(self):
        self.catch_up()
        for resource in ("a", "b"):
            self.reconcile(resource, None)
        self.follow_markers(None)

    def teardown(self):
        world = self.world
        for seconds in (0, 100):
            world.now += seconds
            for _ in range(3):
                self._settle()
            self._judge(timestamp(world.now))
            changes, logouts = len(world.changes), len(world.logouts)
            self.operator = SimulatedOperator(world)
            self._settle()
            assert (len(world.changes), len(world.logouts)) == (changes, logouts), "a restart did something"

    def _judge(self, now):
        world = self.world
        assert set(world.sessions) <= self._granted(), "a session keeps a role"
        for name, body in world.mappings.items():
            spec = world.resources[name]["spec"] if name in world.resources else self.last_asked.get(name) or {}
            assert min(time_in(body), spec.get("expiresAt", "never")) > now, "a grant is overdue"
        for name, body in world.resources.items():
            spec, reason = body["spec"], check_status(body)["reason"]
            assert (reason == "Expired") == (spec.get("expiresAt", "never") <= now)
            if reason in ("Created", "Updated", "Unchanged"):
                assert time_in(world.mappings[name]) == spec.get("expiresAt", "never")


def test_grants_end_on_time_and_take_their_sessions_with_them():
    options = settings(
        max_examples=200, stateful_step_count=30, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(seed(1)(Machine), settings=options)
