"""`validate`, `plan` and `diff` handle ElasticsearchRoles as the operator does."""

import json
from dataclasses import replace

import pytest
import yaml

from rolemapper import api
from rolemapper.inputs.live import LiveCluster
from rolemapper.models.marker import Marker
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.stored_role import StoredRole
from tests.lab.resources import manifest
from tests.specs import spec

READ = {"names": ["logs-*"], "privileges": ["read"]}
ALL = {"names": ["*"], "privileges": ["all"]}
LOGS = {"connectionRef": {"namespace": "default", "name": "logs"}}
PROD = {"connectionSelector": {"matchLabels": {"tier": "prod"}}}
ROLE_TEXT = """\
apiVersion: rolemapper.dev/v1
kind: ElasticsearchRole
metadata: {name: logs}
spec:
  indices:
    - names: ["logs-*"]
      privileges: [read]
"""


def role(entry=READ, resource="logs", namespace="default", **more):
    return manifest(resource, {"indices": [entry], **more}, "ElasticsearchRole", namespace=namespace)


def mapping(resource="logs", namespace="default", **more):
    return manifest(resource, spec(roles=["logs"], **more), namespace=namespace)


def connection(name="logs", tier="prod", **tenant):
    body = {"urls": [f"https://{name}.example.org"]}
    body |= {"tenants": [{"namespaces": ["team"], "roles": ["*"], **tenant}]}
    return manifest(name, body, "ElasticsearchConnection", labels={"tier": tier})


def defines(*indices):
    return {"definesRoles": {"names": ["*"], "indices": list(indices)}}


def stored(entry=READ, owner=None, **body):
    marker = Marker("default", "default", owner, "default") if owner else None
    return replace(StoredRole.from_body({"indices": [entry], **body}), marker=marker)


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("      querry: {match_all: {}}", 1, "error: spec.indices[0].querry: unknown key; did you mean query?"),
        ("      query:", 1, "error: spec.indices[0].query: has no value"),
        ('    - {names: ["/(/"], privileges: [read]}', 1, "error: spec.indices[1].names[0]: Elasticsearch would"),
        ('    - {names: ["*", "-payments"], privileges: [read]}', 0, "warning: spec.indices[1].names[1]:"),
        ("      query: {range: {at: {gte: 2030-01-31}}}", 0, "warning: spec.indices[0].query.range.at.gte: kustomize"),
    ],
)
def test_validate_names_the_file_and_the_line(cli, line, status, said):
    done = cli("validate", "in", files={"in/role.yaml": ROLE_TEXT + line})
    assert (done.status, f"in/role.yaml:8: {said}" in done.out) == (status, True), done.out
    assert done.err.startswith("1 ElasticsearchRole: ")


def test_validate_finds_clashes_within_a_kind_only(cli):
    files = {"in.yaml": yaml.safe_dump_all([mapping(), role()])}
    result = cli("validate", "in.yaml", "-o", "json", files=files).json
    assert result["roleMappings"] == 1
    assert result["roles"] == 1
    assert result["findings"] == []
    files = {"in.yaml": yaml.safe_dump_all([role(), role(), role(resource="other", name="logs")])}
    repeated, clash = cli("validate", "in.yaml", files=files).out.splitlines()
    assert "default/logs is also defined at in.yaml:1" in repeated
    assert 'the role "logs" is also claimed by default/logs' in clash


@pytest.mark.parametrize(
    "files",
    [
        {"in/kustomization.yaml": "resources: [role.yaml]\nnamePrefix: a-", "in/role.yaml": ROLE_TEXT},
        {"in/role.jsonnet": "local a = 1; {apiVersion: 'rolemapper.dev/v1', kind: 'ElasticsearchRole'}"},
        {"in/role.txt": ROLE_TEXT},
        {"in/flux.yaml": {"apiVersion": "x/v1", "kind": "K", "spec": {"target": {"kind": "ElasticsearchRole"}}}},
    ],
)
def test_a_role_that_cannot_be_read_is_reported(cli, files):
    assert "not read" in cli("validate", "in", files=files).out


