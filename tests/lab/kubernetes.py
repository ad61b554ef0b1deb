"""A real etcd and kube-apiserver, and the calls that tests make to them."""

import contextlib
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import requests
import yaml

from tests.lab import build, parts
from tests.lab.processes import eventually, free_port

# Shows which requests a service account made, and so what an operator costs and whether it was ever refused.
# For any user but the tests' own, it is the policy that we ship.
_SHIPPED_POLICY = yaml.safe_load((Path(__file__).parents[2] / "examples/audit/policy.yaml").read_text())
AUDIT_POLICY = _SHIPPED_POLICY | {
    "rules": [
        {"level": "Metadata", "userGroups": ["system:serviceaccounts"]},
        {"level": "None", "userGroups": ["system:masters"]},
        *_SHIPPED_POLICY["rules"],
    ],
}


def version_of(program, *arguments):
    build.ensure(program)
    said = subprocess.check_output([parts.locate(program), *arguments], text=True)
    return tuple(map(int, re.search(r"v(\d+)\.(\d+)", said).groups()))


class Kubernetes:
    def __init__(self, sandbox, certificates, *, tuned=False):
        """Unless they are `tuned` for something that is timed, the servers are set up to use little CPU."""
        self._environment = None if tuned else os.environ | {"GOMAXPROCS": "1", "GOGC": "300"}
        self.sandbox, self.certificates, self.port = sandbox, certificates, free_port()
        self.url = f"https://127.0.0.1:{self.port}"
        self.etcd_url = f"http://127.0.0.1:{free_port()}"
        self.session = requests.Session()
        self.session.trust_env = False
        self.session.verify = str(certificates.ca)
        self.session.cert = certificate, key = tuple(map(str, certificates.admin))
        self.kubeconfig = self.write_kubeconfig("kubeconfig", {"client-certificate": certificate, "client-key": key})
        self.controllers, self.version = None, version_of("kube-apiserver", "--version")
        (sandbox.path / "audit-policy.json").write_text(json.dumps(AUDIT_POLICY))
        self._launch_etcd()

    def _launch_etcd(self):
        self.etcd = self.sandbox.spawn(
            "etcd",
            [
                parts.locate("etcd"),
                "--data-dir=etcd",
                "--unsafe-no-fsync",
                f"--listen-peer-urls=http://127.0.0.1:{free_port()}",
                f"--listen-client-urls={self.etcd_url}",
                f"--advertise-client-urls={self.etcd_url}",
            ],
            env=self._environment,
        )

    def launch(self):
        certificate, key = self.certificates.server
        flags = {
            "etcd-servers": self.etcd_url,
            "bind-address": "127.0.0.1",
            "advertise-address": "127.0.0.1",
            "secure-port": self.port,
            "endpoint-reconciler-type": "none",
            "service-cluster-ip-range": "127.1.0.0/24",
            "tls-cert-file": certificate,
            "tls-private-key-file": key,
            "client-ca-file": self.certificates.ca,
            "authorization-mode": "RBAC",
            "service-account-issuer": "https://localhost",
            "service-account-key-file": key,
            "service-account-signing-key-file": key,
            "audit-policy-file": "audit-policy.json",
            "audit-log-path": "audit.log",
            "audit-log-maxsize": 10_000,
        }
        if self.version < (1, 30):
            flags["feature-gates"] = "ValidatingAdmissionPolicy=true"
            flags["runtime-config"] = "admissionregistration.k8s.io/v1beta1=true"
        command = [parts.locate("kube-apiserver"), *(f"--{flag}={value}" for flag, value in flags.items())]
        self.process = self.sandbox.spawn("kube-apiserver", command, env=self._environment)

    def await_start(self):
        self.sandbox.await_start("kube-apiserver", self.process, lambda: self.call("GET", "/readyz").ok)

    def stop(self):
        self.sandbox.kill(self.process)

    @contextlib.contextmanager
    def restored_afterwards(self):
        """Backs etcd up, and restores it when the block ends, which winds the resource versions back."""
        data, backup = self.sandbox.path / "etcd", self.sandbox.path / "etcd-backup"
        with self._stopped():
            shutil.copytree(data, backup)
        try:
            yield
        finally:
            with self._stopped():
                shutil.rmtree(data)
                backup.rename(data)

    @contextlib.contextmanager
    def _stopped(self):
        self.stop()
        self.etcd.terminate()  # It does not sync its writes, so it must end in good order.
        self.etcd.wait()
        self.sandbox.kill(self.etcd)
        yield
        self._launch_etcd()
        self.launch()
        self.await_start()
        for plural in ("rolemappings", "elasticsearchconnections"):
            eventually(lambda plural=plural: self.call("GET", f"/apis/rolemapper.dev/v1/{plural}").ok)

    def start_controllers(self):
        """Namespace deletion, garbage collection and role aggregation."""
        if self.controllers is None:
            build.ensure("kube-controller-manager")
            self.controllers = self.sandbox.spawn(
                "kube-controller-manager",
                [
                    parts.locate("kube-controller-manager"),
                    f"--kubeconfig={self.kubeconfig}",
                    "--leader-elect=false",
                    "--secure-port=0",
                    "--controllers=namespace,garbagecollector,clusterrole-aggregation,serviceaccount",
                ],
            )

    def write_kubeconfig(self, name, user, namespace="default", url=None):
        path = self.sandbox.path / name
        cluster = {"server": url or self.url, "certificate-authority": str(self.certificates.ca)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "lab",
            "clusters": [{"name": "lab", "cluster": cluster}],
            "users": [{"name": "lab", "user": user}],
            "contexts": [{"name": "lab", "context": {"cluster": "lab", "user": "lab", "namespace": namespace}}],
        }
        path.write_text(yaml.safe_dump(config))
        path.chmod(0o600)
        return path

    def accepts(self, token):
        review = self.json("POST", "/apis/authentication.k8s.io/v1/tokenreviews", {"spec": {"token": token}})
        return review["status"].get("authenticated", False)

    def call(self, method, path, body=None, **options):
        return self.session.request(method, self.url + path, json=body, timeout=30, **options)

    def json(self, method, path, body=None, **options):
        answer = self.call(method, path, body, **options)
        assert answer.ok, answer.text
        return answer.json()

    def run(self, program, *arguments, input=None, check=True):
        """Runs kubectl or helm as an administrator."""
        build.ensure(program)
        folder = str(self.sandbox.path / "client-cache")
        homes = dict.fromkeys(("KUBECACHEDIR", "HELM_CACHE_HOME", "HELM_CONFIG_HOME", "HELM_DATA_HOME"), folder)
        done = subprocess.run(
            [parts.locate(program), *map(str, arguments)],
            input=input,
            env=os.environ | homes | {"KUBECONFIG": str(self.kubeconfig)},
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    def kubectl(self, *arguments, **options):
        return self.run("kubectl", *arguments, **options)

    def install_crds(self, text):
        self.kubectl("apply", "--server-side", "-f", "-", input=text)
        self.kubectl("wait", "--for=condition=Established", "-f", "-", input=text)
        for crd in yaml.safe_load_all(text):  # The first read starts the server's cache, and gets 429 until it is up.
            path = f"/apis/{crd['spec']['group']}/v1/{crd['spec']['names']['plural']}"
            eventually(lambda path=path: self.call("GET", path).ok)

    def token(self, namespace, account):
        path = f"/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token"
        return self.json("POST", path, {"spec": {"expirationSeconds": 6 * 3600}})["status"]["token"]

    def audit(self, namespace):
        """The finished requests of that namespace's service accounts."""
        user = f'"username":"system:serviceaccount:{namespace}:'
        with (self.sandbox.path / "audit.log").open() as log:
            return [json.loads(line) for line in log if user in line and line.endswith("\n")]
