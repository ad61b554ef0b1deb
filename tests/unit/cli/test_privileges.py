"""What the commands say about privileges. tests/e2e/test_privileges.py checks the same rules on a real server."""

import csv
import io
import json

import pytest

from rolemapper import api
from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges.denials import Denials
from rolemapper.analysis.reports.diff import compare_access
from rolemapper.models.accounts import LiveFacts
from rolemapper.models.stored_role import StoredRole
from tests.command import documents
from tests.lab.resources import manifest

EU, US = {"term": {"region": "eu"}}, {"term": {"region": "us"}}
NO_CARD = {"grant": ["*"], "except": ["card"]}
LATER, LAST = "2100-01-01T00:00:00Z", "2200-01-01T00:00:00Z"


def entry(names="payments-*", privileges="read", **more):
    return {"names": names.split(), "privileges": privileges.split(), **more}


def role(name, *entries, **fields):
    return manifest(name, {"indices": list(entries), **fields}, kind="ElasticsearchRole")


def gives(group, *roles, **fields):
    return manifest(f"for-{group}", {"roles": list(roles), "rules": {"field": {"groups": group}}, **fields})


def given(name, *entries, **fields):
    """A role, and a mapping that gives it to the group of the same name."""
    return [role(name, *entries, **fields), gives(name, name)]


def template(source, format="string"):
    spec = {"roleTemplates": [{"template": {"source": source}, "format": format}], "rules": {"field": {"groups": "t"}}}
    return manifest("template", spec)


@pytest.fixture
def run(cli):
    return lambda manifests, *arguments: cli(*arguments, "-f", "in.yaml", files={"in.yaml": documents(*manifests)})


@pytest.fixture
def who(run):
    def ask(manifests, *options):
        result = run(manifests, "who", "-o", "json", *(options or ("--index", "payments-*"))).json
        return {item["role"]: item for item in result["roles"]} | {"complete": result["complete"]}

    return ask


@pytest.fixture
def diff(cli):
    def compare(old, new, *options):
        files = {"old.yaml": documents(*old), "new.yaml": documents(*new)}
        return cli("diff", "--from", "old.yaml", "-f", "new.yaml", *options, files=files)

    return compare


def changes(done):
    """Each change as `+read payments-x`, with `-` for a loss and `?` if it is undecided."""
    signs = (("+", "gains"), ("-", "loses"))
    return {
        " ".join(filter(None, [sign + item["privilege"], item["index"] or item["resource"], item["limit"]]))
        for item in done.json["privileges"]
        for sign in [sign for sign, key in signs if item[key]] + ["?"] * (not item["complete"])
    }


@pytest.mark.parametrize(
    ("entries", "asked", "example"),
    [
        ([entry("pay*")], ("payments-*", "read"), "payments-x"),
        ([entry("*-2030")], ("payments-*", "read"), "payments-2030"),
        ([entry("/payments-<10-20>/")], ("payments-*", "read"), "payments-10"),
        ([entry("payments-?", "ALL")], ("payments-*", "read"), "payments-x"),
        ([entry("* -payments-*")], ("payments-1", "read"), "payments-1"),
        ([entry(privileges="write")], ("payments-*", "create_doc"), "payments-x"),
        ([entry(privileges="indices:data/read/search")], ("payments-*", "read"), "payments-x"),
        ([entry("*", allowRestrictedIndices=True)], (".security-7", "read"), ".security-7"),
        ([entry("*")], (".security-7", "read"), None),
        ([entry("/~(pay.*)/")], ("payments-*", "read"), None),
        ([entry("payments\\-1")], ("payments-*", "read"), None),
        ([entry(privileges="manage view_index_metadata indices:admin/*")], ("payments-*", "read"), None),
        ([entry(privileges="none read")], ("payments-*", "read"), None),
        ([entry(privileges="read_failure_store")], ("payments-*", "read"), None),
        ([entry(privileges="create_doc")], ("payments-*", "write"), None),
    ],
)
def test_who_has_a_privilege_on_an_index(who, entries, asked, example):
    found = who(given("a", *entries), "--index", asked[0], "--privilege", asked[1])
    assert found.pop("complete")
    assert {name: (item["index"], item["through"]) for name, item in found.items()} == (
        {"a": (example, "privilege")} if example else {}
    )


