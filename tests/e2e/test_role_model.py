"""The model of a role, checked against what the real servers store and allow. No operator runs here."""

import base64
import copy
import json
import random
from collections import Counter
from dataclasses import replace

import pytest
import yaml
from pydantic.alias_generators import to_camel

from rolemapper.elasticsearch.client import ROLE_API, Client
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.elasticsearch.errors import Outage
from rolemapper.evaluator.privilege_names import CLUSTER_PRIVILEGES, INDEX_PRIVILEGES, REMOTE_CLUSTER_PRIVILEGES
from rolemapper.evaluator.role_warnings import find_role_refusals
from rolemapper.kinds.role.limits import find_violation
from rolemapper.models.marker import Marker
from rolemapper.models.owner import Owner
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import RoleResource
from rolemapper.models.role import parse_spec
from rolemapper.models.tenants import DefinesRoles
from tests.lab.resources import API, manifest

MARKER = Marker("default", "team", "role", "default")
READ = {"names": ["logs-*"], "privileges": ["read"]}
LIMITED = READ | {"query": {"term": {"region": "eu"}}, "fieldSecurity": {"grant": ["*"], "except": ["card"]}}
EVERY_FIELD = {
    "description": "Reads logs",
    "cluster": ["monitor"],
    "indices": [LIMITED],
    "kibana": [{"spaces": ["team"], "feature": {"discover": ["read"]}}],
    "applications": [{"application": "shop", "privileges": ["read"], "resources": ["a"]}],
    "runAs": ["ana"],
    "global": {"application": {"manage": {"applications": ["shop"]}}},
    "remoteIndices": [LIMITED | {"clusters": ["eu"]}],
    "remoteCluster": [{"clusters": ["eu"], "privileges": ["monitor_enrich"]}],
    "metadata": {"team": "sre"},
}


class Roles:
    """Writes roles with the operator's client, and deletes them afterwards."""

    def __init__(self, server):
        login = base64.b64encode(f"{server.user}:{server.password}".encode()).decode()
        endpoint = Endpoint((server.url,), f"Basic {login}", server.ca.read_text())
        self.client, self.written = Client(endpoint, owner=Owner(), api=ROLE_API), set()

    def write(self, name, body):
        self.written.add(name)
        self.client.write(name, body, "false")

    def store(self, name, spec):
        """Returns what the operator expects to read back."""
        parsed = parse_spec(spec | {"name": name}, "role")
        self.write(name, parsed.body(MARKER))
        return replace(parsed.role(), marker=MARKER)


@pytest.fixture
def roles(lab):
    roles = Roles(lab.elasticsearch)
    yield roles
    lab.elasticsearch.json("DELETE", "/_security/role", {"names": sorted(roles.written)})


