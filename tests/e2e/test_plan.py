import contextlib
import re

import pytest

from tests.command import documents, rolemapper
from tests.lab.processes import free_port
from tests.lab.resources import Handle, manifest
from tests.lab.scene import ROOT
from tests.specs import SRE, spec


@pytest.fixture
def plan(scene):
    def run(*manifests, flags=(), **variables):
        writes = scene.elasticsearch.writes()
        arguments = ("plan", "-f", "-", "-n", scene.home, *flags)
        done = rolemapper(*arguments, input=documents(*manifests), **scene.connection_variables() | variables)
        assert scene.elasticsearch.writes() == writes
        return done

    return run


def test_the_plan_in_the_docs_is_real_and_needs_only_read_security(scene, elasticsearch):
    page = (ROOT / "docs/reference/commands.md").read_text()
    [(command, shown)] = re.findall(r"^\$ rolemapper (plan .*)\n((?:(?!`).*\n)*)", page, re.MULTILINE)
    roles = {"reader": {"cluster": ["read_security"]}}
    key = elasticsearch.json("POST", "/_security/api_key", {"name": "plan", "role_descriptors": roles})["encoded"]
    marker = {"owner": "default", "namespace": "access", "name": "several-groups", "connection": "default"}
    scene.by_hand("several-groups", ["editor"], metadata={"rolemapper": marker})
    scene.by_hand("legacy", ["monitoring_user"])
    variables = {"ELASTICSEARCH_URL": elasticsearch.url, "ELASTICSEARCH_CA_FILE": elasticsearch.ca}
    with contextlib.chdir(ROOT):
        done = rolemapper(*command.split(), **variables, ELASTICSEARCH_API_KEY=key)
    assert done.status == 0, done.out + done.err
    assert done.out == shown, done.out + done.err


def test_a_plan_is_what_the_operator_then_does(scene, plan, elasticsearch):
    for name in ("adopted", "taken", "stranger"):
        scene.by_hand(name, enabled=False)
    operator = scene.operator()
    for name in ("same", "edited", "renamed", "pruned", "paused", "old-file"):
        scene.mapping(name, roles=[name]).is_ready()
    wanted = {
        "same": spec(roles=["same"]),
        "edited": spec(roles=["editor"]),
        "renamed": spec(roles=["renamed"], name="New Name"),
        "paused": spec(roles=["other"], suspend=True),
        "new-file": spec(roles=["old-file"], name="old-file"),
        "created": spec(),
        "adopted": spec(adopt=True),
        "taken": spec(),
    }
    manifests = [manifest(name, body) for name, body in wanted.items()]
    users = scene.file("users.yaml", "- {username: ana, realm: saml1, groups: [sre]}")
    done = plan(*manifests, flags=["--prune", "--users", users, "-o", "json"])
    assert done.status == 1
    assert {step["name"]: step["action"] for step in done.json["mappings"]} == {
        "same": "unchanged",
        "edited": "update",
        "New Name": "create",
        "renamed": "delete",
        "paused": "suspended",
        "old-file": "inherit",
        "created": "create",
        "adopted": "adopt",
        "taken": "conflict",
        "pruned": "delete",
    }
    assert done.json["unmanaged"] == ["stranger", "taken"]
    assert "same" in done.json["missingRoles"]
    assert "editor" not in done.json["missingRoles"]

    cautious = plan(*manifests, flags=["-o", "json"]).json
    assert cautious["orphaned"] == ["old-file", "pruned"]
    assert (
        "depends on Kubernetes" in next(step for step in cautious["mappings"] if step["name"] == "old-file")["message"]
    )

    before, audited = scene.roles(), len(operator.audit())
    handles = {name: Handle(scene.kubernetes, scene.home, name).apply(body) for name, body in wanted.items()}
    handles["new-file"].becomes("Conflict")
    for name in ("pruned", "old-file"):
        Handle(scene.kubernetes, scene.home, name).delete().goes()
    for name, handle in handles.items():
        handle.becomes({"taken": "Conflict", "paused": "Suspended"}.get(name, ("Created", "Updated")))
    changed = {step["name"] for step in done.json["mappings"] if step["after"] or step["action"] == "delete"}
    assert {line["mapping"] for line in operator.audit()[audited:]} == changed
    [user] = done.json["users"]
    assert set(user["gains"]) == scene.roles() - before
    assert set(user["loses"]) == before - scene.roles()