def test_who_finds_built_in_roles_templates_and_limits(who):
    manifests = [*given("eu", entry(query=EU, fieldSecurity=NO_CARD)), gives("all", "viewer"), role("team-1", entry())]
    found = who([*manifests, template("team-{{username}}")], "--index", "payments-*", "--no-other-roles")
    assert found.keys() == {"eu", "viewer", "team-1", "complete"}
    assert found["eu"]["limits"] == ["query", "fields"]
    assert {(lift["limit"], lift["role"]) for lift in found["eu"]["liftedBy"]} >= {("query", "team-1")}
    assert found["team-1"]["ways"][0]["example"]["username"] == "1"
    assert who([template("{{#tojson}}groups{{/tojson}}", "json")])["superuser"]["through"] == "admin"


def test_a_lesser_privilege_is_named(run):
    done = run(given("a", entry(privileges="delete")), "who", "--index", "payments-*", "--privilege", "write")
    assert "a has a lesser privilege there: delete." in done.out


@pytest.mark.parametrize(
    ("fields", "through"),
    [
        ({"cluster": ["manage_security"]}, "admin"),
        ({"cluster": ["all"]}, "admin"),
        ({"cluster": ["cluster:admin/*"]}, "admin"),
        ({"cluster": ["cluster:admin/xpack/security/user/change_password"]}, "admin"),
        ({"indices": [entry(".security*", "create_doc", allowRestrictedIndices=True)]}, "admin"),
        ({"runAs": ["ela*"]}, "admin"),
        ({"runAs": ["ben"]}, None),
        ({"cluster": ["a_later_privilege"]}, None),
        ({"cluster": ["manage", "manage_api_key", "read_security"]}, "nobody"),
        ({"indices": [entry("*", "all"), entry("*", allowRestrictedIndices=True)]}, "nobody"),
    ],
)
def test_who_is_an_administrator(who, fields, through):
    found = who(given("a", **fields), "--admin")
    assert (found["a"]["through"] if "a" in found else "nobody") == through
    assert found["complete"] == (through is not None)


@pytest.mark.parametrize(
    "manifests",
    [
        [gives("a", "defined-elsewhere")],
        [template("team-{{username}}")],
        given("a", entry(privileges="a_later_privilege")),
        given("a", entry(r"/[a-z\.-_]+/")),
        given("a", entry("other"), suspend=True),
        [role("a"), gives("a", "a", suspend=True)],
        given("a", runAs=["ben"]),
        given("a", **{"global": {"role": {"manage": {"indices": [entry()]}}}}),
    ],
)
def test_what_cannot_be_known_is_undecided_and_fails_a_guarantee(who, run, cli, manifests):
    assert not who(manifests)["complete"]
    assert "Nobody" not in run(manifests, "who", "--index", "payments-*").out
    guarantee = json.dumps([{"index": "payments-*", "onlyIf": {"field": {"groups": "other"}}}])
    done = cli("test", "-f", "in.yaml", "--users", "-", "-o", "json", input=guarantee)
    assert done.status == 1
    assert done.json["guarantees"][0]["complete"] is False


def test_a_role_with_no_definition_is_named_with_the_way_to_supply_it(run, cli):
    text = run([gives("a", "legacy")], "who", "--index", "payments-*").out
    assert all(words in text for words in ("legacy", "roles.yml", "--no-other-roles"))
    assert "Nobody can get read" in cli("who", "--index", "payments-*", "-f", "in.yaml", "--no-other-roles").out
    files = {"roles.yml": "legacy:\n  indices:\n    - {names: ['pay*'], privileges: [read]}\n"}
    done = cli("who", "--index", "payments-*", "-f", "in.yaml", "-f", "roles.yml", files=files)
    assert "legacy (has read on payments-x)" in done.out


def test_a_suspended_role_is_not_said_to_lack_a_definition(run):
    text = run(given("a", entry(), suspend=True), "who", "--index", "payments-*").out
    assert "is suspended" in text
    assert "no known definition" not in text


