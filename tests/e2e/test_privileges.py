"""What the commands say about privileges is true of a real Elasticsearch."""

import json
from itertools import cycle, product

import pytest

from rolemapper.analysis.privileges.builtin import needed_for
from rolemapper.analysis.privileges.patterns import includes
from rolemapper.analysis.privileges.permissions import Kind, actions_of
from rolemapper.elasticsearch import api_keys
from tests.command import documents, rolemapper
from tests.lab.resources import manifest
from tests.privileges import builtin
from tests.privileges.judge import connect, judge_on
from tests.privileges.oracle import Oracle


def reads(*names):
    return {"indices": [{"names": list(names), "privileges": ["read"]}]}


def test_the_table_of_built_in_roles_and_privileges_is_the_servers(elasticsearch):
    table = json.loads(builtin.TABLE.read_text())
    assert builtin.read_table(elasticsearch) == table, "run `make builtin`"
    # The actions come from the server's code. Check that they give the same inclusions as the running server does.
    body = {"index": [{"names": ["x"], "privileges": list(table["index"])}], "cluster": list(table["cluster"])}
    # To the server's check, `manage` on the failure store alone passes for `manage`.
    pairs = zip(table["cluster"], cycle(sorted(table["index"].keys() - {"manage_failure_store"})))
    elasticsearch.put("probe", {"enabled": True, "roles": ["probe"], "rules": {"field": {"username": "probe"}}})
    disagreements = []
    for cluster, index in pairs:
        role = {"cluster": [cluster], "indices": [{"names": ["x"], "privileges": [index]}]}
        elasticsearch.json("PUT", "/_security/role/probe?refresh=false", role)
        real = elasticsearch.call_as("POST", builtin.HAS_PRIVILEGES, "probe", body=body).json()
        for kind, held, results in ((Kind.CLUSTER, cluster, real["cluster"]), (Kind.INDEX, index, real["index"]["x"])):
            needed = {name: needed_for(name) if kind is Kind.INDEX else actions_of(kind, name) for name in results}
            ours = {name for name, actions in needed.items() if actions and includes(actions_of(kind, held), actions)}
            differing = ours ^ {name for name, actions in needed.items() if actions and results[name]}
            disagreements += [(held, name) for name in sorted(differing)]
    elasticsearch.json("DELETE", "/_security/role/probe")
    assert disagreements == []


def test_generated_roles_and_mappings_agree_with_real_logins(elasticsearch):
    judge = judge_on(elasticsearch, seed=1, verdicts=500)
    assert judge.disagreements[:1] == []
    assert judge.undecided_share < 0.02
    assert min(judge.counts[f"verdicts on an example of {command}"] for command in ("who", "diff")) > 10


@pytest.fixture
def populated(elasticsearch):
    """A server with an alias, a data stream, native users and API keys."""
    users = {"ana": ["pay"], "ben": ["web"], "cem": ["as-ana"], "off": ["pay"], "auditor": ["auditor"]}
    roles = {
        "pay": reads("payments-*") | {"cluster": ["manage_own_api_key"]},
        "web": reads("web-*"),
        "backing": reads(".ds-logs-*"),
        "as-ana": {"run_as": ["ana"]},
        "auditor": {"cluster": ["read_security"]},
    }
    mappings = {name: {"enabled": True, "roles": [name], "rules": {"field": {"groups": name}}} for name in roles}
    with Oracle(elasticsearch).with_data() as oracle:
        oracle.store(roles, mappings)
        for name, held in users.items():
            user = {"password": "password", "roles": held, "enabled": name != "off"}
            elasticsearch.json("PUT", f"/_security/user/{name}?refresh=false", user)
        keys = {"whole": {}, "narrow": {"d": reads("pay*-1")}, "elsewhere": {"d": reads("web-1")}, "ended": {}}
        for name, descriptors in keys.items():
            body = {"name": name, "role_descriptors": descriptors}
            elasticsearch.json("POST", "/_security/api_key?refresh=true", body, auth=("ana", "password"))
        elasticsearch.json("DELETE", "/_security/api_key", {"name": "ended"})
        elasticsearch.as_keeper("POST", "/.security*/_refresh?expand_wildcards=all")
        yield oracle
        elasticsearch.json("DELETE", "/_security/api_key", {"username": "ana"})
        for name in users:
            elasticsearch.json("DELETE", f"/_security/user/{name}?refresh=false")


def test_a_live_server_adds_aliases_users_and_keys(scene, elasticsearch, populated, monkeypatch):
    def run(*arguments, input="", **variables):
        return rolemapper(*arguments, "-o", "json", input=input, **scene.connection_variables() | variables)

    found = run("who", "--index", "payments-*").json
    assert {role["role"]: role["through"] for role in found["roles"]} == {
        "pay": "privilege",
        "as-ana": "privilege",
        "web": "alias",
    }
    assert {"ana", "ben", "cem", "elastic"} == set(found["users"]) & {"ana", "ben", "cem", "off", "auditor", "elastic"}
    assert sorted(key["name"] for key in found["apiKeys"] if key["username"] == "ana") == ["narrow", "whole"]
    assert found["notRead"] == {}
    [web] = [role for role in found["roles"] if role["role"] == "web"]
    assert populated.search(web["ways"][0]["example"], web["alias"])
    assert [role["role"] for role in run("who", "--index", "logs-*").json["roles"]] == ["backing"]
    assert "elastic" in run("who", "--admin").json["users"]
    explained = run("explain", "--username", "u", "--realm", "saml1", "--group", "web", "--index", "payments-1").json
    assert [role["alias"] for role in explained["indexAccess"]["roles"]] == ["web-shop"]

    monkeypatch.setattr(api_keys, "PAGE_SIZE", 1)
    assert sum(key.username == "ana" for key in connect(elasticsearch).facts().api_keys) == 3

    auditor = {"ELASTICSEARCH_USERNAME": "auditor", "ELASTICSEARCH_PASSWORD": "password"}
    limited = run("who", "--index", "payments-*", **auditor).json
    assert limited["complete"] is False
    assert list(limited["notRead"]) == ["aliases"]
    assert "ana" in limited["users"]

    elasticsearch.put("filed", {"enabled": True, "roles": ["keeper"], "rules": {"field": {"groups": "k"}}})
    assert run("who", "--admin").json["undefinedRoles"] == ["keeper"]
    with_file = run("who", "--admin", "--roles-file", elasticsearch.home / "config/roles.yml").json
    assert [(role["role"], role["through"]) for role in with_file["roles"]] == [("keeper", "admin")]

    def plan(role, *options, **variables):
        return run("plan", "-f", "-", *options, input=documents(role), **variables)

    # Only the alias leads from this change to payments-1, and only the native user ben has the role.
    elasticsearch.delete("web")
    wider = manifest(
        "web", {"adopt": True, "indices": [{"names": ["web-*"], "privileges": ["all"]}]}, "ElasticsearchRole"
    )
    [change] = plan(wider).json["privileges"]
    assert change["privilege"] == "all"
    assert change["gains"]["username"] == "ben"
    statuses = [
        plan(wider, "--deny-index", name, **login).status for name, login in product(["payments-1", "x"], [{}, auditor])
    ]
    assert statuses == [1, 1, 0, 1]
    assert plan(wider, "--deny-admin").status == 0
