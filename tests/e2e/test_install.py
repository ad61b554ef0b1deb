"""Real Helm and kubectl against the real API server. No kubelet runs, so `Pod` plays its part."""

import base64
import json
import re
import shlex
import shutil
import subprocess
import sys

import pytest
import yaml

from deploy import generate
from deploy.generate import CHART
from tests.lab import build, parts
from tests.lab.kubelet import Pod
from tests.lab.kubernetes import version_of
from tests.lab.processes import eventually, free_port
from tests.lab.resources import Handle
from tests.lab.scene import ROOT
from tests.lab.webhook import CONFIGURATIONS, await_calls
from tests.promises.releases import load

RESTRICTED = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
EVERYTHING = {
    "replicas": 2,
    "podDisruptionBudget": {"enabled": True},
    "networkPolicy": {"enabled": True, "metricsFrom": [{"podSelector": {}}]},
    "metrics": {"dashboard": {"enabled": True}},
    "commonLabels": {"team": "platform"},
    "podAnnotations": {"note": "1"},
    "imagePullSecrets": [{"name": "pull"}],
    "nodeSelector": {"pool": "system"},
    "tolerations": [{"operator": "Exists"}],
    "priorityClassName": "system-cluster-critical",
    "extraEnv": [{"name": "ROLEMAPPER_LOG_LEVEL", "value": "debug"}],
}


def commands_in(page, saying):
    [block] = [
        block for block in re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL) if saying in block
    ]
    return block.replace("\\\n", "")


class Release:
    def __init__(self, scene):
        self.scene, self.namespace = scene, scene.namespace("release", **RESTRICTED)
        server = scene.elasticsearch
        scene.secret(
            "login",
            self.namespace,
            username=server.user,
            password=server.password,
            **{"ca.crt": server.ca.read_bytes()},
        )
        connection = {"url": server.url, "auth": {"secretName": "login"}, "tls": {"caSecretName": "login"}}
        self.values = {"elasticsearch": connection, "metrics": {"port": free_port()}}

    def helm(self, *arguments, **options):
        done = self.scene.kubernetes.run("helm", "-n", self.namespace, *arguments, **options)
        assert "warn" not in done.stderr.lower(), done.stderr
        return done

    def take_over_crds(self):
        """The lab has them already. These are the manual's own commands."""
        for line in commands_in("docs/guides/install.md", "kubectl annotate").splitlines():
            line = line.replace("namespace=rolemapper", f"namespace={self.namespace}").replace("crds/", f"{ROOT}/crds/")
            self.scene.kubernetes.run(*shlex.split(line))

    def install(self, **values):
        self.take_over_crds()
        arguments = ("upgrade", "--install", "rolemapper", CHART, "-f", "-")
        return self.helm(*arguments, input=json.dumps(self.values | values)).stdout


@pytest.fixture
def release(scene):
    release = Release(scene)
    yield release
    release.helm("uninstall", "--ignore-not-found", "rolemapper")


def do_the_main_job(scene, namespace, **spec):
    readers = scene.mapping(namespace=namespace, **spec)
    readers.becomes("Created")
    assert scene.roles() == {"viewer"}
    readers.edit(roles=["editor"]).becomes("Updated")
    for repeats in (1, 2):  # Twice, so that an Event is patched too.
        scene.elasticsearch.delete("readers")
        eventually(lambda repeats=repeats: readers.event("DriftRepaired")["count"] == repeats)
    readers.delete().goes()
    assert scene.roles() == set()


def refusals(scene, namespace):
    calls = scene.kubernetes.audit(namespace)
    assert calls
    return [call["requestURI"] for call in calls if call["responseStatus"]["code"] == 403]


def render(*flags, values=None, check=True, chart=CHART):
    build.ensure("helm")
    command = [parts.locate("helm"), "template", "rolemapper", chart, "-n", "own", "-f", "-", *flags]
    done = subprocess.run(command, input=json.dumps(values or {}), capture_output=True, text=True)
    assert bool(done.returncode) != check, done.stderr
    return [item for item in yaml.safe_load_all(done.stdout) if item] if check else done.stderr


