"""The commands read what kubectl, Argo CD or Flux would apply, and name whatever they leave out."""

import json
from pathlib import Path

import pytest

from rolemapper.inputs.manifests import read_manifests
from tests.forms import holder
from tests.layouts import FOLLOWED, RULES, VALUES, K, mapping, with_rules, write

CASES = Path(__file__).with_name("cases")
USERS = ("--users", CASES / "superuser-guarantee.yaml")
VIEWER = ("-f", CASES / "viewer-for-realm.yaml")
ADMIN = mapping("admin", "superuser")
BODY = json.dumps({"enabled": True, "roles": ["superuser"], "rules": {"field": {"groups": "sre"}}})
PATCH = "[{op: add, path: /spec/roles/-, value: superuser}]"
NAMESPACE = "apiVersion: v1\nkind: Namespace\nmetadata: {name: a}\n"
ROLE_FILE = (CASES / "role_mappings.yml").read_text()


def check(cli, *arguments, **options):
    """Checks that nobody gets superuser from this input, beside one harmless mapping."""
    return cli("test", *VIEWER, *USERS, "-f", *arguments, **options)


def unread(cli, *arguments, **options):
    done = check(cli, *arguments, "-o", "json", **options)
    assert done.status == 1
    return {item["file"]: item["message"] for item in done.json["unread"]}


@pytest.mark.parametrize("name", [".d/a.yaml", ".a.yaml", ".yaml", ".venv/lib/a.yml"])
def test_hidden_manifests_are_read(cli, name):
    assert "gets superuser through admin" in check(cli, "in", files={f"in/{name}": ADMIN}).out


def test_a_hidden_folder_gives_clues_unless_a_tool_filled_it(cli, tmp_path):
    program = "client.security.put_role_mapping(name='a')"
    files = {".git/a.yaml": ADMIN, ".venv/a.py": program, ".terraform/a.json": BODY, ".ci/a.py": program}
    write(tmp_path / "in", files)
    (tmp_path / "in/.#editor-lock.yaml").symlink_to("nowhere")
    assert list(unread(cli, "in")) == ["in/.ci/a.py"]


@pytest.mark.parametrize("layout", FOLLOWED)
def test_a_plain_kustomization_is_followed(tmp_path, layout):
    files, expected = FOLLOWED[layout]
    write(tmp_path, files)
    input = read_manifests([str(tmp_path / "app")], "none", exclude=["app/unused"])
    keys = [*(str(item.key) for item in input.manifests), *input.connections]
    assert sorted(key.removeprefix("none") for key in keys) == expected
    assert input.errors == []
    assert input.others == []


def test_the_namespace_of_a_reference_is_kept(tmp_path):
    write(tmp_path, FOLLOWED["namespace"][0])
    [manifest] = read_manifests([str(tmp_path)], "default").manifests
    assert manifest.key.namespace == "team"
    assert manifest.route == "own/c"


def test_listing_a_file_is_a_change_and_an_unlisted_file_is_named(cli):
    files = {f"{side}/{name}.yaml": mapping(name, name) for side in ("old", "new") for name in ("a", "superuser")}
    files |= {f"old/{K}": "resources: [a.yaml]", f"new/{K}": "resources: [a.yaml, superuser.yaml]"}
    assert cli("diff", "--from", "old", "-f", "new", "--deny-gain", "superuser", files=files).status == 1
    done = cli("validate", "--strict", "old")
    assert done.status == 0
    assert f"old/superuser.yaml: skipped: old/{K} does not list it" in done.err
    assert "through superuser" in check(cli, "old", "-f", "old/superuser.yaml").out
    assert "through superuser" in check(cli, "old", "--exclude", K).out
    assert check(cli, "new", "--exclude", "superuser.yaml").status == 0


def test_other_formats_beside_a_kustomization_still_count(cli):
    files = {f"in/{K}": "resources: []", "in/admin.json": BODY}
    assert "through admin" in check(cli, "in", files=files).out


