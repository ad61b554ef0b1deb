"""`export --roles` converts a role exactly, or says why it cannot."""

import base64
import json
import re

import pytest
import yaml

from tests.lab.resources import manifest
from tests.lab.scene import ROOT
from tests.specs import SRE, spec

READ = {"names": ["logs-*"], "privileges": ["read"]}
LISTED = {"cluster": [], "indices": [], "applications": [], "run_as": [], "transient_metadata": {"enabled": True}}
ROLES_YML = """\
logs:
  run_as: [ kim ]
  index:
    - names: logs-*
      privileges: [ read ]
      query: {bool: {filter: [{term: {country: NO}}, {term: {level: 3}}, {term: {public: true}}]}}
      field_security: {grant: []}
      allow_restricted_indices: true
"""
TERMS = [{"term": {"country": "NO"}}, {"term": {"level": 3}}, {"term": {"public": True}}]
FROM_ROLES_YML = {
    "runAs": ["kim"],
    "indices": [
        READ | {"query": {"bool": {"filter": TERMS}}, "fieldSecurity": {"grant": []}, "allowRestrictedIndices": True}
    ],
}


@pytest.fixture
def export(cli):
    def run(content, name="in.json"):
        done = cli("export", "--roles", "-f", name, "--connection", "default", "-o", "json", files={name: content})
        specs = [item["spec"] for item in done.json["items"]] if done.out else []
        assert all(item.pop("adopt") for item in specs)
        return done, {item.pop("name"): item for item in specs}

    return run


def application(privileges, resources, name="kibana-.kibana"):
    return {"application": name, "privileges": privileges.split(), "resources": resources.split()}


def state(type="elasticstack_elasticsearch_security_role", **attributes):
    resource = {"mode": "managed", "type": type, "instances": [{"attributes": {"name": "logs", **attributes}}]}
    return {"terraform_version": "1.9.0", "resources": [resource]}


def test_a_response_is_exported_without_its_built_in_roles(export):
    entry = READ | {"query": '{"term": {"a": "b"}}', "allow_restricted_indices": False}
    superuser = LISTED | {"cluster": ["all"], "metadata": {"_reserved": True}}
    done, specs = export({"superuser": superuser, "Logs Read": LISTED | {"indices": [entry]}, "empty": LISTED})
    assert specs == {"Logs Read": {"indices": [READ | {"query": {"term": {"a": "b"}}}]}, "empty": {}}
    assert done.status == 0
    assert done.json["items"][0]["metadata"] == {"name": "logs-read"}
    assert "Left out 1 built-in role." in done.err


def test_a_response_may_be_copied_from_kibanas_console(export):
    text = json.dumps({"a": LISTED | {"indices": [READ | {"query": "?"}]}}).replace('"?"', '"""{"ids": {}}"""')
    done, specs = export(f"# GET _security/role 200 OK\n{text}")
    assert specs == {"a": {"indices": [READ | {"query": {"ids": {}}}]}}, done.err


@pytest.mark.parametrize("query", ['{"term":{"a":null}}', '{"term":{"a":1.0}}', '{"term":{"a":9007199254740993}}'])
def test_a_query_that_kubernetes_might_change_stays_a_string(export, query):
    assert export({"a": {"indices": [READ | {"query": query}]}})[1]["a"]["indices"][0]["query"] == query


BASE, FEATURE = application("space_read", "space:a"), application("feature_discover.all", "*")
OTHER = application("read", "*", "billing")


@pytest.mark.parametrize(
    ("applications", "converted"),
    [
        ([BASE, FEATURE, OTHER], 2),
        ([OTHER, BASE], 0),
        ([BASE, BASE], 1),
        ([application("space_read feature_discover.all", "space:a")], 0),
        ([application("read", "space:a")], 0),
        ([application("reserved_ml_user", "*")], 0),
        ([application("space_all", "space:a space:a")], 0),
        ([application("all", "*", "kibana-.other")], 0),
    ],
)
def test_applications_become_kibana_entries_only_where_they_round_trip(export, applications, converted):
    done, specs = export({"a": {"applications": applications}})
    entries = [{"spaces": ["a"], "base": ["read"]}, {"spaces": ["*"], "feature": {"discover": ["all"]}}]
    assert specs["a"].get("kibana", []) == entries[:converted], done.err
    assert specs["a"].get("applications", []) == applications[converted:]


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ({"indices": [READ | {"querry": "{}"}]}, "did you mean query?"),
        ({"indices": [READ | {"fieldSecurity": {"grant": ["a"]}}]}, "unknown key"),
        ({"indices": [READ | {"query": ""}]}, "would expose every document"),
        ({"indices": [READ | {"field_security": None}]}, "has no value"),
        ({"indices": [READ], "index": [READ]}, "one would be lost"),
        ({"indices": [READ], "restriction": {"workflows": ["a"]}}, "restriction: unknown key"),
        ({"indices": [READ | {"allow_restricted_indices": None}]}, "Elasticsearch refuses the role"),
        ({"cluster": ["all"], "indices": None}, "Elasticsearch refuses the role"),
        ({"cluster": "all"}, "must be a list"),
        ({"indices": [READ | {"names": ["${TEAM}-*"]}]}, "variable"),
        ("text", "is not a role"),
    ],
)
def test_a_role_that_cannot_be_converted_exactly_is_reported(export, body, said):
    done, specs = export(f"bad: {json.dumps(body)}\ngood: {{cluster: [monitor]}}", "roles.yml")
    assert done.status == 1
    assert list(specs) == ["good"]
    assert "roles.yml:1: role bad: not converted" in done.err
    assert said in done.err