def test_the_exit_status_and_the_diff(scene, plan):
    scene.operator()
    scene.mapping().is_ready()
    same, edited = manifest("readers", spec()), manifest("readers", spec(roles=["editor"]))
    assert plan(same, flags=["--exit-code"])[0] == 0
    assert plan(edited, flags=["--exit-code"]).status == 1
    done = plan(edited)
    assert done.status == 0
    assert "    - - viewer\n    + - editor\n" in done.out
    invalid = plan(manifest("readers", spec(name="a,b")), flags=["--prune", "-o", "json"])
    assert invalid.status == 1
    assert invalid.json["summary"] == {"invalid": 1}
    assert plan(same, ELASTICSEARCH_PASSWORD="wrong").status == 2
    assert "refused the connection" in plan(same, ELASTICSEARCH_URL=f"https://127.0.0.1:{free_port()}").err
    unreadable = rolemapper("plan", "--prune", "-f", "-", input="a: [", **scene.connection_variables())
    assert unreadable.status == 2
    assert unreadable.out == ""


def test_a_flag_picks_the_connection_and_its_tenants_are_checked(scene, plan):
    tenants = [{"namespaces": ["team"], "roles": ["viewer"]}]
    logs = manifest(
        "logs", {"urls": ["https://127.0.0.1"], "tenants": tenants}, "ElasticsearchConnection", labels={"a": "b"}
    )
    manifests = [
        logs,
        manifest("default", spec()),
        manifest("selected", spec(connectionSelector={"matchLabels": {"a": "b"}})),
        manifest(
            "greedy", spec(roles=["editor"], connectionRef={"name": "logs", "namespace": scene.home}), namespace="team"
        ),
    ]
    assert "pick one with --connection" in plan(*manifests).err
    assert "labels are not known" in plan(*manifests[1:], flags=["--connection", "logs"]).err
    picked = plan(*manifests, flags=["--connection", "logs", "-o", "json"]).json
    assert {step["name"]: step["action"] for step in picked["mappings"]} == {"selected": "create", "greedy": "denied"}
    assert "Tenants were not checked" in plan(*manifests, flags=["--connection", "default"]).out
    assert "! denied default" in plan(manifests[1], flags=["--operator-namespace", "rolemapper"]).out


def test_a_plan_says_when_it_read_another_server_than_the_connections(scene, plan):
    def notes(url, **more):
        logs = manifest("logs", {"urls": [url]}, "ElasticsearchConnection")
        return plan(logs, manifest("a", spec(connectionRef={"name": "logs"}, **more))).out

    assert f"this plan read {scene.elasticsearch.url}, which is not among the URLs" in notes("https://127.0.0.1:1")
    assert "Warning" not in notes(scene.elasticsearch.url.replace("https", "HTTPS") + "/")
    assert "nothing to adopt" in notes(scene.elasticsearch.url, adopt=True)
    scene.by_hand("a")
    assert "The manifests go to the default connection; check" in plan(manifest("a", spec(adopt=True))).out


def test_a_plan_sees_that_a_selector_no_longer_matches_the_server_that_it_read(scene, plan):
    marker = {"owner": "default", "namespace": scene.home, "name": "a", "connection": f"{scene.home}/logs"}
    scene.by_hand("a", ["viewer"], metadata={"rolemapper": marker})
    logs = manifest("logs", {"urls": [scene.elasticsearch.url]}, "ElasticsearchConnection", labels={"tier": "dev"})
    selecting = manifest("a", spec(connectionSelector={"matchLabels": {"tier": "prod"}}))
    assert "The resource's selector no longer matches this connection." in plan(logs, selecting).out
    assert plan(selecting, flags=["-o", "json"]).json["summary"] == {"unchanged": 1}
    assert plan(selecting, flags=["--namespaces", "other"]).out.endswith("Plan: nothing.\n")


def test_a_plan_doubts_a_rename_whose_old_name_may_be_an_orphan(scene, plan):
    marker = {"owner": "default", "namespace": scene.home, "name": "a", "connection": "default"}
    for name, role in (("old", "superuser"), ("a", "viewer")):
        scene.by_hand(name, [role], metadata={"rolemapper": marker})
    assert "unless the mapping is an orphan" in plan(manifest("a", spec())).out


