import csv
import io
import json
import shlex

import pytest
import yaml

from rolemapper.analysis import budget
from tests.forms import BODY_FORMS, TYPE
from tests.lab.resources import manifest
from tests.specs import SRE, spec

REALM = {"field": {"realm.name": "saml1"}}
DIFF = ("diff", "--from", "old.yaml", "-f", "new.yaml")
MANY = [f"u{index}" for index in range(1000)]
LISTS = [{"field": {name: MANY[:60]}} for name in ("realm.name", "groups", "metadata.a")]
GROUPS_AS_ROLES = "{{#tojson}}groups{{/tojson}}"


def field(name, value):
    return {"field": {name: value}}


def grants(role, rules=SRE, **more):
    return spec(roles=[role], rules=rules, **more)


def template(source, rules=REALM):
    item = {"template": source if isinstance(source, dict) else {"source": source}}
    return spec(
        roles=None,
        rules=rules,
        roleTemplates=[item | ({"format": "json"} if "tojson" in source or "[" in source else {})],
    )


def text(specs):
    return yaml.safe_dump_all(manifest(f"m{index}", item) for index, item in enumerate(specs))


def sides(old, new):
    return {"old.yaml": text(old), "new.yaml": text(new)}


def summary(done):
    signs = {"gains": "+", "loses": "-"}
    return {
        item["role"]: "".join(sign for key, sign in signs.items() if item[key]) + "?" * (not item["complete"])
        for item in done.json["roles"]
    }


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ([grants("a", field("groups", ["x", "y"]))], [grants("a", field("groups", name)) for name in "yx"]),
        ([grants("a"), grants("b")], [spec(roles=["b", "a"], name="renamed", metadata={"a": 1})]),
        ([grants("a", field("groups", ["sre", "sre-*", "sre*"]))], [grants("a", field("groups", "/sre.*/"))]),
        ([grants("a", field("groups", "CN=Ops, DC=x"))], [grants("a", field("groups", "cn=ops,dc=x"))]),
        ([grants("a", field("dn", ["cn=a,ou=b,dc=x", "*,ou=b,dc=x", "*,dc=x"]))], [grants("a", field("dn", "*,dc=x"))]),
        ([grants("a", field("username", "/u<1-3>/"))], [grants("a", field("username", ["u1", "u2", "u3"]))]),
        ([grants("a")], [grants("a", {"all": [SRE, REALM]}), grants("a", {"all": [SRE, {"except": REALM}]})]),
        ([template("h_{{username}}", field("username", ["a"]))], [grants("h_a", field("username", "a"))]),
        (
            [template("h_{{username}}", field("groups", ["a", "b"]))],
            [template("h_{{ username }}", field("groups", n)) for n in "ab"],
        ),
        ([template('["a_{{username}}"]'), template('["b_{{dn}}"]')], [template('["b_{{dn}}", "a_{{username}}"]')]),
        ([grants("a", field("username", MANY))], [grants("a", field("username", MANY[::-1]))]),
        ([grants("a", {"all": LISTS})], [grants("a", {"all": LISTS[::-1]})]),
        ([template({"id": "x"}), grants("a", enabled=False)], [template({"id": "x"})]),
    ],
)
def test_a_refactoring_changes_nobodys_access(cli, old, new):
    done = cli(*DIFF, "--exit-code", "--deny-gain", "*", files=sides(old, new))
    assert done.status == 0
    assert done.out == "Nobody's access changes.\n"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ([grants("a")], [grants("a", field("groups", "sre*"))], {"a": "+"}),
        ([grants("a")], [grants("b")], {"a": "-", "b": "+"}),
        ([grants("a")], [], {"a": "-"}),
        ([grants("a")], [grants("a", {"all": [SRE, {"except": field("groups", "temp")}]})], {"a": "-"}),
        ([grants("a", field("metadata.a=b", 1))], [grants("a", field("metadata.a=b", "1"))], {"a": "+-"}),
        ([grants("a", field("metadata.n", [None]))], [grants("a", field("metadata.n", ["-x y", True]))], {"a": "+-"}),
        ([grants("a")], [grants("a"), template("{{username}}")], {"a": "+", "someone": "+", "superuser": "+"}),
        ([template("a_{{username}}")], [template("b_{{username}}")], {"a_someone": "-", "b_someone": "+"}),
        ([grants("a")], [grants("a"), template("{{#tojson}}nothing{{/tojson}}")], {"a": "-"}),
        ([grants("a", field("username", MANY))], [grants("a", field("username", [*MANY, "b"]))], {"a": "+"}),
        ([], [template("{{username}}", field("username", ["a", "b"]))], {"a": "+", "b": "+"}),
        ([], [template({"id": "x"})], {"*": "?", "superuser": "?"}),
    ],
)
def test_each_change_has_an_example_that_its_explain_command_shows(cli, old, new, expected):
    done = cli(*DIFF, "--exit-code", "-o", "json", files=sides(old, new))
    assert done.status == 1
    assert summary(done) == expected
    done, role, shown = cli(*DIFF), None, 0
    for line in done.out.splitlines():
        role = line.split()[-1] if line[:1].isalpha() else role
        if "rolemapper explain" in line:
            before, _, command = line.rpartition("rolemapper explain")
            user = shlex.split(before)[2] if before.strip() else ""
            assert role in cli("explain", *shlex.split(command), "-o", "json", input=user).json["roles"]
            shown += 1
    assert done.status == 0
    assert shown == sum(len(signs.strip("?")) for signs in expected.values())