def test_the_tables_have_a_row_for_each_way(run):
    manifests = [*given("eu", entry(query=EU)), gives("sre", "superuser"), gives("x", "legacy"), role("idle", entry())]
    rows = list(csv.DictReader(io.StringIO(run(manifests, "who", "--index", "payments-*", "-o", "csv").out)))
    assert [(row["role"], row["through"], row["access"]) for row in rows] == [
        ("eu", "privilege", "has read on payments-x, limited by a query"),
        ("legacy", "", "undecided"),
        ("superuser", "admin", "administrator: can write roles"),
        ("idle", "", ""),
    ]
    assert len(run(manifests, "who", "--index", "payments-*", "-o", "markdown").out.splitlines()) == 2 + len(rows)


def test_who_mentions_index_if_no_role_has_the_name(run):
    assert "--index" in run([gives("a", "viewer")], "who", "payments-*").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("who", "viewer", "--admin"), "only one of"),
        (("who", "--privilege", "read"), "needs --index"),
        (("who", "--index", "a", "--privilege", "raed"), "did you mean read?"),
        (("who", "--index", "a-*,b-*"), "matches no name"),
        (("who", "--index", "eu:payments-*"), "remote cluster"),
        (("explain", "--username", "a", "--index", "eu:payments-1"), "remote cluster"),
        (("diff", "--from", "in.yaml", "--deny-index", "*:payments-*"), "remote cluster"),
        (("who", "--index", "a", "--privilege", "indices:data/raed/search"), "check its spelling"),
        (("who", "--index", ""), "matches no name"),
        (("who", "--index", "Payments-*"), "has capitals"),
        (("who", "--index", "/(a/"), "cannot be read"),
        (("explain", "--username", "a", "--index", "payments-*"), "give one name"),
        (("diff", "--from", "in.yaml", "--deny-index", "a b"), "--deny-index: "),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(run, arguments, words):
    done = run([gives("a", "viewer")], *arguments)
    assert (done.status, words in done.err) == (2, True), done.err


def test_explain_says_what_one_user_may_do(run):
    manifests = [*given("eu", entry(query=EU)), *given("w", entry(privileges="index"))]
    user = ("explain", "--username", "ana", "--realm", "saml1", "--index", "payments-1", "--group", "eu")
    alone, both = (run(manifests, *user, *more, "-o", "json").json for more in ((), ("--group", "w")))
    assert alone["privileges"] == ["read"]
    assert alone["indexAccess"]["limits"] == ["query"]
    assert both["privileges"] == ["create", "create_doc", "index", "read"]
    assert both["indexAccess"]["limits"] == []
    assert [(item["role"], item["mappings"]) for item in both["indexAccess"]["roles"]] == [
        ("eu", ["for-eu"]),
        ("w", ["for-w"]),
    ]
    assert "not limited by a query" in run(manifests, *user, "--group", "w").out


def _application(*privileges):
    return {"applications": [{"application": "app", "privileges": list(privileges), "resources": ["r"]}]}


def _remote(clusters, names):
    return {"remoteIndices": [entry(names, clusters=[clusters])]}


