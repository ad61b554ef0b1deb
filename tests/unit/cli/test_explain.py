import json

import pytest

from rolemapper.elasticsearch.client import ROLE_API, Client
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.stored_role import StoredRole

ANA = ("--username", "ana", "--realm", "saml1", "--group", "sre", "--group", "SSO-Payment")
REALM = {"field": {"realm.name": "saml1"}}


def mapping(group, *roles, realm=REALM, **more):
    return {"enabled": True, "roles": roles, "rules": {"all": [realm, {"field": {"groups": group}}]}} | more


def template(**template):
    return mapping("nobody", role_templates=[{"template": template}])


MAPPINGS = {
    **{f"team-{number}": mapping(f"team-{number}", f"team_{number}") for number in range(30)},
    "excluded": mapping("sre", "guest", realm={"except": {"field": {"username": "ana"}}}),
    "elsewhere": mapping("sso-payments", "auditor", realm={"field": {"realm.name": "ldap1"}}),
    "homes": template(source="home_{{username}}"),
    "off": mapping("sre", "superuser", enabled=False),
    "payments": mapping("sso-payments", "payments_read"),
    "sre": mapping("sre", "viewer", "edtor"),
}


@pytest.fixture
def explain(cli):
    def explain(*flags, mappings=MAPPINGS):
        return cli("explain", "-f", "-", *ANA, *flags, input=json.dumps(mappings))

    return explain


def test_a_mapping_that_does_not_match_takes_one_line_that_says_what_is_missing(explain):
    done = explain()
    assert len(done.out.splitlines()) < 65
    assert '  team-7 (team_7): a group is "team-7"\n' in done.out
    assert '  excluded (guest): not (the username is "ana")\n' in done.out
    assert "off: disabled\n  ✓ all\n" in done.out
    assert len(explain("-o", "json").json["mappings"]) == len(MAPPINGS)
    assert explain("--role", "*").out.count('realm.name: "saml1"') == len(MAPPINGS) - 2


def test_an_unknown_realm_does_not_bring_the_long_output_back(cli):
    out = cli("explain", "-f", "-", "--username", "ana", input=json.dumps(MAPPINGS)).out
    assert '  team-7 (team_7): a group is "team-7"\n' in out


def test_a_near_match_is_named_first_if_nothing_else_stands_in_its_way(explain):
    done = explain()
    _, near, blank, *_ = done.out.splitlines()
    assert near.startswith("Near match: payments would give payments_read")
    assert "SSO-Payment" in near
    assert "sso-payments" in near
    assert blank == ""
    assert done.out.index("\npayments: does not match") < done.out.index("\nelsewhere: does not match")
    assert [item["name"] for item in explain("-o", "json").json["mappings"] if item["nearMatch"]] == ["payments"]


def test_a_native_user_gets_no_near_match_and_no_list_of_conditions(explain):
    out = explain("--realm", "default_native").out
    assert "Near match" not in out
    assert "do not apply" in out
    assert len(out.splitlines()) < 10


@pytest.mark.parametrize(
    ("globs", "names"),
    [
        (["viewer"], ["sre"]),
        (["team_2?", "super*"], [*(f"team-{number}" for number in range(20, 30)), "off"]),
        (["home_bo"], ["homes"]),
        (["*_read"], ["homes", "payments"]),
        (["Viewer"], []),
    ],
)
def test_role_keeps_the_mappings_that_could_give_it(explain, globs, names):
    flags = [word for glob in globs for word in ("--role", glob)]
    result, out = explain(*flags, "-o", "json").json, explain(*flags).out
    assert [item["name"] for item in result["mappings"]] == names
    assert result["roles"] == ["edtor", "viewer"]
    assert {name for name in MAPPINGS if f"\n{name}: " in out} == set(names)
    assert ("No mapping" in out) == (not names)


def test_role_says_which_glob_found_nothing_and_a_stored_script_could_give_any(explain):
    flags = ("--role", "viewer", "--role", "payment_read")
    assert "payment_read; did you mean payments_read?" in explain(*flags).out
    assert explain(*flags, "-o", "json").json["unmatchedRoleGlobs"] == ["payment_read"]
    assert "\nscript: " in explain(*flags, mappings={"script": template(id="x")}).out


@pytest.fixture
def live(cli, monkeypatch):
    def live(role_names, *flags):
        stored = {name: StoredMapping.from_body(body) for name, body in MAPPINGS.items()}

        def read(client):
            return dict.fromkeys(role_names(), StoredRole.from_body({})) if client.api is ROLE_API else stored

        monkeypatch.setattr(Client, "read", read)
        return cli("explain", *ANA, "--elasticsearch-url", "https://127.0.0.1", *flags)

    return live


def test_a_role_that_the_server_lacks_is_marked(live, explain):
    def names():
        return {"viewer", "editor", "superuser"}

    out, result = live(names).out, live(names, "-o", "json").json
    assert "sre: gives edtor (no such role), viewer\n" in out
    assert "would give payments_read (no such role)" in out
    assert "roles.yml" in out
    assert result["missingRoles"] == ["edtor"]
    assert {item["name"]: item["missingRoles"] for item in result["mappings"]}["payments"] == ["payments_read"]
    assert explain("-o", "json").json["missingRoles"] is None


def test_it_goes_on_if_the_roles_cannot_be_listed(live):
    def names():
        raise Failure(Reason.UNAUTHORIZED, "Not allowed.")

    done = live(names, "-o", "json")
    assert done.status == 0
    assert done.json["roles"] == ["edtor", "viewer"]
    assert done.json["missingRoles"] is None
    assert "roles cannot be listed" in done.err
