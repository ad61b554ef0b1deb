"""`rolemapper.api` gives what the commands print, and itself prints nothing."""

import dataclasses
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from rolemapper import api
from rolemapper.api import RolemapperError, User, load, validate
from tests.command import documents
from tests.lab.resources import manifest
from tests.lab.scene import ROOT
from tests.specs import SRE, spec
from tests.unit.cli.conftest import cli as cli

ANA = User(username="ana", realm="saml1", groups=["sre"])
USERS = [
    {"username": "ana", "realm": "saml1", "groups": ["sre"], "roles": ["viewer"], "never": ["vewer"]},
    {"role": "viewer", "onlyIf": SRE},
    {"role": "editor", "onlyIf": {"field": {"groups": "ops"}}},
]
FILES = {
    "old.yaml": documents(manifest("a", spec())),
    "new.yaml": documents(
        manifest("a", spec()),
        manifest("b", spec(roles=["editor"], expiresAt="2999-01-01T00:00:00Z")),
        manifest("c", spec(roles=["superuser"], expiresAt="2020-01-01T00:00:00Z")),
    ),
    "suspended.yaml": documents(manifest("a", spec(suspend=True))),
    "invalid.yaml": documents(manifest("a", spec(rules={"all": []}))),
    "two.yaml": documents(manifest("a", spec()), manifest("b", spec(roles=["editor"], connectionRef={"name": "logs"}))),
    "unread.tf": (ROOT / "tests/unit/cli/cases/terraform.tf").read_text(),
    "refused.json": json.dumps({"x": {"enabled": True, "roles": ["viewer"], "rules": {"all": []}}}),
    "rival.json": json.dumps({"a": {"enabled": True, "roles": ["editor"], "rules": SRE}}),
    "users.yaml": json.dumps(USERS),
}
# For each command: its arguments, and the call that must give the same for that file.
CALLS = {
    "validate": ("validate --strict", lambda path: validate(path, strict=True)),
    "explain": ("explain --username ana --realm saml1 --group sre", lambda path: load(path).explain(ANA)),
    "explain a role": (
        "explain --username ana --realm saml1 --group sre --role edit*",
        lambda path: load(path).explain(ANA, roles=["edit*"]),
    ),
    "who": ("who", lambda path: load(path).who()),
    "who gets a role": ("who superuser", lambda path: load(path).who("superuser")),
    "diff": (
        "diff --from old.yaml --deny-gain editor,vewer",
        lambda path: load("old.yaml").diff(load(path), deny_gain=["editor,vewer"]),
    ),
    "test": ("test --users users.yaml", lambda path: load(path).test(Path("users.yaml"))),
}
EXAMPLES = re.findall("```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text(), re.DOTALL)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize("path", ["new.yaml", "suspended.yaml"])
@pytest.mark.parametrize("name", CALLS)
def test_to_json_is_what_the_command_prints(cli, name, path):
    arguments, call = CALLS[name]
    assert call(path).to_json() == cli(*arguments.split(), "-f", path, "-o", "json").json


@pytest.mark.parametrize("name", CALLS)
def test_nothing_is_printed(capfd, name):
    CALLS[name][1]("new.yaml")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", CALLS)
def test_a_report_is_frozen_and_its_class_is_public(name):
    report = CALLS[name][1]("new.yaml")
    assert type(report).__name__ in api.__all__
    assert type(report) is getattr(api, type(report).__name__)
    for field in dataclasses.fields(report):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(report, field.name, None)
        assert not (field.repr and isinstance(getattr(report, field.name), list | dict | set)), field.name


@pytest.mark.parametrize("name", CALLS)
def test_changing_the_json_does_not_change_the_report(name):
    def clear(value):
        for item in value.values() if isinstance(value, dict) else value:
            if isinstance(item, dict | list):
                clear(item)
        value.clear()

    report = CALLS[name][1]("new.yaml")
    before = json.dumps(report.to_json())
    clear(report.to_json())
    assert json.dumps(report.to_json()) == before


@pytest.mark.parametrize(
    ("paths", "words"),
    [
        ([], "No path"),
        (["missing.yaml"], "missing.yaml: cannot be read"),
        (["invalid.yaml"], "invalid.yaml:1: error: spec.rules.all"),
        (["old.yaml", "unread.tf"], "unread.tf:1: warning: not read"),
        (["refused.json"], "refused.json:1: error"),
        (["old.yaml", "rival.json"], "with the same name is defined at old.yaml:1"),
    ],
)
def test_load_raises_if_a_file_is_invalid_or_was_not_read(capfd, paths, words):
    with pytest.raises(RolemapperError, match=re.escape(words)) as raised:
        load(*paths)
    assert str(raised.value).splitlines() == list(raised.value.lines)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: load("old.yaml", namespace="Team A"), "namespace"),
        (lambda: validate("old.yaml", ignore_warnings=["nonsense"]), "nonsense"),
        (lambda: validate("missing.yaml"), "cannot be read"),
        (lambda: load("old.yaml").test("old.yaml"), "must be a list of users"),
        (lambda: load("two.yaml").who(), "several connections"),
        (lambda: load("two.yaml", connection="logs").diff(load("two.yaml")), "different connections"),
    ],
)
def test_a_wrong_argument_raises(call, words):
    with pytest.raises(RolemapperError, match=words):
        call()


