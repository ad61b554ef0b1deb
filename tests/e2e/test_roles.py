"""ElasticsearchRoles through the real operator, judged by what real logins can search."""

import json

import pytest

from tests.lab.processes import eventually
from tests.lab.resources import Handle, conditions
from tests.lab.scene import RBAC, ROOT

DOCUMENTS = [{"region": "eu", "card": "4111"}, {"region": "us", "card": "5500"}]
READ = {"names": ["payments-*"], "privileges": ["read"]}


@pytest.fixture
def search(elasticsearch):
    """Returns what a member of sre finds in an index of two documents, or None if the search is refused."""
    for document in DOCUMENTS:
        elasticsearch.json("POST", "/payments-1/_doc?refresh=true", document)

    def search():
        response = elasticsearch.call_as("GET", "/payments-1/_search", "ana", groups=["sre"])
        assert response.status_code in (200, 403), response.text
        found = [hit["_source"] for hit in response.json()["hits"]["hits"]] if response.ok else None
        return found and sorted(found, key=json.dumps)

    yield search
    elasticsearch.json("DELETE", "/payments-1")


def warnings(handle):
    return handle.status.get("warnings", [])


def test_privileges_a_query_and_field_security_take_effect_and_are_revoked(scene, search, kubectl):
    operator = scene.operator()
    readers = scene.mapping(roles=["payments_read"])
    readers.becomes("Created", '"payments_read" does not exist')
    assert search() is None

    role = scene.role("payments", name="payments_read", indices=[READ])
    assert role.becomes("Created") == 'Role "payments_read" is active.'
    assert search() == DOCUMENTS
    assert 'Role "payments_read" is active.' in kubectl("get", "esrole").stdout
    eventually(lambda: not warnings(readers))
    role.event("Created")
    assert [call["objectRef"]["resource"] for call in scene.api_writes()].count("elasticsearchroles") == 2

    role.edit(indices=[READ | {"query": {"term": {"region": "eu"}}}], refresh="wait_for").becomes("Updated")
    assert search() == DOCUMENTS[:1]
    role.edit(indices=[READ | {"fieldSecurity": {"grant": ["*"], "except": ["card"]}}], refresh=False).is_ready()
    assert search() == [{"region": "eu"}, {"region": "us"}]
    role.edit(indices=[READ], suspend=True).becomes("Suspended", "The previous role is still active.")
    assert search() == [{"region": "eu"}, {"region": "us"}]
    role.edit(indices=[READ | {"privileges": ["monitor"]}], suspend=None, refresh=None).becomes("Updated")
    assert search() is None

    role.edit(indices=[READ], name="payments_all").is_ready()
    assert "payments_read" not in scene.elasticsearch.roles()
    readers.becomes("Created", '"payments_read" does not exist')
    assert "warning" not in readers.edit(roles=["payments_all"]).becomes("Updated")
    assert search() == DOCUMENTS
    role.delete().goes()
    assert search() is None
    readers.becomes("Updated", '"payments_all" does not exist')

    lines = [line for line in operator.audit() if line["kind"] == "ElasticsearchRole"]
    assert [line["cause"] for line in lines] == ["new", "edited", "edited", "edited", "new", "renamed", "deleted"]
    assert lines[-1]["role"] == "payments_all"
    assert "payments-*" in json.dumps(lines[-1]["privileges_before"])
    assert lines[-1]["privileges_after"] == []
    assert operator.metric("elasticsearch_requests_total", operation="write") == 2
    assert operator.metric("elasticsearch_requests_total", operation="role_write") == 5


def test_drift_is_repaired_and_ownership_is_respected_on_every_connection(scene, elasticsearch, second):
    east, west = scene.connection("east"), scene.connection("west", second.url)
    elasticsearch.json("PUT", "/_security/role/taken", {"cluster": ["monitor"]})
    operator = scene.operator(sweep=0.3)
    role, namesake = scene.role(connectionSelector={}), scene.mapping("logs-read")
    taken, built_in = scene.role("taken", deletionPolicy="Retain"), scene.role("viewer", adopt=True)
    role.becomes("Created", "on 2 connections")
    namesake.is_ready()
    taken.becomes("Conflict", "no ElasticsearchRole owns it")
    built_in.becomes("Conflict", "built")

    stored = second.roles()["logs-read"]
    second.json("PUT", "/_security/role/logs-read", stored | {"indices": [{"names": ["*"], "privileges": ["all"]}]})
    role.event("DriftRepaired")
    assert second.roles()["logs-read"] == stored
    assert operator.metric("role_drift_repairs_total", connection=west.key) == 1
    assert operator.metric("drift_repairs_total") == 0

    taken.edit(adopt=True).becomes("Updated")
    taken.delete().goes()
    eventually(lambda: east.status["roles"] == {"managed": 1, "unmanaged": 0, "orphaned": 1})
    assert 'Orphaned roles are still active: ["taken"]' in warnings(east)[0]
    assert operator.metric("roles", connection=east.key, state="orphaned") == 1
    assert operator.metric("role_resources") == 2
    assert operator.metric("resources") == 1

    scene.await_sweeps(operator)
    writes, versions = elasticsearch.role_writes(), [role.get(), east.get()]
    operator.restart()
    scene.await_sweeps(operator)
    assert elasticsearch.role_writes() == writes
    assert [role.get(), east.get()] == versions

    role.edit(connectionSelector=None, connectionRef={"name": "west"}).is_ready()
    assert "logs-read" not in elasticsearch.roles()
    west.delete().becomes("Connected", f"waits for {role.key}: delete those ElasticsearchRoles")
    role.delete().goes()
    west.goes()
    assert second.roles() == {}
    assert "logs-read" in elasticsearch.mappings()


