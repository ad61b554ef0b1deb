"""Faults that other tools, tenants and nodes cause. The workload's revocations must keep their deadline meanwhile."""

import time
from itertools import cycle, takewhile

from tests.lab.processes import eventually
from tests.lab.resources import Handle
from tests.lab.webhook import broken_policy_webhook
from tests.soak.workload import CHURNING
from tests.specs import COSTLY_TEMPLATES


class Neighbours:
    def __init__(self, scene, deadline, fault_seconds):
        self.scene, self.deadline, self.fault_seconds = scene, deadline, fault_seconds
        self.team = scene.namespace()

    def replace_held_back(self):
        for name, edit in {"replaced-suspended": {"suspend": True}, "replaced-invalid": {"name": "a,b"}}.items():
            handle = self.scene.mapping(name)
            handle.is_ready(60)
            handle.replace(**edit)
            eventually(lambda handle=handle: handle.get()["metadata"].get("finalizers"), self.deadline)
            handle.delete().goes(60)

    def write_late(self, proxy):
        held = []

        def hold_the_first_write(call):
            if held or not (call.writes_mapping and "/late?" in call.path):
                return call.forward()
            held.append(call)
            return call.drop()

        proxy.fault = hold_the_first_write
        handle = self.scene.mapping("late")
        handle.is_ready(60)
        proxy.fault = None
        handle.delete().goes(60)
        assert held[0].deliver()[0] == 200
        # The watchdog applies the deadline. A restart before then would make the operator forget the write.
        eventually(lambda: "late" not in self.scene.elasticsearch.mappings(), 2 * self.deadline)

    def annotate_constantly(self):
        handles = [Handle(self.scene.kubernetes, self.scene.home, name) for name in CHURNING[:5]]
        end = time.monotonic() + self.fault_seconds
        for handle in takewhile(lambda _: time.monotonic() < end, cycle(handles)):
            handle.touch()
            time.sleep(0.3 / len(handles))

    def block_a_namespace(self):
        handles = [self.scene.mapping(f"blocked-{index}", self.team) for index in range(60)]
        for handle in handles:
            handle.is_ready(60)
        with broken_policy_webhook(self.scene, self.team):
            for handle in handles:
                handle.delete()
            end = time.monotonic() + self.fault_seconds
            # The finalizers still cannot be removed, and the soak's deadline for a revocation applies.
            names = {handle.name for handle in handles}
            eventually(lambda: names.isdisjoint(self.scene.elasticsearch.mappings()), self.deadline)
            time.sleep(max(end - time.monotonic(), 0))
        for handle in handles:
            handle.goes(60)

    def apply_costly_specs(self):
        """The tenant's are denied. Those in the operator's own namespace are examined, but never written."""
        handles = [
            self.scene.mapping(f"costly-{index}", namespace, roleTemplates=templates, suspend=True)
            for namespace in (self.team, self.scene.home)
            for index, templates in enumerate([COSTLY_TEMPLATES["memory"], *[COSTLY_TEMPLATES["time"]] * 16])
        ]
        for handle in handles:
            handle.becomes(["TenantDenied", "Suspended"], timeout=120)
        for handle in handles:
            handle.delete().goes(60)