NOT_FOLLOWED = {
    f"patches: [{{target: {{name: a}}, patch: '{PATCH}'}}]": "patches",
    "patchesStrategicMerge: [patch.yaml]": "patchesStrategicMerge",
    "components: [../component]": "components",
    "labels: [{pairs: {a: b}}]": "labels",
    "namePrefix: a-": "namePrefix",
    "configMapGenerator: [{name: a}]": "configMapGenerator",
    "Namespace: a": "Namespace",
    "namespace: [a]": "namespace",
    "kind: Other": "Other",
    "bases: ['https://git.example.com/a']": "remote",
    "bases: [missing.yaml]": "does not exist",
    "bases: [../plain]": "no kustomization file",
    "bases: [../cycle]": "cycle",
    "bases: [a.yaml]": "twice",
    "bases: a.yaml": "list",
    "resources: []": "given twice",
    "bases: [": "not YAML",
    "namespace:\u00a0a": "U+00A0",
    "```": "Markdown",
}


@pytest.mark.parametrize("line", NOT_FOLLOWED)
def test_any_other_kustomization_is_not_read(cli, line):
    files = {
        f"my app/{K}": f"resources: [a.yaml]\n{line}",
        "my app/a.yaml": mapping("a"),
        "my app/patch.yaml": mapping("a").partition("  rules")[0],
        f"component/{K}": "kind: Component",
        f"cycle/{K}": "resources: ['../my app']",
        "plain/b.yaml": mapping("b"),
    }
    [message] = unread(cli, "my app", files=files).values()
    assert NOT_FOLLOWED[line] in message
    assert "`kustomize build 'my app' | rolemapper ... -f -`" in message
    # As pre-commit runs it.
    assert [cli("validate", *flags, f"my app/{K}").status for flags in ([], ["--strict"])] == [0, 1]


def test_a_file_beside_an_invalid_kustomization_is_not_said_to_be_unlisted(cli):
    done = cli("validate", "in", files={f"in/{K}": "resources: [a.yaml", "in/a.yaml": ADMIN})
    assert f"in/a.yaml: skipped: in/{K} decides whether it is applied" in done.err


def test_two_kustomization_files_or_a_cycle_with_no_start_are_not_read(cli):
    files = {f"a/{K}": "resources: []", "a/Kustomization": "resources: [a.yaml]", "a/a.yaml": ADMIN}
    assert "more than one" in str(unread(cli, "a", files=files))
    files = {f"b/one/{K}": "resources: [../two]", f"b/two/{K}": "resources: [../one, a.yaml]", "b/two/a.yaml": ADMIN}
    assert "cycle" in str(unread(cli, "b", files=files))


def test_a_kustomization_of_something_else_fails_nothing_if_that_can_be_known(cli):
    files = {
        f"in/web/{K}": "resources: [a.yaml]\nnamePrefix: a-\nsecretGenerator: [{name: a, files: [a=../../b.yml]}]",
        "in/web/a.yaml": NAMESPACE,
        "b.yml": "a: b",
    }
    assert check(cli, "in", files=files).status == 0
    assert cli("validate", "--strict", f"in/web/{K}").status == 0
    assert list(unread(cli, "in", files={"b.yml": ROLE_FILE})) == [f"in/web/{K}"]
    assert list(unread(cli, "in", files={f"in/web/{K}": "helmCharts: [{name: a}]"})) == [f"in/web/{K}"]
    assert check(cli, "in", "--exclude", "web").status == 0


def test_a_base_is_read_through_its_overlay_and_two_overlays_need_a_choice(cli):
    files = {f"in/base/{K}": "resources: [a.yaml]", "in/base/a.yaml": mapping("a")}
    files[f"in/overlays/prod/{K}"] = "namespace: prod\nresources: [../../base]"
    assert check(cli, "in", files=files).status == 0
    assert [str(item.key) for item in read_manifests(["in"], "default").manifests] == ["prod/a"]
    files[f"in/overlays/test/{K}"] = "namespace: test\nresources: [../../base]"
    assert "-f in/overlays/test" in unread(cli, "in", files=files)[f"in/overlays/test/{K}"]
    assert check(cli, "in", "--exclude", "test").status == 0
    done = cli("validate", "-o", "json", *files)
    assert done.status == 0
    assert done.json["roleMappings"] == 1


def test_two_overlays_that_are_both_given_need_a_choice_too(cli):
    files = {f"base/{K}": "resources: [a.yaml]", "base/a.yaml": mapping("a"), f"dev/{K}": "resources: [../base]"}
    files[f"prod/{K}"] = "namespace: default\nresources: [../base]"
    assert "give one at a time" in unread(cli, "prod", "-f", "dev", files=files)[f"prod/{K}"]
    assert check(cli, "dev", "-f", "base").status == 0


