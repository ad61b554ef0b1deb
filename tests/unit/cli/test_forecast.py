"""The commands say what the operator would do, and say so when that cannot be known."""

import json
import shlex
from itertools import product
from pathlib import Path

import pytest
import yaml

from rolemapper.text import globs
from tests.lab.resources import in_seconds, manifest
from tests.specs import SRE, spec
from tests.unit.cli.test_proofs import summary

CASES = Path(__file__).parent / "cases"
TOMORROW, NEXT_WEEK, YESTERDAY = in_seconds(86400), in_seconds(7 * 86400), in_seconds(-86400)
PROD = {"connectionSelector": {"namespace": "default", "matchLabels": {"tier": "prod"}}}
LOGS = {"connectionRef": {"namespace": "default", "name": "logs"}}
KIM = {"username": "kim", "realm": "saml1", "groups": ["sre"]}
FAILS_LOGINS = {"roleTemplates": [{"template": {"source": "not json"}, "format": "json"}]}


def mapping(roles="superuser", resource="a", namespace="default", **more):
    return manifest(resource, spec(roles=roles.split() or None, **more), namespace=namespace)


def connection(name="logs", tier="prod", url=None, allows=None):
    body = {"urls": [url or f"https://{name}.example.org"]}
    body |= {} if allows is None else {"tenants": [{"namespaces": ["team"], "roles": allows.split()}]}
    return manifest(name, body, "ElasticsearchConnection", labels={"tier": tier})


@pytest.fixture
def check(cli):
    def run(manifests, checks, *options):
        files = {"in.yaml": yaml.safe_dump_all(manifests), "users.yaml": checks}
        return cli("test", "-f", "in.yaml", "--users", "users.yaml", *options, files=files)

    return run


# Each has the old manifests, the new ones, and the result: + gained, - lost, ? undecided.
CHANGES = {
    "resumed": ([mapping(suspend=True)], [mapping()], {"superuser": "+", "*": "?"}),
    "suspended and narrowed": ([mapping("superuser viewer")], [mapping("viewer", suspend=True)], {}),
    "edited while suspended": ([mapping("viewer", suspend=True)], [mapping(suspend=True)], {}),
    "created suspended": ([], [mapping(suspend=True)], {}),
    "suspended and deleted": ([mapping(suspend=True)], [], {"*": "?"}),
    "suspended and moved": ([mapping()], [mapping(suspend=True, **LOGS)], {}),
    "suspended and expired": ([mapping()], [mapping(suspend=True, expiresAt=YESTERDAY)], {"superuser": "-"}),
    "suspended and extended": ([mapping(expiresAt=TOMORROW)], [mapping(suspend=True, expiresAt=NEXT_WEEK)], {}),
    "suspended and cut short": ([mapping()], [mapping(suspend=True, expiresAt=TOMORROW)], {"superuser": "-"}),
    "retained": ([mapping(deletionPolicy="Retain")], [], {}),
    "retained and suspended": ([mapping(deletionPolicy="Retain", suspend=True)], [], {}),
    "retained, and its name is wanted": ([mapping(deletionPolicy="Retain")], [mapping("viewer", "b", name="a")], {}),
    "retained and adopted": (
        [mapping(deletionPolicy="Retain")],
        [mapping("viewer", "b", name="a", adopt=True)],
        {"superuser": "-", "viewer": "+"},
    ),
    "a conflict that expiry ends": (
        [mapping("viewer", deletionPolicy="Retain", expiresAt=TOMORROW)],
        [mapping(resource="b", name="a")],
        {"superuser": "?", "*": "?"},
    ),
    "a loss beside a suspended mapping": (
        [mapping(), mapping("viewer", "b", suspend=True)],
        [mapping("viewer", "b", suspend=True)],
        {"superuser": "-?"},
    ),
    "a login is repaired beside a suspended mapping": (
        [mapping(suspend=True), mapping("", "b", **FAILS_LOGINS)],
        [mapping(suspend=True)],
        {"*": "?"},
    ),
    "labelled": ([connection(tier="dev"), mapping(**PROD)], [connection(), mapping(**PROD)], {"superuser": "+"}),
    "unlabelled": ([connection(), mapping(**PROD)], [connection(tier="dev"), mapping(**PROD)], {"superuser": "-"}),
    "a connection is added": ([mapping(**PROD)], [connection(), mapping(**PROD)], {"superuser": "+"}),
    "a connection is deleted": ([connection(), mapping(**PROD)], [mapping(**PROD)], {"superuser": "-"}),
    "a deleted connection is held": ([connection(), mapping(**LOGS)], [mapping(**LOGS)], {}),
    "a connection gets another address": (
        [connection(), mapping(**LOGS)],
        [connection(url="https://prod.example.org"), mapping(**LOGS)],
        {"superuser": "?"},
    ),
    "moved within one cluster": (
        [connection(), connection("twin", url="https://LOGS.example.org:443"), mapping(**LOGS)],
        [connection(), connection("twin", url="https://LOGS.example.org:443"), mapping(connectionRef={"name": "twin"})],
        {},
    ),
    "tenants are widened": (
        [connection(allows="viewer"), mapping(namespace="team", **LOGS)],
        [connection(allows="*"), mapping(namespace="team", **LOGS)],
        {"superuser": "+", "viewer": "?"},
    ),
    "tenants are narrowed": (
        [connection(allows="*"), mapping(namespace="team", **LOGS)],
        [connection(allows=""), mapping(namespace="team", **LOGS)],
        {"superuser": "-"},
    ),
    "the list of tenants is removed": (
        [connection(allows="*"), mapping(namespace="team", **LOGS)],
        [connection(), mapping(namespace="team", **LOGS)],
        {},
    ),
    "an edit is denied": (
        [connection(allows="viewer"), mapping("viewer", namespace="team", **LOGS)],
        [connection(allows="viewer"), mapping(namespace="team", **LOGS)],
        {},
    ),
    "a move is denied": (
        [connection(allows=""), mapping(namespace="team")],
        [connection(allows=""), mapping(namespace="team", **LOGS)],
        {},
    ),
    "labelled and suspended at once": (
        [connection(tier="dev"), mapping(**PROD)],
        [connection(), mapping(suspend=True, **PROD)],
        {"superuser": "?"},
    ),
    "a selector may match another's connection": (
        [mapping(**PROD), mapping(resource="b", **LOGS)],
        [mapping(**PROD)],
        {"superuser": "-?"},
    ),
    "an edit that Elasticsearch 8 refuses": (
        [mapping("superuser viewer")],
        [mapping("viewer", rules={"field": {"groups": ["sre", r"/[\w\.-]+/"]}})],
        {"superuser": "-?", "viewer": "?"},
    ),
}
GAIN_SUPERUSER = {
    "a conflict that expiry ends",
    "a login is repaired beside a suspended mapping",
    "a connection gets another address",
    "labelled and suspended at once",
}