def test_prune_names_other_teams_namespaces_and_says_that_retain_would_prevent_a_loss(scene, plan):
    for namespace, name in ((scene.home, "ours"), (scene.home, "dropped"), ("other-team", "theirs")):
        marker = {"owner": "default", "namespace": namespace, "name": name, "connection": "default"}
        scene.by_hand(name, [name], metadata={"rolemapper": marker})
    ours = manifest("ours", spec(roles=["ours"]))
    everything = plan(ours, flags=["--prune", "-o", "json"]).json
    [note] = [note for note in everything["notes"] if "--prune" in note]
    assert "in the namespaces other-team, " in note
    assert f"--namespaces {scene.home}." in note
    assert "other-team/theirs has deletionPolicy Retain" in everything["access"][1]["lostFrom"][0]["unless"]
    limited = plan(ours, flags=["--prune", "--namespaces", scene.home, "-o", "json"]).json
    assert limited["summary"] == {"delete": 1, "unchanged": 1}
    assert not [note for note in limited["notes"] if "--prune" in note]


def test_no_check_of_a_plan_passes_beside_a_file_that_was_not_read(scene, plan):
    scene.by_hand("a", ["viewer"], enabled=False)
    unread = ["-f", scene.file("values.yaml", "admins: {a: b}")]
    assert plan(manifest("b", spec()), flags=["--deny-gain", "superuser"]).status == 0
    assert plan(manifest("b", spec()), flags=["--deny-gain", "superuser", *unread]).status == 1
    assert plan(manifest("b", spec(suspend=True)), flags=["--exit-code", *unread]).status == 1


def test_users_text_stays_text_in_markdown_and_on_a_terminal(plan):
    text = "`` ``` @team <img> [x](y) [red]\x1b[2J\n# heading"
    for format in ("text", "markdown"):
        out = plan(manifest("odd", spec(name=text, roles=[text])), flags=["-o", format]).out
        assert all(line.isprintable() and not line.startswith("# heading") for line in out.split("\n"))
        assert "[red]" in out
    lines = out.splitlines()
    assert lines[2].startswith("**create** ```` `` ``` @team")
    assert [line for line in lines if line.startswith("```")] == ["````diff", "````"]


def test_explain_and_export_read_a_live_server_and_its_read_only_mappings(scene, elasticsearch):
    scene.by_hand("Site Admins")
    scene.by_hand("open", rules={"all": []}, roles=["everyone"])
    with elasticsearch.file_settings({"eck": {"enabled": True, "roles": ["from-file"], "rules": SRE}}):
        user = ("--username", "ana", "--realm", "saml1", "--group", "sre")
        explained = rolemapper("explain", *user, "-o", "json", **scene.connection_variables())
        assert set(explained.json["roles"]) == scene.roles() == {"by-hand", "everyone", "from-file"}
        exported = rolemapper("export", "-o", "json", **scene.connection_variables())
    assert exported.status == 1
    assert "mapping open: not converted: spec.rules.all: an empty all" in exported.err
    assert [(item["metadata"]["name"], item["spec"]["name"]) for item in exported.json["items"]] == [
        ("site-admins", "Site Admins")
    ]


def test_an_exported_role_mapping_yml_matches_dns_and_never_as_a_pattern(scene, kubectl, elasticsearch):
    file = scene.file("role_mapping.yml", 'viewer:\n  - "CN=a*, DC=com"\n  - "cn=ops,dc=com"\n')
    scene.operator()
    kubectl("apply", "-f", "-", input=rolemapper("export", "-f", file, "--realm", "ldap1").out)
    Handle(scene.kubernetes, scene.home, "file-viewer").is_ready()
    assert elasticsearch.login("x", "ldap1", dn="cn=A*,dc=com") == {"viewer"}
    assert elasticsearch.login("x", "ldap1", groups=["CN=Ops; DC=com"]) == {"viewer"}
    assert elasticsearch.login("x", "ldap1", dn="cn=abc,dc=com") == set()
    assert elasticsearch.login("x", "saml1", groups=["cn=ops,dc=com"]) == set()


def test_a_missing_privilege_is_not_blamed_on_a_proxy(scene, elasticsearch):
    elasticsearch.json("PUT", "/_security/user/powerless", {"password": "long-password", "roles": []})
    login = {"ELASTICSEARCH_USERNAME": "powerless", "ELASTICSEARCH_PASSWORD": "long-password"}
    done = rolemapper("who", **scene.connection_variables() | login)
    assert done.status == 2, done.err
    assert "does not let these credentials" in done.err, done.err
