"""Each kind of mistake in its usual shapes, beside correct mappings that look much like it."""

import pytest

from rolemapper.evaluator.warnings import find_rule_problems, find_warnings
from rolemapper.models.rolemapping import parse_spec
from tests.specs import SRE, spec


def rule(name, value):
    return {"field": {name: value}}


def field(name, value):
    return spec(rules=rule(name, value))


def template(source, format="string", **params):
    return spec(roles=None, roleTemplates=[{"template": {"source": source, "params": params}, "format": format}])


def realm(name):
    return rule("realm.name", name)


def all_of(*rules):
    return {"all": list(rules)}


NOT_ANA = {"except": rule("username", "ana")}
STAFF = rule("groups", "cn=staff,dc=example,dc=org")

MISTAKES = {
    "except-username": [
        spec(rules=all_of(realm("ldap1"), NOT_ANA)),
        spec(rules=all_of(realm(["saml1", "corp_ad"]), NOT_ANA)),
        spec(rules=all_of(realm("ActiveDirectory"), {"except": {"any": [SRE, rule("username", "svc-*")]}})),
        spec(rules=all_of(realm("corp"), {"any": [all_of(STAFF, NOT_ANA)]})),
        spec(rules=all_of(rule("dn", "*,dc=org"), NOT_ANA)),
        spec(rules=all_of(rule("username", "*"), NOT_ANA)),
        spec(rules=all_of(SRE, {"except": all_of(realm("ldap1"), rule("username", "ana"))})),
    ],
    "joined-values": [
        field("groups", "cn=a,dc=example,dc=org;cn=b,dc=example,dc=com"),
        field("groups", "cn=a,o=example cn=b,o=example"),
        field("dn", "uid=ana,dc=org|cn=ben,dc=org"),
        field("dn", "*,ou=a,dc=org, *,ou=b,dc=org"),
        field("metadata.memberOf", "CN=A,DC=org,CN=B,DC=org"),
        field("groups", "sre,ops"),
        field("username", "ana@example.org; ben@example.org"),
        field("realm.name", "saml1, ldap1"),
        spec(roles=["viewer, editor"]),
    ],
    "surrounding-space": [
        field("groups", " sre"),
        field("groups", "cn=adm*,dc=org "),
        field("dn", " *,dc=org"),
        field("username", "cn=ana "),
        field("username", "/a.*/ "),
        field("metadata.team ", "a"),
        spec(roles=["viewer "]),
        template("home_{{username}}\n"),
    ],
    "unresolved-variable": [
        *(field("groups", text) for text in ("<GROUP>", "cn=<group name>,dc=org", "<user@example.org>", "{group}")),
        *(field("groups", text) for text in ("YOUR_GROUP", "[your group]", "CHANGEME", "replace-me", "TODO")),
        *(field("groups", text) for text in ("__GROUP__", "%GROUP%", "@@GROUP@@", "/your-team-.*/")),
        field("metadata.saml(<attribute>)", "a"),
        spec(roles=["<role>"]),
        template("<team>_{{username}}"),
    ],
    "unknown-field": [
        field("metadata.oidc(https://example.org/app).roles", "a"),
        field("metadata.oidc(resource_access.kibana.roles)", "a"),
        field("metadata.oidc(groups)[0]", "a"),
        field("metadata.saml(profile).team", "a"),
        field("metadata.jwt_claim_profile.team", "a"),
        field("metadata.jwt_claim_org.name", "a"),
        field("metadata.realm_access.roles", "a"),
        *map(template, ("{{email}}", "{{{_user.username}}}", "{{realm}}", "{{ username | lower }}")),
        *map(template, ("{{username.toLowerCase}}", "{{#lower}}{{username}}{{/lower}}", "{{#join}}roles{{/join}}")),
        *map(template, ("{{#url}}{{user}}{{/url}}", "{{metadata.oidc(address).country}}", "{{group}}{{group}}")),
        template("{{prefx}}", prefix="a"),
    ],
}

CORRECT = [
    spec(rules=all_of(realm("saml1"), STAFF, NOT_ANA)),
    spec(rules=all_of(realm("azure-ad"), NOT_ANA)),
    spec(rules=all_of(realm("cloud-admin"), NOT_ANA)),
    spec(rules=all_of(SRE, NOT_ANA)),
    spec(rules=all_of(rule("metadata.oidc(team)", "a"), NOT_ANA)),
    spec(rules=all_of(STAFF, {"any": [all_of(realm("ldap1"), SRE), all_of(realm("oidc1"), NOT_ANA)]})),
    spec(rules=all_of(realm("ldap1"), {"except": all_of(STAFF, NOT_ANA)})),
    spec(rules=all_of(realm("ldap1"), rule("username", "ana"), {"except": rule("dn", "uid=ben,dc=org")})),
    field("groups", ["CN=Admins,CN=Users,DC=example,DC=org", "cn=a,ou=b,ou=c,dc=org", "Sales, EMEA", "Domain Users"]),
    field("groups", [r"cn=a\,dc=b\,cn=c,dc=org", 'cn="a,dc=b,cn=c",dc=org', "/cn=a,dc=org|cn=b,dc=org/"]),
    field("dn", ["DC=org,DC=example,OU=a,CN=ana", "CN=ana,O=a,OU=b,C=US", "cn=a,dc=eu,ou=b,dc=org"]),
    field("groups", [" cn=a, dc=org ", "*,ou=a,dc=org ", "Domain *", "/a /"]),
    field("username", ["/u<1-20>/", "/[<a-z>]{2,3}/", "Ana <ana@example.org>", "yourself", "exchange-members"]),
    field("groups", ["todo", "{0f8fad5b-d9cb-469f-a165-70867728950e}", "%C3%A9quipe%20A", "a__B__c", "<SID=S-1-5>"]),
    field("metadata.oidc(https://example.org/claims.roles)", "a,b"),
    field("metadata.oidc(custom.team)", "a"),
    field("metadata.saml(urn:oid:0.9.2342.19200300.100.1.3)", "a"),
    field("metadata.saml(address.city)", "a"),
    *(
        field(f"metadata.jwt_claim_{name}", "a")
        for name in ("https://example.org/roles", "kubernetes.io/serviceaccount/namespace", "extn.team", "com.a.roles")
    ),
    template("{{username}}@{{realm.name}}{{dn}}{{groups.0}}{{groups.size}}{{metadata.saml(a.b)}}{{! note }}"),
    template(
        "{{your_team}}{{a.b}}{{c.d}}{{#teams}}{{id}}{{/teams}}", your_team="a", a={"b": 1}, teams=[], **{"c.d": 1}
    ),
    template("{{#join delimiter='|'}}groups{{/join}}{{#url}}a{{username}}{{/url}}"),
    template('[{{#groups}}"{{.}}",{{/groups}}"viewer"]\n', "json"),
]


@pytest.mark.parametrize(("code", "data"), [(code, data) for code, specs in MISTAKES.items() for data in specs])
def test_a_mistake_gets_one_warning(code, data):
    assert [warning.code for warning in find_warnings(parse_spec(data, "m"))] == [code]


@pytest.mark.parametrize("data", CORRECT)
def test_a_correct_mapping_that_looks_like_a_mistake_gets_none(data):
    assert find_warnings(parse_spec(data, "m")) == []


def test_a_guess_never_refuses_the_condition_of_a_guarantee_where_it_could_not_be_silenced():
    condition = all_of(NOT_ANA, rule("metadata.jwt_claim_a.b", "a"), rule("groups", ["a,b", "TODO", "a "]))
    assert list(find_rule_problems(condition)) == []