@pytest.mark.parametrize("name", CHANGES)
def test_diff_follows_the_operator(diff, name):
    old, new, expected = CHANGES[name]
    done = diff(old, new, "-o", "json", "--deny-gain", "superuser")
    assert summary(done) == expected
    assert done.status == (expected.get("superuser") == "+" or name in GAIN_SUPERUSER)
    assert diff(old, new, "--exit-code").status == bool(expected)


@pytest.mark.parametrize("case", ["suspended", "tenants"])
def test_a_change_that_lets_an_unchanged_spec_through_is_a_gain(cli, case):
    sides = ("--from", CASES / f"{case}-before.yaml", "-f", CASES / f"{case}-after.yaml")
    done = cli("diff", *sides, "--deny-gain", "superuser")
    assert done.status == 1
    assert "+ gained by someone of the realm saml1" in done.out


def test_diff_says_why_nothing_changes(diff):
    assert "because its deletionPolicy is Retain" in diff([mapping(deletionPolicy="Retain")], []).out
    out = diff([mapping()], [mapping("viewer", suspend=True)], "-o", "markdown").out
    assert "is suspended, so its spec is not written. Its stored mapping stays active." in out


def test_diff_names_every_connection_and_compares_alike_ones_once(cli, diff):
    fleet = [connection(), connection("metrics"), connection("staging", tier="dev")]
    old, new = [*fleet, mapping("viewer", **PROD)], [*fleet, mapping("viewer editor", **PROD)]
    out = diff(old, new).out
    assert out.startswith("Connections default/logs, default/metrics:\n\neditor\n")
    assert out.endswith("Connection default/staging: no change.\n\nAccess: 1 role gained.\n")
    [command] = [line for line in out.splitlines() if "rolemapper explain" in line]
    assert cli(*shlex.split(command)[1:]).out.startswith("Roles: editor, viewer")
    assert "#### Connection `default/staging`: no change" in diff(old, new, "-o", "markdown").out
    assert [role["connection"] for role in diff(old, new, "-o", "json").json["roles"]] == [
        "default/logs",
        "default/metrics",
    ]


