import json
import threading

import pytest

from tests.lab.processes import eventually
from tests.lab.proxy import GENUINE
from tests.lab.resources import Handle

TEAMS = {"namespaces": ["team-*"], "roles": ["{namespace}_*"], "names": ["{namespace}.*", "shared*"]}


class Team:
    def __init__(self, scene):
        self.scene, self.name = scene, scene.namespace()
        self.role, self.own = f"{self.name}_reader", f"{self.name}.readers"

    def mapping(self, resource="readers", **spec):
        defaults = {"name": self.own, "connectionRef": {"name": "logs", "namespace": self.scene.home}}
        return self.scene.mapping(
            resource, self.name, **defaults | ({} if "roleTemplates" in spec else {"roles": [self.role]}) | spec
        )


@pytest.fixture
def team(scene):
    return Team(scene)


def test_a_tenant_gets_what_is_allowed_and_no_more(scene, team):
    scene.operator()
    logs = scene.connection()
    team.mapping().becomes("TenantDenied", f"Namespace {team.name} may not use connection {logs.key}")
    logs.edit(tenants=[TEAMS, {"namespaces": [team.name], "roles": ["viewer"]}])
    team.mapping().becomes("Created")
    other = Team(scene)
    attempts = {
        "superuser": ({"roles": [team.role, "superuser"]}, "spec.roles"),
        "suffix": ({"roles": [f"x{team.role}"]}, "spec.roles"),
        "two-entries": ({"roles": [team.role, "viewer"]}, "spec.roles"),
        "their-role": ({"roles": [other.role]}, "spec.roles"),
        "their-name": ({"name": other.own}, "spec.roles"),
        "glob-role": ({"roles": ["*"]}, "as a pattern"),
        "glob-name": ({"name": "team-*.x"}, "spec.roles"),
        "placeholder": ({"roles": ["{namespace}_x"]}, "spec.roles"),
        "template": ({"roleTemplates": [{"template": {"source": "superuser"}}]}, "spec.roleTemplates"),
    }
    for name, (spec, words) in attempts.items():
        team.mapping(name, **{"name": f"{team.name}.{name}"} | spec).becomes("TenantDenied", words)
    other.mapping(name=team.own).becomes("TenantDenied", "spec.name")
    team.mapping(roles=["superuser"]).becomes("TenantDenied", "still active")
    assert scene.roles() == {team.role}


def test_a_tenant_cannot_take_or_delete_what_is_not_its_own(scene, team, elasticsearch):
    scene.by_hand("shared")
    scene.by_hand("admins")
    operator, logs, other = scene.operator(), scene.connection(tenants=[TEAMS]), Team(scene)
    other.mapping(name="shared-theirs").is_ready()
    stored, writes = elasticsearch.mappings(), elasticsearch.writes()
    marker = {"owner": "default", "namespace": team.name, "name": "marker", "connection": logs.key}
    team.mapping("marker", name="shared", metadata={"rolemapper": marker}).becomes("Invalid")
    team.mapping("theirs", name="shared-theirs", adopt=True).becomes("Conflict")
    adopter = team.mapping("adopter", name="shared", adopt=True)
    adopter.becomes("Conflict", "allowAdopt")

    operator.kill()
    logs_address = logs.status["addressHash"]
    places = [{"connection": logs.key, "name": name} for name in ("shared", "shared-theirs", "admins", "absent")]
    forgers = [team.mapping(name, name="shared") for name in ("stays", "goes")]
    for forger in forgers:
        forger.forge_status(targets=[place | {"owned": True, "addressHash": logs_address} for place in places])
        forger.edit_metadata(
            annotations={"rolemapper.dev/targets": json.dumps(places)}, finalizers=["rolemapper.dev/cleanup"]
        )
    forgers[1].delete()
    operator.start()
    forgers[0].becomes("Conflict")
    forgers[1].goes()
    forgers[0].delete().goes()
    assert elasticsearch.mappings() == stored
    assert elasticsearch.writes() == writes
    assert scene.roles() == {"by-hand", other.role}

    logs.edit(tenants=[TEAMS | {"allowAdopt": True}])
    adopter.becomes("Updated")
    assert scene.roles() == {"by-hand", other.role, team.role}


def test_losing_a_permission_revokes_whatever_the_tenant_has_done_to_its_resource(scene, team):
    operator, logs = scene.operator(), scene.connection(tenants=[TEAMS])
    names = ("plain", "suspended", "invalid", "retained", "stripped")
    handles = {name: team.mapping(name, name=f"shared-{name}", roles=[f"{team.name}_{name}"]) for name in names}
    for handle in (*handles.values(), scene.mapping("own", connectionRef={"name": "logs"})):
        handle.is_ready()
    handles["suspended"].edit(suspend=True).is_ready()
    handles["invalid"].edit(name="a,b").becomes("Invalid", "still active")
    handles["retained"].edit(deletionPolicy="Retain").delete().goes()
    operator.kill()
    handles["stripped"].force_delete()
    not_ours = {"owner": "staging", "namespace": team.name, "name": "x", "connection": logs.key}
    scene.by_hand("foreign", metadata={"rolemapper": not_ours})
    operator.start()
    everything = scene.roles()
    assert len(everything) == 7

    logs.edit(urls=["ftp://typo"], tenants=[]).becomes("Invalid")
    handles["plain"].becomes("ConnectionNotReady", "still active")
    logs.edit(urls=[scene.elasticsearch.url], tenants=None).becomes("Connected")
    handles["plain"].becomes("TenantDenied", "still active")
    assert scene.roles() == everything

    logs.edit(tenants=[]).becomes("Connected")
    assert scene.roles() == {"viewer", "by-hand"}
    eventually(lambda: "active" not in handles["plain"].becomes("TenantDenied") + handles["invalid"].becomes("Invalid"))
    handles["plain"].event("Revoked")
    assert operator.metric("revocations_total") == 5


