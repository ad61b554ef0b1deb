"""The watch is only a hint: whatever it does, an edit or a delete is carried out."""

import json

import pytest

from tests.lab import faults
from tests.lab.certificates import Certificates
from tests.lab.operator import FAST_RETRIES
from tests.lab.processes import eventually
from tests.lab.scene import RBAC

DEAF_WATCHES = {
    "muted": faults.mute_watches,
    "ending in errors": faults.fail_watches,
    "forbidden": lambda call: call.answer(403, b'{"message": "no"}') if call.is_watch else call.forward(),
    "not found": lambda call: call.answer(404) if call.is_watch else call.forward(),
    "garbled": lambda call: call.answer(200, b"<html>\n") if call.is_watch else call.forward(),
}


def watches(api, since=0):
    return sum(call.is_watch and "/rolemappings" in call.path for call in api.calls[since:])


def behind_a_proxy(scene, sweep):
    api = scene.proxy(scene.kubernetes.url)
    operator = scene.operator(sweep=sweep, timings=FAST_RETRIES, KUBECONFIG=scene.kubeconfig(api.url))
    eventually(lambda: watches(api))
    return api, operator


@pytest.mark.parametrize("fault", DEAF_WATCHES)
def test_a_narrowing_edit_and_a_delete_are_carried_out_with_no_watch(scene, fault):
    api, operator = behind_a_proxy(scene, sweep=0.3)
    narrowed, deleted = scene.mapping("narrowed", roles=["viewer", "editor"]), scene.mapping("deleted", roles=["admin"])
    for handle in (narrowed, deleted):
        handle.is_ready()
    api.fault = DEAF_WATCHES[fault]
    api.cut()
    narrowed.edit(roles=["viewer"])
    deleted.delete().goes()
    narrowed.becomes("Updated")
    assert scene.roles() == {"viewer"}
    eventually(lambda: operator.metric("watch_restarts_total") and "Restarting a watch" in operator.log)
    assert operator.get("/healthz").ok


def test_narrowing_the_tenants_revokes_with_no_watch(scene):
    api, _ = behind_a_proxy(scene, sweep=0.3)
    team = scene.namespace()
    logs = scene.connection(tenants=[{"namespaces": [team], "roles": ["*"]}])
    scene.mapping(namespace=team, connectionRef={"name": "logs", "namespace": scene.home}).is_ready()
    api.fault = faults.mute_watches
    api.cut()
    logs.edit(tenants=[])
    eventually(lambda: scene.roles() == set())


def test_it_starts_with_no_watch_and_catches_up_on_many_changes_by_one_listing(scene):
    api = scene.proxy(scene.kubernetes.url)
    api.fault = faults.mute_watches
    operator = scene.operator(sweep=0.3, KUBECONFIG=scene.kubeconfig(api.url))
    api.stop()
    for index in range(120):
        scene.mapping(f"m{index}", name="a,b")
    api.start()
    eventually(lambda: operator.metric("resources", reason="Invalid") == 120)
    assert not [call for call in api.calls if call.method == "GET" and "/rolemappings/m" in call.path]


def test_the_watch_comes_back_after_error_upon_error(scene):
    api, operator = behind_a_proxy(scene, sweep=3600)
    readers = scene.mapping()
    readers.is_ready()
    api.fault, first = faults.fail_watches, len(api.calls)
    api.cut()
    eventually(lambda: watches(api, first) >= 6, 90)
    api.fault, first = None, len(api.calls)
    eventually(lambda: watches(api, first))

    def only_the_watch_can_tell(call):
        is_listing = call.path.partition("?")[0].endswith("/rolemappings") and not call.is_watch
        return call.answer(503) if is_listing else call.forward()

    api.fault = only_the_watch_can_tell
    readers.delete().goes()
    assert scene.roles() == set()
    assert operator.get("/healthz").ok


def test_a_rotated_cluster_authority_is_picked_up(scene, tmp_path):
    api = scene.proxy(scene.kubernetes.url)
    kubeconfig = scene.kubeconfig(api.url)

    def trust(authority):
        """Inline, so that only reading the kubeconfig again can bring the new one."""
        options = (f"--kubeconfig={kubeconfig}", f"--certificate-authority={authority}", "--embed-certs")
        scene.kubernetes.kubectl("config", "set-cluster", "lab", *options)

    trust(scene.lab.certificates.ca)
    scene.operator(sweep=0.3, timings=FAST_RETRIES, KUBECONFIG=kubeconfig)
    readers = scene.mapping()
    readers.is_ready()
    rotated = Certificates(tmp_path)
    trust(rotated.ca)
    api.present(rotated.server)
    first = len(api.calls)
    readers.delete().goes()
    assert scene.roles() == set()
    eventually(lambda: watches(api, first))


