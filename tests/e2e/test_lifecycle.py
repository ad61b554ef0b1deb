import json

import pytest

from tests.lab.processes import eventually
from tests.lab.resources import Handle, manifest
from tests.lab.scene import SRE


def test_apply_grants_edit_updates_and_delete_revokes(scene, kubectl):
    scene.operator()
    for role, result in (("viewer", "Created"), ("editor", "Updated")):
        kubectl("apply", "-f", "-", input=json.dumps(manifest("readers", {"roles": [role], "rules": SRE})))
        kubectl("wait", "--for=condition=Ready", "rolemapping/readers", "--timeout=30s")
        assert scene.roles() == {role}
        heading, row = kubectl("get", "esrm").stdout.splitlines()
        assert heading.split() == ["NAME", "READY", "RESULT", "ROLES", "AGE", "MESSAGE"]
        assert row.split()[:4] == ["readers", "True", result, f'["{role}"]']
    kubectl("delete", "rolemapping/readers", "--timeout=30s")
    assert scene.roles() == set()
    assert scene.elasticsearch.mappings() == {}


def test_kubectl_wait_does_not_pass_on_the_status_of_the_previous_spec(scene, kubectl):
    operator, readers = scene.operator(), scene.mapping()
    readers.is_ready()
    operator.kill()
    readers.edit(roles=["editor"])
    assert kubectl("wait", "--for=condition=Ready", "esrm/readers", "--timeout=1s", check=False).returncode == 1
    operator.launch()
    kubectl("wait", "--for=condition=Ready", "esrm/readers", "--timeout=60s")
    assert scene.roles() == {"editor"}


def test_a_new_mapping_costs_one_write_to_elasticsearch_and_two_to_kubernetes(scene, elasticsearch):
    scene.operator()
    before = elasticsearch.writes()
    readers = scene.mapping(metadata={"ticket": 7})
    readers.becomes("Created")
    readers.event("Created")
    assert elasticsearch.writes() - before == 1
    eventually(lambda: len(scene.api_writes()) >= 3)
    made = [(call["objectRef"]["resource"], call["objectRef"].get("subresource")) for call in scene.api_writes()]
    assert made == [("rolemappings", None), ("rolemappings", "status"), ("events", None)]
    marker = {"owner": "default", "namespace": scene.home, "name": "readers", "connection": "default"}
    assert elasticsearch.mappings()["readers"]["metadata"] == {"ticket": 7, "rolemapper": marker}
    assert readers.get()["metadata"]["finalizers"] == ["rolemapper.dev/cleanup"]
    assert readers.get()["metadata"]["generation"] == 1


def test_a_restart_or_an_edit_that_changes_nothing_writes_nothing(scene, elasticsearch):
    operator, readers = scene.operator(sweep=0.3), scene.mapping()
    readers.becomes("Created")
    readers.event("Created")
    before, version = elasticsearch.writes(), readers.get()["metadata"]["resourceVersion"]
    scene.await_sweeps(operator.restart())
    assert operator.metric("reconciles_total", outcome="ready") >= 1
    assert readers.get()["metadata"]["resourceVersion"] == version

    readers.edit(rules={"field": {"groups": ["sre"]}}, refresh="wait_for").becomes("Created")
    assert elasticsearch.writes() == before


def test_each_refresh_mode_reaches_elasticsearch_on_write_and_on_delete(scene):
    proxy = scene.proxy()
    scene.operator(proxy.url)
    modes = [(None, "true"), (True, "true"), ("true", "true"), (False, "false"), ("false", "false"), ("wait_for",) * 2]
    handles = [
        scene.mapping(f"m{index}", **({} if given is None else {"refresh": given}))
        for index, (given, _) in enumerate(modes)
    ]
    for handle in handles:
        handle.becomes("Created")
        handle.delete()
    for handle, (_, sent) in zip(handles, modes, strict=True):
        handle.goes()
        calls = [
            (call.method, call.path) for call in proxy.calls if call.writes_mapping and f"/{handle.name}?" in call.path
        ]
        assert calls == [
            (method, f"/_security/role_mapping/{handle.name}?refresh={sent}") for method in ("POST", "DELETE")
        ]
    eventually(lambda: scene.elasticsearch.mappings() == {})