@pytest.mark.parametrize("overlay", ["resources: [b.yaml]", "resources: ['https://git.example.com/a']"])
def test_an_overlay_below_another_kustomization_is_not_passed_over(cli, overlay):
    files = {f"in/{K}": "resources: []", f"in/prod/{K}": overlay, "in/prod/b.yaml": ADMIN}
    assert "add -f in/prod, or leave it out with --exclude" in unread(cli, "in", files=files)[f"in/prod/{K}"]
    assert check(cli, "in", "--exclude", "prod").status == 0


def test_a_component_is_called_one(cli):
    files = {f"in/{K}": "kind: Component\nresources: [a.yaml]", "in/a.yaml": mapping("a")}
    [message] = unread(cli, "in", files=files).values()
    assert "is a kustomize Component" in message
    assert "overlay that uses it" in message


def flux(**spec):
    return json.dumps({"apiVersion": "kustomize.toolkit.fluxcd.io/v1", "kind": "Kustomization", "spec": spec})


def argo(**source):
    return json.dumps({"apiVersion": "argoproj.io/v1alpha1", "kind": "Application", "spec": {"sources": [source]}})


@pytest.mark.parametrize("pointer", [flux(path="./in/sub"), argo(path="in/sub")])
def test_an_unlisted_folder_that_flux_or_argo_cd_applies_is_not_passed_over(cli, pointer):
    files = {f"in/{K}": "resources: [sync.yaml]", "in/sync.yaml": pointer, "in/sub/a.yaml": mapping("a")}
    assert "-f in/sub" in unread(cli, "in", files=files)["in/sub/a.yaml"]
    assert check(cli, "in", "-f", "in/sub").status == 0
    files = {f"in/sub/{K}": "resources: [../../b.yaml]", "b.yaml": ADMIN}
    assert f"in/sub/{K}" in unread(cli, "in", files=files)


@pytest.mark.parametrize(
    ("target", "status"),
    [({"name": "viewers"}, 1), ({"kind": "Role.*"}, 1), ({"kind": "ElasticsearchConnection"}, 1), ({"kind": "Pod"}, 0)],
)
def test_a_patch_by_flux_or_argo_cd_that_may_select_a_mapping_is_not_read(cli, target, status):
    patches = [{"target": target, "patch": PATCH}]
    for text in (flux(patches=patches), argo(kustomize={"patches": patches})):
        assert check(cli, "in", files={"in/a.yaml": text}).status == status


def test_a_variable_that_flux_may_substitute_is_not_read(cli):
    files = {"in/a.yaml": mapping("a", '"${ROLE}"'), "in/b.yaml": "# ${A}\n" + mapping("b"), "in/z.yaml": flux()}
    assert check(cli, "in", files=files).status == 0
    gaps = unread(cli, "in", files={"in/z.yaml": flux(postBuild={"substitute": {"ROLE": "superuser"}})})
    assert list(gaps) == ["in/a.yaml"]
    assert "postBuild at in/z.yaml:1" in gaps["in/a.yaml"]


def test_a_manifest_that_only_argo_cd_skips_is_undecided(cli):
    files = {"in/a.yaml": "# +argocd:skip-file-rendering\n" + mapping("a")}
    assert "Argo CD" in unread(cli, "in", files=files)["in/a.yaml"]
    assert check(cli, "in", files={f"in/{K}": "resources: [a.yaml]"}).status == 0


@pytest.mark.parametrize("written", VALUES)
def test_a_value_is_read_as_kustomize_rewrites_it_and_a_date_gets_a_warning(tmp_path, written):
    write(tmp_path, {K: "resources: [a.yaml]", "a.yaml": mapping("a", value=written)})
    built, alone = (read_manifests([str(path)], "default") for path in (tmp_path, tmp_path / "a.yaml"))
    assert built.manifests[0].spec.rules == {"field": {"groups": VALUES[written]}}
    rewritten = "2026" in written and VALUES[written] not in written
    for input in (built, alone):
        assert [item.line for item in input.findings if item.code == "unquoted-date"] == [8] * rewritten


@pytest.mark.parametrize("written", RULES)
def test_a_rule_is_read_as_kustomize_rewrites_it(tmp_path, written):
    write(tmp_path, {K: "resources: [a.yaml]", "a.yaml": with_rules("a", written)})
    assert read_manifests([str(tmp_path)], "default").manifests[0].spec.rules == RULES[written]


def test_a_date_outside_a_rule_gets_no_warning(cli):
    assert cli("validate", "--strict", "-", input=mapping("a", more="  metadata: {since: 2026-03-31}")).status == 0


