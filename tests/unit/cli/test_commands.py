import json
import os
import pty
import re
import shlex
import subprocess
import sys

import pytest
import yaml

from deploy.generate import CHART, ROOT
from rolemapper import __version__
from tests.command import documents, rolemapper
from tests.lab.operator import clean_environment
from tests.lab.resources import manifest
from tests.specs import SRE, spec

BODY = {"enabled": True, "roles": ["viewer"], "rules": SRE}
ANA = ("--username", "ana", "--realm", "saml1", "--group", "sre")


def test_the_version_is_the_charts():
    assert rolemapper("--version").out == f"rolemapper {__version__}\n"
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == __version__


def test_validate_exits_with_0_1_or_2():
    warned, wrong = (
        documents(manifest("a", spec(rules={"field": {name: value}}))) for name, value in (("group", "a"), ("dn", []))
    )
    assert rolemapper("validate", "-f", "-", input=warned).status == 0
    assert rolemapper("validate", "--strict", "-f", "-", input=warned).status == 1
    done = rolemapper("validate", "-f", "-", "-o", "json", input=wrong)
    [finding] = done.json["findings"]
    assert done.status == 1
    assert finding["file"] == "<stdin>"
    assert finding["path"] == "spec.rules.field.dn"
    assert finding["resource"] == "default/a"
    assert rolemapper("validate", "-f", "missing.yaml")[:2] == (2, "")


