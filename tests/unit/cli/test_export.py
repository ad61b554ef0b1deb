import errno
import json
import os
from pathlib import Path

import pytest
import yaml

from tests.lab.resources import manifest
from tests.specs import SRE, spec

BODY = {"enabled": True, "roles": ["viewer"], "rules": SRE}
STAGING = {"name": "staging", "namespace": "platform"}


def owned(connection, name="readers"):
    marker = {"owner": "default", "namespace": "team", "name": name, "connection": connection}
    return BODY | {"metadata": {"rolemapper": marker}}


def comments(text):
    return "\n".join(line for line in text.splitlines() if line.startswith("#"))


def contents(folder="out"):
    return {path.name: path.read_text() for path in Path(folder).iterdir()}


@pytest.fixture
def export(cli):
    return lambda content, *flags, files=None: cli("export", "-f", "-", *flags, input=json.dumps(content), files=files)


@pytest.mark.parametrize(
    ("flags", "reference", "words"),
    [
        ((), None, ("the operator's default connection", "no namespace")),
        (("--connection", "default", "-n", "access"), None, ("default connection", "the namespace access")),
        (("--connection", "staging", "-n", "access"), {"name": "staging"}, ("the connection access/staging",)),
        (("--connection", "staging"), {"name": "staging"}, ("the connection staging of the resource's namespace",)),
        (("--connection", "platform/staging"), STAGING, ("the connection platform/staging",)),
    ],
)
def test_it_says_where_the_manifests_go(export, flags, reference, words):
    done = export({"a": BODY}, *flags)
    assert done.status == 0
    assert yaml.safe_load(done.out)["spec"].get("connectionRef") == reference
    for text in (done.err, comments(done.out)):
        assert all(part in text for part in words)
        assert ("--connection default" in text) == (not flags)


@pytest.mark.parametrize("connection", ["", "a/", "/a", "a/b/c", "Staging", "https://staging:9200"])
def test_a_malformed_connection_is_refused(cli, export, connection):
    grant = ("grant", "viewer", "--username", "a", "--realm", "r", "--for", "1h", "--reason", "x")
    for done in (export({"a": BODY}, "--connection", connection), cli(*grant, "--connection", connection)):
        assert done.status == 2
        assert done.out == ""
        assert done.err.startswith("rolemapper: --connection: ")


def test_a_managed_mapping_says_what_cannot_be_recovered(export):
    done = export({"a": owned("platform/staging"), "b": owned("default", "writers"), "c": BODY})
    first, second, unmanaged = map(comments, done.out.split("---\n")[1:])
    for text in (done.err, first, second):
        for words in ("connectionSelector", "deletionPolicy", "suspend", "refresh", "cannot be recovered", "deletes"):
            assert words in text
    for name, comment in (("readers", first), ("writers", second)):
        assert all(f"kubectl get rolemapping {name} -n team -o yaml" in text for text in (done.err, comment))
    assert done.err.count("cannot be recovered") == 1
    assert "kubectl get" not in unmanaged
    assert "kubectl get" in export({"a": owned("default")}, "-o", "json").err


@pytest.mark.parametrize(
    ("marked", "flags", "reference", "moves"),
    [
        ("platform/staging", (), STAGING, False),
        ("platform/staging", ("--connection", "staging"), STAGING, False),
        ("platform/staging", ("--connection", "platform/staging"), STAGING, False),
        ("platform/staging", ("--connection", "default"), None, True),
        ("default", ("--connection", "platform/staging"), STAGING, True),
        ("default", ("--connection", "staging", "-n", "platform"), STAGING, True),
    ],
)
def test_the_flag_overrides_a_markers_connection_with_a_warning(export, marked, flags, reference, moves):
    done = export({"a": owned(marked)}, *flags)
    item = yaml.safe_load(done.out)
    assert item["metadata"]["namespace"] == "team"
    assert item["spec"].get("connectionRef") == reference
    assert ["moves the mapping" in text for text in (done.err, comments(done.out))] == [moves, moves]


def test_a_bare_connection_name_is_not_looked_up_in_a_markers_namespace(export):
    done = export({"a": owned("default")}, "--connection", "staging")
    assert done.status == 1
    assert done.out == ""
    assert "NAMESPACE/NAME" in done.err


