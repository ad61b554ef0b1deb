"""A tenant's `maxDuration` and `allowEndSessions`, across restarts and with false records of the time."""

import pytest

from rolemapper.engine.admission import Admission
from rolemapper.models.problems import Invalid
from rolemapper.models.resource import RoleMappingResource
from rolemapper.models.status import timestamp
from rolemapper.models.tenants import Tenant
from rolemapper.policy.tenancy import Tenancy
from tests.lab.processes import eventually
from tests.lab.resources import check_status
from tests.specs import users
from tests.unit.clock import FakeClock
from tests.unit.engine.simulation import NAMESPACE, SimulatedOperator, World

HOUR = 3600
ENTRY = {"namespaces": [NAMESPACE], "roles": ["superuser"]}


class Scenario:
    def __init__(self):
        self.clock, self.world = FakeClock(), World()
        self.restart(maxDuration="8h")

    def restart(self, *others, **entry):
        if entry or others:
            self.world.tenancy = Tenancy("default", "admins", [Tenant.parse(item) for item in (ENTRY | entry, *others)])
        self.operator = SimulatedOperator(self.world, self.clock)
        eventually(lambda: not self.operator.engine.scheduler.jobs(running=True))  # The sweep's removals are jobs.

    def apply(self, hours, **spec):
        self.world.now = self.clock.now()
        end = {"expiresAt": timestamp(self.clock.now() + hours * HOUR)} if hours else {}
        self.world.apply("m", {"roles": ["superuser"], "rules": users("ana"), **end, **spec})
        return self.world.resources["m"]

    def settle(self):
        self.operator.watch()
        self.operator.reconcile("m")
        self.operator.follow_markers()
        self.operator.reconcile("m")
        return check_status(body) if (body := self.world.resources.get("m")) else None


@pytest.fixture
def scenario():
    return Scenario()


@pytest.mark.parametrize(
    ("hours", "reason", "text"),
    [
        (8 + 1 / HOUR, "Created", "until"),  # As `rolemapper grant --for 8h` rounds it.
        (8 + 3 / HOUR, "TenantDenied", "waiting does not change that"),
        (None, "TenantDenied", "at most 8h (maxDuration), but this mapping never expires"),
    ],
)
def test_a_grant_must_end_within_the_limit(scenario, hours, reason, text):
    resource = RoleMappingResource.from_body(scenario.apply(hours))
    warnings = Admission(scenario.operator.engine, has_cache=True, is_leader=True).review(resource, None).warnings
    assert any("maxDuration" in warning for warning in warnings) == (reason == "TenantDenied")
    ready = scenario.settle()
    assert ready["reason"] == reason
    assert text in ready["message"]


@pytest.mark.parametrize("record", ["managedFields", "creationTimestamp", "status", "memory"])
def test_any_one_true_record_of_the_time_keeps_a_grant_denied(scenario, record):
    body, future = scenario.apply(10), timestamp(scenario.clock.now() + 3 * HOUR)
    if record == "creationTimestamp":
        body["metadata"]["creationTimestamp"] = timestamp(scenario.clock.now())
    if record != "managedFields":
        body["metadata"]["managedFields"][0]["time"] = future
    if record in ("status", "memory"):
        scenario.settle()
    scenario.clock.advance(3 * HOUR)
    if record == "memory":
        body["status"]["appliedTime"] = future
        scenario.world.replace("m")
    else:
        scenario.restart()
    assert scenario.settle()["reason"] == "TenantDenied"
    assert body["status"]["appliedTime"] == timestamp(scenario.clock.now() - 3 * HOUR)
    assert scenario.world.mappings == {}

    scenario.restart(maxDuration="10h")
    assert scenario.settle()["reason"] == "Created"
    assert "appliedTime" not in body["status"]


