"""What docs/guides/gitops.md promises. Argo CD and Flux do not run in the lab, so their examples are only read."""

import json
import os
import subprocess

import pytest
import yaml

from rolemapper.inputs.manifests import read_manifests
from rolemapper.inputs.yamltext import read_yaml
from tests import layouts
from tests.lab import build, parts
from tests.lab.kubernetes import version_of
from tests.lab.operator import clean_environment
from tests.lab.resources import Handle, manifest
from tests.lab.scene import ROOT
from tests.specs import spec


@pytest.fixture
def upgrade(scene, tmp_path):
    """Upgrades a chart to hold one mapping with this spec, or none."""
    (tmp_path / "templates").mkdir()
    (tmp_path / "Chart.yaml").write_text("apiVersion: v2\nname: mappings\nversion: 1.0.0\n")

    def upgrade(body, *flags):
        (tmp_path / "templates/mapping.yaml").write_text(json.dumps(manifest("readers", body)) if body else "")
        arguments = ("upgrade", "--install", "mappings", tmp_path, "-n", scene.home, *flags)
        return scene.kubernetes.run("helm", *arguments, check=False)

    return upgrade


def test_helm_4_waits_for_mappings_and_fails_at_once_with_our_message_but_helm_3_does_not(scene, upgrade):
    unseen = upgrade(spec(roles=["early"]), "--wait", "--timeout=1s")
    if version_of("helm", "version") < (4, 0):
        assert unseen.returncode == 0
        assert scene.roles() == set()
        return
    assert unseen.returncode == 1
    scene.operator()
    assert upgrade(spec(), "--wait", "--timeout=1h").returncode == 0
    assert "viewer" in scene.roles()
    assert upgrade(spec(expiresAt="2020-01-01T00:00:00Z"), "--wait", "--timeout=1h").returncode == 0
    assert scene.roles() == set()
    failed = upgrade(spec(name="a,b"), "--wait", "--timeout=1h")
    assert failed.returncode == 1
    assert 'spec.name: "a,b" has a comma' in failed.stderr


def test_the_script_waits_for_the_applied_generation_and_for_deletions(scene, upgrade):
    def wait(seconds, *options):
        done = subprocess.run(
            [ROOT / "examples/helm/wait-for-mappings.sh", str(seconds), "--namespace", scene.home, *options],
            env=clean_environment(
                PATH=f"{parts.locate('kubectl').parent}:{os.environ['PATH']}",
                KUBECONFIG=scene.kubernetes.kubeconfig,
                KUBECACHEDIR=scene.lab.sandbox.path / "client-cache",
            ),
            capture_output=True,
            text=True,
        )
        return done.returncode, done.stderr

    unseen = f"{scene.home}/readers: The operator has not seen this version yet.\n"
    operator = scene.new_operator()
    for body, state, roles in (
        (spec(roles=["superuser"]), "Waiting", {"superuser"}),
        (spec(), "Waiting", {"viewer"}),  # Its status still says Ready, of the generation before.
        (spec(expiresAt="2020-01-01T00:00:00Z"), "Waiting", set()),
        (spec(), "Waiting", {"viewer"}),
        (None, "Deleting", set()),
    ):
        assert upgrade(body).returncode == 0
        assert wait(0) == (1, f"{state} {unseen}")
        operator.launch()
        assert wait(60) == (0, "")
        assert scene.roles() == roles
        operator.kill()
    operator.start()
    upgrade(spec(name="a,b"))
    status, said = wait(3600)
    assert status == 1
    assert said.startswith(f'Stalled {scene.home}/readers: spec.name: "a,b" has a comma')
    assert wait(0, "--as=nobody")[0] == 1


def test_the_command_for_flux_users_shows_why_a_mapping_stalls(scene):
    scene.operator()
    message = Handle(scene.kubernetes, scene.home, "bad").apply(spec(name="a,b")).becomes("Invalid")
    command = "kubectl get rolemappings --all-namespaces"
    assert message in scene.kubernetes.run(*command.split()).stdout
    for page in ("docs/guides/gitops.md", "examples/flux/kustomizations.yaml"):
        assert command in (ROOT / page).read_text()


def test_the_examples_have_the_settings_without_which_a_change_is_lost():
    _, application = (
        item["spec"] for item in yaml.safe_load_all((ROOT / "examples/argocd/applications.yaml").read_text())
    )
    policy = application["syncPolicy"]
    assert application["source"]["directory"]["recurse"] is True
    assert policy["automated"] == {"prune": True, "selfHeal": True, "allowEmpty": True}
    assert policy["retry"]["refresh"] is True
    assert "PruneLast" not in json.dumps(application)
    _, release = yaml.safe_load_all((ROOT / "examples/flux/rolemapper.yaml").read_text())
    assert release["spec"]["chart"]["spec"]["reconcileStrategy"] == "Revision"


def kustomize(folder):
    """Builds a folder with the real kustomize, which needs no server. As in Flux, a file may be outside the folder."""
    build.ensure("kubectl")
    command = [parts.locate("kubectl"), "kustomize", "--load-restrictor=LoadRestrictionsNone", folder]
    return subprocess.run(command, env=clean_environment(), stdout=subprocess.PIPE, text=True, check=True).stdout


@pytest.mark.parametrize("layout", layouts.FOLLOWED)
def test_a_followed_kustomization_gives_what_kustomize_builds(tmp_path, layout):
    layouts.write(tmp_path, layouts.FOLLOWED[layout][0])
    (tmp_path / "built.yaml").write_text(kustomize(tmp_path / "app"))
    ours = read_manifests([str(tmp_path / "app")], "default", exclude=["app/unused"])  # Otherwise that is reported.
    theirs = read_manifests([str(tmp_path / "built.yaml")], "default")
    assert {m.key: (m.route, m.spec) for m in ours.manifests} == {m.key: (m.route, m.spec) for m in theirs.manifests}
    assert ours.connections == theirs.connections
    assert ours.others == []
    assert ours.manifests


def test_kustomize_rewrites_values_as_the_unit_tests_expect(tmp_path):
    expected = {f"\n    field:\n      groups: {text}": {"field": {"groups": v}} for text, v in layouts.VALUES.items()}
    expected |= layouts.RULES
    manifests = "---\n".join(layouts.with_rules(f"a{index:02}", rules) for index, rules in enumerate(expected))
    layouts.write(tmp_path, {layouts.K: "resources: [a.yaml]", "a.yaml": manifests})
    built = [item.value["spec"]["rules"] for item in read_yaml("built", kustomize(tmp_path))]
    assert dict(zip(expected, built, strict=True)) == expected


def test_kubectl_applies_the_hidden_manifests_that_the_commands_read(kubectl, tmp_path):
    layouts.write(tmp_path, {".a.yaml": layouts.mapping("file"), ".d/a.yaml": layouts.mapping("folder")})
    applied = kubectl("apply", "-R", "--dry-run=client", "-o", "name", "-f", tmp_path).stdout.split()
    read = {manifest.key.name for manifest in read_manifests([str(tmp_path)], "default").manifests}
    assert {name.partition("/")[2] for name in applied} == read == {"file", "folder"}