def test_a_connection_that_vanishes_revokes_nothing(scene, team):
    scene.operator(sweep=0.3)
    logs, readers = scene.connection(tenants=[TEAMS]), team.mapping()
    readers.is_ready()
    logs.delete().becomes("Connected", f"waits for {readers.key}")
    logs.force_delete()
    readers.becomes("ConnectionNotReady", "still active")
    assert scene.roles() == {team.role}
    readers.delete().becomes("CleanupBlocked", "Retain")
    scene.connection()
    readers.goes()
    assert scene.roles() == set()


def test_a_stranger_cannot_hold_a_connection_by_naming_it(scene, team):
    scene.operator()
    logs = scene.connection()
    team.mapping().becomes("TenantDenied")
    logs.delete().goes()
    assert Handle(scene.kubernetes, team.name, "readers").becomes("ConnectionNotReady")


def test_a_stranger_s_annotation_costs_no_call_and_tells_it_no_url(scene, team):
    proxy = scene.proxy()
    operator, logs, stranger = scene.operator(), scene.connection(url=proxy.url), team.mapping()
    logs.becomes("Connected")
    stranger.becomes("TenantDenied")

    def forge():
        places = json.dumps([{"connection": logs.key, "name": f"forged-{number}"} for number in range(50)])
        stranger.edit_metadata(annotations={"rolemapper.dev/targets": places})

    calls = len(proxy.calls)
    forge()
    eventually(lambda: "forged" not in json.dumps(stranger.get()["metadata"].get("annotations")))
    assert len(proxy.calls) == calls
    proxy.stop()
    operator.restart()
    forge()
    eventually(lambda: "CleanupBlocked" in json.dumps(stranger.status))
    assert proxy.url not in json.dumps(stranger.status)


def test_a_stranger_is_denied_and_told_no_more_while_a_selected_cluster_hangs(scene, team):
    proxy, selector = scene.proxy(), {"namespace": scene.home}
    scene.operator()
    for name, url in (("hanging", proxy.url), ("healthy", None)):
        scene.connection(name, url).becomes("Connected")
    proxy.fault = lambda call: call.hang()
    scene.mapping(connectionSelector=selector).becomes("Unreachable", "has not responded yet")
    stranger = scene.mapping("stranger", team.name, connectionSelector=selector)
    stranger.becomes("TenantDenied")
    assert {target["reason"] for target in stranger.status["targets"]} == {"TenantDenied"}


def test_a_revocation_that_fails_shields_no_other_and_is_tried_again(scene, team):
    proxy, odd = scene.proxy(), json.dumps({"error": {"type": "odd"}}).encode()
    scene.operator()
    logs = scene.connection(url=proxy.url, tenants=[TEAMS])
    for name in "abcd":
        team.mapping(name, name=f"shared-{name}", roles=[f"{team.name}_{name}"]).is_ready()
    proxy.fault = lambda call: call.answer(500, odd, GENUINE) if "/shared-a?" in call.path else call.forward()
    logs.edit(tenants=[]).becomes("Connected")
    assert 'forbid ["shared-a"], which cannot be removed yet' in logs.status["warnings"][0]
    assert scene.roles() == {f"{team.name}_a"}
    proxy.fault = None
    eventually(lambda: scene.roles() == set() and "warnings" not in logs.status)


def test_a_grant_is_not_written_if_the_tenants_forbid_it_while_its_finalizer_is_added(scene):
    api, team, go_on = scene.proxy(scene.kubernetes.url), scene.namespace(), threading.Event()
    operator = scene.operator(KUBECONFIG=scene.kubeconfig(api.url))
    logs = scene.connection(tenants=[{"namespaces": [team], "roles": ["*"]}])
    logs.is_ready()

    def is_patch(call):
        return call.method == "PATCH" and "/rolemappings/" in call.path

    api.fault = lambda call: (is_patch(call) and go_on.wait(30), call.forward())
    admins = scene.mapping("admins", team, roles=["superuser"], connectionRef={"name": "logs", "namespace": scene.home})
    eventually(lambda: any(map(is_patch, api.calls)))
    logs.edit(tenants=[]).is_ready()
    go_on.set()
    admins.becomes("TenantDenied")
    assert operator.audit() == []


def test_a_connection_stays_until_what_its_tenants_forbid_has_been_removed(scene, team):
    proxy = scene.proxy()
    operator, logs = scene.operator(), scene.connection(url=proxy.url, tenants=[TEAMS])
    retained = team.mapping(deletionPolicy="Retain")
    retained.is_ready()
    retained.delete().goes()
    proxy.fault = lambda call: call.answer(500) if call.method == "DELETE" else call.forward()
    logs.edit(tenants=[]).delete().becomes(["Connected", "Unreachable"], "has yet to remove")
    assert operator.metric("pending_removals", connection=logs.key) == 1
    proxy.fault = None
    logs.goes()
    assert scene.roles() == set()
