import json

import pytest
import yaml

from tests.lab.resources import manifest
from tests.specs import SRE, spec

MAPPINGS = {
    "by-group": spec(),
    "by-dn": spec(roles=["person"], rules={"field": {"dn": "*,dc=a"}}),
    "outsiders": spec(roles=["outsider"], rules={"all": [{"field": {"realm.name": "corp"}}, {"except": SRE}]}),
}
FILES = {"in.yaml": yaml.safe_dump_all(manifest(name, item) for name, item in MAPPINGS.items())}
KERBEROS = {"kerberos_user_principal_name": "kim@A"}
LDAP = {"ldap_dn": "cn=kim,dc=a", "ldap_groups": ["other"]}


def answer(type, metadata, **more):
    realm = {"name": "corp", "type": type}
    return {"username": "kim", "roles": [], "metadata": metadata, "authentication_realm": realm, **more}


@pytest.fixture
def explain(cli):
    def explain(user, *flags, files=FILES):
        text = user if isinstance(user, str) else json.dumps(user)
        return cli("explain", "-f", "in.yaml", "--user", "-", *flags, files=files, input=text)

    return explain


@pytest.mark.parametrize(
    ("user", "roles", "complete"),
    [
        (answer("active_directory", {"ldap_dn": "cn=kim,dc=a", "ldap_groups": ["sre"]}), ["person", "viewer"], True),
        (answer("ldap", {"ldap_dn": "cn=kim,dc=b", "ldap_groups": []}), ["outsider"], True),
        (answer("pki", {"pki_dn": "CN=kim, DC=a"}), ["outsider", "person"], True),
        (answer("jwt", {"jwt_claim_groups": "sre", "jwt_claim_dn": "cn=kim,dc=a"}), ["person", "viewer"], True),
        (answer("oidc", {"oidc(groups)": ["sre"], "oidc(address)": {"a": 1}}), ["viewer"], False),
        (answer("saml", {"saml(http://schemas.xmlsoap.org/claims/Group)": ["sre"]}), ["viewer"], False),
        (answer("saml", {"saml(team)": ["sre"]}), [], False),
        (answer("native", {}), [], True),
        (answer("kerberos", {}, lookup_realm={"name": "corp", "type": "file"}), [], True),
        (answer("_es_api_key", {"ldap_dn": "", "ldap_groups": []}, authentication_type="api_key"), [], False),
        ("GET /_security/_authenticate\n\n" + json.dumps(answer("kerberos", KERBEROS)), ["outsider"], True),
        ("$ curl -u kim es/_security/_authenticate\n" + json.dumps(answer("kerberos", KERBEROS)), ["outsider"], True),
        ("- {username: kim, realm: corp, groups: [sre], never: [a]}", ["viewer"], True),
        ("username: kim\nrealm: corp\n", ["outsider"], True),
    ],
)
def test_what_the_answer_shows_is_used_and_the_rest_is_unknown(explain, user, roles, complete):
    done = explain(user, "-o", "json")
    assert done.status == 0
    assert done.json["roles"] == roles
    assert done.json["complete"] == complete


def test_flags_override_it(explain):
    user = answer("saml", {"saml(groups)": ["sre"]})
    assert explain(user, "--group", "other", "--dn", "cn=a,dc=a", "-o", "json").json["roles"] == ["outsider", "person"]
    assert explain(answer("native", {}), "--realm", "sso", "--group", "sre", "-o", "json").json["roles"] == ["viewer"]


@pytest.mark.parametrize("type", ["saml", "oidc", "jwt", "pki", "kerberos", "custom"])
def test_the_realm_is_unknown_if_an_ldap_realm_looked_the_user_up(explain, type):
    user = answer(type, LDAP, lookup_realm={"name": "corp", "type": type})
    result = explain(user, "-o", "json").json
    assert result["roles"] == ["person"]
    assert result["complete"] is False
    assert [item["matched"] for item in result["mappings"]] == [False, True, None]
    assert all(words in explain(user).out for words in ("authorization_realms", "--realm"))
    for realm, roles in (("corp", ["outsider", "person"]), ("ldap1", ["person"])):
        settled = explain(user, "--realm", realm, "-o", "json").json
        assert settled["roles"] == roles
        assert settled["complete"] is True


@pytest.mark.parametrize("type", ["saml", "oidc", "jwt", "pki", "kerberos", "ldap", "active_directory"])
def test_no_role_is_certain_if_a_native_realm_may_have_looked_the_user_up(explain, type):
    files = {"in.yaml": manifest("a", spec(rules={"field": {"username": "kim"}}))}
    user = answer(type, {"team": "a"})
    result = explain(user, "-o", "json", files=files).json
    assert result["roles"] == []
    assert result["complete"] is False
    assert "The user may also get viewer, from a: " in explain(user, files=files).out
    assert explain(user, "--realm", "corp", "-o", "json", files=files).json["roles"] == ["viewer"]


def test_run_as_names_the_realm_that_looked_the_user_up(explain):
    result = explain(answer("pki", LDAP, lookup_realm={"name": "corp", "type": "ldap"}), "-o", "json").json
    assert result["roles"] == ["outsider", "person"]
    assert result["complete"] is True


def test_unmapped_groups_are_a_cause_only_for_a_user_of_a_directory(explain):
    assert "unmapped_groups_as_roles" in explain(answer("ldap", LDAP, roles=["other"])).out
    assert "unmapped_groups_as_roles" not in explain(answer("saml", {"saml(groups)": ["other"]}, roles=["other"])).out


def test_a_template_of_groups_that_are_not_shown_is_unknown(explain):
    templates = [{"template": {"source": "{{#tojson}}groups{{/tojson}}"}, "format": "json"}]
    item = manifest("a", spec(roles=None, roleTemplates=templates, rules={"field": {"realm.name": "corp"}}))
    done = explain(answer("saml", {"saml_nameid": "kim"}), files={"in.yaml": item})
    assert "The user may also get more roles, from a: the response does not show the user's groups" in done.out


def test_assumptions_and_a_difference_are_shown_with_likely_causes(explain):
    user = answer("saml", {"saml(groups)": ["sre"]}, roles=["superuser"], authentication_type="token")
    out = explain(user).out
    for words in (
        'metadata "saml(groups)"',
        "Only in the response: superuser",
        "Only from these mappings: viewer",
        "role_mapping.yml",
    ):
        assert words in out
    assert "a token" in out
    assert explain(user | {"roles": ["viewer"]}, "-o", "json").json["difference"] is None


@pytest.mark.parametrize(
    ("user", "words"),
    [
        ("", "holds no user"),
        ("[{username: a}, {username: b}]", "holds 2 users"),
        ({"error": {}, "status": 401}, "holds no user"),
        (answer("saml", []) | {"roles": 1}, "save the response again"),
        (answer("saml", {}) | {"username": None}, "username: is required"),
        ('{"username": "a",\n', "<stdin>:2: error: this is not JSON"),
    ],
)
def test_what_is_no_user_is_refused(explain, user, words):
    done = explain(user)
    assert done.status == 2
    assert done.out == ""
    assert words in done.err


def test_a_user_must_be_given_and_cannot_share_standard_input(cli):
    assert "--username, or --user" in cli("explain", "-f", "in.yaml", files=FILES).err
    assert "not both" in cli("explain", "-f", "-", "--user", "-").err
