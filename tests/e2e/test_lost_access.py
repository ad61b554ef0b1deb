"""Real API keys and real tokens of whole realms end with their roles, and a tenant's grants end within its limit."""

import json

import pytest

from rolemapper.elasticsearch.api_keys import PAGE_SIZE
from tests.command import rolemapper
from tests.e2e.test_sessions import PAST, Sessions, grant
from tests.lab.elasticsearch import TOKENS
from tests.lab.processes import eventually
from tests.lab.resources import Handle, has_passed, in_seconds
from tests.specs import SRE, users

KEYS = "/_security/api_key"
WHOLE_REALM = {"rules": {"all": [{"field": {"realm.name": "saml1"}}, SRE]}, "sessionScope": "Realm"}


@pytest.fixture
def sessions(elasticsearch):
    made = Sessions(elasticsearch)
    elasticsearch.json("PUT", "/_security/role/sso", {"cluster": ["manage_token", "manage_own_api_key"]})
    return made


def kill_after(operator, proxy, is_last, act):
    """Kills the operator once Elasticsearch has carried out a call, and before the operator hears of it."""
    reached = []

    def fault(call):
        if reached:
            return call.hang()
        answer = call.deliver()
        return (reached.append(call), call.hang()) if is_last(call) else call.answer(*answer)

    proxy.fault = fault
    act()
    eventually(lambda: reached)
    operator.kill()
    proxy.fault = None


def lines(operator, action):
    return [line for line in operator.audit() if line["action"] == action]


def test_exactly_the_keys_that_hold_a_lost_role_end_although_the_operator_is_killed(scene, sessions):
    server, proxy = scene.elasticsearch, scene.proxy()
    kept = {"earlier": server.new_api_key("kim")}
    server.put("by-hand", {"enabled": True, "roles": ["superuser"], "rules": users("kim", realm="ldap1")})
    server.put("readers", {"enabled": True, "roles": ["viewer"], "rules": users("kim")})
    kept |= {"still granted": server.new_api_key("kim"), "other realm": server.new_api_key("kim", "ldap1")}
    operator = scene.operator(proxy.url)
    admins = grant(scene, "kim", "lee", resource="admins", roles=["superuser", "viewer"], endApiKeys=True)
    admins.is_ready()
    sessions.open("kim", "lee")
    kept["other user"], lost = server.new_api_key("lee"), server.new_api_key("kim", key={"name": "backdoor"})
    for _ in range(PAGE_SIZE):
        last = server.call_as("POST", f"{KEYS}?refresh=false", "kim", body={"name": "bulk"}).json()

    kill_after(operator, proxy, lambda call: call.writes_mapping, lambda: admins.edit(rules=users("lee")))
    marker = server.mappings()["admins"]["metadata"]["rolemapper"]
    assert marker["apiKeysToEnd"] == [{"roles": ["superuser", "viewer"], "users": [["kim", "saml1"]]}]
    kill_after(operator, proxy, lambda call: call.path == TOKENS, operator.start)
    assert server.accepts_api_key(lost)
    kill_after(operator, proxy, lambda call: (call.method, call.path) == ("DELETE", KEYS), operator.start)
    assert server.accepts_api_key(lost) is False
    assert server.accepts_api_key(last) is True
    operator.start()
    admins.is_ready()
    assert "ToEnd" not in json.dumps(server.mappings())
    active = server.json("GET", f"{KEYS}?username=kim&active_only=true")["api_keys"]
    assert {key["id"] for key in active} == {key["id"] for name, key in kept.items() if name != "other user"}
    assert all(map(server.accepts_api_key, kept.values()))
    assert sessions.ended() == {"kim"}
    assert last["id"] in [key["id"] for line in lines(operator, "end-api-keys") for key in line["api_keys"]]
    admins.event("ApiKeysEnded", "kim in saml1")


def test_a_burst_logs_a_realm_out_once_although_the_operator_is_killed(scene, sessions):
    server, proxy = scene.elasticsearch, scene.proxy()
    operator = scene.operator(proxy.url)
    teams = [grant(scene, resource=f"team{index}", roles=[f"team{index}"], **WHOLE_REALM) for index in range(6)]
    for team in teams:
        team.is_ready()
    sessions.open("ana", "ben", ("ana", "ldap1"))
    teams[0].edit(roles=["team0", "viewer"]).is_ready()
    assert sessions.ended() == set()

    kill_after(operator, proxy, lambda call: call.writes_mapping, teams[0].delete)
    teams[0].force_delete()  # Now only its marker knows of the realm.
    for team in teams[1:4]:
        team.delete()
    teams[4].edit(expiresAt=PAST)
    teams[5].edit(roles=["viewer"])
    sessions.open("cy")
    operator.start()
    eventually(lambda: server.mappings().keys() == {"sso", "team5"} and "ToEnd" not in json.dumps(server.mappings()))
    assert sessions.ended() == {"ana", "ben", "cy"}
    [line] = lines(operator, "end-sessions")
    assert line["realm"] == "saml1"
    assert line["mapping_count"] == 6
    assert [json.loads(call.body) for call in proxy.calls if call.path == TOKENS] == [{"realm_name": "saml1"}] * 2
    teams[5].event("SessionsEnded", "everyone in realm")


