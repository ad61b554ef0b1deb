"""The sweep's removal of what the tenants forbid."""

import threading
from dataclasses import replace

import pytest

from rolemapper.elasticsearch.errors import Outage
from rolemapper.engine.sweep import evictions
from rolemapper.kinds.role import tenant_rules
from rolemapper.kinds.role.kind import RoleKind
from rolemapper.models import rolemapping
from rolemapper.models.names import Key
from rolemapper.models.owner import Owner
from rolemapper.models.reasons import Reason
from rolemapper.models.role import parse_spec
from rolemapper.models.tenants import Tenant
from rolemapper.policy.quota import footprint
from rolemapper.policy.tenancy import Tenancy
from tests.lab.processes import eventually
from tests.specs import SRE
from tests.unit.engine.simulation import NAMESPACE, SimulatedOperator, World

LIMITS = {"names": ["{namespace}_*"], "indices": ["{namespace}.*"]}
TEAMS = Tenant.parse({"namespaces": ["team-*"], "roles": [], "definesRoles": LIMITS})


def role(pattern, **more):
    return parse_spec({"indices": [{"names": [pattern], "privileges": ["read"], **more}]}, "role")


def with_stored(patterns):
    """Returns an operator whose next sweep finds these tenants' roles, and is the first to check them."""
    operator = SimulatedOperator(world := World(RoleKind()))
    for name, pattern in patterns.items():
        world.mappings[name] = role(pattern).body(Owner().marker(Key(*name.split("_")), "default"))
    configuration = replace(operator.connection.configuration, tenancy=Tenancy("default", NAMESPACE, [TEAMS]))
    operator.connection.configure(configuration)
    return operator


def pending(operator):
    return operator.engine.metrics.pending_removals.labels("default")._value.get()


def test_one_tenants_slow_checks_delay_no_other_tenants_removal_and_are_not_repeated(monkeypatch):
    checked, may_go_on, check = [], threading.Event(), tenant_rules.find_violation

    def slow_for_team_a(limits, namespace, stored):
        checked.append(namespace)
        assert namespace != "team-a" or may_go_on.wait(10), "the sweep waited for team-a"
        return check(limits, namespace, stored)

    monkeypatch.setattr(tenant_rules, "find_violation", slow_for_team_a)
    monkeypatch.setattr(evictions, "_WAIT_SECONDS", 0)
    operator = with_stored({"team-a_1": "team-a.1", "team-a_2": "other", "team-b_1": "other"})
    operator.sweep()
    assert pending(operator) >= 2
    eventually(lambda: "team-b_1" not in operator.world.mappings)
    may_go_on.set()
    eventually(lambda: list(operator.world.mappings) == ["team-a_1"])

    eventually(lambda: operator.sweep() or pending(operator) == 0)
    checked.clear()
    operator.sweep()
    assert checked == []


def test_a_new_term_during_an_outage_does_not_forget_the_removals_that_are_pending():
    def fail(*_):
        raise Outage(Reason.UNREACHABLE, "It is down.")

    operator = with_stored({"team-b_1": "other"})
    client = operator.connection.client._calls.client
    client.delete = fail
    operator.sweep()
    assert pending(operator) == 1
    client.read = fail
    operator.connection.invalidate()
    operator.sweep()
    assert pending(operator) == 1


def padded_role(spaces):
    return role("logs", query='{"match_all":{}}' + " " * spaces).role()


def padded_mapping(spaces):
    templates = [{"template": '{"source":"viewer"}' + " " * spaces}]
    return rolemapping.parse_spec({"roleTemplates": templates, "rules": SRE}, "mapping").mapping()


@pytest.mark.parametrize("padded", [padded_role, padded_mapping])
def test_the_quota_counts_the_spaces_in_a_string_of_json(padded):
    assert padded(100_000) == padded(0)
    assert footprint("a", padded(100_000).summary()) == footprint("a", padded(0)) + 100_000