def test_a_kustomization_selects_roles_and_sets_their_namespace(cli):
    files = {"in/kustomization.yaml": "resources: [a.yaml]\nnamespace: team", "in/a.yaml": ROLE_TEXT + "  x: 1"}
    done = cli("validate", "in", "-o", "json", files=files | {"in/unlisted.yaml": ROLE_TEXT})
    assert [finding["resource"] for finding in done.json["findings"]] == ["team/logs"]
    assert "unlisted.yaml: skipped" in done.err


def test_no_check_passes_on_roles_alone_or_beside_a_file_that_only_partly_has_roles(cli):
    files = {"role.yaml": ROLE_TEXT, "m.json": mapping(), "users.yaml": "- {username: ana, never: [superuser]}"}
    files["values.yaml"] = "logs: {cluster: [monitor]}\naccess: {admins: superuser}"
    for inputs, status in (("role.yaml", 2), ("role.yaml -f m.json", 0), ("values.yaml -f m.json", 1)):
        assert cli("test", "--users", "users.yaml", "-f", *inputs.split(), files=files).status == status


TEAM = {"namespace": "team", **LOGS}
# Each has the old manifests, the new ones, and what becomes of each role's definition.
CHANGES = {
    "same": ([role()], [role(adopt=True)], []),
    "widened": ([role()], [role(ALL)], ["logs changed"]),
    "created": ([mapping()], [mapping(), role()], ["logs created"]),
    "deleted": ([mapping(), role()], [mapping()], ["logs deleted"]),
    "renamed": ([role()], [role(name="other")], ["logs deleted", "other created"]),
    "retained": ([mapping(), role(deletionPolicy="Retain")], [mapping()], []),
    "suspended": ([role(ALL)], [role(suspend=True)], []),
    "resumed": ([role(suspend=True)], [role()], ["logs created", "logs undecided"]),
    "suspended and deleted": ([role(suspend=True), mapping()], [mapping()], ["logs undecided"]),
    "denied": ([connection(), mapping()], [connection(), mapping(), role(**TEAM)], []),
    "denied edit": (
        [connection(**defines("logs-*")), role(**TEAM)],
        [connection(**defines("logs-*")), role(ALL, **TEAM)],
        [],
    ),
    "tenant narrowed": (
        [connection(**defines("logs-*")), role(**TEAM)],
        [connection(**defines("web-*")), role(**TEAM)],
        ["logs deleted"],
    ),
}


def definitions(done):
    return sorted({f"{item['role']} {item['change']}" for item in done.json.get("definitions", ())})


@pytest.mark.parametrize("case", CHANGES)
def test_diff_names_each_definition_that_changes(diff, case):
    old, new, expected = CHANGES[case]
    done = diff(old, new, "--exit-code", "-o", "json")
    assert definitions(done) == expected
    assert done.status == int(bool(expected))
    for format in ("text", "markdown"):
        assert ("Nobody's access changes" in diff(old, new, "-o", format).out) == (not expected)


def test_diff_follows_a_selector_to_each_connection(diff):
    old = [connection("eu"), connection("us"), role(**PROD)]
    done = diff(old, [connection("eu"), connection("us", "test"), role(**PROD)], "-o", "json")
    assert [(item["connection"], item["change"]) for item in done.json["definitions"]] == [("default/us", "deleted")]
    assert [item["changes"] for item in done.json["connections"]] == [False, True]


def test_mappings_and_roles_share_a_quota(diff):
    tenant = connection(maxBytes=1024, **defines("logs-*"))
    large = {"metadata": {"note": "x" * 300}, **TEAM}
    assert definitions(diff([tenant], [tenant, role(**large)], "-o", "json")) == ["logs created"]
    both = diff([tenant], [tenant, mapping(**large), role(**large)], "-o", "json")
    assert definitions(both) == ["* undecided", "logs undecided"]
    assert not all(item["complete"] for item in both.json["roles"])


