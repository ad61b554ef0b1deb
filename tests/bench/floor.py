"""The physical floor: the three writes that a new mapping needs, and nothing else."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import requests

from tests.lab.resources import API, MERGE

THREADS = 16


def in_parallel(work, items, threads=8):
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, items))


class Floor:
    """It has the operator's service account, and writes bodies of the same shape, so that the servers work as hard."""

    kind, noun, api = "RoleMapping", "Mapping", "/_security/role_mapping"

    def __init__(self, scene):
        self.scene, self._local = scene, threading.local()
        self.collection = f"{scene.kubernetes.url}{API}/namespaces/{scene.home}/{self.kind.lower()}s"

    def _call(self, method, url, body=None, **options):
        if not hasattr(self._local, "session"):
            self._local.session = requests.Session()
            self._local.session.trust_env = False
            self._local.session.verify = str(self.scene.lab.certificates.ca)
        answer = self._local.session.request(method, url, json=body, timeout=60, **options)
        assert answer.ok or method == "GET", answer.text
        return answer.json()

    def _kubernetes(self, method, path, body=None):
        return self._call(
            method, self.collection + path, body, headers={"Authorization": f"Bearer {self.scene.token}", **MERGE}
        )

    def _elasticsearch(self, method, path, body=None):
        server = self.scene.elasticsearch
        return self._call(method, f"{server.url}{self.api}/{path}", body, auth=(server.user, server.password))

    @staticmethod
    def body(spec):
        return {"enabled": True, "roles": spec["roles"], "rules": spec["rules"]}

    def read(self, name):
        self._elasticsearch("GET", name)

    def write(self, name, spec):
        note = {"rolemapper.dev/targets": json.dumps([{"name": name}], separators=(",", ":"))}
        self._kubernetes(
            "PATCH", f"/{name}", {"metadata": {"finalizers": ["rolemapper.dev/cleanup"], "annotations": note}}
        )
        marker = {"owner": "default", "namespace": self.scene.home, "name": name, "connection": "default"}
        self._elasticsearch("POST", f"{name}?refresh=true", self.body(spec) | {"metadata": {"rolemapper": marker}})
        said, now = {"reason": "Created", "message": f'{self.noun} "{name}" is active.'}, "2026-01-01T00:00:00Z"
        status = {
            "observedGeneration": 1,
            "result": "Created",
            "conditions": [
                {"type": "Ready", "status": "True", "observedGeneration": 1, "lastTransitionTime": now, **said}
            ],
            "targets": [{"name": name, "owned": True, "lastWriteTime": now, "addressHash": "0" * 12, **said}],
        }
        self._kubernetes("PATCH", f"/{name}/status", {"status": status})

    def delete(self, name):
        self._elasticsearch("DELETE", f"{name}?refresh=true")

    def report_expired(self, name):
        self._kubernetes("PATCH", f"/{name}", {"metadata": {"finalizers": None, "annotations": None}})
        ready = {"type": "Ready", "status": "True", "reason": "Expired", "message": "The grant has expired."}
        status = {"targets": None, "conditions": [ready | {"lastTransitionTime": "2026-01-01T00:00:00Z"}]}
        self._kubernetes("PATCH", f"/{name}/status", {"status": status})

    def drain(self):
        items = self._kubernetes("GET", "")["items"]
        in_parallel(lambda item: self.write(item["metadata"]["name"], item["spec"]), items, THREADS)


class RoleFloor(Floor):
    kind, noun, api = "ElasticsearchRole", "Role", "/_security/role"

    @staticmethod
    def body(spec):
        return {"cluster": spec["cluster"], "indices": spec["indices"]}