def random_spec(draw):
    def some(*items, least=0):
        return draw.choices(items, k=draw.randint(least, 3))

    def maybe(**fields):
        return {key: value for key, value in fields.items() if draw.random() < 0.6}

    def index_entry():
        value = draw.choice(["eu", 'caf\xe9 \U0001f600 "a" \\ </', 1, 1.0, 2.5e-7, 2**62, True])
        query = draw.choice(
            [
                {"term": {"region": value}},
                {"bool": {"must_not": [], "filter": [{"terms": {"b": [value]}}, {"match_all": {}}]}},
                {"template": {"source": {"term": {"owner": "{{_user.username}}"}}, "params": {"a": value}}},
                {"template": {"source": '{"terms": {"g": {{#toJson}}_user.metadata.g{{/toJson}}}}'}},
            ]
        )
        fields = [{"grant": []}, {"grant": ["*"]}, {"grant": ["*"], "except": []}, {"grant": ["b", "a*", "b"]}]
        return {
            "names": some("logs-*", "/a[0-9]+/", "*", "-x", "Caf\xe9 ?", ".security*", "eu:logs", least=1),
            # Elasticsearch refuses a privilege that is repeated here.
            "privileges": draw.sample(["read", "READ", "write", "all", "indices:data/read/*"], draw.randint(1, 3)),
        } | maybe(
            query=draw.choice([query, json.dumps(query), f" {json.dumps(query, indent=2, ensure_ascii=False)}\n"]),
            fieldSecurity=draw.choice([*fields, {"grant": ["a*"], "except": ["ac", "ab", "ac"]}]),
            allowRestrictedIndices=draw.random() < 0.5,
        )

    def several(make):
        return [make() for _ in range(draw.randint(0, 2))]

    applications = {"applications": some("shop", "kibana-*", "a")}
    manages_roles = {"indices": [{"names": some("b*", "a*", least=1), "privileges": ["write", "READ"]}]}
    return maybe(
        description=draw.choice(["", " ", "Caf\xe9\n"]),
        cluster=some("monitor", "MONITOR", "none", "cluster:monitor/*"),
        indices=several(index_entry),
        kibana=[{"spaces": ["b", "a"], "feature": {"ml": ["read"], "discover": some("all", "url_create", least=1)}}],
        applications=several(
            lambda: {
                "application": draw.choice(["shop", "*"]),
                "privileges": some("write", "read", "data:read/*", least=1),
                "resources": some("b", "a", "*", least=1),
            }
        ),
        runAs=some("bo", "ana", "*"),
        remoteIndices=several(lambda: index_entry() | {"clusters": some("us", "eu*", least=1)}),
        remoteCluster=several(
            lambda: {
                "clusters": some("us", "eu*", least=1),
                "privileges": some("monitor_stats", "monitor_enrich", least=1),
            }
        ),
        metadata=maybe(a=None, b={}, c=[], d="", e={"f": [1, 1.0, 1e30, False, None]}, **{"g.h": "i"}),
        **{
            "global": maybe(
                application=maybe(manage=applications),
                profile=maybe(write=applications),
                role=maybe(manage=manages_roles),
            )
        },
    )


def spec_of(body):
    """Returns the spec of a role that Elasticsearch has listed."""
    spec = {to_camel(key): value for key, value in body.items() if not key.endswith("metadata")}
    for key in spec.keys() & {"indices", "remoteIndices"}:
        spec[key] = [{to_camel(name): value for name, value in entry.items()} for entry in spec[key]]
    return spec


def test_generated_roles_and_copies_of_the_built_in_ones_read_back_as_they_were_written(lab, roles):
    listed = lab.elasticsearch.json("GET", "/_security/role")
    built_in = {name: body for name, body in listed.items() if body["metadata"].get("_reserved")}
    assert len(built_in) > 25
    draw = random.Random(25)
    specs = {f"generated {number}": random_spec(draw) for number in range(80)}
    specs |= {f"copy-of-{name}": spec_of(body) for name, body in built_in.items()}
    specs |= {"empty": {}, "a/b?c%d#e\\f": {}, "x" * 507: {}}
    expected, refused = {}, {}
    for name, spec in specs.items():
        try:
            expected[name] = roles.store(name, spec)
        except Failure as refusal:
            refused[name] = refusal.message
    lab.elasticsearch.as_keeper("POST", "/.security*/_refresh?expand_wildcards=all")

    found = roles.client.read()
    changed = {
        name: role.differences(roles.client.read_full(name))
        for name, role in expected.items()
        if (found[name], found[name].grants) != (role.summary(), role.grants)
    }
    assert refused == {}
    assert changed == {}
    assert {name for name, role in found.items() if role.read_only} == built_in.keys()