def test_the_default_connections_tenants_come_from_flags(cli, diff, check):
    tenants = ("--operator-namespace", "rolemapper", "--tenants", '[{"namespaces": ["team"], "roles": ["view*"]}]')
    old, new = [mapping("viewer", namespace="team")], [mapping(namespace="team")]
    assert summary(diff(old, new, "-o", "json")) == {"superuser": "+", "viewer": "-"}
    assert summary(diff(old, new, "-o", "json", *tenants)) == {}
    assert check(new, [KIM | {"never": ["superuser"]}], *tenants).status == 0
    assert check(new, [KIM | {"never": ["viewer"]}], *tenants).status == 1
    assert "needs --operator-namespace" in diff(old, new, *tenants[2:]).err
    [command] = [line for line in diff([], old, *tenants).out.splitlines() if "rolemapper explain" in line]
    assert json.loads(shlex.split(command)[shlex.split(command).index("--tenants") + 1]) == json.loads(tenants[3])


@pytest.mark.parametrize("expects", [{"never": ["superuser"]}, {"roles": ["viewer"]}, {"roles": []}])
def test_no_expectation_passes_beside_a_suspended_mapping(check, expects):
    done = check([mapping("viewer", suspend=True)], [KIM | expects])
    assert done.status == 1
    assert "undecided: in.yaml:1: RoleMapping default/a is suspended" in done.out


def test_guarantees_who_and_explain_are_undecided_beside_a_suspended_mapping(cli, check):
    [result] = check([mapping("viewer", suspend=True)], [{"role": "superuser", "onlyIf": SRE}], "-o", "json").json[
        "guarantees"
    ]
    assert not result["holds"]
    assert not result["complete"]
    assert "Nobody" not in cli("who", "superuser", "-f", "in.yaml").out
    assert not cli("explain", "-f", "in.yaml", "--username", "kim", "--realm", "a", "-o", "json").json["complete"]


def test_a_denied_mapping_may_only_have_stored_what_its_tenant_entry_allows(cli, check):
    manifests = [connection(allows="{namespace}_*"), mapping(namespace="team", **LOGS)]
    nobody = {"field": {"username": "breakglass"}}
    assert check(manifests, [{"role": "superuser", "onlyIf": nobody}]).status == 0
    assert check(manifests, [{"role": "*_admin", "onlyIf": nobody}]).status == 1
    assert cli("who", "superuser", "-f", "in.yaml").out.startswith("Nobody can get superuser")


def test_two_connections_to_one_cluster_share_its_names_and_its_roles(cli, check):
    connections = [connection(), connection("twin", url="https://logs.example.org")]
    through_twin = mapping(resource="b", connectionRef={"name": "twin"})
    manifests = [*connections, mapping("viewer", **LOGS), through_twin]
    assert "gets superuser from b" in check(manifests, [KIM | {"never": ["superuser"]}], "--connection", "logs").out
    through_twin["spec"]["name"] = "a"
    assert "is also claimed by default/a" in cli("validate", "-", input=yaml.safe_dump_all(manifests)).out


def test_a_namespace_over_its_quota_is_undecided(check):
    logs = connection(allows="viewer")
    logs["spec"]["tenants"][0]["maxBytes"] = 500
    manifests = [logs, *(mapping("viewer", name, "team", **LOGS) for name in "ab")]
    assert "undecided" in check(manifests, [{"role": "viewer", "onlyIf": SRE}]).out


def test_never_takes_globs(cli):
    done = cli("test", "-f", CASES / "suspended-after.yaml", "--users", CASES / "never-glob.yaml")
    assert done.status == 1
    assert "gets superuser from on-call, and should not" in done.out


def test_a_guarantee_must_still_hold_when_a_mapping_that_fails_logins_ends(cli, check):
    guarantee = [{"role": "superuser", "onlyIf": {"field": {"username": "breakglass"}}}]
    assert check([mapping(), mapping("", "b", **FAILS_LOGINS)], guarantee).status == 0
    done = check([mapping(), mapping("", "b", expiresAt=TOMORROW, **FAILS_LOGINS)], guarantee, "-o", "json")
    assert done.status == 1
    assert cli(*shlex.split(done.json["guarantees"][0]["explain"])[1:]).out.startswith("Roles: superuser")