@pytest.mark.parametrize(
    ("added", "glob", "status"),
    [
        (template("home_{{username}}"), "superuser", 0),
        (template("home_{{username}}"), "*_admin", 1),
        (template("home_{{username}}", field("username", "/[b-z]+/")), "*_admin", 0),
        (template("{{username}}"), "kibana_admin", 1),
        (template(GROUPS_AS_ROLES), "super*", 1),
        (template(GROUPS_AS_ROLES, {"all": [REALM, {"except": field("groups", "super*")}]}), "super*", 0),
        (template('[{{#metadata.teams}}"team_{{.}}",{{/metadata.teams}}"base"]'), "super*", 0),
        (template("{{realm.name}}_{{username}}", field("realm.name", "saml*")), "kibana_*", 0),
        (template({"id": "x"}), "super*", 1),
        (grants("viewer"), "super*", 0),
    ],
)
def test_deny_gain_passes_only_on_a_proof(cli, added, glob, status):
    assert cli(*DIFF, "--deny-gain", glob, files=sides([grants("superuser")], [added])).status == status


def test_every_mapping_through_which_someone_gains_is_named(cli):
    new = [grants("a", field("groups", ["sre", "oncall"])), grants("a", REALM), grants("a")]
    [role] = cli(*DIFF, "-o", "json", files=sides([grants("a")], new)).json["roles"]
    assert [item["mapping"] for item in role["gainedThrough"]][:2] == ["m0", "m1"]
    assert "gained by someone of the realm saml1\n      through m1 (new.yaml" in cli(*DIFF).out


def test_a_template_that_stops_escaping_is_a_change(cli):
    done = cli(*DIFF, "-o", "json", files=sides([template("u_{{username}}")], [template("u_{{{username}}}")]))
    assert {"+", "-"} <= set("".join(summary(done).values()))
    assert all(role["complete"] for role in done.json["roles"])


def test_an_example_that_is_no_real_dn_says_so(cli):
    files = sides([grants("a", field("dn", "*,OU=a"))], [grants("a", field("dn", "*, ou=a"))])
    assert "(which is not a valid DN)" in cli(*DIFF, files=files).out


@pytest.mark.parametrize("glob", ["superusr", "superuser,admin"])
def test_a_deny_gain_that_cannot_fail_is_pointed_out(cli, glob):
    assert "[misspelt-never]" in cli(*DIFF, "--deny-gain", glob, files=sides([], [grants("superuser")])).err


def test_work_past_the_budget_is_undecided_and_does_not_pass(cli, monkeypatch):
    monkeypatch.setattr(budget, "STEPS_FOR_ROLE", 0)
    monkeypatch.setattr(budget, "STEPS_FOR_MAPPING", 50)
    files = sides([grants("a", field("username", "a*b*"))], [grants("a", field("username", "/a.*b.*/"))])
    done = cli(*DIFF, "--exit-code", files=files)
    assert done.status == 1
    assert (
        "gained by anyone: for the mapping m0, the rules are too complex to analyse within the work limit" in done.out
    )


@pytest.mark.parametrize("form", BODY_FORMS)
def test_it_proves_a_migration_from_any_form(cli, form):
    exported = cli("export", "-f", "old.txt", files={"old.txt": BODY_FORMS[form]("a", {"enabled": True, **spec()})})
    assert cli("diff", "--from", "old.txt", "-f", "-", "--exit-code", input=exported.out).status == 0


def test_nothing_is_proved_beside_a_file_that_was_not_read(cli):
    files = {
        "in/a.yaml": text([spec()]),
        "in/a.tf": f'resource "{TYPE}" "a" {{}}',
        "g.yaml": [{"role": "a", "onlyIf": SRE}],
    }
    done = cli("diff", "--from", "in", "-f", "in", "-o", "json", files=files)
    assert done.status == 1
    assert summary(done) == {"*": "?"}
    assert not cli("who", "superuser", "-f", "in", "-o", "json").json["roles"][0]["complete"]
    assert not cli("test", "-f", "in", "--users", "g.yaml", "-o", "json").json["guarantees"][0]["holds"]