def test_the_offline_commands_import_no_client():
    script = "import atexit, sys, rolemapper.cli.main as m; atexit.register(lambda: print(*sys.modules)); m.main()"
    for command in (
        ["validate"],
        ["who"],
        ["diff", "--from", "examples"],
        ["explain", *ANA],
        ["test", "--users", "examples/ci/users.yaml"],
    ):
        done = subprocess.run(
            [sys.executable, "-c", script, *command, "-f", "examples"], cwd=ROOT, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert not {"kopf", "kubernetes", "requests"} & set(done.stdout.split())


def test_colour_appears_only_on_a_terminal():
    arguments = ("explain", *ANA, "-f", ROOT / "examples/realm.yaml")
    assert "\x1b" not in rolemapper(*arguments).out
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-m", "rolemapper", *arguments], stdout=theirs, env=clean_environment(), check=True)
    assert b"\x1b[31m" in os.read(ours, 10_000)


def test_explain_reads_metadata_as_yaml_and_exits_with_1_if_the_login_would_fail():
    level = documents(manifest("a", spec(rules={"field": {"metadata.level": 3}})))
    for value, status, roles in (("3", 0, ["viewer"]), ("'3'", 0, []), ("[1, 3]", 0, ["viewer"]), ("{a: 3}", 1, [])):
        done = rolemapper("explain", *ANA, "--metadata", f"level={value}", "-f", "-", "-o", "json", input=level)
        assert done.status == status
        assert done.json["roles"] == roles


def test_test_fails_on_a_missing_an_extra_a_forbidden_and_an_unknowable_role(tmp_path):
    scripted = spec(roles=None, roleTemplates=[{"template": {"id": "x"}}], rules={"field": {"username": "script"}})
    mappings = documents(manifest("a", spec()), manifest("b", scripted))
    users = [
        {"username": "right", "groups": ["sre"], "roles": ["viewer"], "never": ["superuser"]},
        {"username": "missing", "roles": ["viewer"]},
        {"username": "extra", "groups": ["sre"], "roles": []},
        {"username": "forbidden", "groups": ["sre"], "never": ["viewer"]},
        {"username": "script", "never": ["superuser"]},
    ]

    def run(users):
        (tmp_path / "users.yaml").write_text(yaml.safe_dump(users))
        return rolemapper("test", "-f", "-", "--users", tmp_path / "users.yaml", "-o", "json", input=mappings)

    done = run(users)
    assert done.status == 1
    assert [user["passed"] for user in done.json["users"]] == [True, False, False, False, False]
    assert "expects nothing" in run([{"username": "idle"}]).err
    assert "users.yaml:1: error: [0].nevr: unknown key; did you mean never?" in run([{"username": "a", "nevr": []}]).err


CONSOLE = '''\
# Who may read.
GET _cat/indices
PUT /_security/role_mapping/Site%20Admins?refresh=true
{ // Everyone in the realm.
  "enabled": "true", /* as text */
  "role_templates": [{"template": """{"source": "u_{{username}}"}""", "format": "string"}],
  "rules": {"field": {"metadata.left": null}}
}
PUT _security/role_mapping/broken
{"enabled": true "roles": []}
post _security/role_mapping/site-admins
{"enabled": false, "roles": "y", "rules": {"field": {"metadata.level": 1.9}}}
PUT _security/role_mapping/undone
{"enabled": true, "roles": ["a"], "rules": {"field": {"dn": "a"}}}
DELETE _security/role_mapping/undone
PUT _security/role/not-a-mapping
{"cluster": []}
'''


def test_export_converts_console_text_and_names_what_it_cannot():
    done = rolemapper("export", "-f", "-", "-n", "access", input=CONSOLE.encode("utf-16"))
    first, second = yaml.safe_load_all(done.out)
    assert done.status == 1
    assert "<stdin>:10: mapping broken: not converted: this is not JSON" in done.err
    assert re.fullmatch("site-admins-[0-9a-f]{8}", first["metadata"]["name"])
    assert first["spec"] == {
        "name": "Site Admins",
        "adopt": True,
        "roleTemplates": [{"template": {"source": "u_{{username}}"}}],
        "rules": {"field": {"metadata.left": [None]}},
    }
    assert second["metadata"] == {"name": "site-admins", "namespace": "access"}
    assert second["spec"]["enabled"] is False
    assert second["spec"]["rules"] == {"field": {"metadata.level": 1}}
    assert '- "y"' in done.out
    assert rolemapper("validate", "--strict", "-f", "-", input=done.out).status == 0


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (BODY, "saved"),
        ({"rules": BODY}, "rules"),
        ({"Équipe 1": BODY}, "equipe-1"),
        ({"日本": BODY}, "mapping"),
        ({"viewer": ["cn=a"]}, "file-viewer"),
    ],
)
def test_export_tells_the_forms_apart_and_makes_a_valid_name(tmp_path, content, name):
    (tmp_path / "saved.json").write_text(json.dumps(content))
    done = rolemapper("export", "-f", tmp_path / "saved.json")
    assert done.status == 0
    assert yaml.safe_load(done.out)["metadata"]["name"] == name
    assert ("--realm" in done.err) == (name == "file-viewer")


def test_export_tells_a_failed_download_from_a_cluster_with_no_mappings():
    empty, none = (rolemapper("export", "-f", "-", input=content) for content in (b"\n", b"{}"))
    assert empty.status == 2
    assert none.status == 0
    assert "the input is empty" in empty.err


def test_the_output_shown_in_the_docs_is_real():
    shown = []
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        command = r"^\$ (?:(.*) \| )?rolemapper ((?:validate|explain|test|diff|who) .*)\n((?:(?![$`]).*\n)*)"
        shown += re.findall(command, page.read_text(), re.MULTILINE)
    assert len(shown) >= 7
    for source, command, output in shown:
        piped = subprocess.check_output(shlex.split(source), cwd=ROOT) if source else b""
        done = rolemapper(*shlex.split(command), cwd=ROOT, input=piped)
        assert done.out + done.err == output


def test_the_pre_commit_hook_takes_files_as_pre_commit_passes_them():
    [hook] = yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_text())
    done = rolemapper(*hook["entry"].split()[1:], "--strict", "realm.yaml", "everyone.yaml", cwd=ROOT / "examples")
    assert done.status == 1
    assert done.err == "2 RoleMappings: 0 errors, 1 warning.\n"