def test_what_a_restored_etcd_says_is_carried_out(scene):
    kubernetes = scene.kubernetes
    scene.operator(sweep=0.3, timings=FAST_RETRIES)
    readers = scene.mapping()
    readers.is_ready()
    with kubernetes.restored_afterwards():
        eventually(lambda: readers.edit(roles=["superuser"])).becomes("Updated")
        for index in range(50):  # So that the versions go back further than they soon advance.
            readers.edit_metadata(labels={"turn": str(index)})
        assert scene.roles() == {"superuser"}
    eventually(lambda: scene.roles() == {"viewer"})
    readers.delete().goes()
    assert scene.roles() == set()


def test_the_metrics_say_when_the_cache_was_confirmed_and_how_long_a_deletion_has_waited(scene):
    search, api = scene.proxy(), scene.proxy(scene.kubernetes.url)
    operator = scene.operator(search.url, sweep=0.3, KUBECONFIG=scene.kubeconfig(api.url))
    readers, confirmed = scene.mapping(), operator.metric("cache_confirmed_timestamp_seconds")
    readers.is_ready()
    eventually(lambda: operator.metric("cache_confirmed_timestamp_seconds") > confirmed > 0)
    assert operator.metric("deletion_waiting_seconds") == 0
    search.stop()
    readers.delete().becomes("CleanupBlocked")
    eventually(lambda: 0 < operator.metric("deletion_waiting_seconds") < 240)

    api.stop()
    eventually(lambda: not operator.get("/readyz").ok)
    confirmed, waited = (
        operator.metric("cache_confirmed_timestamp_seconds"),
        operator.metric("deletion_waiting_seconds"),
    )
    eventually(lambda: operator.metric("deletion_waiting_seconds") > waited + 1)
    assert operator.metric("cache_confirmed_timestamp_seconds") == confirmed


def test_a_lost_namespace_stops_no_other_and_is_picked_up_when_it_returns(scene, elasticsearch):
    kubernetes, lost = scene.kubernetes, scene.namespace()
    kubernetes.start_controllers()
    kubernetes.json("DELETE", f"{RBAC}/clusterrolebindings/{scene.home}-resources")
    for namespace in (scene.home, lost):
        scene.grant("resources", namespace)

    def tenants(*roles):
        return json.dumps([{"namespaces": [lost], "roles": roles}])

    variables = {"ROLEMAPPER_NAMESPACES": f"{scene.home},{lost}", "ROLEMAPPER_TENANTS": tenants("kept", "banned")}
    operator, readers = scene.operator(sweep=0.3, **variables), scene.mapping()
    theirs = [scene.mapping(role, lost, roles=[role]) for role in ("kept", "banned")]
    for handle in (readers, *theirs):
        handle.is_ready()
    operator.kill()
    for handle in theirs:
        handle.force_delete()
    kubernetes.json("DELETE", f"/api/v1/namespaces/{lost}")
    eventually(lambda: kubernetes.call("GET", f"/api/v1/namespaces/{lost}").status_code == 404, 60)

    operator.start(ROLEMAPPER_TENANTS=tenants("kept"))
    readers.delete().goes()
    scene.await_sweeps(operator)
    assert scene.roles() == {"kept"}
    assert operator.metric("mappings", state="orphaned") == 0
    [said] = [item["message"] for item in operator.records() if f"RoleMappings of namespace {lost}" in item["message"]]
    assert "not accessible" in said
    assert "403" in said
    assert operator.metric("cache_confirmed_timestamp_seconds", scope=lost) == 0
    thief = scene.mapping("thief", name="kept", adopt=True)
    thief.becomes("Conflict", "not accessible")
    thief.delete().goes()  # Once the namespace is back, it would rightly adopt the orphan.
    for route in ({"connectionRef": {"name": "logs", "namespace": lost}}, {"connectionSelector": {"namespace": lost}}):
        scene.mapping("routed", **route).becomes("ConnectionNotReady", "not accessible")

    kubernetes.json("POST", "/api/v1/namespaces", {"metadata": {"name": lost}})
    scene.grant("resources", lost)
    scene.mapping("kept", lost, roles=["kept"]).becomes("Unchanged")
    scene.mapping("routed", connectionSelector={"namespace": lost}).becomes("ConnectionNotReady", "label one")
    theirs[0].delete().goes()
    assert "kept" not in scene.roles()