def test_a_change_to_any_field_is_noticed(roles):
    expected = roles.store("changed", EVERY_FIELD)
    body = parse_spec(EVERY_FIELD, "role").body(MARKER)
    in_entry = {
        ("names",): ["*"],
        ("privileges",): ["all"],
        ("query",): "",
        ("field_security", "except"): [],
        ("field_security",): {"grant": ["c*"], "except": ["card"]},
        ("allow_restricted_indices",): True,
    }
    changes = [
        *(((key, 0, *path), value) for key in ("indices", "remote_indices") for path, value in in_entry.items()),
        *(((key,), type(value)()) for key, value in body.items()),
        (("indices", 0, "query"), {"term": {"region": "us"}}),
        (("cluster", 0), "all"),
        (("applications", 0, "privileges", 0), "all"),
        (("applications", 0, "resources", 0), "*"),
        (("applications", 1, "application"), "*"),
        (("global", "application", "manage", "applications", 0), "*"),
        (("remote_indices", 0, "clusters", 0), "*"),
        (("remote_cluster", 0, "clusters", 0), "*"),
        (("remote_cluster", 0, "privileges", 0), "monitor_stats"),
        (("metadata", "team"), "ops"),
    ]
    for path, value in changes:
        changed = parent = copy.deepcopy(body)
        for step in path[:-1]:
            parent = parent[step]
        parent[path[-1]] = value
        roles.write("changed", changed)
        assert expected.changed_keys(roles.client.read_full("changed")) == [path[0]], path


def test_a_role_that_elasticsearch_refuses_is_no_outage(roles):
    for spec in (
        {"cluster": ["monitr"]},
        {"indices": [READ | {"privileges": ["reed"]}]},
        {"indices": [READ | {"names": ["/a(/"]}]},
        {"indices": [READ | {"names": ["/a"]}]},
        {"indices": [READ | {"names": ["a::failures"]}]},
        {"indices": [READ | {"query": {"trem": {"a": "b"}}}]},
        {"indices": [READ | {"query": {"terms": {"a": {"index": "b", "id": "c", "path": "d"}}}}]},
        {"indices": [READ | {"fieldSecurity": {"grant": ["a"], "except": ["b"]}}]},
        {"global": {"aplication": {"manage": {"applications": ["a"]}}}},
        {"description": "x" * 2000},
    ):
        with pytest.raises(Failure, match="Elasticsearch refused the role: ") as refusal:
            roles.store("refused", spec)
        print(refusal.value)
        assert refusal.value.reason is Reason.REJECTED
        assert not isinstance(refusal.value, Outage)


def test_what_a_tenant_may_define_is_what_elasticsearch_finds_within_the_entry(lab, roles):
    """A user gets a role that is the entry itself. For a pattern, `_has_privileges` is true if it covers all of it."""
    server, draw = lab.elasticsearch, random.Random(7)
    allowed = ["team.*", "shared-?", "*-team"]
    pieces = ["team", "team.", "team.", "shared-", "-team", "a", "*", "?"]
    operators = ["team\\.", "team.", "shared-", "-team", "[a-c]", ".", ".*", "@", "(a|team)", "|", "&", "?", "~(a)"]
    patterns = {"".join(draw.choices(pieces, k=draw.randint(1, 3))) for _ in range(150)}
    patterns |= {f"/{''.join(draw.choices(operators, k=draw.randint(1, 4)))}/" for _ in range(400)}

    def ask(role, **question):
        roles.write("entry", role)
        path, headers = "/_security/user/_has_privileges", {"es-security-runas-user": "tenant"}
        return server.json("POST", path, question, headers=headers)

    def is_allowed(spec, **limits):
        return find_violation(DefinesRoles.parse({"names": [], **limits}), "team", parse_spec(spec, "a").role()) is None

    server.json("PUT", "/_security/user/tenant", {"password": "tenant-password", "roles": ["entry"]})
    try:
        specs = {pattern: {"indices": [READ | {"names": [pattern]}]} for pattern in sorted(patterns)}
        valid = [pattern for pattern, spec in specs.items() if not any(find_role_refusals(parse_spec(spec, "a")))]
        # The server would also count the empty name, which no index has, and has no answer for a void pattern.
        asked = {f"/({name[1:-1]})&.+|team\\.a/" if name[0] == "/" else name: name for name in valid}
        answer = ask({"indices": [READ | {"names": allowed}]}, index=[READ | {"names": list(asked)}])["index"]
        expected = {asked[name]: privileges["read"] for name, privileges in answer.items()}
        assert {name: is_allowed(specs[name], indices=allowed) for name in valid} == expected
        assert min(Counter((name[0] == "/", inside) for name, inside in expected.items()).values()) > 15

        listed = server.json("GET", "/_security/privilege/_builtin")
        known = {"index": INDEX_PRIVILEGES, "cluster": CLUSTER_PRIVILEGES, "remote_cluster": REMOTE_CLUSTER_PRIVILEGES}
        assert {level: set(listed[level]) for level in known} == {level: known[level].names for level in known}
        for granted, included in INDEX_PRIVILEGES.includes.items():
            role = {"indices": [READ | {"privileges": [granted]}]}
            assert ask(role, index=[READ | {"privileges": included}])["has_all_requested"], granted
        for granted, included in CLUSTER_PRIVILEGES.includes.items():
            assert ask({"cluster": [granted]}, cluster=included)["has_all_requested"], granted
    finally:
        server.json("DELETE", "/_security/user/tenant")