BOTH = entry(privileges="read view_index_metadata", query=EU)
METADATA = entry(privileges="view_index_metadata")
# The old and the new manifests, and the changes.
CHANGES = {
    "wider names": (given("a", entry("payments-1")), given("a", entry()), {"+read payments-x"}),
    "a wider privilege": (
        given("a", entry(privileges="index")),
        given("a", entry(privileges="write")),
        {"+write payments-x"},
    ),
    "the same names, written otherwise": (given("a", entry("a-* b-*")), given("a", entry("/[ab]-.*/")), set()),
    "an exclusion that excludes nothing": (given("a", entry("*")), given("a", entry("* -payments")), set()),
    "renamed": (given("a", BOTH), [role("b", BOTH), gives("a", "b")], set()),
    "split": (
        given("a", BOTH),
        [role("b", entry(query=EU)), role("c", METADATA | {"query": EU}), gives("a", "b", "c")],
        set(),
    ),
    "split, and the query lifted": (
        given("a", BOTH),
        [role("b", entry(query=EU)), role("c", METADATA), gives("a", "b", "c")],
        {"+read payments-x query", "+view_index_metadata payments-x query"},
    ),
    "covered by another role": (
        [role("a"), gives("a", "a", "viewer")],
        [role("a", entry()), gives("a", "a", "viewer")],
        set(),
    ),
    "a new group": (given("a", entry()), [*given("a", entry()), gives("b", "a")], {"+read payments-x"}),
    "through a template": (
        [role("t-1"), template("t-{{username}}")],
        [role("t-1", entry()), template("t-{{username}}")],
        {"+read payments-x"},
    ),
    "query removed": (given("a", entry(query=EU)), given("a", entry()), {"+read payments-x query"}),
    "query reformatted": (given("a", entry(query=EU)), given("a", entry(query=json.dumps(EU, indent=2))), set()),
    "query changed": (given("a", entry(query=EU)), given("a", entry(query=US)), {"?read payments-x query"}),
    "field limit removed": (given("a", entry(fieldSecurity=NO_CARD)), given("a", entry()), {"+read payments-x fields"}),
    "field limit widened": (
        given("a", entry(fieldSecurity={"grant": ["amount"]})),
        given("a", entry(fieldSecurity=NO_CARD)),
        {"+read payments-x fields"},
    ),
    "a second role lifts the query": (
        given("a", entry(query=EU)),
        [*given("a", entry(query=EU)), *given("b", METADATA)],
        {"+read payments-x query", "+view_index_metadata payments-x"},
    ),
    "a second role with other names does not": (
        given("a", entry(query=EU)),
        [*given("a", entry(query=EU)), *given("b", entry("pay*", "view_index_metadata"))],
        {"+view_index_metadata payx"},
    ),
    "restricted indices": (
        given("a", entry(".tasks")),
        given("a", entry(".tasks", allowRestrictedIndices=True)),
        {"+read .tasks"},
    ),
    "perhaps restricted": (
        given("a", entry(".kibana")),
        given("a", entry(".kibana", allowRestrictedIndices=True)),
        {"?read .kibana"},
    ),
    "cluster": (given("a", cluster=["read_ilm"]), given("a", cluster=["manage_ilm"]), {"+manage_ilm"}),
    "run_as": (given("a", runAs=["ben"]), given("a", runAs=["b*"]), {"+run_as bx"}),
    "application": (given("a", **_application("read")), given("a", **_application("read", "write")), {"+write r"}),
    "remote": (given("a", **_remote("eu", "a")), given("a", **_remote("*", "a")), {"+read a"}),
    "global": (
        given("a"),
        given("a", **{"global": {"application": {"manage": {"applications": ["app"]}}}}),
        {"+global.application.manage app"},
    ),
    "no mapping in sight": ([role("a")], [role("a", entry())], {"?read payments-x"}),
    "no definition": ([gives("a", "viewer")], [gives("a", "viewer", "legacy")], {"?*"}),
    "covered only until a grant ends": (
        [role("a"), gives("a", "a"), manifest("t", gives("a", "viewer")["spec"] | {"expiresAt": LATER})],
        [role("a", entry()), gives("a", "a"), manifest("t", gives("a", "viewer")["spec"] | {"expiresAt": LATER})],
        {"+read payments-x"},
    ),
    "covered for as long as it lasts": (
        [role("a"), gives("a", "a", expiresAt=LATER), manifest("t", gives("a", "viewer", expiresAt=LAST)["spec"])],
        [
            role("a", entry()),
            gives("a", "a", expiresAt=LATER),
            manifest("t", gives("a", "viewer", expiresAt=LAST)["spec"]),
        ],
        set(),
    ),
}


@pytest.mark.parametrize(("old", "new", "expected"), CHANGES.values(), ids=CHANGES)
def test_diff_reports_who_gains_and_who_loses_a_privilege(diff, old, new, expected):
    forwards = diff(old, new, "-o", "json", "--exit-code")
    assert changes(forwards) == expected
    assert forwards.status == bool(expected or forwards.json["roles"])
    assert changes(diff(new, old, "-o", "json")) == {text.replace("+", "-") for text in expected}
    on_payments = any(" pay" in text or "run_as" in text or text == "?*" for text in expected)
    assert diff(old, new, "--deny-index", "payments-*").status == on_payments
    assert "Nobody's access changes" not in diff(old, new).out or not expected