def test_the_operator_keeps_its_own_key_and_its_own_token(scene, sessions):
    server = scene.elasticsearch
    server.put("setup", {"enabled": True, "roles": ["superuser"], "rules": users("robot")})
    own, other = server.new_api_key("robot"), server.new_api_key("robot")
    sessions.open("robot", "ana")
    server.delete("setup")
    scene.operator()
    scene.secret("key", key=own["encoded"])
    scene.secret("token", token=sessions.tokens["robot"])
    by_key = {"apiKeySecretRef": {"name": "key", "key": "key"}}
    connection = scene.connection(auth={"tokenSecretRef": {"name": "token", "key": "token"}})
    route = {"connectionRef": {"name": "logs"}}

    team = grant(scene, resource="team", **WHOLE_REALM, **route)
    team.is_ready()
    team.delete().becomes("CleanupBlocked", "The operator itself logs in with an access token")
    assert sessions.ended() == set()

    scene.connection("by-key", auth=by_key)
    robot = grant(scene, "robot", roles=["superuser"], endApiKeys=True, connectionRef={"name": "by-key"})
    robot.is_ready()
    robot.edit(expiresAt=PAST).becomes("Expired")
    assert server.accepts_api_key(own) is True
    assert server.accepts_api_key(other) is False
    assert sessions.ended() == set()
    assert robot.event("ApiKeysKept", "the operator itself")["type"] == "Warning"
    assert robot.event("SessionsKept", "the operator itself")["type"] == "Warning"

    connection.edit(auth=by_key | {"tokenSecretRef": None})
    team.goes()
    assert sessions.ended() == {"robot", "ana"}
    assert server.accepts_api_key(own) is True


def test_a_tenant_grants_superuser_for_a_limited_time_and_no_longer(scene, sessions, kubectl):
    server, team = scene.elasticsearch, scene.namespace()
    operator = scene.operator()
    entry = {"namespaces": [team], "roles": ["superuser"], "maxDuration": "1h", "allowEndSessions": True}
    connection = scene.connection(tenants=[entry])
    options = "--realm", "saml1", "--reason", "INC-42", "--connection", f"{scene.home}/logs", "-n", team
    text = rolemapper("grant", "superuser", "--username", "max", "--for", "30m", "--end-api-keys", *options).out
    name = kubectl("apply", "-n", team, "-o", "name", "-f", "-", input=text).stdout.split("/")[1].strip()
    granted = Handle(scene.kubernetes, team, name)
    granted.becomes("Created", "until")
    key = server.new_api_key("max")
    sessions.open("max")
    granted.edit(expiresAt=None).becomes("TenantDenied", "never expires")

    # This one would be within the limit after a few seconds, and its managedFields claim a later time still.
    route, within_limit = {"connectionRef": {"name": "logs", "namespace": scene.home}}, in_seconds(6)
    early = scene.mapping("early", namespace=team, roles=["superuser"], rules=users("ben"), **route)
    early.edit(expiresAt=in_seconds(3606)).becomes("TenantDenied", "waiting does not change that")
    claimed = [item | {"time": "2999-01-01T00:00:00Z"} for item in early.get()["metadata"]["managedFields"]]
    metadata = {"managedFields": claimed, "labels": {"a": "b"}}  # The API server ignores a change of the times alone.
    kubectl("patch", "-n", team, "esrm", "early", "--type=merge", "-p", json.dumps({"metadata": metadata}))
    assert "2999" in json.dumps(early.get()["metadata"]["managedFields"])
    operator.kill()
    eventually(lambda: has_passed(within_limit))
    operator.start()
    eventually(lambda: (operator.metric("reconciles_total") or 0) >= 2)
    early.becomes("TenantDenied", "at most 1h")
    assert server.login("max") == {"sso", "superuser"}

    connection.edit(tenants=[entry | {"maxDuration": "10m"}])
    eventually(lambda: server.mappings().keys() == {"sso"})
    assert server.accepts_api_key(key) is False
    assert sessions.ended() == {"max"}
    granted.event("Revoked", "no longer allow it")
    assert "early" not in {line["mapping"] for line in operator.audit()}
