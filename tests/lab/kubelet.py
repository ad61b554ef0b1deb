"""Plays the kubelet's part: runs a Deployment's own command, environment and mounts, as its service account."""

import base64
import os
import re
import sys
from pathlib import Path

from tests.lab.operator import Operator

# A pod's user has no name, and may write nowhere. Only root could arrange that for real, as `make image-test` does.
SITECUSTOMIZE = """
import pwd, tempfile
pwd.getpwuid = {}.__getitem__
tempfile.tempdir = "/nonexistent"
"""


class Pod:
    def __init__(self, scene, namespace, name="rolemapper"):
        self.scene, self.namespace, self.name = scene, namespace, name
        deployment = scene.kubernetes.json("GET", f"/apis/apps/v1/namespaces/{namespace}/deployments/{name}")
        self.spec = deployment["spec"]["template"]["spec"]
        [self.container] = self.spec["containers"]
        self.root = scene.lab.sandbox.path / f"pod-{namespace}"
        self.token = scene.kubernetes.token(namespace, self.spec["serviceAccountName"])

    def _secret(self, name, optional=False):
        answer = self.scene.kubernetes.call("GET", f"/api/v1/namespaces/{self.namespace}/secrets/{name}")
        assert answer.ok or optional, answer.text
        return {key: base64.b64decode(value) for key, value in answer.json().get("data", {}).items()}

    def mount(self):
        """Writes the volumes under `root`. Call it again to pass a changed Secret on."""
        volumes = {volume["name"]: volume for volume in self.spec.get("volumes", ())}
        for mount in self.container.get("volumeMounts", ()):
            volume, folder = volumes[mount["name"]], self.root / mount["mountPath"].lstrip("/")
            folder.mkdir(parents=True, exist_ok=True)
            for source in volume["projected"]["sources"] if "projected" in volume else [volume]:
                secret = source["secret"]
                data = self._secret(secret.get("name") or secret["secretName"], secret.get("optional"))
                for item in secret.get("items") or [{"key": key, "path": key} for key in data]:
                    (folder / item["path"]).write_bytes(data[item["key"]])

    def environment(self):
        variables = {}
        for source in self.container.get("envFrom", ()):
            variables |= {key: value.decode() for key, value in self._secret(**source["secretRef"]).items()}
        return variables | {item["name"]: item["value"].replace("$$", "$") for item in self.container["env"]}

    def start(self):
        self.mount()
        variables = {name: re.sub("^/etc/", f"{self.root}/etc/", value) for name, value in self.environment().items()}
        variables["KUBECONFIG"] = self.scene.kubernetes.write_kubeconfig(
            f"pod-{self.namespace}.conf", {"token": self.token}, self.namespace
        )
        variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.root.mkdir(exist_ok=True)
        (self.root / "sitecustomize.py").write_text(SITECUSTOMIZE)
        variables["PYTHONPATH"] = self.root
        # A pod has a network of its own. Here, all interfaces would be the machine's.
        variables["ROLEMAPPER_LISTEN"] = "127.0.0.1" + variables["ROLEMAPPER_LISTEN"]
        if listen := variables.get("ROLEMAPPER_WEBHOOK_LISTEN"):  # The lab's Services have addresses on loopback.
            path = f"/api/v1/namespaces/{self.namespace}/services/{self.name}-webhook"
            variables["ROLEMAPPER_WEBHOOK_LISTEN"] = (
                self.scene.kubernetes.json("GET", path)["spec"]["clusterIP"] + listen
            )
        return self.run(Operator(self.scene.lab.sandbox, variables, self.container["command"]))

    def run(self, operator):
        self.scene.operators.append(operator)
        operator.start()
        ports = {port["name"]: port["containerPort"] for port in self.container["ports"]}
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            target = self.container[probe]["httpGet"]
            assert operator.session.get(f"http://127.0.0.1:{ports[target['port']]}{target['path']}", timeout=10).ok
        return operator
