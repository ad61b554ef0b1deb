"""By default no second sweep comes, so only the clock can end a grant."""

import json
import time
from datetime import datetime

import pytest
import yaml

from rolemapper.workqueue.jobs import WORKERS_PER_PARTITION
from tests.command import rolemapper
from tests.lab.faults import mute_watches
from tests.lab.processes import eventually
from tests.lab.resources import has_passed, in_seconds, manifest
from tests.lab.scene import ROOT
from tests.specs import SRE, spec

PAST, FAR = "2020-01-01T01:00:00+01:00", "2999-01-01T00:00:00Z"


def marked(scene, name, expires_at, **marker):
    marker = {"owner": "default", "namespace": scene.home, "name": name, "connection": "default"} | marker
    scene.by_hand(name, ["viewer"], metadata={"rolemapper": marker | {"expiresAt": expires_at}})


def time_of_day(call):
    return call.time + time.time() - time.monotonic()


def changes(operator):
    return [(line["action"], line["mapping"], line["cause"]) for line in operator.audit()]


def test_a_grant_ends_at_its_time_shows_it_and_can_be_renewed(scene, kubectl, elasticsearch):
    proxy = scene.proxy()
    operator, readers = scene.operator(proxy.url), scene.mapping(expiresAt=FAR, refresh=False)
    assert readers.becomes("Created") == f'Mapping "readers" is active until {FAR}.'
    assert FAR in kubectl("get", "esrm", "-o", "wide").stdout.split()
    assert "EXPIRES" not in kubectl("get", "esrm").stdout
    assert "endSessions" not in readers.get()["spec"]
    end = in_seconds(1.5)
    readers.edit(expiresAt=end).becomes("Expired", end)
    assert scene.roles() == set()
    [delete] = [call for call in proxy.calls if call.method == "DELETE"]
    assert delete.path.endswith("?refresh=true")
    assert time_of_day(delete) >= datetime.fromisoformat(end).timestamp()
    assert readers.event("Expired", "the grant has expired")["type"] == "Normal"
    assert changes(operator)[-1] == ("delete", "readers", "expired")
    eventually(lambda: operator.metric("overdue_grants") == 0)

    before, writes = readers.get(), elasticsearch.writes()
    proxy.stop()
    operator.restart()
    eventually(lambda: operator.metric("reconciles_total"))
    assert readers.get() == before
    proxy.start()
    readers.apply(spec(expiresAt=end, refresh=False)).becomes("Expired")
    readers.edit(expiresAt=FAR, refresh=True).becomes("Created")
    assert scene.roles() == {"viewer"}
    assert elasticsearch.writes() == writes + 1
    readers.edit(expiresAt=None).becomes("Updated")
    assert "expiresAt" not in elasticsearch.mappings()["readers"]["metadata"]["rolemapper"]


def test_it_ends_whatever_has_become_of_its_resource(scene, elasticsearch):
    team, proxy = scene.namespace(), scene.proxy()
    operator = scene.operator(proxy.url, ROLEMAPPER_TENANTS=json.dumps([{"namespaces": [team], "roles": ["viewer"]}]))
    later = {"expiresAt": FAR}
    hindrances = {
        "suspended": ({"suspend": True}, "Expired"),
        "invalid": ({"name": "a,b"}, "Expired"),
        "suspended-and-extended": ({"suspend": True} | later, "Suspended"),
        "invalid-and-extended": ({"name": "a,b"} | later, "Invalid"),
        "unreadable-time": ({"expiresAt": "2999-02-30T00:00:00Z"}, "Invalid"),
        "rejected-and-extended": ({"rules": {"field": {"username": "/(/"}}} | later, "Rejected"),
        "denied-and-extended": ({"roles": ["superuser"]} | later, "TenantDenied"),
        "retained": ({"deletionPolicy": "Retain"}, None),
    }
    end = in_seconds(6)
    handles = {name: scene.mapping(name, team, expiresAt=end) for name in hindrances}
    for handle in handles.values():
        handle.becomes("Created")
    for name, (edit, _) in hindrances.items():
        handles[name].edit(**edit)
    handles.pop("retained").delete().goes()
    eventually(lambda: elasticsearch.mappings() == {})
    deletes = [call for call in proxy.calls if call.method == "DELETE"]
    assert min(map(time_of_day, deletes)) >= datetime.fromisoformat(end).timestamp(), "a grant ended early"
    for name, handle in handles.items():
        eventually(lambda handle=handle, name=name: "still active" not in handle.becomes(hindrances[name][1]))
    assert {cause for action, _, cause in changes(operator) if action == "delete"} == {"expired"}


def test_a_time_that_was_never_written_ends_a_suspended_or_a_retained_grant(scene, elasticsearch):
    operator = scene.operator()
    paused, kept = scene.mapping("paused"), scene.mapping("kept", metadata={"note": "x" * 5000})
    paused.is_ready()
    kept.is_ready()
    operator.kill()
    kept.edit(expiresAt=FAR, deletionPolicy="Retain").delete()
    before = elasticsearch.mappings()["kept"]
    operator.start()
    kept.goes()
    before["metadata"]["rolemapper"]["expiresAt"] = FAR
    assert elasticsearch.mappings()["kept"] == before
    paused.edit(suspend=True, expiresAt=in_seconds(0.5)).becomes("Expired")
    assert list(elasticsearch.mappings()) == ["kept"]