def test_hiera_is_not_read_whether_it_is_named_or_found(cli):
    hiera = (CASES / "puppet-hiera.yaml").read_text()
    assert list(unread(cli, "a.yaml", files={"a.yaml": hiera})) == ["a.yaml"]
    files = {"in/a.yaml": hiera, "in/b.pp": "elasticsearch::role { 'superuser':\n  mappings => $admins,\n}"}
    assert list(unread(cli, "in", files=files)) == list(files)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yaml", "admins: [ana]"),
        ("a.yaml", f"{NAMESPACE}---\na: b"),
        ("a.sh", "./more.sh"),
        ("a.tf", 'module "a" {}'),
    ],
)
def test_a_named_file_that_is_not_understood_is_a_gap_but_does_not_stop_pre_commit(cli, name, text):
    assert list(unread(cli, name, files={name: text})) == [name]
    done = cli("validate", name)
    assert done.status == 0
    assert cli("validate", "--strict", name).status == 1
    assert f"{name}:1: warning: not read" in done.out


@pytest.mark.parametrize(
    "text", ["", "# None yet.\n---\n", "{}", NAMESPACE, "- {username: a, never: [b]}", "GET _search"]
)
def test_a_named_file_that_is_understood_and_has_no_mapping_is_mentioned(cli, text):
    done = cli("validate", "--strict", "a.yaml", "-", files={"a.yaml": text}, input=text)
    assert done.status == 0
    assert done.out == ""
    assert "a.yaml: skipped" in done.err
    assert "<stdin>: skipped" in done.err
    assert check(cli, "a.yaml").status == 0


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yaml", f"```yaml\n{ADMIN}```\n"),
        ("a.yaml", f"Try this:\n\n~~~\n{ADMIN}~~~\n"),
        ("a.yaml", f"{ADMIN}```\n"),
        ("a.json", f"```json\n{BODY}\n```"),
        ("a.txt", f"```\nPUT _security/role_mapping/a\n{BODY}\n```"),
        ("a.sh", f"```sh\ncurl -XPUT http://es/_security/role_mapping/a --json '{BODY}'\n```"),
        ("role_mapping.yml", f"```yaml\n{ROLE_FILE}```"),
    ],
)
def test_a_markdown_fence_is_named_as_the_cause(cli, name, text):
    for path in ("in", f"in/{name}"):
        done = cli("validate", path, files={f"in/{name}": text})
        assert done.status == 1
        assert done.out.count("\n") == 1
        assert "Markdown" in done.out


def test_a_fence_is_named_in_a_users_file_but_not_inside_a_value(cli):
    done = cli("test", *VIEWER, "--users", "-", input="```yaml\n- {username: a, never: [b]}\n```\n")
    assert "<stdin>:1: error: this line is a Markdown code fence" in done.err
    assert cli("validate", "-", input=mapping("a", more="  metadata:\n    a: |\n      ```\n")).status == 0


@pytest.mark.parametrize("name", ["role_mappings.yml", "role_mapping.yaml", "ldap.yml", "role_mapping.yml"])
def test_a_role_file_under_another_name_gets_one_warning(cli, name):
    text, warned = f'{ROLE_FILE}viewer: ["cn=a,dc=b"]\n', name != "role_mapping.yml"
    for file, content in ((name, text), ("map.yaml", holder("ConfigMap", data={name: text}))):
        done = cli("validate", "--strict", file, files={file: content})
        assert done.status == warned
        assert done.out.count("[file-name]") == warned
        assert cli("export", "-f", file).err.count("[file-name]") == warned
    assert cli("validate", "--strict", "-", input=text).status == 0


def test_export_follows_a_kustomization_and_names_what_it_leaves_out(cli):
    files = {f"in/{K}": "namespace: team\nresources: [a.yaml]", "in/a.yaml": mapping("a"), "in/b.yaml": ADMIN}
    done = cli("export", "-f", "in", "-o", "json", files=files)
    assert [item["metadata"] for item in done.json["items"]] == [{"name": "a", "namespace": "team"}]
    assert cli("export", "-f", "in", "-f", "c.yaml", files={"c.yaml": "admins: {a: b}"}).status == 1
    for other in (done, check(cli, "in"), cli("diff", "--from", "in", "-f", "in")):
        assert "in/b.yaml: skipped" in other.err
    assert cli("export", "-f", "in", files={f"in/{K}": "namePrefix: a\nresources: [a.yaml]"}).status == 1
