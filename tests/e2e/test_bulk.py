"""Nobody's bulk blocks a revocation. What bulk costs in memory is measured by `make bench`."""

import json

import pytest

from tests.lab.processes import eventually
from tests.lab.resources import Handle
from tests.lab.scene import SRE

PADDING = {"padding": "x" * 490_000}
TARGETS = "rolemapper.dev/targets"


def tenants(team, **entry):
    return json.dumps([{"namespaces": [team], "roles": ["*"], **entry}])


def test_a_tenant_s_bulk_stalls_at_its_limit_and_blocks_no_revocation(scene, elasticsearch):
    team = scene.namespace()
    operator, readers = scene.operator(sweep=1, ROLEMAPPER_TENANTS=tenants(team)), scene.mapping()
    readers.is_ready()
    bulk = [scene.mapping(f"m{index}", team, roles=["bulk"], metadata=PADDING) for index in range(72)]
    eventually(lambda: operator.metric("resources") == 73 and not operator.metric("resources", reason="Pending"), 90)
    scene.await_sweeps(operator)
    readers.delete().goes()
    assert operator.metric("resources", reason="Created") == len(elasticsearch.mappings()) == 17
    assert operator.metric("resources", reason="TenantDenied") == 55
    for handle in bulk:
        handle.delete()
    eventually(lambda: operator.metric("resources") == 0, 90)
    assert scene.roles() == set()