def test_after_downtime_it_comes_first_unless_it_was_extended(scene, elasticsearch):
    operator, end = scene.operator(), in_seconds(3)
    over, extended = scene.mapping("over", expiresAt=end), scene.mapping("extended", expiresAt=end)
    over.becomes("Created")
    extended.becomes("Created")
    operator.kill()
    for index in range(60):
        scene.mapping(f"backlog-{index}")
    extended.edit(expiresAt=FAR)
    eventually(lambda: has_passed(end))

    variables = scene.connection_variables()
    user = ("--username", "ana", "--realm", "saml1", "--group", "sre")
    live = rolemapper("explain", *user, **variables)
    assert live.out.startswith("Roles: viewer")
    assert f"over: gives viewer, overdue since {end}" in live.out
    assert {way["overdue"] for way in rolemapper("who", "-o", "json", **variables).json["roles"][0]["ways"]} == {True}
    assert rolemapper("export", "-o", "json", **variables).json["items"][0]["spec"]["expiresAt"] == end
    files = json.dumps(manifest("over", spec(expiresAt=end))) + json.dumps(manifest("extended", spec(expiresAt=FAR)))
    options = ("plan", "-f", "-", "-n", scene.home, "--deny-gain", "viewer", "-o", "json")
    plan = rolemapper(*options, input=files, **variables)
    assert plan.status == 1
    assert plan.json["summary"] == {"update": 1, "delete": 1}
    assert "is overdue" in str(plan.json["notes"])

    first = len(changes(operator))
    operator.start()
    over.becomes("Expired")
    extended.becomes("Updated")
    assert changes(operator)[first] == ("delete", "over", "expired")
    assert [change for change in changes(operator)[first:] if change[1] == "extended"] == [
        ("write", "extended", "edited")
    ]


def test_an_extension_counts_though_the_watch_missed_it_and_one_that_cannot_be_read_does_not(scene, elasticsearch):
    api, end = scene.proxy(scene.kubernetes.url), in_seconds(5)
    operator = scene.operator(KUBECONFIG=scene.kubeconfig(api.url))
    handles = [scene.mapping(name, expiresAt=end) for name in ("missed", "unread")]
    for handle in handles:
        handle.becomes("Created")
    api.fault = lambda call: call.answer(500) if "/unread" in call.path else mute_watches(call)
    api.cut()
    for handle in handles:
        handle.edit(expiresAt=FAR)
    eventually(lambda: list(elasticsearch.mappings()) == ["missed"])
    handles[0].becomes("Updated")
    assert [name for action, name, _ in changes(operator) if action == "delete"] == ["unread"]


def test_grants_that_end_together_do_not_wait_for_each_others_statuses(scene, elasticsearch):
    api, end = scene.proxy(scene.kubernetes.url), in_seconds(6)
    scene.operator(KUBECONFIG=scene.kubeconfig(api.url))
    handles = [scene.mapping(f"grant-{index}", expiresAt=end) for index in range(WORKERS_PER_PARTITION + 4)]
    for handle in handles:
        handle.becomes("Created")
    api.fault = lambda call: call.hang() if call.method == "PATCH" else call.forward()
    earlier, writes = len(api.calls), elasticsearch.writes()
    eventually(lambda: not elasticsearch.mappings())
    assert sum(call.method == "PATCH" for call in api.calls[earlier:]) <= WORKERS_PER_PARTITION

    api.fault = None
    for handle in handles:
        handle.becomes("Expired")
    assert elasticsearch.writes() - writes == len(handles)


def test_a_copy_from_a_snapshot_ends_again_and_only_our_own_markers_count(scene, elasticsearch):
    operator, readers = scene.operator(sweep=0.3, ROLEMAPPER_NAMESPACES=scene.home), scene.mapping(expiresAt=PAST)
    readers.becomes("Expired")
    assert operator.audit() == []
    assert "finalizers" not in readers.get()["metadata"]
    others = {"owner": {"owner": "other"}, "unwatched": {"namespace": "elsewhere"}, "route": {"connection": "a/b"}}
    for name, marker in others.items():
        marked(scene, name, PAST, **marker)
    marked(scene, "garbled", "yesterday")
    marked(scene, "gone", PAST)
    marked(scene, "readers", FAR)
    eventually(lambda: elasticsearch.mappings().keys() == {*others, "garbled"})
    readers.becomes("Expired")

    scene.by_hand("readers")
    readers.becomes("Expired", "still grants its roles")
    permanent = scene.mapping("permanent")
    permanent.is_ready()
    for tampered in ("yesterday", PAST):
        marked(scene, "permanent", tampered)
        eventually(lambda: "expiresAt" not in elasticsearch.mappings()["permanent"]["metadata"]["rolemapper"])
    assert ("delete", "permanent", "expired") not in changes(operator)
    readers.delete().goes()
    assert elasticsearch.mappings()["readers"]["roles"] == ["by-hand"]