@pytest.mark.parametrize("wrapping", ["file", "stringData", "data"])
def test_roles_yml_is_read_as_elasticsearch_reads_it(export, wrapping):
    text = base64.b64encode(ROLES_YML.encode()).decode() if wrapping == "data" else ROLES_YML
    secret = {"apiVersion": "v1", "kind": "Secret", wrapping: {"roles.yml": text}}
    done, specs = export(ROLES_YML, "roles.yml") if wrapping == "file" else export(secret)
    assert specs == {"logs": FROM_ROLES_YML}
    assert "hides a role of the same name" in done.err


FIELDS = {"grant": ["*"], "except": ["card"]}


@pytest.mark.parametrize("fields", [[FIELDS], FIELDS, json.dumps(FIELDS)])
def test_terraforms_state_is_read_in_each_providers_shape(export, fields):
    entries = [READ | {"field_security": fields, "query": ""}, READ | {"field_security": [], "query": '{"ids":{}}'}]
    unset = {"description": "", "global": None, "run_as": [], "elasticsearch_connection": []}
    done, specs = export(state(id="uuid/logs", indices=entries, metadata='{"v":1}', **unset))
    indices = [READ | {"fieldSecurity": FIELDS}, READ | {"query": {"ids": {}}}]
    assert specs == {"logs": {"indices": indices, "metadata": {"v": 1}}}, done.err


def test_a_kibana_role_in_terraforms_state(export):
    kibana = [{"spaces": ["a"], "base": [], "feature": [{"name": "discover", "privileges": ["read"]}]}]
    inner = [{"cluster": ["monitor"], "indices": [READ | {"field_security": [{"grant": [], "except": None}]}]}]
    assert export(state("elasticstack_kibana_security_role", elasticsearch=inner, kibana=kibana))[1]["logs"] == {
        "cluster": ["monitor"],
        "indices": [READ | {"fieldSecurity": {"grant": []}}],
        "kibana": [{"spaces": ["a"], "feature": {"discover": ["read"]}}],
    }


def test_terraform_never_loses_an_attribute_or_an_unknown_query(export):
    assert "limits: unknown key" in export(state(limits=["a"]))[0].err
    resource = {"type": "elasticstack_elasticsearch_security_role", "values": {"name": "logs", "indices": [READ]}}
    change = {"after": resource["values"], "after_unknown": {"id": True, "indices": [{"query": True}]}}
    plan = {"format_version": "1.2", "planned_values": {"root_module": {"resources": [resource]}}}
    done, specs = export(plan | {"resource_changes": [resource | {"change": change}]})
    assert done.status == 1
    assert specs == {}
    assert "known only after an apply" in done.err


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("main.tf", 'resource "elasticstack_elasticsearch_security_role" "a" {\n}', "terraform show -json"),
        ("roles.yml", "a: {cluster: [all]}\na: {cluster: []}", "given twice"),
        ("in.json", {"error": {"root_cause": []}, "status": 403}, "holds no roles"),
        ("roles.yml", "a: {cluster: &c [all]}\nb: {cluster: *c}", "does not expand the alias"),
        ("roles.yml", "```yaml\na: {cluster: [all]}\n```", "Markdown code fence"),
        ("roles.yml", "a:\n  cluster:\u00a0[all]\n  run_as: [b]", "U+00A0"),
        ("in.json", "", "empty"),
    ],
)
def test_input_without_a_readable_role_is_an_error(export, name, content, said):
    done, _ = export(content, name)
    assert (done.status, said in done.err) == (2, True), done.err


@pytest.mark.parametrize(("flags", "kind"), [((), "RoleMapping"), (("--roles",), "ElasticsearchRole")])
def test_an_export_has_one_kind_and_names_the_manifests_of_the_other(cli, flags, kind):
    both = [manifest("a", spec()), manifest("a", {"indices": [READ]}, "ElasticsearchRole")]
    done = cli("export", *flags, "-f", "in.yaml", "-o", "json", files={"in.yaml": yaml.safe_dump_all(both)})
    assert done.status == 0
    assert [item["kind"] for item in done.json["items"]] == [kind]
    assert "skipped" in done.err


def test_the_commands_in_the_terraform_guide_change_nothing(cli):
    saved = state(id="uuid/logs", indices=[READ])
    mapping = {"id": "uuid/logs", "enabled": True, "roles": ["logs"], "rules": json.dumps(SRE)}
    saved["resources"] += state("elasticstack_elasticsearch_security_role_mapping", **mapping)["resources"]
    guide = (ROOT / "docs/guides/from-terraform.md").read_text()
    commands = re.findall(r"^ *rolemapper ((?:export|validate|diff) .*)", guide, re.MULTILINE)
    results = [cli(*command.split(), files={"state.json": saved}) for command in commands]
    assert [done.status for done in results] == [0, 0, 0, 0]
    assert "1 RoleMapping and 1 ElasticsearchRole" in results[2].err
    assert "Nobody's access changes." in results[3].out