def test_a_query_that_reads_the_names_of_roles_makes_a_rename_undecided(diff):
    query = {"template": {"source": '{"terms": {"allowed": {{#toJson}}_user.roles{{/toJson}}}}'}}
    old, new = ([role("a", entry(query=query)), role(name), gives("a", "a", name)] for name in "bc")
    assert changes(diff(old, new, "-o", "json")) == {"?read payments-x query"}


def test_deny_index_sees_a_lifted_query_behind_a_plain_gain(diff):
    old, new = [role("a", entry(query=EU)), gives("a", "a")], [role("b", entry("*")), gives("a", "b")]
    assert diff(old, new, "--deny-index", "payments-1").status == 1
    assert diff(old, new, "--deny-index", ".security-7,.tasks").status == 0


def test_an_adopted_role_may_have_allowed_anything(diff):
    done = diff([gives("a", "a")], given("a", entry(), adopt=True), "-o", "json")
    assert changes(done) == {"?read payments-x", "?*"}


def test_a_new_administrator_passes_deny_gain_with_a_pointer_and_fails_the_others(diff):
    old, new = given("helpdesk", cluster=["monitor"]), given("helpdesk", cluster=["monitor", "manage_security"])
    done = diff(old, new, "--deny-gain", "superuser")
    assert done.status == 0
    assert "--deny-admin" in done.out
    assert [diff(old, new, *options).status for options in (["--deny-admin"], ["--deny-index", "any"])] == [1, 1]
    assert "**Denied:** `--deny-admin: someone becomes" in diff(old, new, "--deny-admin", "-o", "markdown").out
    assert diff(new, old, "--deny-admin").status == 0
    already = [manifest("root", gives("helpdesk", "superuser")["spec"])]
    assert diff(old + already, new + already, "--deny-admin").status == 0
    assert diff(old, given("helpdesk", runAs=["ben"]), "--deny-admin").status == 1


def test_guarantees_on_an_index_and_on_administration(cli):
    manifests = [*given("pay", entry()), gives("sre", "superuser"), *given("d", entry(privileges="delete"))]
    guarantees = [
        {"index": "payments-*", "privilege": "read", "onlyIf": {"field": {"groups": ["pay", "sre"]}}},
        {"index": "payments-*", "onlyIf": {"field": {"groups": "pay"}}},
        {"admin": True, "onlyIf": {"field": {"groups": "sre"}}},
        {"admin": True, "onlyIf": {"field": {"realm.name": "ldap1"}}},
        {"index": "payments-*", "privilege": "write", "onlyIf": {"field": {"groups": "sre"}}},
    ]
    files = {"in.yaml": documents(*manifests), "users.json": guarantees}
    done = cli("test", "-f", "in.yaml", "--users", "users.json", "-o", "json", files=files)
    results = done.json["guarantees"]
    assert [item["counterexample"] and item["counterexample"]["groups"] for item in results] == [None, ["sre"]] * 2 + [
        None
    ]
    assert [item["holds"] for item in results] == [True, False, True, False, True]
    assert "lesser privilege delete" in results[4]["notes"][0]


@pytest.mark.parametrize(
    ("guarantee", "words"),
    [
        ({"role": "a", "index": "b"}, "cannot be combined"),
        ({"index": "eu:payments-*"}, "remote cluster"),
        ({"index": "a", "privilege": "indices:data/raed/search"}, "check its spelling"),
        ({"admin": False}, "role: is required"),
        ({"admin": True, "privilege": "read"}, "needs index"),
        ({"index": "a", "privilege": "wirte"}, "did you mean write?"),
    ],
)
def test_a_malformed_guarantee_is_refused(cli, guarantee, words):
    files = {"in.yaml": documents(gives("a", "a")), "users.json": [guarantee | {"onlyIf": {"field": {"groups": "a"}}}]}
    done = cli("test", "-f", "in.yaml", "--users", "users.json", files=files)
    assert (done.status, words in done.err) == (2, True), done.err