def test_strict_validation_passes_an_expired_grant_and_still_mentions_it(cli):
    done = cli("validate", "--strict", "-", input=yaml.safe_dump(mapping("viewer", expiresAt=YESTERDAY)))
    assert "[expired]" in done.out
    assert done.status == 0


@pytest.mark.parametrize(
    ("guarantee", "warning"),
    [
        ({"role": "viewer, superuser"}, "name one role in each check. [misspelt-never]"),
        ({"role": "payments-*"}, 'no mapping gives a role named "payments-*", so this check cannot fail'),
        ({"role": "viewer", "onlyIf": {"field": {"username": "*"}}}, "every user matches this rule"),
        ({"role": "home_kim"}, None),
        ({"role": "view*"}, None),
    ],
)
def test_a_guarantee_that_cannot_fail_says_so(check, guarantee, warning):
    homes = mapping("", "b", roleTemplates=[{"template": {"source": "home_{{username}}"}}])
    done = check([mapping("viewer superuser"), homes], [{"onlyIf": SRE} | guarantee])
    assert done.status == 0
    assert warning in done.err if warning else "cannot fail" not in done.err


def test_who_says_that_it_searched_for_role_names(cli):
    files = {"a.yaml": mapping()}
    assert "This command searched for role names." in cli("who", "payments-*", "-f", "a.yaml", files=files).out
    assert "This command searched for role names." in cli("who", "payments-*", "-f", "a.yaml", "-o", "csv").err
    assert "This command searched" not in cli("who", "superuser", "-f", "a.yaml").out


def test_realm_tells_a_safe_export_of_role_mapping_yml_from_one_that_widens_access(cli):
    files = {"role_mapping.yml": 'editor: ["cn=authors,dc=example,dc=org"]'}
    safe = cli("export", "-f", "role_mapping.yml", "--realm", "ldap1", files=files).out
    wide = cli("export", "-f", "role_mapping.yml").out
    command = ("diff", "--from", "role_mapping.yml", "-f", "-", "--realm", "ldap1", "-o", "json")
    assert summary(cli(*command, input=safe)) == {}
    assert summary(cli(*command, input=wide)) == {"editor": "+"}


def test_without_realm_a_role_that_moves_out_of_or_into_role_mapping_yml_is_undecided(cli):
    files = {"role_mapping.yml": 'editor: ["cn=authors,dc=example,dc=org"]'}
    wide = cli("export", "-f", "role_mapping.yml", files=files).out
    safe = cli("export", "-f", "role_mapping.yml", "--realm", "ldap1").out
    command = ("diff", "--from", "role_mapping.yml", "-f", "-")
    widened = cli(*command, "--deny-gain", "editor", input=wide)
    assert widened.status == 1
    assert "role_mapping.yml:1: " in widened.out
    assert "name them with --realm" in widened.out
    assert "1 role lost" not in cli(*command, input=safe).out
    assert cli("diff", "--from", "-", "-f", "role_mapping.yml", "--exit-code", input=wide).status == 1


def test_realm_is_not_needed_where_the_realms_of_role_mapping_yml_make_no_difference(cli):
    role_file, beside = 'editor: ["cn=authors,dc=example,dc=org"]', yaml.safe_dump(mapping("editor"))
    files = {"old/role_mapping.yml": role_file, "old/a.yaml": beside}
    files |= {"new/role_mapping.yml": role_file, "new/a.yaml": beside}
    files |= {"new/b.yaml": yaml.safe_dump(mapping("viewer", "b"))}
    assert summary(cli("diff", "--from", "old", "-f", "new", "-o", "json", files=files)) == {"viewer": "+"}


@pytest.mark.parametrize(("more", "expected"), [({"adopt": True}, "-"), ({}, "-?"), ({"suspend": True}, "-?")])
def test_a_manifest_replaces_an_existing_mapping_only_if_it_adopts_it(diff, more, expected):
    saved = {"a": {"enabled": True, "roles": ["superuser"], "rules": SRE, "metadata": {}}}
    assert summary(diff([saved], [mapping("viewer", **more)], "-o", "json"))["superuser"] == expected


def test_globs_overlap_exactly_when_some_text_matches_both():
    patterns = ["".join(letters) for size in range(4) for letters in product("ab*?", repeat=size)]
    texts = ["".join(letters) for size in range(6) for letters in product("ab", repeat=size)]
    matched = {pattern: set(filter(globs.compile_glob(pattern).fullmatch, texts)) for pattern in patterns}
    for one, other in product(patterns, repeat=2):
        assert globs.globs_overlap(one, other) == bool(matched[one] & matched[other]), (one, other)