def test_deleting_with_retain_does_not_apply_a_denied_spec(scenario):
    scenario.apply(7)
    scenario.settle()
    stored = dict(scenario.world.mappings)
    scenario.apply(10, deletionPolicy="Retain")["metadata"]["managedFields"] = []
    scenario.settle()
    scenario.clock.advance(3 * HOUR)
    scenario.world.delete("m")
    scenario.restart()
    assert scenario.settle() is None
    assert scenario.world.mappings == stored


@pytest.mark.parametrize(
    "edit", [{}, {"suspend": True}, {"metadata": {"_x": 1}}, {"name": "new"}, {"deletionPolicy": "Retain"}]
)
@pytest.mark.parametrize("then", ["nothing", "replace", "delete"])
def test_no_edit_makes_a_grant_permanent(scenario, edit, then):
    scenario.apply(8)
    scenario.settle()
    scenario.apply(None, **edit)
    if then != "nothing":
        getattr(scenario.world, then)("m")
    scenario.settle()
    scenario.clock.advance(8 * HOUR)
    scenario.restart()
    scenario.settle()
    assert scenario.world.mappings == {}


@pytest.mark.parametrize(("hours", "stays"), [(None, False), (24, False), (9, True)])
def test_a_new_limit_removes_the_grants_that_have_more_time_left(scenario, hours, stays):
    scenario.restart(allowAdopt=False)
    scenario.apply(hours)
    assert scenario.settle()["reason"] == "Created"
    scenario.clock.advance(2 * HOUR)
    scenario.restart(maxDuration="8h")
    ready = scenario.settle()
    assert ready["reason"] == "TenantDenied"
    assert ("still active" in ready["message"]) == stays
    assert bool(scenario.world.mappings) == stays


def test_one_entry_must_allow_the_roles_the_time_and_the_logout(scenario):
    scenario.restart({"namespaces": [NAMESPACE], "roles": ["viewer"], "allowEndSessions": True}, maxDuration="8h")
    for hours, spec, text in (
        (None, {"roles": ["viewer"], "endSessions": True, "endApiKeys": True}, "is active"),
        (None, {}, "never expires"),
        (1, {"endSessions": True}, "set allowEndSessions"),
        (1, {"roles": ["viewer"], "endSessions": True, "sessionScope": "Realm"}, "only namespace admins may"),
        (1, {"roles": ["editor"], "endSessions": True}, "does not let home grant"),
    ):
        scenario.apply(hours, **spec)
        assert text in scenario.settle()["message"]


@pytest.mark.parametrize("denied", [{"endApiKeys": True}, {"sessionScope": "Realm"}])
@pytest.mark.parametrize("policy", ["Delete", "Retain"])
def test_a_denied_spec_logs_nobody_out_when_its_resource_ends(scenario, denied, policy):
    scenario.restart({"namespaces": [NAMESPACE], "roles": ["viewer"], "allowEndSessions": True}, maxDuration="8h")
    scenario.apply(8)
    scenario.settle()
    scenario.world.new_key("ana", "superuser")
    scenario.apply(1, endSessions=True, deletionPolicy=policy, **denied)
    scenario.world.delete("m")
    scenario.settle()
    scenario.clock.advance(HOUR)
    scenario.settle()
    assert scenario.world.mappings == {}
    assert scenario.world.logouts == []
    assert scenario.world.ended_keys == []


def test_removing_a_tenant_ends_the_sessions_and_keys_of_its_grants(scenario):
    scenario.restart(allowEndSessions=True)
    scenario.apply(8, endSessions=True, endApiKeys=True)
    scenario.settle()
    scenario.world.new_key("ana", "superuser")
    scenario.restart(namespaces=[])
    assert scenario.world.mappings == {}
    assert scenario.world.logouts == ["ana"]
    assert scenario.world.keys == []


@pytest.mark.parametrize("value", [None, "", "0h", "8", "8 h", "1.5h", "-1h", 8])
def test_a_limit_that_is_not_a_duration_is_refused(value):
    with pytest.raises(Invalid, match="maxDuration"):
        Tenant.parse(ENTRY | {"maxDuration": value})
