"""What `audit` concludes about an API key, and when it fails."""

import pytest

ANA = {"field": {"username": "ana"}}
BEN = {"field": {"username": "ben"}}
SRE = {"field": {"groups": "sre"}}


def template(source):
    return {"role_templates": [{"template": {"source": source}, "format": "string"}]}


def reads(*names, **more):
    return {"indices": [{"names": names, "privileges": ["read"], **more}]}


def verdict(cli, *options, **files):
    """Returns what is said about the only key: `outlived`, `undecided` or None."""
    result = cli(
        "audit", "-o", "json", "--ignore", "unmanaged-mapping", "--ignore", "unmanaged-role", *options, **files
    )
    assert result.json["checked"]["apiKeys"] == 1
    assert result.json["complete"] == (not result.json["undecided"])
    return "outlived" if result.json["findings"] else "undecided" if result.json["undecided"] else None


@pytest.mark.parametrize(
    ("rules", "grant", "expected"),
    [
        (ANA, {}, None),
        (BEN, {}, "outlived"),
        (SRE, {}, "undecided"),
        ({"any": [SRE, ANA]}, {}, None),
        ({"all": [SRE, BEN]}, {}, "outlived"),
        ({"all": [SRE, {"field": {"realm.name": "other"}}]}, {}, "outlived"),
        ({"all": [ANA, {"except": SRE}]}, {}, "undecided"),
        ({"all": [ANA, {"field": {"metadata.end_date": None}}]}, {}, "undecided"),
        (ANA, {"roles": ["another"]}, "outlived"),
        (ANA, {"roles": ["home_ana"], "enabled": False}, "outlived"),
        (ANA, template("home_{{username}}"), None),
        (ANA, template("home_{{realm.name}}"), "outlived"),
        (SRE, template("home_{{username}}"), "undecided"),
        (ANA, template("home_{{metadata.login}}"), "undecided"),
        (ANA, template("home_ana{{#metadata.left}}_old{{/metadata.left}}"), "undecided"),
        (ANA, template("home_{{groups.0}}"), "undecided"),
    ],
)
def test_a_key_is_cleared_only_if_its_owner_is_sure_to_get_the_role(cli, server, rules, grant, expected):
    server.roles["home_ana"] = reads("ana-*")
    server.add_key("key", limited_by=[{"home_ana": reads("ana-*")}])
    for number in range(20):  # With this many, the mappings are looked up through an index.
        server.grant(f"other-{number}", {"field": {"username": f"user{number}"}}, roles=["home_ana"])
    server.grant("mapping", rules, **grant or {"roles": ["home_ana"]})
    assert verdict(cli) == expected


@pytest.mark.parametrize(
    ("then", "now", "expected"),
    [
        (reads("a", "b"), reads("b", "a") | {"description": "Reordered."}, None),
        (reads("logs-1"), reads("logs-*"), None),
        (reads("logs-*"), reads("logs-1"), "outlived"),
        (reads("a") | {"cluster": ["manage"]}, reads("a") | {"cluster": ["monitor"]}, "outlived"),
        (reads("a"), reads("a", query='{"term": {"region": "eu"}}'), "outlived"),
        (reads("a"), reads("a", field_security={"grant": ["*"], "except": ["card"]}), "outlived"),
        (reads("a", query='{"term": {"n": 1}}'), reads("a", query='{"term": {"n": 2}}'), "undecided"),
    ],
)
def test_an_older_definition_counts_only_if_it_is_wider(cli, server, then, now, expected):
    server.roles["reader"] = now
    server.add_key("key", limited_by=[{"reader": then}])
    server.grant("mapping", ANA, roles=["reader"])
    assert verdict(cli) == expected


@pytest.mark.parametrize(("realm_type", "expected"), [("ldap", None), ("saml", "outlived")])
def test_only_in_a_directory_is_another_spelling_the_same_owner(cli, server, realm_type, expected):
    server.add_key("key", "ANA", realm_type=realm_type, limited_by=[{"viewer": server.roles["viewer"]}])
    server.grant("mapping", ANA)
    assert verdict(cli) == expected


def test_a_role_that_is_not_listed_counts_as_deleted_unless_the_roles_file_has_it(cli, server):
    server.add_key("key", limited_by=[{"reader": reads("a")}])
    server.grant("mapping", ANA, roles=["reader"])
    assert verdict(cli) == "outlived"
    assert verdict(cli, "--roles-file", "roles.yml", files={"roles.yml": {"reader": reads("a")}}) is None


@pytest.mark.parametrize(
    ("key", "user", "expected"),
    [
        ({"realm_type": "native"}, {}, None),
        ({"realm_type": "native"}, {"roles": []}, "outlived"),
        ({"realm_type": "native"}, {"enabled": False}, "outlived"),
        ({"realm_type": None, "realm": "default_native"}, {"roles": []}, "outlived"),
        ({"realm_type": None}, {}, "undecided"),
        ({"realm_type": "file"}, {}, "undecided"),
        ({"type": "cross_cluster"}, {}, "undecided"),
        ({"realm": "_service_account", "limited_by": [{"elastic/fleet-server": reads("a")}]}, {}, None),
        ({"realm": "_es_api_key", "limited_by": [{}]}, {}, None),
    ],
)
def test_mappings_do_not_decide_about_the_keys_of_other_owners(cli, server, key, user, expected):
    server.users["ana"] = {"enabled": True, "roles": ["viewer"], "metadata": {}} | user
    server.add_key("key", **{"limited_by": [{"viewer": server.roles["viewer"]}]} | key)
    server.grant("mapping", ANA)
    assert verdict(cli) == expected


@pytest.mark.parametrize(
    ("glob", "left"),
    [("o*", []), ("unmanaged-role", ["unmanaged-mapping"]), ("unmanaged-mapping:o?f", ["unmanaged-role"])],
)
def test_ignore_matches_a_name_a_code_or_both(cli, server, glob, left):
    server.roles["off"] = {}
    done = cli("audit", "--exit-code", "--ignore", glob, "-o", "json")
    assert done.status == int(bool(left))
    assert [item["code"] for item in done.json["findings"]] == left


def test_what_is_undecided_fails_only_with_exit_code(cli, server):
    server.users["ana"] = {"enabled": True, "roles": ["from-a-file"], "metadata": {}}
    done = cli("audit", "--ignore", "off")
    assert done.status == 0
    assert done.out.endswith("0 findings, 1 undecided, 1 ignored. The audit is not complete.\n")
    assert cli("audit", "--ignore", "off", "--exit-code").status == 1
    assert cli("audit", "--ignore", "off", "--exit-code", "--no-other-roles").status == 0


@pytest.mark.parametrize(("path", "part"), [("/_security/user$", "users"), ("/_security/_query", "apiKeys")])
def test_what_cannot_be_read_fails_the_audit_and_cannot_be_ignored(cli, server, path, part):
    server.refused.append(path)
    done = cli("audit", "--ignore", "*", "-o", "json")
    assert done.status == 1
    assert done.json["complete"] is False
    assert list(done.json["notRead"]) == [part]
