"""No other resource, namespace or cluster delays a revocation. The tests check order, and never time."""

import json
import threading
import time
from contextlib import contextmanager

import pytest

from tests.lab.faults import fail_secrets
from tests.lab.processes import eventually
from tests.lab.resources import in_seconds
from tests.lab.webhook import broken_policy_webhook
from tests.specs import COSTLY_TEMPLATES

WORKERS = 16


def tenants(*namespaces):
    return [{"namespaces": namespaces, "roles": ["*"]}]


def await_ready(operator, count):
    eventually(lambda: operator.metric("resources", reason="Created") == count, 90)


@contextmanager
def constantly_annotated(handle, pause):
    """Stands in for another controller."""
    stop = threading.Event()

    def annotate():
        while not stop.wait(pause):
            handle.touch()

    thread = threading.Thread(target=annotate)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_a_resource_whose_metadata_keeps_changing_is_still_disabled_and_deleted(scene, second):
    proxies = [scene.proxy(), scene.proxy(second.url)]
    scene.operator()
    for index, proxy in enumerate(proxies):
        scene.connection(f"c{index}", proxy.url)
    readers = scene.mapping(connectionSelector={})
    readers.becomes("Created", "on 2 connections")
    for proxy in proxies:
        proxy.fault = lambda call: (call.method == "GET" and time.sleep(0.5), call.forward())
    with constantly_annotated(readers, 0.1):
        readers.edit(enabled=False).becomes("Updated", "disabled")
        assert scene.roles() | scene.roles(second) == set()
        readers.delete().goes()
    assert scene.elasticsearch.mappings() | second.mappings() == {}


@pytest.mark.parametrize("hangs", [False, True])
def test_finalizers_that_cannot_be_removed_hold_up_no_revocation_and_no_other_namespace(scene, hangs):
    team = scene.namespace()
    operator = scene.operator(sweep=0.5, ROLEMAPPER_TENANTS=json.dumps(tenants(team)))
    readers = scene.mapping(roles=["viewer", "editor"])
    stuck = [scene.mapping(f"stuck-{index}", team, roles=["stuck"]) for index in range(60)]
    await_ready(operator, 61)
    with broken_policy_webhook(scene, team, hangs=hangs):
        writes = scene.elasticsearch.writes()
        for handle in stuck:
            handle.delete()
        eventually(lambda: "stuck" not in scene.roles())
        if not hangs:  # Every one of them is being retried by then.
            eventually(lambda: operator.metric("reconciles_total", outcome="error") > len(stuck))
        readers.edit(rules={"field": {"groups": "ops"}}).becomes("Updated")
        scene.mapping("new", roles=["new"]).becomes("Created")
        assert scene.roles() == {"new"}
        assert scene.elasticsearch.writes() - writes == len(stuck) + 2, "a retry repeated a delete"
        assert operator.metric("deletion_waiting_seconds") > 0
        assert hangs or stuck[0].event("ReconcileFailed", "failed calling webhook")
    for handle in stuck:
        handle.goes()


def test_costly_specs_are_denied_before_they_are_rendered_and_hold_up_no_delete(scene):
    team, stranger = scene.namespace(), scene.namespace()
    scene.operator(ROLEMAPPER_TENANTS=json.dumps([{"namespaces": [team], "roles": ["viewer"]}]))
    readers = scene.mapping()
    readers.is_ready()
    anchored = {"field": {"username": "/^ana/"}}  # Only a costly check would warn of it.
    costly = [
        scene.mapping(f"slow-{index}", team, rules=anchored, roleTemplates=COSTLY_TEMPLATES["time"])
        for index in range(WORKERS)
    ]
    costly.append(scene.mapping("large", stranger, rules=anchored, roleTemplates=COSTLY_TEMPLATES["memory"]))
    readers.delete().goes()
    for handle in costly:
        assert "warning" not in handle.becomes("TenantDenied")