@pytest.mark.parametrize(
    ("second", "warns"),
    [
        (given("b", METADATA), True),
        (given("b", entry("pay*")), True),
        (given("b", entry("pay*", "view_index_metadata")), False),
        (given("b", METADATA | {"query": EU, "fieldSecurity": NO_CARD}), False),
        (given("b", entry(), cluster=["all"]), False),
        ([role("b", METADATA)], False),
    ],
)
def test_validate_warns_about_a_limit_that_does_not_hold(run, second, warns):
    done = run([*given("a", entry(query=EU, fieldSecurity=NO_CARD)), *second], "validate", "--strict", "-o", "json")
    findings = done.json["findings"]
    assert [item["code"] for item in findings] == ["lifted-restriction"] * warns
    assert all("in the groups a, b" in item["message"] for item in findings)
    assert done.status == warns


def test_that_warning_needs_a_user_with_both_roles_and_can_be_silenced(run):
    limited, *others = [*given("a", entry(query=EU)), *given("b", METADATA)]
    assert run([limited, *others], "validate", "--strict", "--ignore-warnings", "lifted-restriction").status == 0
    apart = {"all": [{"field": {"groups": "b"}}, {"except": {"field": {"groups": "a"}}}]}
    assert (
        run([limited, *others[:2], manifest("b", {"roles": ["b"], "rules": apart})], "validate", "--strict").status == 0
    )
    limited["metadata"]["annotations"] = {"rolemapper.dev/ignore-warnings": "lifted-restriction"}
    assert run([limited, *others], "validate", "--strict").status == 0


def test_the_api_gives_what_the_commands_print(diff, cli):
    printed = diff(given("a", entry(query=EU)), given("a", entry()), "--deny-index", "pay*", "-o", "json").json
    old, new = api.load("old.yaml"), api.load("new.yaml")
    report = old.diff(new, deny_index="pay*")
    assert report.to_json() == printed
    assert report.passed is False
    assert report.privileges[0].gains.groups == ["a"]
    assert new.who(index="pay*").to_json() == cli("who", "--index", "pay*", "-f", "new.yaml", "-o", "json").json
    assert new.who(admin=True).roles == ()
    assert new.who(admin=True).complete is True
    assert new.explain(api.User(username="u", realm="saml1", groups=["a"]), index="payments-1").privileges == ["read"]


@pytest.mark.parametrize("entries", [[{"names": [1], "privileges": ["read"]}], [{"names": ["a"]}], ["a"]])
def test_a_malformed_saved_role_is_undecided(cli, entries):
    saved = {"a": {"cluster": [], "indices": entries, "metadata": {}, "transient_metadata": {"enabled": True}}}
    files = {"in.yaml": documents(gives("a", "a")), "roles.json": saved}
    done = cli("who", "--index", "*", "-f", ".", "--no-other-roles", "-o", "json", files=files)
    assert not done.json["complete"]


SAVED_OPS = {"ops": {"cluster": ["all"], "indices": [], "metadata": {}, "transient_metadata": {"enabled": True}}}


@pytest.mark.parametrize(("name", "content"), [("saved.json", SAVED_OPS), ("roles.yml", "ops: {cluster: [all]}\n")])
def test_a_role_that_the_operator_does_not_own_is_not_taken_to_be_deleted(cli, name, content):
    old = [gives("a", "viewer")]
    files = {"old.yaml": documents(*old), "new.yaml": documents(*old, gives("b", "ops")), name: content}
    arguments = ("diff", "--from", "old.yaml", "--from", name, "-f", "new.yaml", "--deny-admin")
    done = cli(*arguments, files=files)
    assert done.status == 1
    assert "the definition of ops is not known; add" in done.out
    assert "becomes an administrator through ops" in cli(*arguments, "-f", name).out
    assert cli(*arguments, "--no-other-roles").status == 0


@pytest.mark.parametrize(
    ("unknown", "name"),
    [
        ([gives("a", "legacy")], "legacy"),
        (given("legacy", entry(query=EU), suspend=True), "legacy"),
        ([template("team-{{username}}")], "template"),
    ],
)
def test_deny_index_is_undecided_if_a_new_entry_may_merge_with_an_unknown_role(diff, unknown, name):
    wide = entry("pay*", "view_index_metadata")
    old, new = ([*unknown, *given("h", *entries)] for entries in ([wide], [wide, METADATA]))
    done = diff(old, new, "--deny-index", "payments-*")
    assert done.status == 1
    assert name in done.out.partition("Denied")[2]
    assert diff(old, new, "--deny-index", "logs-*").status == 0
    assert diff(new, [*unknown, role("i", wide, METADATA), gives("h", "i")], "--deny-index", "payments-*").status == 0


