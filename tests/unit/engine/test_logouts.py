"""When a realm is logged out and which API keys are invalidated, on a fake clock."""

import itertools

import pytest

from rolemapper.clock import Timings
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.models.logins import Realm
from rolemapper.models.reasons import Failure, Reason
from tests.lab.processes import eventually
from tests.lab.resources import check_status
from tests.specs import SRE, users
from tests.unit.clock import FakeClock
from tests.unit.engine.simulation import Crash, SimulatedOperator, World

IN_REALM = {"field": {"realm.name": "saml1"}}
FOR_A_GROUP = {"rules": {"all": [IN_REALM, SRE]}, "sessionScope": "Realm"}
WITH_KEYS = {"rules": users("ana"), "endApiKeys": True}


class Scenario:
    def __init__(self, timings=None):
        self.clock, self.world, self.timings = FakeClock(), World(), timings or Timings()
        self.restart()

    def restart(self):
        self.operator = SimulatedOperator(self.world, self.clock, self.timings)

    def apply(self, name, spec, roles=("admin",)):
        self.world.apply(name, {"roles": list(roles), "endSessions": True, **spec})
        self.after(0)

    def delete(self, name):
        self.world.delete(name)
        self.after(0)

    def after(self, seconds):
        self.clock.advance(seconds)
        for _ in range(2):  # The second round collects any logout that took longer than a reconcile waits.
            self.operator.watch()
            for name in list(self.world.resources):
                self.operator.reconcile(name)
            eventually(lambda: not self.operator.engine.scheduler.jobs(running=True))

    def events(self, reason):
        return [call.args[2] for call in self.operator.events.record.call_args_list if call.args[1] == reason]


@pytest.fixture
def scenario():
    return Scenario()


def test_a_burst_logs_the_realm_out_once_and_after_its_last_change(scenario):
    world, names = scenario.world, [f"m{index}" for index in range(8)]
    for name in names:
        scenario.apply(name, FOR_A_GROUP)
    for name in names:
        scenario.after(1)
        world.sessions.append(("ana", name))
        scenario.delete(name)
    assert world.logouts == []
    scenario.after(2)
    assert world.sessions == []
    assert world.resources == {}
    assert world.mappings == {}
    assert world.logouts == [Realm("saml1")] * 2  # The second round finds that no token was refreshed meanwhile.
    assert len(scenario.events("SessionsEnded")) == len(names)


def test_changes_that_never_stop_do_not_put_the_logout_off_for_ever(scenario):
    scenario.apply("m", FOR_A_GROUP)
    for second in range(20):
        assert scenario.world.logouts == []
        scenario.apply("m", FOR_A_GROUP, [f"role{second}"])
        scenario.after(1)
    assert scenario.world.logouts == [Realm("saml1")]


def test_a_change_during_a_logout_gets_a_logout_of_its_own(scenario):
    world, client = scenario.world, scenario.operator.connection.client._calls.client
    scenario.apply("m", FOR_A_GROUP, ["a", "b", "c"])
    scenario.apply("m", FOR_A_GROUP, ["a", "b"])

    def change_meanwhile(_):
        client.end_realm_sessions = real
        world.sessions.append(("ana", "b"))
        world.apply("m", {"roles": ["a"], "endSessions": True, **FOR_A_GROUP})
        scenario.operator.watch()
        scenario.operator.reconcile("m")
        return 0

    real, client.end_realm_sessions = client.end_realm_sessions, change_meanwhile
    scenario.clock.advance(2)
    scenario.operator.follow_markers()
    eventually(lambda: world.mappings["m"]["roles"] == ["a"])
    scenario.after(0)
    assert world.mappings["m"]["metadata"]["rolemapper"]["realmsToEnd"] == ["saml1"]
    scenario.after(2)
    assert world.sessions == []


def test_a_busy_realm_is_not_logged_out_for_ever_and_the_event_says_so(scenario):
    calls = []
    scenario.operator.connection.client._calls.client.end_realm_sessions = lambda realm: calls.append(realm) or 1
    scenario.apply("m", FOR_A_GROUP)
    scenario.delete("m")
    scenario.after(2)
    assert len(calls) == 3
    assert scenario.world.resources == {}
    assert "kept issuing tokens" in scenario.events("SessionsEnded")[0]


def test_a_realm_that_cannot_be_logged_out_is_reported_and_retried(scenario):
    def refuse(_):
        raise Failure(Reason.UNAUTHORIZED, "It was refused.")

    client = scenario.operator.connection.client._calls.client
    real, client.end_realm_sessions = client.end_realm_sessions, refuse
    scenario.apply("m", FOR_A_GROUP)
    scenario.delete("m")
    scenario.after(2)
    assert "sessions cannot be ended yet. It was refused." in check_status(scenario.world.resources["m"])["message"]
    client.end_realm_sessions = real
    scenario.after(1)
    assert scenario.world.resources == {}