def objects(value, path=()):
    """Yields each object of a spec whose keys are fixed, with its path."""
    if isinstance(value, dict):
        yield path, value
    for key, item in list(value.items() if isinstance(value, dict) else enumerate(value)):
        if isinstance(item, dict | list) and key not in ("query", "global", "metadata", "feature"):
            yield from objects(item, (*path, key))


def test_the_api_server_prunes_no_mistake_that_would_widen_a_role(scene, kubectl):
    path = f"{API}/namespaces/{scene.home}/elasticsearchroles"

    def created(spec):
        options = {"params": {"fieldValidation": "Ignore", "dryRun": "All"}}
        body = scene.kubernetes.json("POST", path, manifest("a", spec, "ElasticsearchRole"), **options)
        return body | {"metadata": body["metadata"] | {"resourceVersion": "1"}}  # A dry run gives none.

    def applied(spec):
        text = yaml.safe_dump(manifest("a", spec, "ElasticsearchRole"))
        return json.loads(kubectl("apply", "-o", "json", "-f", "-", input=text).stdout)

    def problems(body):
        with pytest.raises(Invalid) as refusal:
            RoleResource.from_body(body).spec()
        return {problem.path[1:] for problem in refusal.value.problems}

    selector = {"matchExpressions": [{"key": "a", "operator": "Exists"}]}
    for route in ({"connectionRef": {"name": "a"}}, {"connectionSelector": selector}):
        spec = json.loads(json.dumps(EVERY_FIELD | route))
        assert RoleResource.from_body(created(spec)).spec().role() == parse_spec(spec, "a").role()
        places = dict(objects(spec))
        for item in places.values():
            item["querry"] = "x"
        assert problems(created(spec)) == {(*place, "querry") for place in places}

    nulls = {
        "indices": [
            READ | {"query": None, "fieldSecurity": None},
            READ | {"query": {"bool": {"filter": None}}, "fieldSecurity": {"grant": ["*"], "except": None}},
        ],
        "kibana": [{"spaces": None, "base": ["all"]}],
    }
    # The first `kubectl apply` creates the resource, and the second patches it.
    for body in (created(nulls), applied(nulls), applied(nulls | {"indices": [*nulls["indices"], READ]})):
        assert problems(body) == {
            ("indices", 0, "query"),
            ("indices", 0, "fieldSecurity"),
            ("indices", 1, "query", "bool", "filter"),
            ("indices", 1, "fieldSecurity", "except"),
            ("kibana", 0, "spaces"),
        }
    kubectl("delete", "esrole", "a")