def test_a_move_to_another_cluster_is_a_change(cli):
    files = sides([spec()], [spec(connectionRef={"name": "logs"})])
    both = cli(*DIFF, "-o", "json", files=files).json["roles"]
    assert {item["connection"]: bool(item["gains"]) for item in both} == {"default": False, "default/logs": True}
    assert [summary(cli(*DIFF, "--connection", name, "-o", "json")) for name in ("default", "logs")] == [
        {"viewer": "-"},
        {"viewer": "+"},
    ]


def test_markdown_names_the_file_and_line_and_keeps_users_text_as_text(cli):
    out = cli(*DIFF, "-o", "markdown", files=sides([], [spec(), grants("@all `x`", field("groups", "<b>"))])).out
    assert '**``"@all `x`"``**' in out
    assert "`through m1 (new.yaml:12)`" in out


def test_who_lists_every_way_and_what_is_of_no_use(cli):
    mappings = [
        grants("superuser", field("groups", "sre*")),
        template(GROUPS_AS_ROLES, field("groups", "self-service")),
        template("home_{{username}}"),
        grants("superuser", field("groups", "sre-lead")),
        grants("superuser", {"all": [SRE, {"except": field("groups", "s*")}]}),
        grants("superuser", enabled=False),
    ]
    done = cli("who", "superuser", "-f", "-", "-o", "json", input=text(mappings))
    [role] = done.json["roles"]
    assert sorted(way["mapping"] for way in role["ways"]) == ["m0", "m1", "m3"]
    assert role["complete"] is True
    assert done.json["matchNobody"] == ["m4"]
    assert done.json["addNothing"] == ["m3"]
    table = cli("who", "-f", "-", "-o", "json", input=text(mappings)).json["roles"]
    assert {item["standsFor"] for item in table} == {None, "*", "home_*"}
    assert "Nobody can get editor" in cli("who", "editor", "-f", "-", input=text([spec()])).out


def test_a_cell_of_the_table_is_never_a_formula_nor_two_cells(cli):
    mappings = text([grants(role, name=role) for role in ("=1+1", "+a", "-a", "@a", "\t=a", " =a", "a;=b", "a|b")])
    rows = list(csv.reader(io.StringIO(cli("who", "-f", "-", "-o", "csv", input=mappings).out)))
    assert len(rows) == 9
    assert not [part for row in rows for cell in row for part in cell.split(";") if part.strip()[:1] in set("=+-@")]
    lines = cli("who", "-f", "-", "-o", "markdown", input=mappings).out.splitlines()
    assert {line.replace("\\|", "").count("|") for line in lines} == {7}


@pytest.mark.parametrize(
    ("mapping", "role", "holds", "complete"),
    [
        (grants("superuser", {"all": [REALM, SRE]}), "superuser", True, True),
        (grants("superuser", {"all": [REALM, field("groups", "sre*")]}), "super*", False, True),
        (template("home_{{username}}"), "super*", True, True),
        (template("{{username}}"), "superuser", False, True),
        (template(GROUPS_AS_ROLES), "*admin*", False, True),
        (template({"id": "x"}), "superuser", False, False),
        (template({"id": "x"}, {"all": [SRE, REALM]}), "superuser", True, True),
    ],
)
def test_a_guarantee_is_proved_or_shows_who_breaks_it(cli, mapping, role, holds, complete):
    files = {"in.yaml": text([mapping]), "users.yaml": [{"role": role, "onlyIf": {"all": [REALM, SRE]}}]}
    done = cli("test", "-f", "in.yaml", "--users", "users.yaml", "-o", "json", files=files)
    [result] = done.json["guarantees"]
    assert done.status == (not holds)
    assert done.json["passed"] == holds
    assert result["holds"] == holds
    assert result["complete"] == complete
    if complete and not holds:
        user = json.dumps(result["counterexample"])
        assert cli("explain", "-f", "in.yaml", "--user", "-", "-o", "json", input=user).json["roles"]
        assert "through m0 (in.yaml:1)" in cli("test", "-f", "in.yaml", "--users", "users.yaml").out


@pytest.mark.parametrize(
    ("guarantee", "words"),
    [
        ({"role": "a"}, "[0].onlyIf: is required"),
        ({"role": "a", "onlyIf": {"all": []}}, "an empty all"),
        ({"role": "a", "onlyIf": {"except": field("group", "a")}}, "did you mean groups?"),
        ({"role": "a", "onlyIf": field("groups", "/(/")}, "would refuse"),
    ],
)
def test_a_guarantee_that_says_nothing_is_refused(cli, guarantee, words):
    done = cli("test", "-f", "in.yaml", "--users", "u.yaml", files={"in.yaml": text([spec()]), "u.yaml": [guarantee]})
    assert done.status == 2
    assert words in done.err