@pytest.mark.parametrize("roles_alone", [False, True], ids=["cluster-wide", "roles-alone"])
def test_the_charts_own_pod_does_the_main_job_and_is_never_refused(scene, release, roles_alone):
    team, server = scene.namespace(), scene.elasticsearch
    values = {"sweepSeconds": 0.3, "tenants": [{"namespaces": [team], "roles": ["viewer", "editor", "$(x)$$"]}]}
    if roles_alone:
        key = server.json("POST", "/_security/api_key", {"name": "chart"})["encoded"]
        scene.secret("key", release.namespace, apiKey=key)
        release.values["elasticsearch"] |= {
            "url": [server.url, server.url],
            "auth": {"secretName": "key", "method": "apiKey"},
        }
        values |= {"namespaces": [release.namespace, team]}
    notes = release.install(**values, rbac={"secretNamespaces": [team]})
    assert f"{release.namespace}: any role\n  {team}: the roles viewer, editor" in notes
    assert "WARNING: `helm uninstall` does not revoke any access." in notes
    assert "also stay active, and they no longer expire" in notes
    assert ("kind: ClusterRoleBinding" in release.helm("get", "manifest", "rolemapper").stdout) != roles_alone
    pod = Pod(scene, release.namespace)
    assert json.loads(pod.environment()["ROLEMAPPER_TENANTS"]) == values["tenants"]
    operator = pod.start()
    do_the_main_job(scene, team)
    logs = scene.connection(namespace=team)
    scene.mapping(namespace=team, connectionRef={"name": "logs"}).becomes("Created")
    Handle(scene.kubernetes, team, "readers").delete().goes()
    logs.delete().goes()
    assert operator.terminate() == 0
    assert refusals(scene, release.namespace) == []


def test_install_upgrade_roll_back_and_uninstall_revoke_nobody(scene, release, kubectl, tmp_path):
    release.helm("lint", "--strict", CHART)
    release.install()
    operator = Pod(scene, release.namespace).start()
    readers = scene.mapping(namespace=release.namespace)
    readers.is_ready()

    def short_names():
        return kubectl("get", "crd", "rolemappings.rolemapper.dev", "-o", "jsonpath={.spec.names.shortNames}").stdout

    later = shutil.copytree(CHART, tmp_path / "later")
    (later / "files/crds.yaml").write_text(
        (CHART / "files/crds.yaml").read_text().replace("- esrm", "- esrm\n    - later")
    )
    flags = ["--force-conflicts"] if version_of("helm", "version") >= (4, 0) else []
    release.helm("upgrade", *flags, "rolemapper", later, "-f", "-", input=json.dumps(release.values | EVERYTHING))
    assert "later" in short_names()
    assert (
        len(
            kubectl("-n", release.namespace, "get", "pdb,netpol,cm", "-l", "team=platform", "-o", "name").stdout.split()
        )
        == 3
    )
    release.helm("rollback", "rolemapper", "1")
    assert "later" not in short_names()
    release.helm("uninstall", "rolemapper")
    operator.terminate()
    assert "deletionTimestamp" not in readers.get()["metadata"]
    assert scene.roles() == {"viewer"}


def test_the_charts_webhook_is_called_keeps_its_certificate_and_blocks_nothing_while_down(scene, release):
    namespace, elsewhere = release.namespace, scene.namespace()

    def secret():
        return scene.kubernetes.json("GET", f"/api/v1/namespaces/{namespace}/secrets/rolemapper-webhook-tls")["data"]

    values = {"webhook": {"enabled": True, "port": free_port()}, "namespaces": [namespace]}
    release.install(**values, networkPolicy={"enabled": True})
    made, operator = secret(), Pod(scene, namespace).start()
    await_calls(scene.kubernetes, namespace)
    reviews = operator.metric("admissions_total")
    scene.mapping(namespace=elsewhere, name="a,b")
    readers = scene.mapping(namespace=namespace)
    readers.becomes("Created")
    readers.edit(roles=["editor"]).becomes("Updated")
    assert operator.metric("admissions_total") == reviews + 2

    release.install(**values, replicas=2)
    assert secret() == made
    scene.secret("own", namespace, **{key: base64.b64decode(value) for key, value in made.items()})
    release.install(**values | {"webhook": values["webhook"] | {"secretName": "own"}})
    webhooks = scene.kubernetes.json("GET", f"{CONFIGURATIONS}/rolemapper-webhook.{namespace}")["webhooks"]
    assert [webhook["clientConfig"]["caBundle"] for webhook in webhooks] == [made["ca.crt"]] * 3
    await_calls(scene.kubernetes, namespace)
    typo = {"indices": [{"names": ["logs-*"], "privileges": ["read"], "querry": {"term": {"region": "eu"}}}]}
    with pytest.raises(AssertionError, match=r"denied the request.*did you mean query"):
        scene.role("typo", namespace, **typo)

    operator.kill()
    scene.mapping("unchecked", namespace, name="a,b").delete().goes()
    release.helm("uninstall", "rolemapper")
    assert scene.kubernetes.json("GET", CONFIGURATIONS)["items"] == []
    readers.edit(name="a,b").delete()