@pytest.mark.parametrize("change", ["delete", "edit"])
def test_a_slow_cluster_does_not_set_the_pace_for_another(scene, second, change):
    proxy, count = scene.proxy(second.url), 130
    operator = scene.operator()
    scene.connection("healthy").is_ready()
    scene.connection("slow", proxy.url).is_ready()
    handles = [scene.mapping(f"m{index}", connectionSelector={}) for index in range(count)]
    await_ready(operator, count)
    operator.kill()
    for handle in handles:
        handle.delete() if change == "delete" else handle.edit(enabled=False)
    proxy.fault = lambda call: (call.writes_mapping and time.sleep(1.7), call.forward())
    operator.start()

    def active(server):
        return sum(body["enabled"] for body in server.mappings().values())

    eventually(lambda: not active(scene.elasticsearch), 60)
    assert active(second) > 2 * WORKERS
    proxy.fault = None
    eventually(lambda: operator.metric("resources", reason="Updated") == operator.metric("resources"), 60)
    assert not active(second)
    assert sum(call.writes_mapping for call in proxy.calls) == 2 * count


def test_removing_one_tenant_s_many_mappings_holds_up_nobody_else(scene):
    proxy, many, other = scene.proxy(), scene.namespace(), scene.namespace()
    operator, logs = scene.operator(), scene.connection(url=proxy.url, tenants=tenants(many, other))
    route = {"connectionRef": {"name": "logs", "namespace": scene.home}}
    for index in range(2 * WORKERS):
        scene.mapping(f"many-{index}", many, roles=["many"], **route)
    scene.mapping("other", other, roles=["other"], **route)
    readers = scene.mapping(**route)
    await_ready(operator, 2 * WORKERS + 2)
    proxy.fault = lambda call: call.hang() if call.writes_mapping and "/many-" in call.path else call.forward()
    logs.edit(tenants=tenants(other))
    eventually(lambda: any(call.method == "DELETE" for call in proxy.calls))
    logs.edit(tenants=[])
    readers.delete()
    eventually(lambda: scene.roles() == {"many"})
    assert operator.metric("elasticsearch_requests_total", outcome="unreachable") == 0, "it waited for a time-out"
    proxy.fault = None
    eventually(lambda: scene.roles() == set())


@pytest.mark.parametrize("secret", ["unreadable", "deleted"])
def test_without_its_secret_a_connection_keeps_enforcing_and_says_what_is_wrong(scene, secret):
    api, team = scene.proxy(scene.kubernetes.url), scene.namespace()
    operator = scene.operator(sweep=0.3, KUBECONFIG=scene.kubeconfig(api.url))
    logs = scene.connection(tenants=tenants(team))
    route = {"connectionRef": {"name": "logs", "namespace": scene.home}}
    readers = scene.mapping(roles=["viewer", "editor"], **route)
    scene.mapping("tenant", team, roles=["tenant"], **route).is_ready()
    readers.is_ready()
    if secret == "unreadable":
        api.fault = fail_secrets
    else:
        scene.kubernetes.json("DELETE", f"/api/v1/namespaces/{scene.home}/secrets/login")
    marker = {"owner": "default", "namespace": scene.home, "name": "gone", "connection": logs.key}
    logs.edit(tenants=[]).becomes("SecretNotReady", "Secret login")
    scene.by_hand("retained", metadata={"rolemapper": marker | {"expiresAt": in_seconds(0.5)}})
    eventually(lambda: scene.roles() == {"viewer", "editor"})
    assert operator.metric("connection_up", connection=logs.key) == 0

    api.fault = fail_secrets  # That does not make a deleted Secret good for granting again.
    logs.becomes("SecretNotReady", "cannot be read")
    readers.edit(roles=["viewer"]).becomes("Updated" if secret == "unreadable" else "ConnectionNotReady")
    api.fault = None
    scene.login_secret()
    logs.is_ready()
    readers.is_ready()


def test_the_last_credentials_are_not_used_for_a_connection_that_now_names_another_cluster(scene, second):
    api, team = scene.proxy(scene.kubernetes.url), scene.namespace()
    scene.operator(sweep=0.3, KUBECONFIG=scene.kubeconfig(api.url))
    logs = scene.connection(tenants=tenants(team))
    route = {"connectionRef": {"name": "logs", "namespace": scene.home}}
    scene.mapping("tenant", team, roles=["tenant"], **route).is_ready()
    api.fault = fail_secrets
    logs.edit(urls=[second.url], tenants=[]).becomes("SecretNotReady")
    scene.mapping(**route).becomes("ConnectionNotReady")
    assert scene.roles() == {"tenant"}