def test_scripts_for_two_servers_are_not_one_set_of_mappings(cli):
    def script(server, name):
        body = json.dumps({"enabled": True, **spec(roles=["superuser"])})
        return f"curl -X PUT {server}/_security/role_mapping/{name} --json '{body}'"

    files = {f"{side}/staging.sh": script("https://staging:9200", "a") for side in ("old", "new", "same")}
    files |= {"new/prod.sh": script("https://prod:9200", "b"), "same/more.sh": script("HTTPS://staging:9200", "b")}
    done = cli("diff", "--from", "old", "-f", "new", "--deny-gain", "superuser", files=files)
    assert done.status == 1
    assert "it goes to another server than new/prod.sh" in done.out
    assert "another server" in cli("export", "-f", "new").err
    assert cli("diff", "--from", "old", "-f", "same", "--exit-code").status == 0


def test_console_text_with_a_no_break_space_outside_a_string_is_not_read(cli):
    text = 'PUT _security/role_mapping/a\n{"enabled":\xa0true, "roles": ["a"], "rules": {"field": {"groups": "a"}}}'
    assert cli("validate", "a.txt", files={"a.txt": text}).status == 1


def test_a_denial_that_rests_on_a_guessed_namespace_is_refused(cli, diff, check):
    logs, unplaced = connection(allows="viewer"), mapping(connectionRef={"namespace": "platform", "name": "logs"})
    logs["metadata"]["namespace"] = "platform"
    del unplaced["metadata"]["namespace"]
    done = diff([logs], [logs, unplaced], "--deny-gain", "superuser")
    assert done.status == 2
    assert "give -n, or set metadata.namespace" in done.err
    assert check([logs, unplaced], [KIM | {"never": ["superuser"]}]).status == 2
    placed = check([logs, unplaced], [KIM | {"never": ["superuser"]}], "-n", "team")
    assert placed.status == 0
    assert "RoleMapping team/a is not written" in placed.err


def test_raising_a_quota_may_let_any_of_the_namespaces_mappings_through(diff):
    small, large = connection(allows="admin viewer"), connection(allows="admin viewer")
    small["spec"]["tenants"][0]["maxBytes"] = 500
    mappings = [mapping(role, role, "team", **LOGS) for role in ("admin", "viewer")]
    assert diff([small, *mappings], [large, *mappings], "--deny-gain", "admin").status == 1


def test_a_selector_cannot_be_checked_apart_from_a_connection_that_it_may_match(check):
    manifests = [mapping("viewer", **PROD), mapping(resource="b", **LOGS)]
    done = check(manifests, [KIM | {"never": ["superuser"]}], "--connection", "default/{tier=prod}")
    assert done.status == 2
    assert "add the connections' manifests" in done.err


def test_a_tenant_that_may_not_adopt_replaces_nothing(diff):
    saved = {"a": {"enabled": True, "roles": ["superuser"], "rules": SRE, "metadata": {}}}
    logs, adopter = connection(allows="viewer"), mapping("viewer", namespace="team", adopt=True, **LOGS)
    assert summary(diff([saved, logs], [logs, adopter], "-o", "json"))["superuser"] == "-?"


def test_a_move_to_a_connection_that_is_being_deleted_may_not_happen(diff):
    old = [connection(), connection("other"), mapping(**LOGS)]
    roles = diff(old, [connection(), mapping(connectionRef={"name": "other"})], "-o", "json").json["roles"]
    assert [role["complete"] for role in roles if role["loses"]] == [False]


def test_who_does_not_say_nobody_if_that_lasts_only_until_a_failing_mapping_ends(cli):
    manifests = yaml.safe_dump_all([mapping(), mapping("", "b", expiresAt=TOMORROW, **FAILS_LOGINS)])
    out = cli("who", "superuser", "-f", "-", input=manifests).out
    assert "Nobody" not in out
    assert f"--at {TOMORROW}" in out


def test_diff_has_no_note_on_a_suspended_resource_that_stays_as_it_is(diff):
    idle = mapping(suspend=True)
    assert "Note" not in diff([idle], [idle, mapping("viewer", "b")]).out


def test_deny_gain_with_commas_denies_each_role(diff):
    assert diff([], [mapping()], "--deny-gain", "kibana_admin, superuser").status == 1