def test_the_webhooks_certificate_comes_from_cert_manager_or_a_secret():
    def by_kind(**webhook):
        values = {"webhook": {"enabled": True, **webhook}, "networkPolicy": {"enabled": True}}
        return {item["kind"]: item for item in render(values=values)}

    issued = by_kind(certManager={"enabled": True})
    certificate, configuration = issued["Certificate"], issued["ValidatingWebhookConfiguration"]
    [volume] = issued["Deployment"]["spec"]["template"]["spec"]["volumes"]
    assert volume["secret"]["secretName"] == certificate["spec"]["secretName"]
    assert certificate["spec"]["dnsNames"] == ["rolemapper-webhook.own.svc"]
    assert certificate["spec"]["issuerRef"]["name"] == issued["Issuer"]["metadata"]["name"]
    assert configuration["metadata"]["annotations"] == {"cert-manager.io/inject-ca-from": "own/rolemapper-webhook"}
    assert {"ports": [{"port": "webhook"}]} in issued["NetworkPolicy"]["spec"]["ingress"]
    assert "Issuer" not in by_kind(certManager={"enabled": True, "issuerRef": {"kind": "ClusterIssuer", "name": "a"}})
    given = {"secretName": "own", "caBundle": "-----BEGIN CERTIFICATE-----\nAA==\n"}
    # As Argo CD renders it: with no cluster to look into, again and again.
    assert issued == by_kind(certManager={"enabled": True})
    assert by_kind(**given) == by_kind(**given)
    assert "Secret" not in issued | by_kind(**given)


def test_the_chart_takes_the_values_that_an_earlier_release_kept(tmp_path):
    """`helm upgrade --reuse-values` gives it the old chart's defaults, and none of its own."""
    chart = shutil.copytree(CHART, tmp_path / "chart")
    (chart / "values.yaml").write_text(json.dumps(load("948da9b", "surface")["chart defaults"]))
    assert "webhook" not in json.dumps(render(chart=chart, values={"crds": {"enabled": False}}))
    assert '":9443"' in json.dumps(render("--set=webhook.enabled=true,networkPolicy.enabled=true", chart=chart))


def test_the_readmes_helm_command_ends_in_a_ready_mapping(scene, release, kubectl):
    commands, server = commands_in("README.md", "helm install"), scene.elasticsearch
    ours = {
        "https://elasticsearch.example.com:9200": f"{server.url} --set metrics.port={free_port()}",
        "$PASSWORD": server.password,
        "=ca.crt": f"=ca.crt={server.ca}",
        "charts/": f"{ROOT}/charts/",
        "examples/": f"{ROOT}/examples/",
        "namespace rolemapper": f"namespace {release.namespace}-readme",
        "-n rolemapper": f"-n {release.namespace}-readme",
    }
    for theirs, replacement in ours.items():
        commands = commands.replace(theirs, replacement)
    release.namespace += "-readme"
    release.take_over_crds()
    for line in commands.splitlines():
        if line.startswith(("kubectl", "helm")):
            scene.kubernetes.run(*shlex.split(line, comments=True))
        if line.startswith("helm"):
            Pod(scene, release.namespace).start()
    assert scene.roles() == {"ingest_admin"}


