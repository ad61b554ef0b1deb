"""Edits, deletes, renames, drift, a lagging watch and crashes, in any order.

Whatever happens, Elasticsearch comes to hold exactly what the resources say, and nothing else is ever touched.
"""

import pytest
from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from rolemapper.kinds.role.kind import RoleKind
from rolemapper.kinds.rolemapping.kind import RoleMappingKind
from tests.lab.resources import check_status
from tests.specs import SRE
from tests.unit.engine.simulation import Crash, SimulatedOperator, World

RESOURCES = ("a", "b", "c")
NAMES = st.sampled_from(["x", "y", "z", "by-hand"])
# For each kind: the field that grants, and what else a spec needs.
KINDS = {RoleMappingKind: ("roles", {"rules": SRE}), RoleKind: ("cluster", {})}


class Machine(RuleBasedStateMachine):
    def __init__(self, kind):
        super().__init__()
        self.world, (self.field, self.rest) = World(kind()), KINDS[kind]
        self.world.mappings["by-hand"] = self.by_hand = {"enabled": True, self.field: ["by-hand"], **self.rest}
        self.operator = SimulatedOperator(self.world)

    @rule(resource=st.sampled_from(RESOURCES), name=NAMES, role=st.sampled_from(["r1", "r2"]), seen=st.booleans())
    def apply(self, resource, name, role, seen):
        self.world.apply(resource, {"name": name, self.field: [role], **self.rest})
        if seen:
            self.operator.watch()

    @rule(resource=st.sampled_from(RESOURCES))
    def delete(self, resource):
        if resource in self.world.resources:
            self.world.delete(resource)

    @rule(name=NAMES, remove=st.booleans())
    def drift(self, name, remove):
        if name != "by-hand" and (stored := self.world.mappings.pop(name, None)) and not remove:
            self.world.mappings[name] = stored | {self.field: ["superuser"]}

    @rule()
    def catch_up(self):
        self.operator.watch()
        self.operator.sweep()

    @rule(resource=st.sampled_from(RESOURCES), crash_after=st.none() | st.integers(0, 14))
    def reconcile(self, resource, crash_after):
        self.world.steps_left, first = crash_after, len(self.world.changes)
        try:
            self.operator.reconcile(resource)
        except Crash:
            self.world.steps_left = None
            self.operator = SimulatedOperator(self.world)
        self.world.steps_left = None
        for action, name, before in self.world.changes[first:]:
            if action == "write":
                assert self.world.mappings[name][self.field] == self.world.resources[resource]["spec"][self.field]
            if action == "delete" and before:
                assert before["metadata"]["rolemapper"]["name"] == resource

    @invariant()
    def what_is_not_ours_is_untouched_and_what_is_ours_is_remembered(self):
        assert self.world.mappings["by-hand"] is self.by_hand
        for name, body in self.world.mappings.items():
            if name != "by-hand":
                metadata = self.world.resources[body["metadata"]["rolemapper"]["name"]]["metadata"]
                assert metadata["finalizers"]
                assert f'"{name}"' in metadata["annotations"]["rolemapper.dev/targets"]

    def teardown(self):
        for _ in range(6):
            settled = len(self.world.changes)
            self.catch_up()
            for resource in RESOURCES:
                self.operator.reconcile(resource)
        assert len(self.world.changes) == settled
        expected = {"by-hand": None}
        for resource, body in self.world.resources.items():
            assert "deletionTimestamp" not in body["metadata"]
            name, ready = body["spec"]["name"], check_status(body)
            held = [target["name"] for target in body["status"]["targets"] if target["owned"]]
            expected |= dict.fromkeys(held, resource)
            if ready["status"] == "True":
                assert held == [name]
                assert self.world.mappings[name][self.field] == body["spec"][self.field]
            else:
                assert ready["reason"] == "Conflict"
                assert name in self.world.mappings
                assert ("still active" in ready["message"]) == bool(held)
        owners = {
            name: body.get("metadata", {}).get("rolemapper", {}).get("name")
            for name, body in self.world.mappings.items()
        }
        assert owners == expected


@pytest.mark.parametrize("kind", KINDS)
def test_elasticsearch_comes_to_hold_what_the_resources_say(kind):
    options = settings(
        max_examples=100, stateful_step_count=40, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(seed(1)(lambda: Machine(kind)), settings=options)


def test_the_messages_of_another_kind_do_not_speak_of_mappings():
    world = World(RoleKind())
    for resource in ("a", "b"):
        world.apply(resource, {"name": "x", "cluster": ["monitor"]})
    operator = SimulatedOperator(world)
    for resource in ("a", "b"):
        operator.reconcile(resource)
    assert check_status(world.resources["a"])["message"] == 'Role "x" is active.'
    assert check_status(world.resources["b"])["message"].startswith('Role "x" belongs to ElasticsearchRole home/a.')
