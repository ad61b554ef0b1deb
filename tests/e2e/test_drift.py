import contextlib
from collections import Counter

import pytest

from tests.command import rolemapper
from tests.lab.elasticsearch import KEEPER
from tests.lab.processes import eventually
from tests.lab.scene import ROOT


def test_an_edited_stripped_or_deleted_mapping_is_restored_with_an_event(scene, elasticsearch):
    operator, readers = scene.operator(sweep=0.3), scene.mapping()
    readers.is_ready()
    good = elasticsearch.mappings()["readers"]
    tamperings = {
        'roles ["superuser"] -> ["viewer"]': lambda: elasticsearch.put("readers", good | {"roles": ["superuser"]}),
        "the ownership marker": lambda: elasticsearch.put("readers", good | {"metadata": {}}),
        "it had been deleted": lambda: elasticsearch.delete("readers"),
    }
    for difference, tamper in tamperings.items():
        tamper()
        assert readers.event("DriftRepaired", difference)["type"] == "Warning"
        assert elasticsearch.mappings() == {"readers": good}
        assert scene.roles() == {"viewer"}
    assert operator.metric("drift_repairs_total") == 3


def test_one_and_true_are_told_apart(scene, elasticsearch):
    scene.operator(sweep=0.3)
    readers = scene.mapping(rules={"field": {"metadata.x": 1}})
    readers.is_ready()
    elasticsearch.put("readers", elasticsearch.mappings()["readers"] | {"rules": {"field": {"metadata.x": True}}})
    readers.event("DriftRepaired", "true")
    assert elasticsearch.mappings()["readers"]["rules"]["field"]["metadata.x"] is not True


def test_at_rest_there_is_one_listing_a_sweep_and_no_write(scene, elasticsearch):
    proxy = scene.proxy()
    scene.by_hand("taken")
    operator = scene.operator(proxy.url, sweep=0.3)
    handles = {
        "Created": scene.mapping(refresh=False),
        "Conflict": scene.mapping("taken"),
        "Invalid": scene.mapping("invalid", name="a,b"),
        "Suspended": scene.mapping("suspended", suspend=True),
        "TenantDenied": scene.mapping("denied", scene.namespace()),
    }
    for reason, handle in handles.items():
        handle.becomes(reason)
        handle.event(reason)
    scene.await_sweeps(operator)

    def sweep_begun():
        return operator.metric("last_successful_sweep_timestamp_seconds")

    writes, api_writes, first = elasticsearch.writes(), len(scene.api_writes()), len(proxy.calls)
    sweeps = {sweep_begun()}
    eventually(lambda: sweeps.add(sweep_begun()) or len(sweeps) > 8)
    calls = proxy.calls[first:]
    counts = Counter((call.method, call.path) for call in calls)
    assert counts.keys() == {("GET", "/_security/role_mapping"), ("GET", "/_security/role")}
    assert max(counts.values()) <= (calls[-1].time - calls[0].time) / 0.3 + 2
    assert elasticsearch.writes() == writes
    assert len(scene.api_writes()) == api_writes


@pytest.fixture(params=["alone", "beside file settings"])
def _with_or_without_file_settings(request, elasticsearch):
    from_file = {"eck": {"enabled": True, "roles": ["from-file"], "rules": {"field": {"groups": "others"}}}}
    with contextlib.nullcontext() if request.param == "alone" else elasticsearch.file_settings(from_file):
        yield


@pytest.mark.usefixtures("_with_or_without_file_settings")
def test_a_closed_security_index_is_an_outage_and_not_an_empty_cluster(scene, elasticsearch):
    scene.by_hand("taken")
    operator = scene.operator(sweep=0.3)
    readers, taken = scene.mapping(), scene.mapping("taken")
    readers.becomes("Created")
    taken.becomes("Conflict")
    writes = elasticsearch.writes()
    assert elasticsearch.as_keeper("POST", "/.security-7/_close").ok
    try:
        assert not elasticsearch.as_keeper("GET", "/_security/role_mapping").json().keys() & {"readers", "taken"}
        eventually(lambda: operator.metric("connection_up") == 0)
        readers.becomes("Created")
        keeper = dict(zip(("ELASTICSEARCH_USERNAME", "ELASTICSEARCH_PASSWORD"), KEEPER, strict=True))
        for command in (("export",), ("plan", "-f", ROOT / "examples/realm.yaml"), ("explain", "--username", "ana")):
            done = rolemapper(*command, **scene.connection_variables() | keeper)
            assert done.status == 2, done
            assert done.out == "", done
            assert "security index" in done.err, done
    finally:
        assert elasticsearch.as_keeper("POST", "/.security-7/_open?wait_for_active_shards=1").ok
    eventually(lambda: operator.metric("connection_up") == 1)
    scene.await_sweeps(operator)
    taken.becomes("Conflict")
    assert elasticsearch.writes() == writes
    assert scene.roles() == {"viewer", "by-hand"}


def test_drift_that_another_resource_happens_to_read_is_repaired(scene, elasticsearch):
    proxy = scene.proxy()
    scene.operator(proxy.url)
    readers, rival = scene.mapping(), scene.mapping("rival", name="other")
    for handle in (readers, rival):
        handle.is_ready()
    elasticsearch.put("readers", elasticsearch.mappings()["readers"] | {"roles": ["superuser"]})
    note = '[{"name": "other"}, {"name": "readers"}]'  # Leaving a place reads that one name afresh.
    rival.edit_metadata(annotations={"rolemapper.dev/targets": note})
    readers.event("DriftRepaired", "superuser")
    assert scene.roles() == {"viewer"}