@pytest.mark.parametrize("pieces", [72, 1])
def test_bulk_that_was_stored_by_hand_blocks_nothing_and_is_left_alone(scene, pieces):
    for index in range(pieces):
        scene.by_hand(f"bulk-{index}", metadata={"padding": "x" * (35_000_000 // pieces)})
    operator, readers = scene.operator(), scene.mapping(roles=["viewer", "editor"])
    readers.becomes("Created")
    readers.edit(roles=["viewer"]).becomes("Updated")
    scene.mapping("bulk-0").becomes("Conflict")
    readers.delete().goes()
    assert eventually(scene.roles) == {"by-hand"}  # A login gets no roles if Elasticsearch fails to load the bulk.
    assert operator.metric("mappings", state="unmanaged") == pieces


def test_padding_a_tenant_s_mapping_from_outside_does_not_shield_it(scene, elasticsearch):
    team = scene.namespace()
    operator = scene.operator(ROLEMAPPER_TENANTS=tenants(team))
    many = [f"role-{index}" for index in range(500)]
    deleted, banned = scene.mapping("deleted", team), scene.mapping("banned", team, roles=[*many, "banned"])
    allowed = scene.mapping("allowed", team, roles=many)
    for handle in (deleted, banned, allowed):
        handle.is_ready()
    operator.kill()
    stored = elasticsearch.mappings()["deleted"]
    elasticsearch.put("deleted", stored | {"metadata": stored["metadata"] | {"a": "x" * 5_000_000}})
    deleted.delete()
    operator.start(ROLEMAPPER_TENANTS=tenants(team, roles=["viewer", "role-*"]))
    deleted.goes()
    eventually(lambda: list(elasticsearch.mappings()) == ["allowed"])


def test_a_large_mapping_is_compared_repaired_and_handed_over_like_any_other(scene, elasticsearch):
    operator, readers = scene.operator(sweep=0.3), scene.mapping(metadata=PADDING)
    readers.becomes("Created")
    good, writes = elasticsearch.mappings()["readers"], elasticsearch.writes()
    scene.await_sweeps(operator.restart())
    assert elasticsearch.writes() == writes
    elasticsearch.put("readers", good | {"metadata": good["metadata"] | {"padding": PADDING["padding"] + "!"}})
    readers.event("DriftRepaired", 'metadata {"padding": "xxx')
    assert elasticsearch.mappings()["readers"] == good
    readers.edit(roles=["editor"]).becomes("Updated")
    assert operator.audit()[-1]["changed"] == ["roles"]
    heir = scene.mapping("heir", name="readers", roles=["heir"], metadata=PADDING)
    heir.becomes("Conflict")
    readers.delete().goes()
    heir.becomes("Updated")
    assert scene.roles() == {"heir"}
    assert {line["action"] for line in operator.audit()} == {"write"}


def test_a_stranger_s_large_resources_are_not_fetched_again_at_rest(scene):
    api, team = scene.proxy(scene.kubernetes.url), scene.namespace()
    operator = scene.operator(sweep=0.3, KUBECONFIG=scene.kubeconfig(api.url))
    scene.mapping("denied", team, metadata=PADDING).becomes("TenantDenied")
    scene.mapping("invalid", team, metadata=PADDING, name="a,b").becomes("Invalid")
    scene.await_sweeps(operator)
    first = len(api.calls)
    scene.await_sweeps(operator)
    assert not [call for call in api.calls[first:] if f"{team}/rolemappings/" in call.path]


def test_past_its_limit_a_tenant_may_still_narrow_repair_and_delete(scene, elasticsearch):
    def padded(size):
        return {"padding": "x" * size}

    team = scene.namespace()
    scene.operator(sweep=0.3)
    logs = scene.connection(tenants=[{"namespaces": [team], "roles": ["*"], "maxBytes": 10_000}])
    route = {"connectionRef": {"name": "logs", "namespace": scene.home}}
    first = scene.mapping("first", team, metadata=padded(8000), **route)
    first.becomes("Created")
    first.edit(rules={"all": [SRE, {"except": {"field": {"username": "y" * 8000}}}]}).becomes("Updated")
    elasticsearch.delete("first")
    first.event("DriftRepaired")
    second = scene.mapping("second", team, roles=["second"], metadata=padded(3000), **route)
    assert "maxBytes" in second.becomes("TenantDenied", "10,000 bytes")
    assert "finalizers" not in second.get()["metadata"]
    scene.mapping("own", roles=["own"], metadata=padded(30_000), **route).becomes("Created")

    first.edit(metadata=padded(15_000)).becomes("TenantDenied", "still active")
    first.edit(metadata=padded(8000)).is_ready()

    logs.edit(tenants=[{"namespaces": [team], "roles": ["*"], "maxBytes": 5000}]).becomes("Connected")
    assert scene.roles() == {"viewer", "own"}
    first.edit(enabled=False).becomes("Updated", "disabled")
    first.delete().goes()
    second.becomes("Created")
    assert scene.roles() == {"second", "own"}


@pytest.mark.parametrize("fault", ["refused", "hanging"])
def test_a_listing_that_cannot_be_had_stands_in_the_way_of_no_write_or_delete(scene, fault):
    proxy, team = scene.proxy(), scene.namespace()
    operator = scene.operator()
    logs = scene.connection(url=proxy.url, tenants=[{"namespaces": [team], "roles": ["*"]}])
    route = {"connectionRef": {"name": "logs", "namespace": scene.home}}
    deleted = scene.mapping("deleted", **route)
    banned = scene.mapping("banned", team, name="team/banned", roles=["banned"], **route)
    for handle in (deleted, banned):
        handle.is_ready()
    scene.by_hand("taken")
    proxy.fault = lambda call: (
        call.forward() if not call.lists_mappings else call.hang() if fault == "hanging" else call.answer(502)
    )
    operator.restart()
    deleted.delete().goes()
    scene.mapping("new", roles=["new"], **route).becomes("Created")
    scene.mapping("taken", **route).becomes("Conflict")
    logs.edit(tenants=[]).becomes("Unreachable", "cannot be listed")
    assert scene.roles() == {"new", "by-hand"}
    proxy.fault = None
    logs.becomes("Connected")


def forge(handle, count, connection=None):
    places = [{"name": f"forged-{index}"} | (connection(index) if connection else {}) for index in range(count)]
    return handle.edit_metadata(annotations={TARGETS: json.dumps(places)})


def test_two_thousand_places_in_the_annotation_cost_a_few_calls_and_hide_nothing(scene, elasticsearch):
    proxy = scene.proxy()
    scene.by_hand("forged-1")
    scene.operator(proxy.url)
    readers = scene.mapping()
    readers.is_ready()
    marked, first = elasticsearch.mappings()["readers"], len(proxy.calls)

    # As a write leaves it that was carried out just before a crash, and is not visible yet.
    elasticsearch.put("forged-7", marked | {"roles": ["forgotten"]}, refresh="false")
    forge(readers, 2000)
    eventually(lambda: readers.get()["metadata"]["annotations"][TARGETS] == '[{"name":"readers"}]')
    readers.is_ready()
    assert scene.roles() == {"viewer", "by-hand"}
    forge(readers, 2000).delete().goes()
    assert scene.roles() == {"by-hand"}
    assert len(proxy.calls) - first < 30
    deleted = [call.path.partition("?")[0].rpartition("/")[2] for call in proxy.calls if call.method == "DELETE"]
    assert deleted == ["forged-7", "readers"]


def test_nor_does_a_forged_status_buy_more_calls(scene):
    proxy = scene.proxy()
    operator, readers = scene.operator(proxy.url), scene.mapping()
    readers.is_ready()
    operator.kill()
    [own] = readers.status["targets"]
    readers.forge_status(targets=[own, *(own | {"name": f"forged-{index}"} for index in range(2000))])
    readers.delete()
    operator.start()
    readers.goes()
    assert scene.roles() == set()
    assert len(proxy.calls) < 30


def test_listed_places_hold_the_finalizer_while_nothing_can_be_known_of_them(scene, elasticsearch):
    scene.operator()
    readers = scene.mapping("denied", rules={"field": {"groups": "/(/"}})
    readers.becomes("Rejected")
    readers.edit(name="a,b").becomes("Invalid")
    assert elasticsearch.as_keeper("POST", "/.security-7/_close").ok
    try:
        forge(readers, 2000).delete().becomes("CleanupBlocked", "is unavailable")
        assert len(readers.status["targets"]) < 10
    finally:
        assert elasticsearch.as_keeper("POST", "/.security-7/_open?wait_for_active_shards=1").ok
    readers.goes()

    lost = Handle(scene.kubernetes, scene.home, "lost").apply({"roles": ["viewer"], "rules": SRE})
    lost.is_ready()
    forge(lost, 2000, lambda index: {"connection": f"{scene.home}/missing-{index}"})
    lost.delete().becomes("CleanupBlocked", "does not exist")
    assert scene.roles() == set()
    assert len(lost.status["targets"]) < 10
