"""Cases that say how each kind of value matches. tests/differential.py checks the same code against real logins."""

import pytest

from rolemapper.evaluator.access import evaluate
from rolemapper.evaluator.users import User
from rolemapper.evaluator.warnings import find_warnings
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.rolemapping import parse_spec
from tests.specs import SRE, spec

REALM = {"field": {"realm.name": "saml1"}}


def access(data, **user):
    fields = StoredMapping.from_body(parse_spec(data, "m").body()).fields
    return evaluate({"m": fields}, User.parse({"username": "ana", "realm": "saml1"} | user))


def field(name, value):
    return spec(rules={"field": {name: value}})


def template(source, format="json", rules=REALM):
    return spec(roles=None, rules=rules, roleTemplates=[{"template": {"source": source}, "format": format}])


@pytest.mark.parametrize(
    ("expected", "matching", "others"),
    [
        ("a?c", ["a?c"], ["abc"]),
        ("a?c*", ["abc", "abcd", ["x", "abc"]], ["ac", "Abc", None, 1]),
        ("a\\**", ["a*b"], ["ab"]),
        ("*", ["", "x"], [None, [], True]),
        ("/u<1-20>/", ["u1", "u020"], ["u0", "u21"]),
        ("/u<01-20>/", ["u01"], ["u1"]),
        ("/@&~(svc-@)/", ["ana"], ["svc-a"]),
        ("/^a$/", ["^a$"], ["a"]),
        ("/\\d{2,3}[^a]/", ["12b", "1234"], ["12a", "1b"]),
        (None, [None, [None]], [[], "", False]),
        (1, [1, 1.0, [2, 1]], [True, "1"]),
        (True, [True], [1, "true"]),
    ],
)
def test_values(expected, matching, others):
    for value in (*matching, *others):
        matched = access(field("metadata.x", expected), metadata={"x": value}).roles == ["viewer"]
        assert matched == any(value is item for item in matching), value


@pytest.mark.parametrize(
    ("expected", "group", "matches"),
    [
        ("SRE", "sre", True),
        ("cn=Doe\\, Jo,dc=com", 'CN="doe,  jo" ; DC=com', True),
        ("cn=adm*", "CN=Admins", True),
        ("cn=é*", "cn=\\c3\\89mile", False),
        ("cn=iz,dc=com", "CN=İZ, DC=com", True),
        ("😀*", "😀z", True),
        ("CN=Adm*", "cn=admins", False),
        ("*,OU=Ops, dc=com", "cn=a,ou=night,ou=ops,dc=com", True),
        ("*,ou=ops,dc=com", "ou=ops,dc=com", False),
    ],
)
def test_groups_compare_as_dns(expected, group, matches):
    assert bool(access(field("groups", expected), groups=[group]).roles) == matches


@pytest.mark.parametrize("pattern", ["/(a*)*b/", "/(a|aa)+b/", "*a*a*a*a*a*a*a*a*b", "/" + "a?" * 200 + "b/"])
def test_patterns_that_make_other_engines_backtrack_for_ever_are_answered(pattern):
    result = access(field("username", pattern), username="a" * 20_000)
    assert result.roles == []
    assert result.unknowns == []


@pytest.mark.parametrize(
    ("data", "user", "note"),
    [
        (field("username", "Ana"), {}, "only in case"),
        (field("username", "ana "), {}, "surrounding spaces"),
        (field("username", "/an/"), {}, "the whole value"),
        (field("username", "an?"), {}, "? is a wildcard only"),
        (field("username", 7), {"username": "7"}, "check the quotes"),
        (field("metadata.Team", "a"), {"metadata": {"team": "a"}}, "has metadata.team"),
        (field("group", "sre"), {"groups": ["sre"]}, "no such field"),
    ],
)
def test_a_near_miss_is_pointed_out(data, user, note):
    assert note in access(data, **user).effects[0].verdict.note


def test_what_cannot_be_known_is_said_and_not_guessed():
    stored_script = spec(roles=None, rules=REALM, roleTemplates=[{"template": {"id": "script"}}])
    cases = {
        "stored script": access(stored_script),
        "order of the groups": access(template("{{#join}}groups{{/join}}", "string"), groups=["a", "b"]),
        "realm was not given": access(spec(rules={"all": [{"except": REALM}]}), realm=None),
    }
    for words, result in cases.items():
        assert result.roles == []
        assert words in result.unknowns[0].unknown