def test_a_connection_whose_finalizer_cannot_be_restored_is_still_swept(scene):
    team = scene.namespace()
    operator, logs = scene.operator(sweep=0.3), scene.connection(tenants=tenants(team))
    scene.mapping("tenant", team, connectionRef={"name": "logs", "namespace": scene.home}).is_ready()
    operator.kill()
    logs.replace(tenants=[])
    with broken_policy_webhook(scene, scene.home):
        operator.start()
        eventually(lambda: scene.roles() == set())
        logs.becomes("Connected", "[no-finalizer]")
    eventually(lambda: logs.get()["metadata"].get("finalizers"))


def test_drift_is_repaired_while_every_ordinary_worker_of_its_namespace_hangs(scene):
    operator, readers = scene.operator(sweep=0.3), scene.mapping()
    readers.is_ready()
    stored = scene.elasticsearch.mappings()["readers"]
    with broken_policy_webhook(scene, scene.home, hangs=True):
        for index in range(WORKERS + 4):
            scene.mapping(f"stuck-{index}")
        eventually(lambda: operator.metric("queue_depth") >= 4)
        scene.elasticsearch.put("readers", stored | {"roles": ["superuser"]})
        eventually(lambda: scene.roles() == {"viewer"})
        assert operator.metric("resources", reason="Unreachable") == 0, "it waited for a patch to time out"


def test_retain_does_not_give_up_on_a_cluster_that_is_only_slow(scene, second):
    proxy, answer = scene.proxy(second.url), threading.Event()
    scene.operator()
    scene.connection("healthy", labels={"tier": "prod"})
    slow = scene.connection("slow", proxy.url, labels={"tier": "prod"})
    selector = {"connectionSelector": {"matchLabels": {"tier": "prod"}}}
    readers = scene.mapping(deletionPolicy="Retain", **selector)
    readers.becomes("Created", "on 2 connections")
    proxy.fault = lambda call: (answer.wait(30), call.forward())
    slow.edit_metadata(labels={"tier": None})
    readers.becomes("CleanupBlocked", "has not responded yet")
    answer.set()
    assert "warning" not in readers.is_ready()
    assert scene.roles(second) == set()


def test_one_write_that_hangs_does_not_make_another_resource_unreachable(scene, second):
    proxy = scene.proxy(second.url)
    operator = scene.operator()
    scene.connection("healthy").is_ready()
    scene.connection("other", proxy.url).is_ready()
    proxy.fault = lambda call: call.hang() if call.writes_mapping and "/stuck?" in call.path else call.forward()
    scene.mapping("stuck", connectionSelector={}).becomes("Unreachable", "has not responded yet")
    readers = scene.mapping(connectionSelector={})
    readers.becomes("Created")
    assert not [
        line for line in operator.records() if line.get("resource") == readers.key and "Unreachable" in line["message"]
    ]


def test_a_delete_does_not_wait_for_the_patches_of_those_who_want_its_name(scene):
    scene.operator()
    owner = scene.mapping("owner", name="shared")
    owner.is_ready()
    for heir in [scene.mapping(f"heir-{index}", name="shared", roles=["heir"]) for index in range(5)]:
        heir.becomes("Conflict")
    with broken_policy_webhook(scene, scene.home, hangs=True):
        owner.delete()
        eventually(lambda: scene.roles() == set())
    eventually(lambda: scene.roles() == {"heir"})


def test_a_mapping_that_a_firewall_refuses_causes_no_outage(scene):
    proxy = scene.proxy()
    proxy.fault = lambda call: call.answer(403, b"<html>Blocked</html>") if b"select" in call.body else call.forward()
    scene.operator(proxy.url)
    scene.mapping().is_ready()
    checks = sum("_has_privileges" in call.path for call in proxy.calls)
    scene.mapping("refused", roles=["select"]).becomes("Unreachable", "returned 403")
    eventually(lambda: sum(b"select" in call.body for call in proxy.calls) >= 3)
    assert sum("_has_privileges" in call.path for call in proxy.calls) == checks, "it probed as in an outage"