def test_kubectl_apply_k_works_and_deleting_it_revokes_nobody(scene, tmp_path):
    kubectl, server = scene.kubernetes.kubectl, scene.elasticsearch
    scene.kubernetes.json("POST", "/api/v1/namespaces", {"metadata": {"name": "rolemapper", "labels": RESTRICTED}})
    variables = scene.connection_variables() | {"ELASTICSEARCH_CA_FILE": "/etc/rolemapper/files/ca.crt"}
    scene.secret("rolemapper-env", "rolemapper", **variables)
    scene.secret("rolemapper-files", "rolemapper", **{"ca.crt": server.ca.read_bytes()})
    assert kubectl("apply", "-k", ROOT / "deploy").stderr == ""
    try:
        pod, port = Pod(scene, "rolemapper"), free_port()  # Its own port may be taken on this machine.
        pod.container["ports"][0]["containerPort"] = port
        pod.container["env"].append({"name": "ROLEMAPPER_LISTEN", "value": f":{port}"})
        operator = pod.start()
        readers = scene.mapping(namespace="rolemapper")
        readers.becomes("Created")
        assert refusals(scene, "rolemapper") == []
    finally:
        kubectl("delete", "-k", ROOT / "deploy")
    operator.terminate()
    assert "deletionTimestamp" not in readers.get()["metadata"]
    assert scene.roles() == {"viewer"}


def test_the_roles_are_least_privilege():
    rendered = render(values={"crds": {"enabled": False}})
    roles = {item["metadata"]["name"]: item for item in rendered if "rules" in item}
    assert "*" not in json.dumps(list(roles.values()))
    assert "aggregate" not in json.dumps(rendered)
    secrets = [
        (role["metadata"].get("namespace"), rule["verbs"])
        for role in roles.values()
        for rule in role["rules"]
        if "secrets" in rule["resources"]
    ]
    assert secrets == [("own", ["get"])]
    [editable] = (rule["resources"] for rule in roles["rolemapper-editor"]["rules"])
    assert editable == ["rolemappings", "elasticsearchroles"]
    assert "secrets" not in json.dumps(render(values={"crds": {"enabled": False}, "rbac": {"secretNamespaces": []}}))


def test_no_tenants_and_an_empty_list_stay_different():
    def tenants(**values):
        [deployment] = [item for item in render(values=values) if item["kind"] == "Deployment"]
        variables = deployment["spec"]["template"]["spec"]["containers"][0]["env"]
        return [item["value"] for item in variables if item["name"] == "ROLEMAPPER_TENANTS"]

    assert tenants() == []
    assert tenants(tenants=[]) == ["[]"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"elasticsarch": {}}, "elasticsarch"),
        ({"tenants": [{"namespaces": ["a"]}]}, "roles"),
        ({"elasticsearch": {"url": "https://a", "cloudId": "b"}}, "only one of"),
        ({"elasticsearch": {"url": "https://a"}}, "elasticsearch.auth.secretName"),
        ({"elasticsearch": {"auth": {"secretName": "a"}}}, "no address"),
        ({"podDisruptionBudget": {"enabled": True}}, "block every node drain"),
        ({"webhook": {"enabled": True, "secretName": "a"}}, "set webhook.caBundle"),
        (
            {"webhook": {"enabled": True, "secretName": "a", "certManager": {"enabled": True}}},
            "unset webhook.secretName",
        ),
        ({"webhook": {"enabled": True, "port": 8080}}, "are the same"),
    ],
)
def test_wrong_values_are_refused(values, words):
    assert words in render(values=values, check=False)