def test_a_template_that_gives_no_json_fails_the_login():
    result = access(template("{{#tojson}}username{{/tojson}}"))
    assert result.roles == []
    assert result.failure == 'in mapping "m", the template gives "ana", which is not a JSON string or a list of strings'


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (field("group", "sre"), "did you mean groups?"),
        (field("realm", "saml1"), "did you mean realm.name?"),
        (field("user", "ana"), "did you mean username?"),
        (spec(rules={"all": [REALM, {"except": {"field": {"group": "x"}}}]}), "excludes nobody"),
        (spec(rules={"any": [SRE, {"field": {"username": "/.*/"}}]}), "match everyone"),
        (spec(roles=["superuser"], rules={"any": [{"all": [REALM, SRE]}, SRE]}), "granted in every realm"),
        (spec(roles=["superuser"], rules={"all": [REALM, {"field": {"username": "*"}}]}), "everyone in the realm"),
        (spec(rules={"all": [SRE, {"any": [{"any": [REALM]}, {"field": {"dn": "a"}}]}]}), "you probably meant `all`"),
        (spec(rules={"all": [REALM, {"except": {"field": {"groups": "${x}"}}}]}), "so the except excludes nobody"),
        (spec(roles=["superuser"], rules={"all": [REALM, {"except": SRE}]}), "everyone in the realm"),
        (spec(rules={"any": [REALM, {"field": {"metadata.team": "a"}}]}), "you probably meant `all`"),
        (spec(roles=["{{ .Values.role }}"]), "looks like a variable"),
        (spec(roles=["viewer\u200b"]), "U+200B (zero width space), which is invisible"),
        (field("groups", "sre\n"), "U+000A"),
        (field("groups", "\u0430dmins"), "U+0430 (cyrillic small letter a), which only looks like a"),
        (field("groups", "sre\u2013ops"), "U+2013"),
        (field("groups", "\u201csre\u201d"), "U+201C"),
        (field("groups", "\uff53re"), "U+FF53"),
        (field("groups", "e\u0301quipe"), "U+0301"),
        (field("metadata.team\u2060", "a"), "U+2060"),
        (spec(roles=["superuser"], rules={"all": [SRE, {"except": REALM}]}), "superuser is granted in every realm"),
        (spec(rules={"all": [REALM, {"except": {"field": {"metadata.end": [None]}}}]}), "only users who HAVE"),
        (field("groups", ["sre", False]), "as the boolean false"),
        (field("username", 1001), "as the number 1001"),
        (field("username", "/^adm.*$/"), "a literal ^ and $"),
        (field("username", "^adm*"), "between slashes"),
        (field("username", "/a.*&b.*/"), "can never match"),
        (field("groups", [None]), "null never matches"),
        (template("{{#tojson}}username{{/tojson}}"), "logins would fail"),
        (template("{{#tojson}}metadata.roles{{/tojson}}"), "logins would fail"),
        (template("{{#tojson}}groups{{/tojson}}", "string"), "set format to json"),
    ],
)
def test_a_likely_mistake_gets_one_warning(data, words):
    [warning] = find_warnings(parse_spec(data, "m"))
    assert words in warning.text


@pytest.mark.parametrize(
    "data",
    [
        field("groups", "*"),
        field("metadata.level", [3, True]),
        field("dn", [None]),
        field("username", ["host$", "*$", "/[^a]+\\$/", "/@&~(svc@)/"]),
        spec(roles=["superuser"], rules={"all": [REALM, SRE]}),
        spec(rules={"all": [SRE, {"except": {"any": [REALM, {"field": {"dn": "a"}}]}}]}),
        spec(rules={"any": [REALM, {"field": {"realm.name": "b"}}]}),
        field(
            "groups",
            ["équipe", "Отдел-IT", "IT\u043e\u0442\u0434\u0435\u043b", "営業\u3000部", "\u03bcService", "👩\u200d💻"],
        ),
        template("{{#tojson}}groups{{/tojson}}"),
        template('"{{metadata.team}}"'),
        template("{{#tojson}}metadata.roles{{/tojson}}", rules={"field": {"metadata.roles": "*"}}),
    ],
)
def test_a_good_mapping_gets_none(data):
    assert find_warnings(parse_spec(data, "m")) == []
