"""One of our resources on the lab's API server, and the rules that every status of one must keep."""

import json
import time
from datetime import UTC, datetime

from tests.lab.processes import eventually

API = "/apis/rolemapper.dev/v1"
MERGE = {"Content-Type": "application/merge-patch+json"}
READY = ("Created", "Updated", "Unchanged", "Connected")
STALLED = ("Invalid", "Rejected", "Conflict", "TenantDenied")


def manifest(name, spec, kind="RoleMapping", **metadata):
    return {"apiVersion": "rolemapper.dev/v1", "kind": kind, "metadata": {"name": name, **metadata}, "spec": spec}


def in_seconds(seconds):
    """As `expiresAt` takes it."""
    return datetime.fromtimestamp(time.time() + seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def has_passed(text):
    return datetime.fromisoformat(text).timestamp() <= time.time()


def conditions(body):
    return {condition["type"]: condition for condition in body["status"].get("conditions", ())}


def check_status(body):
    """Asserts what holds for any status, and returns its Ready condition."""
    status, found = body["status"], conditions(body)
    ready, others = found["Ready"], found.keys() - {"Ready"}
    assert (ready["status"] == "True") == (ready["reason"] in (*READY, "Expired")), ready
    if ready["reason"] in (*READY, "Expired", "Suspended"):
        assert not others, found
    elif ready["reason"] != "Conflict":
        assert others == {"Stalled" if ready["reason"] in STALLED else "Reconciling"}, found
    assert len(others) <= 1, found
    for condition in found.values():
        assert condition["observedGeneration"] == status["observedGeneration"]
        assert condition["message"].isprintable()
        assert condition["message"].endswith((".", "?")), condition
        assert condition is ready or condition["status"] == "True"
    if ready["reason"] == "Expired":
        assert "targets" not in status
    elif body["kind"] != "ElasticsearchConnection" and ready["status"] == "True":
        assert status["result"] == ready["reason"]
        assert status["targets"]
        assert all(target["owned"] and target["reason"] in READY for target in status["targets"]), status
    return ready


class Handle:
    def __init__(self, kubernetes, namespace, name, kind="RoleMapping"):
        self.kubernetes, self.namespace, self.name, self.kind = kubernetes, namespace, name, kind
        self.key = f"{namespace}/{name}"
        self.path = f"{API}/namespaces/{namespace}/{kind.lower()}s/{name}"

    def apply(self, spec, **metadata):
        body = manifest(self.name, spec, self.kind, **metadata)
        headers = {"Content-Type": "application/apply-patch+yaml"}
        self.kubernetes.json("PATCH", f"{self.path}?fieldManager=test&force=true", body, headers=headers)
        return self

    def edit(self, **spec):
        """Replaces these fields of the spec; None removes one."""
        present = self.get()["spec"]
        operations = [
            {"op": "remove", "path": f"/spec/{key}"}
            if value is None
            else {"op": "add", "path": f"/spec/{key}", "value": value}
            for key, value in spec.items()
            if value is not None or key in present
        ]
        self.kubernetes.json("PATCH", self.path, operations, headers={"Content-Type": "application/json-patch+json"})
        return self

    def edit_metadata(self, **metadata):
        self.kubernetes.json("PATCH", self.path, {"metadata": metadata}, headers=MERGE)
        return self

    def touch(self):
        """Changes an annotation, as another controller might, if the resource still exists."""
        patch = {"metadata": {"annotations": {"example.com/touched": str(time.time_ns())}}}
        return self.kubernetes.call("PATCH", self.path, patch, headers=MERGE)

    def replace(self, **changes):
        """Runs `kubectl replace`, which drops the finalizers and annotations that the manifest lacks."""
        text = json.dumps(manifest(self.name, self.get()["spec"] | changes, self.kind, namespace=self.namespace))
        eventually(lambda: not self.kubernetes.kubectl("replace", "-f", "-", input=text, check=False).returncode)
        return self

    def forge_status(self, **status):
        self.kubernetes.json("PATCH", f"{self.path}/status", {"status": status}, headers=MERGE)

    def delete(self):
        self.kubernetes.json("DELETE", self.path)
        return self

    def force_delete(self):
        """As someone does who strips the finalizer. With the operator running, it might put it back in between."""
        self.kubernetes.call("DELETE", self.path)
        self.kubernetes.call("PATCH", self.path, {"metadata": {"finalizers": None}}, headers=MERGE)

    def get(self):
        return self.kubernetes.json("GET", self.path)

    def exists(self):
        answer = self.kubernetes.call("GET", self.path)
        assert answer.status_code in (200, 404), answer.text
        return answer.ok

    @property
    def status(self):
        return self.get()["status"]

    def becomes(self, reason, saying="", timeout=30):
        """Waits until the status describes the present spec with this reason, and returns its message."""

        def reached():
            body = self.get()
            assert body["status"]["observedGeneration"] == body["metadata"]["generation"], json.dumps(body["status"])
            ready = conditions(body)["Ready"]
            assert ready["reason"] in ([reason] if isinstance(reason, str) else reason), json.dumps(body["status"])
            assert saying in ready["message"], ready["message"]
            return body

        return check_status(eventually(reached, timeout))["message"]

    def is_ready(self, timeout=30):
        return self.becomes(READY, timeout=timeout)

    def goes(self, timeout=30):
        def gone():
            answer = self.kubernetes.call("GET", self.path)
            assert answer.status_code == 404, answer.json().get("status")
            return True

        return eventually(gone, timeout)

    def events(self):
        path = f"/api/v1/namespaces/{self.namespace}/events?fieldSelector=involvedObject.name={self.name}"
        return self.kubernetes.json("GET", path)["items"]

    def event(self, reason, saying=""):
        return eventually(lambda: [e for e in self.events() if e["reason"] == reason and saying in e["message"]])[0]