def test_the_alerts_are_valid_and_fire_when_they_should(tmp_path):
    switches = {name: {"enabled": True} for name in ("serviceMonitor", "prometheusRule", "dashboard")}
    by_kind = {item["kind"]: item for item in render(values={"metrics": switches})}
    assert (
        by_kind["ServiceMonitor"]["spec"]["selector"]["matchLabels"].items()
        <= by_kind["Service"]["metadata"]["labels"].items()
    )
    panels = json.loads(by_kind["ConfigMap"]["data"]["rolemapper.json"])["panels"]
    queries = [{"record": f"panel{index}", "expr": panel["targets"][0]["expr"]} for index, panel in enumerate(panels)]
    groups = [*by_kind["PrometheusRule"]["spec"]["groups"], {"name": "dashboard", "rules": queries}]
    (tmp_path / "rules.yaml").write_text(json.dumps({"groups": groups}))
    scope = 'namespace="own", service="rolemapper-metrics", instance="a"'
    series = {
        f"rolemapper_leader{{{scope}}}": "1x10 0x10",
        f'rolemapper_connection_up{{{scope}, connection="c"}}': "1 0x20",
        f'rolemapper_cache_confirmed_timestamp_seconds{{{scope}, scope="*"}}': "0+60x3 180x17",
        f"rolemapper_deletion_waiting_seconds{{{scope}}}": "0x12 60+60x8",
        f"rolemapper_edit_waiting_seconds{{{scope}}}": "0x14 60+60x6",
        f"rolemapper_overdue_grants{{{scope}}}": "0 1 0 0 0 1 1 0x13",
        f'rolemapper_resources{{{scope}, reason="Expired"}}': "1x20",
    }

    def firing(minute, *names):
        samples = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in names]
        return {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": f"{minute}m",
            "exp_samples": samples,
        }

    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            firing(2),
            firing(6, "RolemapperConnectionDown", "RolemapperGrantOverdue"),
            firing(7, "RolemapperConnectionDown"),
            firing(10, "RolemapperConnectionDown", "RolemapperCacheStale"),
            firing(17, "RolemapperHasNoLeader"),
            firing(19, "RolemapperHasNoLeader", "RolemapperDeletionWaiting"),
            firing(20, "RolemapperHasNoLeader", "RolemapperDeletionWaiting", "RolemapperEditWaiting"),
        ],
    }
    (tmp_path / "test.yaml").write_text(json.dumps({"rule_files": ["rules.yaml"], "tests": [test]}))
    build.ensure("promtool")
    for arguments in (("check", "rules", "rules.yaml"), ("test", "rules", "test.yaml")):
        done = subprocess.run([parts.locate("promtool"), *arguments], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_gitops_examples_use_values_that_the_chart_takes():
    application = next(yaml.safe_load_all((ROOT / "examples/argocd/applications.yaml").read_text()))
    _, helm_release = yaml.safe_load_all((ROOT / "examples/flux/rolemapper.yaml").read_text())
    for values in (application["spec"]["source"]["helm"]["valuesObject"], helm_release["spec"]["values"]):
        assert "ELASTICSEARCH_PASSWORD_FILE" in json.dumps(render(values=values))


def test_the_chart_refuses_the_kubernetes_that_would_refuse_its_crds():
    assert "kubeVersion" in render("--kube-version=1.28.9", check=False)
    for version in ("1.29.0", "1.29.0-eks-1"):
        assert "Upgrade to 1.29.1" in render(f"--kube-version={version}", "--api-versions=v1/Pod", check=False)
    assert render("--kube-version=1.29.1-eks-1")


def test_the_network_policy_allows_dns_on_openshift_too():
    [policy] = [item for item in render(values=EVERYTHING) if item["kind"] == "NetworkPolicy"]
    allowed = {(port["port"], port["protocol"]) for rule in policy["spec"]["egress"] for port in rule["ports"]}
    assert {(port, protocol) for port in (53, 5353) for protocol in ("UDP", "TCP")} <= allowed


def test_the_container_has_the_images_group_and_leaves_the_user_to_openshift():
    [group] = re.findall(r"^USER \d+:(\d+)$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    [pod] = [item["spec"]["template"]["spec"] for item in render() if item["kind"] == "Deployment"]
    [container] = pod["containers"]
    assert container["securityContext"].get("runAsGroup") == int(group)
    # OpenShift refuses IDs outside the namespace's range, and containerd a pod that has a group but no user.
    assert "runAsUser" not in container["securityContext"]
    assert not {"runAsUser", "runAsGroup", "fsGroup", "supplementalGroups"} & pod["securityContext"].keys()


def test_deploy_is_what_the_chart_renders():
    build.ensure("helm")
    rendered = generate.from_chart(parts.locate("helm"))
    assert rendered == {name: (ROOT / name).read_text() for name in rendered}, "run make generate"
    listed = yaml.safe_load((ROOT / "deploy/kustomization.yaml").read_text())["resources"]
    assert {f"deploy/{name}" for name in listed} == rendered.keys()


def test_a_wheel_does_the_main_job_outside_the_checkout(scene, tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    assert "kubectl-rolemapper = " in next(tmp_path.glob("site/*.dist-info/entry_points.txt")).read_text()
    operator = scene.new_operator(sweep=0.3, PYTHONPATH=tmp_path / "site")
    start = f"import rolemapper.cli.main as m; assert m.__file__.startswith({str(tmp_path)!r}); m.main()"
    operator.command = (sys.executable, "-c", start, "run")
    operator.start()
    do_the_main_job(scene, scene.home)
