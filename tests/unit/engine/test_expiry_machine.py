"""Grants that are made, extended, narrowed, held back and deleted, while the clock runs and the operator crashes.

None ends early, each ends, and no session or API key keeps a role that its user has lost. Other keys stay, and a
tenant's grant never lasts longer than its entry allows.
"""

import pytest
from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

from rolemapper.models.rules import as_list
from rolemapper.models.status import timestamp
from rolemapper.models.tenants import Tenant
from rolemapper.policy.tenancy import Tenancy
from tests.lab.resources import check_status
from tests.specs import users
from tests.unit.engine.simulation import NAMESPACE, Crash, SimulatedOperator, World

RESOURCES = st.sampled_from(["a", "b"])
HINDRANCES = [{}, {}, {}, {"suspend": True}, {"metadata": {"_invalid": 1}}, {"deletionPolicy": "Retain"}]
CRASHES = st.none() | st.integers(0, 30)
LONGEST = 500
LIMITED = {"namespaces": [NAMESPACE], "roles": ["*"], "maxDuration": f"{LONGEST}s", "allowEndSessions": True}


def time_in(body):
    return body["metadata"]["rolemapper"].get("expiresAt", "never")  # Timestamps sort as text, and before that word.


def granted_by(mappings):
    return {
        (name, role)
        for body in mappings.values()
        if body and body["enabled"]
        for name in as_list(body["rules"]["all"][1]["field"]["username"])
        for role in body["roles"]
    }


class Machine(RuleBasedStateMachine):
    def __init__(self, ending, entry):
        super().__init__()
        self.world, self.ending, self.is_limited = World(), ending, entry is not None
        if entry:
            self.world.tenancy = Tenancy("default", "elsewhere", [Tenant.parse(entry)])
        self.bystanders = [self.world.new_key("ana", "other"), self.world.new_key("cy", "a", "b")]
        self.allowed_times = set()  # The values of expiresAt that were applied within the limit.
        self.outdated_keys = set()  # These have held a role, at some time, that their owner was not granted.
        self.operator = SimulatedOperator(self.world)
        self.last_asked = {}

    @rule(
        resource=RESOURCES,
        seconds=st.sampled_from([None, -1, 1, 2, 50, 50, LONGEST + 20]),
        has_second_role=st.booleans(),
        names=st.sets(st.sampled_from(["ana", "ben"]), min_size=1),
        more=st.sampled_from([*HINDRANCES, {"enabled": False}]),
        at_once=st.booleans(),
        crash_after=CRASHES,
    )
    def apply(self, resource, seconds, has_second_role, names, more, at_once, crash_after):
        if "deletionTimestamp" not in self.world.resources.get(resource, {}).get("metadata", {}):
            roles = [resource, "shared"] if has_second_role else [resource]
            spec = {"roles": roles, "rules": users(*sorted(names)), "endSessions": True, **self.ending, **more}
            if seconds and seconds <= LONGEST:
                self.allowed_times.add(timestamp(self.world.now + seconds))
            self.world.apply(resource, spec | ({"expiresAt": timestamp(self.world.now + seconds)} if seconds else {}))
            if at_once:
                self.operator.watch()
                self.reconcile(resource, crash_after)

    @rule(resource=RESOURCES, crash_after=st.integers(0, 12))
    def grant_and_take_away(self, resource, crash_after):
        """Makes a crash between the steps of a logout likely. The other rules rarely get that far by chance."""
        self.apply(resource, 50, True, {"ana", "ben"}, {}, True, None)
        self.apply(resource, 50, False, {"ana"}, {}, True, crash_after)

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
        return granted_by(self.world.mappings)

    def _run(self, work, crash_after):
        world, now = self.world, timestamp(self.world.now)
        world.sessions += sorted(self._granted())  # Everyone logs in whenever they can.
        held = {(key.username, role) for key in world.keys for role in key.limited_by}
        for name, role in sorted(self._granted() - held) if "endApiKeys" in self.ending else ():
            world.new_key(name, role)
        changes = len(world.changes)
        before, specs = dict(world.mappings), {name: body["spec"] for name, body in world.resources.items()}
        leaving = {name for name, body in world.resources.items() if "deletionTimestamp" in body["metadata"]}
        world.steps_left = crash_after
        try:
            work()
        except Crash:
            world.steps_left = None
            self.operator = SimulatedOperator(world)
        world.steps_left = None
        self._check_keys(changes)
        for name, body in world.mappings.items():
            assert not self.is_limited or time_in(body) in self.allowed_times, "a grant exceeds maxDuration"
            if body["enabled"] and name not in before:
                assert time_in(body) > now, "a grant was written after its time"
        for name, body in before.items():
            if body["enabled"] and name not in world.mappings and name not in leaving:
                spec = specs.get(name)
                held_back = spec is None or spec.get("suspend") or "metadata" in spec or self._is_denied(spec)
                is_due = (spec or {}).get("expiresAt", "never") <= now or (held_back and time_in(body) <= now)
                assert is_due, "a grant ended early"

    def _is_denied(self, spec):
        return self.is_limited and spec.get("expiresAt") not in self.allowed_times

    def _check_keys(self, changes):
        world = self.world
        states = [mappings := dict(world.mappings)]
        for action, name, earlier in reversed(world.changes[changes:]):
            if action != "patch":
                states.append(mappings := mappings | {name: earlier})
        always = set.intersection(*map(granted_by, states))
        for key in (*world.keys, *world.ended_keys):
            if not always.issuperset((key.username, role) for role in key.limited_by):
                self.outdated_keys.add(key.id)
        assert {key.id for key in world.ended_keys} <= self.outdated_keys, "a key lost no role, but was invalidated"
        assert all(key in world.keys for key in self.bystanders), "another key was invalidated"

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
        held = {(key.username, role) for key in world.keys if key not in self.bystanders for role in key.limited_by}
        assert held <= self._granted(), "a key keeps a role"
        assert "ToEnd" not in str(world.mappings), "a logout is still pending"
        for name, body in world.mappings.items():
            spec = world.resources[name]["spec"] if name in world.resources else self.last_asked.get(name) or {}
            assert min(time_in(body), spec.get("expiresAt", "never")) > now, "a grant is overdue"
        for name, body in world.resources.items():
            spec, reason = body["spec"], check_status(body)["reason"]
            assert (reason == "Expired") == (spec.get("expiresAt", "never") <= now)
            if reason in ("Created", "Updated", "Unchanged"):
                assert time_in(world.mappings[name]) == spec.get("expiresAt", "never")


@pytest.mark.parametrize(
    ("ending", "entry", "examples"),
    [
        ({}, None, 200),
        ({"sessionScope": "Realm"}, None, 50),
        ({"endApiKeys": True}, None, 50),
        ({"endApiKeys": True}, LIMITED, 60),
    ],
    ids=["users", "realm", "keys", "tenant"],
)
def test_grants_end_on_time_and_take_their_sessions_with_them(ending, entry, examples):
    options = settings(
        max_examples=examples,
        stateful_step_count=30,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(1)(lambda: Machine(ending, entry)), settings=options)
