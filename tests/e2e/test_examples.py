import json

import pytest

from tests import demo
from tests.lab.resources import Handle, manifest
from tests.lab.scene import ROOT

EXAMPLES = ROOT / "examples"
ADMIN = {"realm": "ldap1", "dn": "cn=kim,ou=admins,dc=example,dc=com"}

# What each example's comment promises: a user, and the roles that the example alone gives them.
PROMISES = {
    "everyone": [({}, ["viewer"]), ({"realm": "ldap1"}, ["viewer"])],
    "named-users": [({"username": "ben"}, ["editor", "monitoring_user"]), ({"username": "Ben"}, [])],
    "realm": [({"realm": "ldap1"}, ["reporting_user"]), ({}, [])],
    "user-or-group": [
        ({"username": "oncall"}, ["kibana_admin"]),
        ({"groups": ["CN=Platform, OU=Groups, DC=example, DC=com"]}, ["kibana_admin"]),
        ({"groups": ["platform"]}, []),
    ],
    "several-groups": [({"groups": ["ops"]}, ["ingest_admin"]), ({"groups": ["sre"]}, ["ingest_admin"]), ({}, [])],
    "groups-as-roles": [
        ({"groups": ["self-service", "billing"]}, ["self-service", "billing"]),
        ({"groups": ["billing"]}, []),
        ({"groups": ["self-service"], "realm": "ldap1"}, []),
    ],
    "ldap-subtree": [
        ({"realm": "ldap1", "dn": "cn=kim,ou=tax,ou=finance,dc=example,dc=com"}, ["finance_reader"]),
        ({"dn": "cn=kim,ou=finance,dc=example,dc=com"}, []),
        (ADMIN, []),
    ],
    "current-admins": [
        (ADMIN, ["superuser"]),
        ({"realm": "ldap1", "username": "breakglass"}, ["superuser"]),
        (ADMIN | {"end_date": "2026-03-31"}, []),
        (ADMIN | {"groups": ["contractors"]}, []),
        (ADMIN | {"realm": "saml1"}, []),
        ({"realm": "ldap1"}, []),
    ],
    "role-per-user": [({"username": "ana"}, ["sso_user", "home_ana"]), ({"realm": "ldap1"}, [])],
}


@pytest.mark.parametrize("flags", [[], ["--server-side"]], ids=["plain", "server-side"])
def test_each_example_does_what_its_comment_says(scene, kubectl, flags):
    assert {path.stem for path in EXAMPLES.glob("*.yaml")} == PROMISES.keys()
    scene.operator()
    for name, promises in PROMISES.items():
        kubectl("apply", *flags, "-f", EXAMPLES / f"{name}.yaml")
        handle = Handle(scene.kubernetes, scene.home, name)
        handle.becomes("Created")
        assert any("[missing-role]" not in text for text in handle.status.get("warnings", ())) == (name == "everyone")
        for user, roles in promises:
            assert scene.elasticsearch.login(**{"username": "kim"} | user) == set(roles), (name, user)
        assert kubectl("diff", *flags, "-f", EXAMPLES / f"{name}.yaml").stdout == ""
        handle.delete().goes()


@pytest.mark.parametrize("flags", [[], ["--server-side"]], ids=["plain", "server-side"])
def test_except_round_a_null_lets_in_those_who_have_the_field_and_says_so(scene, kubectl, flags):
    scene.operator()
    rules = {"all": [{"field": {"realm.name": "saml1"}}, {"except": {"field": {"metadata.jwt_claim_end": None}}}]}
    kubectl("apply", *flags, "-f", "-", input=json.dumps(manifest("leavers", {"roles": ["viewer"], "rules": rules})))
    leavers = Handle(scene.kubernetes, scene.home, "leavers")
    leavers.becomes("Created")
    assert scene.elasticsearch.login("kim", end="2026") == {"viewer"}
    assert scene.elasticsearch.login("kim") == set()
    assert leavers.status["warnings"][0].startswith("spec.rules.all[1].except: this rule matches only users who HAVE")


def test_the_demo_shows_the_whole_job(scene, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    scene.operator()
    demo.show(scene)
    shown = capsys.readouterr().out
    assert shown.index(" Created ") < shown.index("Roles: ingest_admin") < shown.index(" Updated ")