def test_a_new_entry_passes_if_its_holders_cannot_have_an_unknown_role(diff):
    def side(rules, *entries):
        return [manifest("a", {"roles": ["legacy"], "rules": rules}), *given("h", entry("pay*", "monitor"), *entries)]

    apart, anyone = {"all": [{"except": {"field": {"groups": "h"}}}]}, {"field": {"groups": "a"}}
    more, gate = entry(privileges="monitor"), ("--deny-index", "payments-*")
    assert diff(side(apart), side(apart, more), *gate).status == 0
    assert diff(side(anyone), side(anyone, more), *gate, "--no-other-roles").status == 0


def test_a_gain_on_a_remote_cluster_fails_deny_index(diff):
    old, new = given("a"), given("a", **_remote("eu", "payments-*"))
    assert "of a remote cluster" in diff(old, new, "--deny-index", "payments-*").out
    assert [diff(old, new, "--deny-index", name).status for name in ("payments-*", "logs-*")] == [1, 0]


@pytest.mark.parametrize(
    ("pattern", "status"), [("payments-*", 1), ("payments-eu", 1), ("/pay.*|web/", 1), ("logs-*", 0)]
)
def test_a_gain_on_backing_indices_fails_deny_index(diff, pattern, status):
    assert diff(given("a"), given("a", entry(".ds-payments-*")), "--deny-index", pattern).status == status


@pytest.mark.parametrize("known", [entry(query=EU), entry(privileges="indices:data/read/get")])
@pytest.mark.parametrize(
    ("entries", "fields"),
    [([], {"runAs": ["svc-*"]}), ([], {"cluster": ["a_later_one"]}), ([entry("pay*", "a_later_one")], {})],
)
def test_limited_access_keeps_the_doubt_that_there_is_more(who, run, known, entries, fields):
    found = who(manifests := given("a", known, *entries, **fields))
    assert found["a"]["through"] == "privilege"
    assert [found["complete"], found["a"]["complete"]] == [False, False]
    assert "may have more, since" in run(manifests, "who", "--index", "payments-*").out
    assert who(given("a", entry(), *entries, **fields))["complete"]


NOBODY = manifest("a", {"roles": ["a"], "rules": {"all": [{"field": {"username": name}} for name in "xy"]}})


@pytest.mark.parametrize(("before", "after"), [([gives("a", "a")], []), ([NOBODY], [NOBODY])])
def test_a_wider_role_that_no_mapping_can_give_may_be_held_by_native_users(diff, before, after):
    old, new = [role("a"), *before], [role("a", entry(), cluster=["all"]), *after]
    for gate in (["--deny-admin"], ["--deny-index", "payments-*"]):
        done = diff(old, new, *gate)
        assert done.status == 1
        assert "rolemapper plan" in done.out


@pytest.mark.parametrize(("not_read", "denied"), [({}, False), ({"users": "The native users were not read."}, True)])
def test_a_wider_role_is_denied_if_the_native_users_were_not_read(not_read, denied):
    def side(body, *roles):
        mappings = {"m": {"enabled": True, "roles": ["a", "superuser", *roles], "rules": {"field": {"groups": "a"}}}}
        definitions = RoleDefinitions({"a": StoredRole.from_body(body)})
        return MappingSet(mappings, definitions=definitions, live=LiveFacts(not_read=not_read))

    def compare(old, new):
        return compare_access(old, new, [], denials=Denials(["payments-*"], admin=True)).privileges

    assert bool(compare(side({}), side({"indices": [entry()]})).denied_indices) == denied
    assert bool(compare(side({}), side({"cluster": ["all"]})).denied_admin) == denied
    assert not compare(side({}), side({}, "viewer")).denied_indices


MANAGE, SCRATCH = entry(privileges="manage"), entry("scratch-*", "all")


