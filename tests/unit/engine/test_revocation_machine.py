"""Edits and deletes among replaces, late writes, constant annotations, failing Secrets, a broken webhook, costly specs.

Each revocation reaches Elasticsearch and stays in effect, even if those faults never end.
"""

from itertools import count

from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

from rolemapper.workqueue.jobs import Priority
from tests.specs import COSTLY_TEMPLATES, SRE
from tests.unit.engine.simulation import SimulatedOperator, World

NAMES = ("a", "b")
RESOURCES = st.sampled_from(NAMES)
HINDRANCES = [
    *[{}] * 4,
    {"suspend": True},
    {"metadata": {"_invalid": 1}},
    {"suspend": True, "roles": [], "roleTemplates": COSTLY_TEMPLATES["time"]},
]


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.world, self.roles = World(), count()
        self.operator = SimulatedOperator(self.world)

    def _metadata(self, resource):
        return self.world.resources.get(resource, {}).get("metadata", {})

    @rule(resource=RESOURCES, more=st.sampled_from(HINDRANCES), paused=st.booleans(), at_once=st.booleans())
    def apply(self, resource, more, paused, at_once):
        if "deletionTimestamp" not in self._metadata(resource):
            self.world.apply(resource, {"roles": [f"role-{next(self.roles)}"], "rules": SRE} | more)
            self.world.faults |= {"paused node"} if paused else set()
            if at_once:
                self.reconcile(resource, Priority.EDIT)

    @rule(resource=RESOURCES)
    def delete(self, resource):
        if self._metadata(resource).get("finalizers"):  # Without one, the mapping rightly stays as an orphan.
            self.world.delete(resource)
            self.reconcile(resource, Priority.REVOCATION)

    @rule(resource=RESOURCES)
    def replace(self, resource):
        if resource in self.world.resources and "deletionTimestamp" not in self._metadata(resource):
            self.world.replace(resource)
            self.operator.sweep()
            self.reconcile(resource, Priority.EDIT)
            if resource in self.world.mappings and "webhook" not in self.world.faults:
                assert self._metadata(resource)["finalizers"], "the finalizer was not restored"

    @rule(fault=st.sampled_from(["annotations", "webhook", "secrets"]))
    def begin_or_end(self, fault):
        self.world.faults ^= {fault}

    @precondition(lambda self: self.world.paused)
    @rule()
    def the_paused_node_resumes(self):
        name, body = self.world.paused.pop()
        self.world.mappings[name] = body

    @rule()
    def sweep(self):
        self.operator.sweep()

    @rule(resource=RESOURCES, priority=st.sampled_from([Priority.REVOCATION, Priority.EDIT]))
    def reconcile(self, resource, priority):
        self.operator.watch()
        first = len(self.world.changes)
        self.operator.reconcile(resource, priority)
        if priority is Priority.REVOCATION:
            assert "patch" not in [action for action, *_ in self.world.changes[first:]], "a revocation made a patch"

    def teardown(self):
        while self.world.paused:
            self.the_paused_node_resumes()
        for _ in range(2):
            self.sweep()
            for resource in NAMES:
                self.reconcile(resource, Priority.REVOCATION)
                self.reconcile(resource, Priority.EDIT)
        for name, stored in self.world.mappings.items():
            assert name in self.world.resources, "a deleted grant is stored"
            assert "deletionTimestamp" not in self._metadata(name), "a delete was not carried out"
            assert stored == self.world.confirmed[name], "a late write has stayed"
            if not (spec := self.world.resources[name]["spec"]).keys() & {"suspend", "metadata"}:
                assert stored["roles"] == spec["roles"], "an edit was not carried out"


def test_a_revocation_is_carried_out_and_stays_in_effect():
    options = settings(
        max_examples=150, stateful_step_count=25, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(seed(1)(Machine), settings=options)