def test_odd_names_round_trip(scene, elasticsearch):
    scene.operator()
    names = ["Site Admins", "a/b", "équipe", "50%+1?x=#", "../x", "%2E%2E", "_x*", "two\nlines", "é" * 249]
    handles = [scene.mapping(f"m{index}", name=name) for index, name in enumerate(names)]
    for handle in handles:
        handle.becomes("Created")
    assert sorted(elasticsearch.mappings()) == sorted(names)
    for handle in handles:
        handle.edit(roles=["editor"]).becomes("Updated")
        handle.delete().goes()
    assert elasticsearch.mappings() == {}


def test_a_disabled_mapping_is_stored_and_grants_nothing(scene):
    scene.operator()
    scene.mapping(enabled=False).becomes("Created", "disabled")
    assert scene.elasticsearch.mappings()["readers"]["enabled"] is False
    assert scene.roles() == set()


def test_another_controllers_finalizer_survives(scene):
    scene.operator()
    readers = Handle(scene.kubernetes, scene.home, "readers")
    readers.apply({"roles": ["viewer"], "rules": SRE}, finalizers=["example.com/keep"]).is_ready()
    readers.delete()
    eventually(lambda: readers.get()["metadata"]["finalizers"] == ["example.com/keep"])
    assert scene.roles() == set()


def test_kubectl_replace_loses_neither_the_finalizer_nor_the_old_name(scene, kubectl):
    scene.operator()
    readers = scene.mapping(name="old")
    readers.is_ready()
    kubectl(
        "replace", "-f", "-", input=json.dumps(manifest("readers", {"name": "new", "roles": ["viewer"], "rules": SRE}))
    )
    readers.is_ready()
    assert list(scene.elasticsearch.mappings()) == ["new"]
    readers.delete().goes()
    assert scene.roles() == set()


@pytest.mark.parametrize("flags", [[], ["--server-side"]], ids=["plain", "server-side"])
def test_a_bare_null_works_and_can_be_edited(scene, kubectl, elasticsearch, flags):
    scene.operator()
    readers = Handle(scene.kubernetes, scene.home, "readers")
    for claim, other in (("left", "banned"), ("banned", "left")):
        rules = {"all": [SRE, {"field": {f"metadata.jwt_claim_{claim}": None}}]}
        kubectl(
            "apply", *flags, "-f", "-", input=json.dumps(manifest("readers", {"roles": ["viewer"], "rules": rules}))
        )
        eventually(lambda rules=rules: elasticsearch.mappings().get("readers", {}).get("rules") == rules)
        readers.is_ready()
        assert elasticsearch.login("ana", groups=["sre"], **{other: "x"}) == {"viewer"}
        assert elasticsearch.login("ana", groups=["sre"], **{claim: "x"}) == set()
    assert any("[null]" in warning for warning in readers.status.get("warnings", ())) == (not flags)
    assert "DriftRepaired" not in {event["reason"] for event in readers.events()}


def test_a_delete_that_overtakes_the_finalizer_leaves_no_grant(scene):
    """The API server carries out a delete that found no finalizer, even if ours has been added since."""
    proxy = scene.proxy()
    operator, readers = scene.new_operator(proxy.url), scene.mapping()

    def vanish(call):
        if call.method == "POST" and call.writes_mapping:
            readers.force_delete()
        call.forward()

    proxy.fault = vanish
    operator.start()
    eventually(lambda: [line["outcome"] for line in operator.audit()] == ["created", "deleted"], 10)
    assert scene.roles() == set()