@pytest.mark.parametrize(
    ("manifests", "groups"),
    [
        (given("a", MANAGE, SCRATCH), {"a"}),
        (given("a", entry("*", "indices:admin/aliases"), entry("web")), {"a"}),
        ([*given("a", MANAGE), *given("b", SCRATCH)], {"a", "b"}),
        ([*given("a", MANAGE), *given("b", entry("s*", "manage")), *given("c", entry("sc*"))], {"a", "b", "c"}),
        (given("a", MANAGE, entry("scratch-*")), None),
        ([*given("a", MANAGE), role("b", SCRATCH)], None),
        (given("a", METADATA, SCRATCH), None),
    ],
)
def test_who_can_add_an_alias_and_read_through_it(who, cli, manifests, groups):
    found = who(manifests)
    assert found.pop("complete")
    assert {name: (item["through"], set(item["ways"][0]["example"]["groups"])) for name, item in found.items()} == (
        {"a": ("new_alias", groups)} if groups else {}
    )
    guarantee = json.dumps([{"index": "payments-*", "onlyIf": {"field": {"groups": "sre"}}}])
    done = cli("test", "-f", "in.yaml", "--users", "-", input=guarantee)
    assert done.status == bool(groups)
    assert ("can add an alias" in done.out) == bool(groups)


def test_a_role_that_can_newly_read_through_an_alias_of_its_own_fails_deny_index(diff):
    old, new = given("a", MANAGE), given("a", MANAGE, SCRATCH)
    assert diff(old, new, "--deny-index", "payments-*").status == 1
    assert diff(new, given("a", MANAGE, SCRATCH, entry("web")), "--deny-index", "payments-*").status == 0
    some = entry("payments-1")
    assert diff(given("a", MANAGE, some), given("a", MANAGE, some, SCRATCH), "--deny-index", "payments-2").status == 1
    old, new = (given("a", entry("pay*", "manage"), entry("payments-1"), *more) for more in ([], [entry("pay-0")]))
    assert diff(old, new, "--deny-index", "payments-*").status == 0  # It could add an alias with such a name before.


@pytest.mark.parametrize(
    ("value", "reads_roles"),
    [
        ("{{#toJson}}_user{{/toJson}}", True),
        ("{{#toJson}}.{{/toJson}}", True),
        ('"{{#_user}}{{.}}{{/_user}}"', True),
        ("{{#toJson}}\n_user\n{{/toJson}}", True),
        ('"{{_user.username}}"', False),
        ("{{#toJson}}_user.metadata.teams{{/toJson}}", False),
    ],
)
def test_a_query_that_reads_the_whole_user_reads_the_roles(diff, value, reads_roles):
    roles = [role("a", entry(query={"template": {"source": f'{{"terms": {{"end_user": {value}}}}}'}})), role("b")]
    done = diff([*roles, gives("a", "a")], [*roles, gives("a", "a", "b")], "--deny-index", "payments-*")
    assert done.status == reads_roles


def test_a_suspended_role_is_not_called_undefined(run):
    text = run(given("a", entry(), suspend=True), "who", "--index", "payments-*").out
    assert "suspended" in text
    assert "add its ElasticsearchRole" not in text


def test_explain_does_not_assert_a_limit_that_an_unknown_role_may_lift(run):
    user = ("explain", "--username", "u", "--realm", "saml1", "--index", "payments-1", "--group", "a")
    manifests = [role("a", entry(query=EU)), gives("a", "a", "legacy")]
    assert "With all roles together" not in run(manifests, *user).out
    assert "With all roles together" in run(manifests, *user, "--no-other-roles").out


def test_diff_sums_up_the_built_in_roles_that_only_a_template_gives(diff):
    old = [role("a", entry()), gives("b", "a")]
    text = diff(old, [*old, template("{{#tojson}}groups{{/tojson}}", "json")]).out
    assert "built-in roles" in text
    assert "Privileges of a\n" in text
    assert len(text.splitlines()) < 50


@pytest.mark.parametrize("format", ["csv", "markdown"])
def test_an_empty_review_says_that_nobody_has_the_access(run, format):
    assert "Nobody can get read on" in run(given("a"), "who", "--index", "payments-*", "-o", format).out