def test_an_expired_resource_frees_its_name_and_inherits_none(scene):
    scene.operator()
    first = scene.mapping("first", name="shared", expiresAt=FAR)
    first.is_ready()
    second = scene.mapping("second", name="shared", roles=["editor"])
    second.becomes("Conflict")
    first.edit(expiresAt=PAST).becomes("Expired")
    second.is_ready()
    second.delete().goes()
    assert scene.roles() == set()


@pytest.mark.parametrize("deleted", [False, True])
def test_one_that_cannot_be_removed_says_so_and_retain_does_not_give_it_up(scene, second, deleted):
    proxy = scene.proxy(second.url)
    scene.connection("east")
    scene.connection("west", proxy.url)
    operator, readers = scene.operator(), scene.mapping(expiresAt=FAR, connectionSelector={}, deletionPolicy="Retain")
    readers.becomes("Created", "on 2 connections")
    proxy.stop()
    readers.edit(expiresAt=PAST).becomes("CleanupBlocked", "may still be active")
    if deleted:
        readers.delete().becomes("CleanupBlocked", "To give up")
    assert scene.roles() == set()
    assert scene.roles(second) == {"viewer"}
    eventually(lambda: operator.metric("overdue_grants") == 1)
    proxy.start()
    assert readers.goes() if deleted else readers.becomes("Expired")
    assert scene.roles(second) == set()
    eventually(lambda: operator.metric("overdue_grants") == 0)


def test_retain_gives_up_no_old_name_that_the_time_has_not_reached(scene, elasticsearch):
    proxy = scene.proxy()
    scene.operator(proxy.url)
    readers = scene.mapping(deletionPolicy="Retain")
    readers.is_ready()
    proxy.fault = lambda call: call.answer(500) if call.method == "DELETE" else call.forward()
    readers.edit(name="renamed", expiresAt=FAR).becomes("CleanupBlocked", "remove spec.expiresAt")
    proxy.fault = None
    readers.is_ready()
    assert list(elasticsearch.mappings()) == ["renamed"]


def test_plan_knows_that_a_suspended_grant_ends_and_that_a_foreign_one_may_not(scene):
    marked(scene, "readers", None)
    marked(scene, "foreign", FAR, owner="other")
    scene.elasticsearch.put("foreign", scene.elasticsearch.mappings()["foreign"] | {"roles": ["editor"]})
    variables, text = scene.connection_variables(), json.dumps(manifest("readers", spec(suspend=True, expiresAt=FAR)))
    plan = rolemapper("plan", "-f", "-", "-n", scene.home, "-o", "json", input=text, **variables).json
    assert [(role["role"], bool(role["loses"])) for role in plan["access"]] == [("viewer", True)]
    later = rolemapper("who", "editor", "--at", "3000-01-01T00:00:00Z", **variables)
    assert f"foreign, overdue since {FAR}" in later.out


def test_a_retained_grant_that_cannot_be_removed_is_counted_logged_and_retried(scene, elasticsearch):
    proxy = scene.proxy()
    proxy.fault = lambda call: call.answer(500) if call.writes_mapping else call.forward()
    marked(scene, "gone", PAST)
    operator = scene.operator(proxy.url)
    eventually(lambda: operator.metric("overdue_grants") == 1 and "cannot be ended yet" in operator.log)
    proxy.fault = None
    eventually(lambda: elasticsearch.mappings() == {})


def test_an_older_crd_refuses_the_manifest_of_grant(scene):
    """A copy under another group stands in for it, since the lab's own is in use."""
    crd = yaml.safe_load((ROOT / "crds/rolemappings.yaml").read_text())
    fields = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]["properties"]
    del fields["expiresAt"], fields["endSessions"]
    crd["spec"]["names"] = {"kind": "RoleMapping", "plural": "rolemappings"}
    crd["metadata"]["name"] = "rolemappings.zz.older.test"
    crd["spec"]["group"] = "zz.older.test"
    kubernetes = scene.kubernetes
    kubernetes.install_crds(json.dumps(crd))
    try:
        options = ("--group", "sre", "--realm", "saml1", "--for", "1h", "--reason", "test", "-n", scene.home)
        text = rolemapper("grant", "viewer", *options, "--name", "grant").out.replace("rolemapper.dev", "zz.older.test")
        permanent = manifest("grant", {"roles": ["viewer"], "rules": SRE}) | {"apiVersion": "zz.older.test/v1"}
        for exists in (False, True):
            done = kubernetes.kubectl("apply", "-f", "-", input=text, check=False)
            assert done.returncode == 1, exists
            assert 'unknown field "spec.expiresAt"' in done.stderr, exists
            kubernetes.kubectl("-n", scene.home, "apply", "-f", "-", input=json.dumps(permanent))
    finally:
        kubernetes.kubectl("delete", "crd", crd["metadata"]["name"])
