import pytest

from rolemapper.evaluator.access import evaluate
from rolemapper.evaluator.users import User


def judged(field, value, **user):
    mapping = {"enabled": True, "roles": ["a"], "rules": {"field": {field: value}}}
    return evaluate({"m": mapping}, User.parse({"username": "kim", "realm": "sso"} | user)).effects[0].verdict


@pytest.mark.parametrize(
    ("value", "group", "words"),
    [
        *(
            ("billing", f"staff{mark}billing{mark}eng", "needs a delimiter")
            for mark in (",", ", ", ";", "|", " ", ":", "/")
        ),
        ("/billing", "/a,/billing", 'between ","'),
        ("Site Ops", '["staff", "Site Ops"]', "needs a delimiter"),
        ("bill*", "staff\nbilling", "needs a delimiter"),
        ("cn=b,dc=x", "cn=a,dc=x;cn=b,dc=x", "needs a delimiter"),
        ("cn=b,dc=x", "cn=a,dc=x,cn=b,dc=x", "needs a delimiter"),
        ("Ops, West", "CN=Ops\\, West,DC=x", "the user the whole DN"),
        ("billing", "/org/billing", "the user a path"),
        ("billing", "CORP\\billing", "the user DOMAIN\\name"),
        ("billing", "billing@corp.example", "the user name@domain"),
        ("cn=billing,dc=x", "Billing", "the rule has the whole DN"),
        ("/billing", "billing", "the rule has a path"),
        ("CORP\\billing", "billing", "the rule has DOMAIN\\name"),
        ("billing@corp.example", "billing", "the rule has name@domain"),
        ("CORP\\\\billing", "CORP\\billing", "the rule has a doubled backslash"),
        ("CORP\\billing", "CORP\\\\billing", "the user has a doubled backslash"),
        ("CORP\team", "CORP\\team", "lost a backslash"),
        ("CORP\\sre*", "CORP\\sre-a", "lost a backslash"),
        ("CORPsre", "CORP\\sre", "lost a backslash"),
        ("sso-payments", "SSO-Payment", '"SSO-Payment" is spelt almost like "sso-payments"'),
        ("sso-payments", "sso_payments", "spelt almost like"),
        ("sso-payments", "sso-paymnets", "spelt almost like"),
        ("sso-payments", "CN=SSO-Payment,DC=x", "spelt almost like"),
        ("cn=payments,dc=x", "CN=Payment,DC=x", "spelt almost like"),
    ],
)
def test_a_group_that_nearly_matches(value, group, words):
    assert words in judged("groups", value, groups=["other", group]).note


@pytest.mark.parametrize(
    ("field", "user", "words"),
    [
        ("username", {"username": "a@corp"}, "name@domain"),
        ("groups", {"metadata": {"jwt_claim_team": ["b", "a"]}}, "in metadata.jwt_claim_team"),
        ("groups", {"metadata": {"oidc(roles)": "b,a"}}, "in metadata.oidc(roles)"),
        ("metadata.x", {"metadata": {"saml(x)": ["a"]}}, "key is metadata.saml(x)"),
        ("metadata.oidc(x)", {"metadata": {"jwt_claim_x": "a"}}, "key is metadata.jwt_claim_x"),
        ("metadata.saml\\(x\\.y\\)", {"metadata": {"saml(x.y)": "a"}}, "only by escaping"),
        ("groups", {"realm": "reserved", "groups": ["a"]}, "do not apply"),
        ("groups", {"realm": "native1", "groups": ["a"]}, "name suggests one of those"),
    ],
)
def test_a_user_who_nearly_matches(field, user, words):
    assert words in judged(field, "a", **user).note


@pytest.mark.parametrize(
    ("field", "value", "user"),
    [
        *(
            ("groups", "billing", {"groups": [group]})
            for group in (
                "billing-eu",
                "ex_billing",
                "Billing Admins",
                "a,billings",
                "cn=a,ou=billing,dc=x",
                "a@billing",
            )
        ),
        ("groups", "cn=a,dc=x", {"groups": ["cn=a,dc=y", "cn=b,cn=a,dc=x"]}),
        ("groups", "team-a", {"groups": ["team-b"]}),
        ("groups", "tier1", {"groups": ["tier2"]}),
        ("groups", "sso-prod", {"groups": ["sso-preprod"]}),
        ("groups", "a" * 200 + "-east", {"groups": ["a" * 200 + "-west"]}),
        ("groups", "/team-[a]/", {"groups": ["team_a"]}),
        ("username", "joanna", {"username": "johanna"}),
        ("groups", "cn=*,dc=x", {"groups": ["a"]}),
        ("groups", "*", {"metadata": {"oidc(email)": "a"}}),
        ("username", "kim@a.example", {"username": "kim@b.example"}),
        ("username", "*@a.example", {}),
        ("metadata.org", "o1", {"metadata": {"oidc(org)": "o2", "oidc(other)": "o1"}}),
    ],
)
def test_a_stranger_gets_no_hint(field, value, user):
    verdict = judged(field, value, **user)
    assert verdict.matched is False
    assert verdict.note is None


def test_a_certain_cause_comes_before_a_similar_spelling():
    assert "the whole DN" in judged("groups", "billing", groups=["biling", "cn=billing,dc=x"]).note