@pytest.mark.parametrize("spec", [FOR_A_GROUP, WITH_KEYS], ids=["realm", "keys"])
@pytest.mark.parametrize("ending", ["delete", "edit"])
def test_a_crash_at_any_call_forgets_nothing(spec, ending):
    for calls in itertools.count():
        scenario = Scenario()
        world = scenario.world
        scenario.apply("m", spec, ["admin", "viewer"])
        world.sessions.append(("ana", "admin"))
        lost, kept = world.new_key("ana", "admin"), world.new_key("ana", "other")
        world.steps_left = calls
        try:
            scenario.delete("m") if ending == "delete" else scenario.apply("m", spec, ["viewer"])
            scenario.after(2)
        except Crash:
            eventually(lambda scenario=scenario: not scenario.operator.engine.scheduler.jobs(running=True))
        has_crashed, world.steps_left = world.steps_left < 0, None
        if "admin" not in world.mappings.get("m", {}).get("roles", ()) or not world.mappings["m"]["enabled"]:
            world.resources.clear()  # From here on, the marker alone must be enough.
        scenario.restart()
        for seconds in (0, 2, 0):
            scenario.after(seconds)
            scenario.operator.follow_markers()
        assert world.sessions == [], calls
        assert world.keys == ([kept] if spec is WITH_KEYS else [lost, kept]), calls
        assert "ToEnd" not in str(world.mappings), calls
        if not has_crashed:
            assert calls > 8
            return


def test_a_key_that_a_search_finds_only_later_is_invalidated_too(scenario):
    scenario.apply("m", WITH_KEYS)
    first = scenario.world.new_key("ana", "admin")
    scenario.delete("m")
    assert scenario.world.ended_keys == [first]
    scenario.world.new_key("ana", "admin")
    scenario.after(2)
    assert scenario.world.keys == []
    assert scenario.world.resources == {}


def marked(**fields):
    return {"metadata": {"rolemapper": {"owner": "other", "namespace": "n", "name": "m", **fields}}}


@pytest.mark.parametrize(
    ("other", "stays"),
    [
        ({"rules": users("ana", "ben")}, True),
        ({"rules": IN_REALM}, True),
        ({"rules": {"any": [SRE, {"field": {"username": "/a.a/"}}]}}, True),
        ({"rules": {"all": [IN_REALM, {"except": {"field": {"username": "b*"}}}]}}, True),
        ({"rules": {"all": [IN_REALM, {"except": SRE}]}}, False),
        ({"rules": SRE}, False),
        ({"rules": users("ana", realm="ldap1")}, False),
        ({"rules": IN_REALM, "enabled": False}, False),
        ({"rules": IN_REALM, "roles": ["viewer"]}, False),
        ({"rules": IN_REALM, **marked(expiresAt="2999-01-01T00:00:00Z")}, False),
        ({"rules": IN_REALM, **marked(expiresAt="2999-01-01T00:00:00Z", endApiKeys=True)}, True),
    ],
)
def test_a_key_stays_if_another_mapping_certainly_gives_its_role(scenario, other, stays):
    scenario.world.mappings["other"] = {"enabled": True, "roles": ["admin"], **other}
    scenario.operator.sweep()
    scenario.apply("m", WITH_KEYS)
    scenario.world.new_key("ana", "admin")
    scenario.delete("m")
    scenario.after(2)
    assert bool(scenario.world.keys) == stays
    assert scenario.world.resources == {}


def test_a_mapping_that_was_deleted_since_the_last_sweep_saves_no_key(scenario):
    scenario.world.mappings["other"] = {"enabled": True, "roles": ["admin"], "rules": IN_REALM}
    scenario.operator.sweep()
    scenario.apply("m", WITH_KEYS)
    scenario.world.new_key("ana", "admin")
    del scenario.world.mappings["other"]
    scenario.delete("m")
    assert scenario.world.keys == []


def test_the_keys_of_a_native_user_stay_since_no_mapping_gave_it_a_role(scenario):
    scenario.apply("m", WITH_KEYS)
    key = scenario.world.new_key("ana", "admin", realm_type="native")
    scenario.delete("m")
    scenario.after(2)
    assert scenario.world.keys == [key]
    assert scenario.world.resources == {}


def test_keys_that_cannot_be_found_by_a_template_are_reported(scenario):
    scenario.apply("m", {"rules": users("ana"), "roleTemplates": [{"template": {"source": "admin"}}]}, roles=())
    scenario.apply("m", WITH_KEYS, ["viewer"])
    assert "came from templates" in scenario.events("ApiKeysKept")[0]


@pytest.mark.parametrize(
    ("header", "key_id"),
    [("ApiKey aWQ6a2V5MQ==", "id"), ("ApiKey aWQ6a2V5MQ", "id"), ("Basic aWQ6aw==", None), (None, None)],
)
def test_the_operator_knows_the_id_of_its_own_key(header, key_id):
    assert Endpoint(("https://127.0.0.1",), header).api_key_id == key_id
