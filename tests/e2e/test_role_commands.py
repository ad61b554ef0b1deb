"""`export --roles` and `plan`, judged by what the real operator then does."""

import json
from urllib.parse import quote

import pytest

from tests.command import documents, rolemapper
from tests.lab.resources import Handle, manifest

KIND = "ElasticsearchRole"
READ = {"names": ["logs-*"], "privileges": ["read"]}
WRITE = READ | {"privileges": ["write"]}
RICH = {
    "description": "Everything at once.",
    "cluster": ["monitor", "monitor"],
    "indices": [
        READ | {"query": '{"term": {"region": "no"}}', "field_security": {"grant": ["*"], "except": ["card"]}},
        READ | {"query": {"range": {"score": {"gte": 1.0, "lt": None}}}, "field_security": {"grant": []}},
        READ | {"query": {"template": {"source": '{"term": {"owner": "{{_user.username}}"}}'}}},
        {"names": "/web-[0-9]+/", "privileges": ["indices:data/read/*"], "allow_restricted_indices": True},
    ],
    "applications": [
        {"application": "kibana-.kibana", "privileges": ["space_read"], "resources": ["space:a", "space:b"]},
        {"application": "kibana-.kibana", "privileges": ["feature_maps.all", "feature_dev.read"], "resources": ["*"]},
        {"application": "billing", "privileges": ["read"], "resources": ["*"]},
    ],
    "run_as": ["kim"],
    "global": {"application": {"manage": {"applications": ["billing"]}}},
    "remote_indices": [READ | {"clusters": ["eu"]}],
    "remote_cluster": [{"clusters": ["eu"], "privileges": ["monitor_enrich"]}],
}


@pytest.fixture
def put_role(elasticsearch):
    def put(name, body):
        elasticsearch.json("PUT", f"/_security/role/{quote(name, safe='')}", body | {"metadata": {"lab": True}})

    return put


def meaning(role):
    """Returns a listed role without its marker, the spelling of its queries and the order of Kibana's privileges."""
    indices = [entry | {"query": json.loads(entry.get("query", "null"))} for entry in role["indices"]]
    applications = [entry | {"privileges": sorted(entry["privileges"])} for entry in role["applications"]]
    metadata = {key: value for key, value in role["metadata"].items() if key != "rolemapper"}
    return role | {"indices": indices, "applications": applications, "metadata": metadata}


def test_exported_roles_are_adopted_and_nothing_changes(scene, elasticsearch, kubectl, put_role):
    put_role("Rich Role", RICH)
    put_role("empty", {})
    for name, role in elasticsearch.json("GET", "/_security/role/viewer,editor,kibana_system,superuser").items():
        put_role(f"copy_of_{name}", role)
    before, variables = elasticsearch.roles(), scene.connection_variables()
    options = ("export", "--roles", "-n", scene.home, "--connection", "default", "-o", "json")
    live = rolemapper(*options, **variables)
    saved = rolemapper(*options, "-f", "-", input=elasticsearch.call("GET", "/_security/role?pretty").content)
    assert (live.status, saved.status) == (0, 0), live.err + saved.err
    for done in (live, saved):
        assert {item["spec"]["name"] for item in done.json["items"]} == before.keys()
        plan = rolemapper("plan", "-f", "-", "--exit-code", "-o", "json", input=done.out, **variables).json
        assert plan["summary"] == {"adopt": len(before)}
        assert all(step["before"] == step["after"] for step in plan["roles"])

    ours = [item for item in live.json["items"] if "lab" in item["spec"].get("metadata", {})]
    assert len(next(item for item in ours if item["spec"]["name"] == "Rich Role")["spec"]["kibana"]) == 2
    scene.operator()
    kubectl("apply", "-f", scene.file("roles.json", documents(*ours)))
    for item in ours:
        Handle(scene.kubernetes, scene.home, item["metadata"]["name"], KIND).is_ready()
    after = elasticsearch.roles()
    assert "rolemapper" in after["Rich Role"]["metadata"]
    assert {name: meaning(role) for name, role in after.items()} == {n: meaning(role) for n, role in before.items()}
    assert rolemapper("plan", "-f", "-", "--exit-code", input=documents(*ours), **variables).status == 0


def test_a_plan_of_roles_is_what_the_operator_then_does(scene, elasticsearch, put_role):
    team = scene.namespace()
    tenants = json.dumps(
        [{"namespaces": [team], "roles": ["*"], "definesRoles": {"names": ["*"], "indices": ["logs-*"]}}]
    )
    for name in ("adopted", "taken"):
        put_role(name, {"cluster": ["monitor"]})
    operator = scene.operator(ROLEMAPPER_TENANTS=tenants)
    for name in ("same", "edited", "renamed", "pruned", "paused"):
        scene.role(name).is_ready()
    # Each resource has its namespace, its spec, the plan's action and the reason that the operator ends with.
    wanted = {
        "same": (scene.home, {}, "unchanged", "Created"),
        "edited": (scene.home, {"indices": [WRITE]}, "update", "Updated"),
        "renamed": (scene.home, {"name": "New Name"}, "create", ("Created", "Updated")),
        "paused": (scene.home, {"indices": [WRITE], "suspend": True}, "suspended", "Suspended"),
        "adopted": (scene.home, {"adopt": True}, "adopt", "Updated"),
        "taken": (scene.home, {}, "conflict", "Conflict"),
        "built-in": (scene.home, {"name": "viewer", "adopt": True}, "conflict", "Conflict"),
        "allowed": (team, {}, "create", "Created"),
        "denied": (team, {"indices": [WRITE]}, "denied", "TenantDenied"),
    }
    specs = {name: {"indices": [READ]} | spec for name, (_, spec, _, _) in wanted.items()}
    manifests = [manifest(name, specs[name], KIND, namespace=wanted[name][0]) for name in wanted]
    options = ("--prune", "--operator-namespace", scene.home, "--tenants", tenants, "-o", "json")
    done = rolemapper("plan", "-f", "-", *options, input=documents(*manifests), **scene.connection_variables())
    assert done.status == 1, done.err
    actions = {specs[name].get("name", name): action for name, (_, _, action, _) in wanted.items()}
    steps = {step["name"]: step for step in done.json["roles"]}
    assert {name: step["action"] for name, step in steps.items()} == actions | {"renamed": "delete", "pruned": "delete"}

    audited = len(operator.audit())
    Handle(scene.kubernetes, scene.home, "pruned", KIND).delete().goes()
    for name, (namespace, _, _, reason) in wanted.items():
        Handle(scene.kubernetes, namespace, name, KIND).apply(specs[name]).becomes(reason)
    changed = {name for name, step in steps.items() if step["after"] or step["action"] == "delete"}
    assert {line["role"] for line in operator.audit()[audited:]} == changed
    again = rolemapper("plan", "-f", "-", *options, input=documents(*manifests), **scene.connection_variables())
    assert again.json["summary"] == {"unchanged": 5, "suspended": 1, "conflict": 2, "denied": 1}
