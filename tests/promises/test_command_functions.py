"""The released functions that computed and printed in one step still do what the commands do."""

import copy
import json
from pathlib import Path
from types import SimpleNamespace

import pytest
from rolemapper.cli.commands.plan.report import report
from rolemapper.cli.commands.plan.request import Request, make_plan
from rolemapper.cli.errors import CannotRun
from rolemapper.cli.reading.manifests import read_manifests
from rolemapper.cli.reading.users import read_expectations
from rolemapper.cli.server import Server

from rolemapper.cli import scope
from rolemapper.cli.changes import AccessChanges, Side
from rolemapper.cli.commands import diff, expect, explain, export, guarantees, validate, who
from rolemapper.cli.flags import Lazy
from rolemapper.cli.output import ExportFormat, Format, PlanFormat, WhoFormat
from rolemapper.evaluator.access import evaluate
from rolemapper.evaluator.users import User
from rolemapper.settings import ElasticsearchSettings, OwnerSettings
from tests.command import documents
from tests.lab.resources import manifest
from tests.specs import SRE, spec
from tests.unit.cli.conftest import cli as cli

FILES = {
    "old.yaml": documents(manifest("a", spec())),
    "new.yaml": documents(manifest("a", spec(roles=["viewer", "editor"]))),
    "body.json": json.dumps({"enabled": True, "roles": ["viewer"], "rules": SRE}),
    "users.yaml": json.dumps(
        [
            {"username": "ana", "groups": ["sre"], "roles": ["viewer"]},
            {"role": "editor", "onlyIf": {"field": {"groups": "ops"}}},
        ]
    ),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def read(path="new.yaml"):
    return read_manifests([path], "default")


def side():
    known = scope.gather(read(), None, "default")
    return Side(known.mappings, known.places, scope.sources(["new.yaml"], "default", None, []))


def sides():
    return diff.read_sides(["old.yaml"], ["new.yaml"], "default", None, [])


def check_users():
    users, promises = read_expectations("users.yaml")
    return expect.check_expectations(side().mappings, users, Format.TEXT, guarantees=promises, side=side())


CALLS = {
    "validate -f new.yaml": lambda: validate.validate(read(), Format.TEXT, strict=False),
    "who editor -f new.yaml": lambda: who.who(side(), "editor", WhoFormat.TEXT),
    "explain -f new.yaml --username ana --group sre": lambda: explain.explain(
        evaluate(scope.mappings_of(read(), None, "default"), User(username="ana", groups=["sre"])), Format.TEXT
    ),
    "test -f new.yaml --users users.yaml": check_users,
    "diff --from old.yaml -f new.yaml --deny-gain editor": lambda: diff.diff(
        *sides(), PlanFormat.TEXT, ["editor"], exit_code=False
    ),
    "diff --from old.yaml -f new.yaml --deny-gain edtor -o markdown": lambda: diff.diff(
        *sides(), PlanFormat.MARKDOWN, ["edtor"], exit_code=False
    ),
    "export -f body.json": lambda: export.export(export.from_files(["body.json"], None, []), None, ExportFormat.YAML),
}


@pytest.mark.parametrize("command", CALLS)
def test_a_function_prints_what_its_command_prints(cli, capsys, command):
    done = cli(*command.split())
    assert CALLS[command]() is (done.status == 0)
    assert capsys.readouterr() == (done.out, done.err)


def test_access_changes_keep_their_methods(capsys):
    changes = AccessChanges.between(*sides(), [])
    changes.say()
    assert changes.headline == "Access: 1 role gained."
    assert capsys.readouterr().out.endswith(f"{changes.headline}\n")
    assert next(changes.markdown()) == f"### {changes.headline}"


def test_a_side_can_be_copied():
    original = Side.of(scope.Known({"a": {}}, places={"a": "here:1"}), ["-f", "x"])
    assert copy.deepcopy(original) == original
    assert original._replace(gaps=()).located(["a"]) == "a (here:1)"


def test_guarantees_are_dictionaries(capsys):
    results = guarantees.check_guarantees(side(), read_expectations("users.yaml")[1])
    guarantees.say_guarantees(results)
    assert results[0]["holds"] is False
    assert results[0]["problem"] in capsys.readouterr().out


def test_mappings_of_includes_a_suspended_manifest():
    Path("new.yaml").write_text(documents(manifest("a", spec(suspend=True))))
    assert list(scope.mappings_of(read(), None, "default")) == ["a"]


def test_read_sides_remarks_on_an_expired_mapping(capsys):
    Path("new.yaml").write_text(documents(manifest("a", spec(expiresAt="2020-01-01T00:00:00Z"))))
    sides()
    assert capsys.readouterr().err == "a counts as absent, since it ends at 2020-01-01T00:00:00Z.\n"


def test_read_sides_refuses_several_connections():
    Path("new.yaml").write_text(documents(manifest("a", spec(connectionRef={"name": "logs"}))))
    with pytest.raises(CannotRun, match="several connections"):
        sides()


def test_make_plan_needs_no_more_of_a_server_than_it_did(capsys):
    server = SimpleNamespace(mappings=dict, role_names=set)
    report(
        make_plan(read(), Request("default", None, None, None, False), OwnerSettings.load({}, {}), server),
        PlanFormat.JSON,
    )
    assert json.loads(capsys.readouterr().out)["summary"] == {"create": 1}


def test_a_server_loads_its_own_settings(monkeypatch):
    monkeypatch.delenv("ELASTICSEARCH_URL", raising=False)
    with pytest.raises(CannotRun, match="ELASTICSEARCH_CLOUD_ID, or else"):
        Server(Lazy(ElasticsearchSettings, {}), otherwise=", or else")
