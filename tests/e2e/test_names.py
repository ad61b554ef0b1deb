"""A name can reach only its own mapping, wherever it comes from."""

import json
from functools import partial

import pytest

from tests.lab import faults
from tests.lab.processes import eventually

ESCAPES = ["team.x/../admins", "team.x/../../role/kept", "/admins", "admins/", "a/b"]
TARGETS = "rolemapper.dev/targets"


@pytest.fixture
def proxy(scene):
    proxy = scene.proxy()
    proxy.fault, proxy.prefixed = faults.tidy_paths, proxy.url + faults.PREFIX
    return proxy


@pytest.fixture(autouse=True)
def _bystanders(scene, elasticsearch):
    scene.by_hand("admins")
    elasticsearch.json("PUT", "/_security/role/kept", {"cluster": ["monitor"]})
    admins = elasticsearch.mappings()["admins"]
    yield
    assert elasticsearch.mappings().get("admins") == admins
    assert elasticsearch.json("DELETE", "/_security/role/kept")["found"]


def marker(namespace, name):
    return {"rolemapper": {"owner": "default", "namespace": namespace, "name": name, "connection": "default"}}


def test_a_name_that_the_url_would_not_deliver_stalls_alone_and_is_never_sent(scene, proxy):
    team = scene.namespace()
    operator = scene.operator(proxy.prefixed, ROLEMAPPER_TENANTS=json.dumps([{"namespaces": [team], "roles": ["*"]}]))
    handles = [scene.mapping(f"m{index}", team, name=name) for index, name in enumerate(ESCAPES)]
    for handle in handles:
        assert "spec.name" in handle.becomes("Rejected", "does not deliver")
    for index, name in enumerate(["Site Admins", "50%+1?x=#", "domain\\group"]):
        scene.mapping(f"fine-{index}", name=name).becomes("Created")
    for handle in handles:
        handle.delete().goes()
    assert operator.metric("elasticsearch_requests_total", outcome="unreachable") == 0
    assert not [call for call in proxy.calls if "%2F" in call.path and "rolemapper-probe" not in call.path]


@pytest.mark.parametrize(
    ("encode_again", "names"),
    [(lambda path: path.replace("\\", "/"), ["x\\..\\admins", "a\\b"]), (str, ["admins?x", "admins#", "%61dmins"])],
    ids=["backslashes as slashes", "not encoded again"],
)
def test_so_do_the_names_that_other_proxies_change(scene, proxy, encode_again, names):
    proxy.fault = partial(faults.tidy_paths, encode_again=encode_again)
    scene.operator(proxy.prefixed)
    for index, name in enumerate(names):
        scene.mapping(f"m{index}", name=name).becomes("Rejected", "does not deliver")


def test_of_several_urls_one_that_delivers_the_name_is_used(scene, proxy, elasticsearch):
    scene.operator(f"{proxy.prefixed},{elasticsearch.url}")
    readers = scene.mapping(name="x/../admins")
    readers.becomes("Created")
    assert "x/../admins" in elasticsearch.mappings()
    readers.delete().goes()
    assert scene.roles() == {"by-hand"}


def test_what_is_stored_under_such_a_name_holds_its_resource_and_says_why(scene, proxy, elasticsearch):
    operator = scene.operator()
    stored, absent = scene.mapping("stored", name="x/../admins"), scene.mapping("absent", name="y/../admins")
    for handle in (stored, absent):
        handle.is_ready()
    operator.kill()
    elasticsearch.delete("y/../admins")
    stored.delete()
    absent.delete()
    operator.start(ELASTICSEARCH_URL=proxy.prefixed)
    absent.goes()
    assert "may still be active" in stored.becomes("CleanupBlocked", "does not deliver")
    operator.restart(ELASTICSEARCH_URL=elasticsearch.url)
    stored.goes()
    assert scene.roles() == {"by-hand"}


def test_nor_does_a_name_escape_from_the_annotation_the_status_or_an_invalid_spec(scene, proxy):
    operator, readers = scene.operator(proxy.prefixed), scene.mapping()
    readers.is_ready()
    operator.kill()
    [own] = readers.status["targets"]
    readers.forge_status(targets=[own, own | {"name": "x/../admins"}])
    readers.edit_metadata(annotations={TARGETS: json.dumps([{"name": name} for name in (*ESCAPES, "\ud800")])})
    handles = [readers]
    for index, name in enumerate(["..", ".", "admins,", *ESCAPES]):
        handles.append(scene.mapping(f"m{index}", name=name).edit_metadata(finalizers=["rolemapper.dev/cleanup"]))
    for handle in handles:
        handle.delete()
    operator.start()
    for handle in handles:
        handle.goes()
    assert [call.path for call in proxy.calls if call.method == "DELETE"] == [
        f"{faults.PREFIX}/_security/role_mapping/readers?refresh=true"
    ]


def test_nor_from_a_listing(scene, proxy, elasticsearch):
    team = scene.namespace()
    for name in ("x/../admins", "a,admins", "plain"):
        scene.by_hand(name, roles=[name], metadata=marker(team, "gone"))
    scene.by_hand("odd-marker", metadata=marker(scene.home, ""))
    operator = scene.operator(proxy.prefixed, ROLEMAPPER_TENANTS="[]")
    eventually(lambda: scene.roles() == {"by-hand", "x/../admins"})
    eventually(lambda: "does not deliver" in operator.log)
    assert operator.metric("connection_up") == 1
    scene.mapping("odd-marker").becomes("Conflict", "is an orphan")