@pytest.mark.parametrize(
    ("name", "before", "after", "expected"),
    [
        ("roles.yml", "logs: {cluster: [monitor]}", "logs: {cluster: [all]}", ["logs changed"]),
        ("roles.yml", "logs: {cluster: [monitor]}", "logs: {cluster: [all}", ["* undecided", "logs deleted"]),
        ("saved.json", {"logs": {"indices": [READ]}}, {"logs": {"indices": [ALL]}}, ["logs changed"]),
        ("a.sh", "curl -XPUT $ES/_security/role/a -d 1", "curl -XPUT $ES/_security/role/a -d 2", ["* undecided"]),
        ("a.sh", "curl -XPUT $ES/_security/role/a -d 1", "curl -XPUT $ES/_security/role/a -d 1", []),
    ],
)
def test_diff_sees_roles_in_other_formats(cli, name, before, after, expected):
    files = {f"old/{name}": before, f"new/{name}": after, "old/m.json": mapping(), "new/m.json": mapping()}
    assert definitions(cli("diff", "--from", "old", "-f", "new", "-o", "json", files=files)) == expected


def test_a_role_in_roles_yml_hides_a_manifest_and_a_manifest_that_adopts_replaces_a_saved_role(tmp_path):
    def load(*manifests, **files):
        (tmp_path / "in.yaml").write_text(yaml.safe_dump_all(manifests))
        for name, body in files.items():
            (tmp_path / name).write_text(json.dumps({"logs": body}))
        return api.load(tmp_path / "in.yaml", *(tmp_path / name for name in files))._mappings.definitions

    hidden = load(role(), **{"roles.yml": {"indices": [ALL]}})
    assert hidden.roles == {"logs": stored(ALL)}
    assert hidden.places["logs"] == f"{tmp_path}/roles.yml:1"
    adopted = load(role(adopt=True), saved={"indices": [ALL]})
    assert adopted.roles["logs"].content == stored().content
    assert adopted.gaps == {}
    assert load(role(), saved={"indices": [ALL]}).gaps


@pytest.fixture
def plan(cli, monkeypatch):
    def run(roles, manifests, *options):
        monkeypatch.setattr(LiveCluster, "mappings", lambda self: {})
        monkeypatch.setattr(LiveCluster, "roles", roles if callable(roles) else lambda self: roles)
        files = {"in.yaml": yaml.safe_dump_all(manifests)}
        return cli("plan", "-f", "in.yaml", "--elasticsearch-url", "https://127.0.0.1", *options, files=files)

    return run


def test_plan_shows_a_role_and_does_not_call_it_missing(plan):
    assert plan({}, [mapping()], "-o", "json").json["missingRoles"] == {"logs": ["logs"]}
    assert plan({}, [mapping(), role()], "-o", "json").json["missingRoles"] == {}
    done = plan({"logs": stored(owner="logs")}, [role(ALL)], "--exit-code")
    assert done.status == 1
    assert "~ update role logs (default/logs)" in done.out
    assert "    +   - all\n" in done.out
    assert "Nobody's" not in done.out
    assert plan({"logs": stored(owner="logs")}, [role()], "--exit-code").status == 0


def test_pruning_a_role_makes_it_missing(plan):
    roles = {"logs": stored(owner="logs")}
    assert plan(roles, [mapping()], "-o", "json").json["orphanedRoles"] == ["logs"]
    result = plan(roles, [mapping()], "--prune", "-o", "json").json
    assert [step["action"] for step in result["roles"]] == ["delete"]
    assert list(result["missingRoles"]) == ["logs"]


def test_an_invalid_role_leaves_the_mapping_of_the_same_name_alone(plan):
    result = plan({}, [mapping(), role(querry=1)], "-o", "json").json
    assert [step["action"] for step in (*result["mappings"], *result["roles"])] == ["create", "invalid"]


def test_plan_needs_the_servers_roles_only_if_the_input_has_one(plan):
    def refuse(self):
        raise Failure(Reason.UNAUTHORIZED, "Not allowed.")

    assert plan(refuse, [role()]).status == 2
    assert "does not show which roles would be deleted" in plan(refuse, [mapping()], "--prune").out