def test_a_tenant_defines_only_what_its_entry_allows_and_within_one_quota(scene, elasticsearch):
    team = scene.namespace()
    entry = {"namespaces": ["team-*"], "roles": ["{namespace}_*"]}
    defines = {"names": ["{namespace}_*"], "indices": ["{namespace}.*"]}
    scene.operator(sweep=0.3)
    logs = scene.connection(tenants=[entry])
    route = {"connectionRef": {"name": "logs", "namespace": scene.home}}
    own = [{"names": [f"{team}.logs-*"], "privileges": ["read"]}]
    role = scene.role("reader", team, name=f"{team}_reader", indices=own, metadata={"note": "x" * 2000}, **route)
    role.becomes("TenantDenied", "definesRoles")

    logs.edit(tenants=[entry | {"definesRoles": defines, "maxBytes": 4000}])
    role.becomes("Created")
    mapping = scene.mapping("readers", team, roles=[f"{team}_reader"], metadata={"note": "x" * 2000}, **route)
    mapping.becomes("TenantDenied", "maxBytes")

    role.edit(indices=[{"names": ["/.*/"], "privileges": ["read"]}]).becomes("TenantDenied", "still active")
    assert elasticsearch.roles()[f"{team}_reader"]["indices"][0]["names"] == own[0]["names"]
    logs.edit(tenants=[entry | {"definesRoles": defines | {"indices": ["{namespace}.web-*"]}, "maxBytes": 4000}])
    role.event("Revoked")
    assert f"{team}_reader" not in elasticsearch.roles()
    mapping.becomes("Created", "does not exist")


FAULTS = {
    "refused": lambda call: call.answer(403, b'{"error": {"type": "security_exception"}}'),
    "hanging": lambda call: call.hang(),
}


@pytest.mark.parametrize(("failing", "fault"), [("role", "refused"), ("role", "hanging"), ("role_mapping", "refused")])
def test_one_kind_is_revoked_while_the_other_cannot_be_read_or_written(scene, elasticsearch, failing, fault):
    proxy = scene.proxy()
    scene.operator(sweep=0.3)
    logs, route = scene.connection(url=proxy.url), {"connectionRef": {"name": "logs"}}
    roles = [scene.role(f"role-{index}", **route) for index in range(20 if fault == "hanging" else 1)]
    mappings = [scene.mapping(**route)]
    for handle in (*roles, *mappings):
        handle.is_ready()
    stuck, [working] = (roles, mappings) if failing == "role" else (mappings, roles)

    def concerns_failing_kind(call):
        return call.path.partition("?")[0].split("/")[2] == failing

    proxy.fault = lambda call: FAULTS[fault](call) if concerns_failing_kind(call) else call.forward()
    for handle in stuck:
        handle.delete()
    eventually(lambda: any(call.method != "POST" and concerns_failing_kind(call) for call in proxy.calls[-5:]))
    working.delete().goes()
    assert (elasticsearch.mappings() if failing == "role" else elasticsearch.roles()) == {}
    if fault == "refused":
        stuck[0].becomes("CleanupBlocked", "may still be active")
    if (failing, fault) == ("role", "refused"):
        logs.becomes("Connected", "[roles-unavailable]")

    proxy.fault = None
    for handle in stuck:
        handle.goes()
    assert elasticsearch.roles() == elasticsearch.mappings() == {}
    eventually(lambda: conditions(logs.get())["Ready"]["status"] == "True" and not warnings(logs))


@pytest.fixture
def without_the_crd(scene):
    """Removes the CRD of roles, and returns a function that installs it again."""

    def install():
        scene.kubernetes.install_crds((ROOT / "crds/elasticsearchroles.yaml").read_text())

    scene.kubernetes.kubectl("delete", "crd", "elasticsearchroles.rolemapper.dev")
    yield install
    install()


def test_without_the_crd_or_its_rbac_it_serves_mappings_and_then_picks_roles_up(scene, without_the_crd):
    kubernetes = scene.kubernetes
    rules = kubernetes.json("GET", f"{RBAC}/clusterroles/lab-resources")["rules"]
    older = [rule | {"resources": [name for name in rule["resources"] if "roles" not in name]} for rule in rules]
    kubernetes.json("POST", f"{RBAC}/clusterroles", {"metadata": {"name": f"lab-{scene.home}"}, "rules": older})
    timings = {"resync_refusal_pause": 0.3}
    operator = scene.operator(timings=timings)
    scene.mapping(roles=["logs-read"]).becomes("Created", "does not exist")
    eventually(lambda: "elasticsearchroles.rolemapper.dev is missing" in operator.log)
    assert "rolemapper crds | kubectl apply" in operator.log
    assert operator.metric("cache_confirmed_timestamp_seconds") > 0
    assert operator.metric("role_cache_confirmed_timestamp_seconds") == 0
    without_the_crd()
    eventually(lambda: "ElasticsearchRoles" in operator.log and operator.metric("watch_restarts_total"))
    logs, role = scene.connection(), scene.role(connectionRef={"name": "logs"})
    role.becomes("Created")

    operator.kill()
    kubernetes.json("DELETE", f"{RBAC}/clusterrolebindings/{scene.home}-resources")
    scene.grant(scene.home, None)
    eventually(lambda: not scene.may("list", "elasticsearchroles") and scene.may("list", "rolemappings"))
    role.delete()
    operator.start()
    Handle(kubernetes, scene.home, "readers").delete().goes()
    eventually(lambda: 'cannot list resource \\"elasticsearchroles\\"' in operator.log)
    assert "logs-read" in scene.elasticsearch.roles()
    logs.delete().becomes("Connected", "waits for its ElasticsearchRoles to be listed")
    scene.grant("resources", None)
    role.goes()
    logs.goes()
    assert scene.elasticsearch.roles() == {}