def test_validate_reports_an_invalid_file_without_raising():
    report = validate("invalid.yaml")
    assert not report.valid
    assert [finding.severity for finding in report.findings] == ["error"]


def test_a_connection_picks_one_cluster():
    assert load("two.yaml", connection="logs").explain(ANA).roles == ["editor"]


def test_diff_compares_every_connection():
    [change] = load("old.yaml").diff(load("two.yaml")).roles
    assert change.connection == "default/logs"
    assert change.gains.groups == ["sre"]
    assert change.loses is None


def test_a_lone_glob_is_not_read_letter_by_letter():
    report = load("old.yaml").diff(load("new.yaml"), deny_gain="editor")
    assert report.denied == ("editor",)
    assert not report.passed


def test_a_suspended_resource_leaves_the_results_incomplete():
    config = load("suspended.yaml")
    assert not config.explain(ANA).complete
    assert not config.who("superuser").complete
    assert not config.test("users.yaml").passed


def test_what_a_command_remarks_on_is_data(cli):
    heard = []
    report = load("old.yaml").diff(load("new.yaml"), deny_gain=["vewer"], on_warning=heard.append)
    printed = cli("diff", "--from", "old.yaml", "-f", "new.yaml", "--deny-gain", "vewer").err.splitlines()
    assert len(printed) == 2
    assert list(report.warnings) == heard == printed
    assert list(load("new.yaml").notes) == cli("who", "-f", "new.yaml").err.splitlines() == printed[1:]


def test_progress_goes_to_the_callback():
    steps = []
    load("new.yaml").who(progress=lambda done, total: steps.append(done < total))
    assert steps
    assert all(steps)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_each_example_in_the_docs_prints_what_it_says(example, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall("  # (.*)", example)


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        ("rolemapper.cli.app, rolemapper.runtime.operator", "rolemapper.analysis"),
        ("rolemapper.api, rolemapper.cli.commands.validate", "rolemapper.analysis.prover"),
        ("rolemapper.api", "typer"),
    ],
)
def test_what_is_not_needed_is_not_loaded(modules, unwanted):
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)"], text=True)
    assert unwanted not in loaded.split()


@pytest.mark.parametrize(
    ("call", "fix"),
    [
        (lambda config: config.diff("proposed/"), "pass load"),
        (lambda config: config.explain("ana"), "pass User"),
        (lambda config: config.who(["a", "b"]), "once for each"),
        (lambda config: load(["a.yaml"]), "an argument of its own"),
    ],
)
def test_an_argument_of_the_wrong_type_gets_its_fix(call, fix):
    with pytest.raises(RolemapperError, match=fix):
        call(load(ROOT / "examples/realm.yaml"))


def test_a_printed_report_shows_its_result():
    config = load(ROOT / "examples/several-groups.yaml")
    assert "roles=['ingest_admin']" in repr(config.explain(User(username="ana", realm="a", groups=["sre"])))
    assert "passed=True" in repr(config.diff(config))


def test_load_takes_the_realms_that_read_a_role_mapping_yml(cli, tmp_path):
    files = {"role_mapping.yml": 'editor: ["cn=authors,dc=example,dc=org"]'}
    (tmp_path / "new.yaml").write_text(cli("export", "-f", "role_mapping.yml", "--realm", "ldap1", files=files).out)
    role_file, exported = tmp_path / "role_mapping.yml", api.load(tmp_path / "new.yaml")
    assert api.load(role_file, realms=["ldap1"]).diff(exported).roles == ()
    assert [role.complete for role in api.load(role_file).diff(exported).roles] == [False]