@pytest.mark.parametrize(
    ("route", "agrees", "words"),
    [
        ({}, False, "default connection"),
        ({"connectionRef": {"name": "staging"}}, True, "the connection platform/staging"),
        ({"connectionRef": STAGING | {"namespace": "other"}}, False, "the connection other/staging"),
        ({"connectionSelector": {}}, False, "connectionSelector"),
    ],
)
def test_a_manifest_in_the_input_is_never_redirected(export, route, agrees, words):
    item = manifest("a", spec(**route), namespace="platform")
    plain, directed = export(item), export(item, "--connection", "platform/staging")
    assert plain.status == 0
    assert yaml.safe_load(plain.out) == item
    assert words in comments(plain.out)
    assert (directed.status, yaml.safe_load(directed.out)) == ((0, item) if agrees else (1, None))
    assert words in directed.err


def test_a_markers_text_cannot_leave_a_comment(export):
    done = export({"a\nb: c": owned("x\nkind: Secret")}, "--connection", "platform/staging")
    assert list(yaml.safe_load(done.out)) == ["apiVersion", "kind", "metadata", "spec"]
    assert "\nkind: Secret" not in done.out + done.err


@pytest.mark.parametrize("format", ["yaml", "json"])
def test_each_resource_gets_a_file_with_a_safe_name(cli, export, format):
    names = ["ops", "Ops", "OPS", "../up", "kustomization", "con", "a" * 252 + "b", "a" * 252 + "c"]
    mappings = dict.fromkeys(names, BODY) | {"managed": owned("default", "ops")}
    done = export(mappings, "--output-dir", "deep/out", "-o", format)
    written = contents("deep/out")
    assert done.status == 0
    assert done.out == ""
    assert len({name.casefold() for name in written}) == len(mappings)
    assert all(len(name) < 200 and name.endswith(f".{format}") for name in written)
    assert not {"kustomization", "con"} & {name.partition(".")[0] for name in written}
    assert {yaml.safe_load(text)["spec"]["name"] for text in written.values()} == set(mappings)
    assert all(("default connection" in text) == (format == "yaml") for text in written.values())
    assert cli("validate", "--strict", "deep/out", "-o", "json").json["roleMappings"] == len(mappings)
    assert export(mappings, "--output-dir", "deep/out", "-o", format).status == 0
    assert contents("deep/out") == written


@pytest.mark.parametrize("name", ["rolemapping_b.yaml", "RoleMapping_B.yaml", "rolemapping_b.yaml/inner"])
def test_nothing_is_written_if_a_file_is_in_the_way(export, name):
    done = export({"a": BODY, "b": BODY}, "--output-dir", "out", files={f"out/{name}": "mine"})
    assert done.status == 2
    assert [path.name for path in Path("out").iterdir()] == [name.partition("/")[0]]
    assert Path("out", name).read_text() == "mine"
    assert name.partition("/")[0] in done.err
    assert "Exported" not in done.err


def test_two_manifests_of_one_resource_do_not_share_a_file(cli):
    files = {f"in/{role}.json": manifest("a", spec(roles=[role])) for role in ("viewer", "editor")}
    done = cli("export", "-f", "in", "--output-dir", "out", files=files)
    assert done.status == 2
    assert "defined twice" in done.err
    assert Path("out").exists() is False


@pytest.mark.parametrize("folder", ["", "file", "file/out"])
def test_an_unusable_folder_is_named(export, folder):
    done = export({"a": BODY}, "--output-dir", folder, files={"file": ""})
    assert done.status == 2
    assert done.err.startswith("rolemapper: --output-dir") is True


def test_a_file_that_appears_meanwhile_is_kept_and_the_export_is_undone(export, monkeypatch):
    def link(source, target, real=os.link):
        Path("out/rolemapping_b.yaml").write_text("mine")
        real(source, target)

    monkeypatch.setattr(os, "link", link)
    assert export({"a": BODY, "b": BODY}, "--output-dir", "out").status == 2
    assert contents() == {"rolemapping_b.yaml": "mine"}


def test_a_file_system_without_hard_links_works(export, monkeypatch):
    def link(source, target):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", link)
    assert export({"a": BODY}, "--output-dir", "out").status == 0
    assert contents() == {"rolemapping_a.yaml": export({"a": BODY}).out}


def listed(*kinds):
    items = [{"kind": kind, "metadata": {"name": f"m{n}"}, "spec": spec()} for n, kind in enumerate(kinds)]
    return [{"apiVersion": "rolemapper.dev/v1"} | item for item in items]


def test_a_manifest_with_a_misspelt_kind_is_reported(export):
    done = export(listed("RoleMapping", "Rolemapping"))
    assert done.status == 1
    assert '"Rolemapping" is not a kind' in done.err


def test_a_connection_is_said_to_be_left_out(export):
    done = export(listed("RoleMapping", "ElasticsearchConnection"))
    assert done.status == 0
    assert done.err.count("ElasticsearchConnection") == 1
