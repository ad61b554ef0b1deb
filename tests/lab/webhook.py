"""Admission webhooks: the operator's own, and somebody else's that is out of order."""

import base64
import uuid
from contextlib import contextmanager

import requests

from tests.lab.processes import eventually, free_port
from tests.lab.resources import API, manifest

CONFIGURATIONS = "/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations"
# The test's own edits go through, and a dry run shows whether the API server has noticed the webhook.
_POLICY_APPLIES = "request.dryRun || request.userInfo.username.startsWith('system:serviceaccount:')"


def await_calls(kubernetes, namespace, *, called=True):
    """The API server takes a moment to notice a registration, or its removal."""
    invalid = manifest("probe", {"name": "a,b", "roles": ["viewer"], "rules": {"field": {"groups": "sre"}}})
    path = f"{API}/namespaces/{namespace}/rolemappings?dryRun=All"
    eventually(lambda: kubernetes.call("POST", path, invalid).ok != called)


@contextmanager
def broken_policy_webhook(scene, namespace, *, hangs=False):
    """Makes the operator's changes to metadata in the namespace fail. Writing a status still works."""
    kubernetes, server = scene.kubernetes, scene.proxy()
    server.fault = lambda call: call.answer(503)
    plurals = ["rolemappings", "elasticsearchconnections"]
    webhook = {
        "name": "policy.example.com",
        "admissionReviewVersions": ["v1"],
        "sideEffects": "None",
        "timeoutSeconds": 30,
        "clientConfig": {
            "url": server.url,
            "caBundle": base64.b64encode(scene.lab.certificates.ca.read_bytes()).decode(),
        },
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": namespace}},
        "rules": [
            {"apiGroups": ["rolemapper.dev"], "apiVersions": ["v1"], "operations": ["*"], "resources": plurals},
        ],
        "matchConditions": [{"name": "which", "expression": _POLICY_APPLIES}],
    }
    kubernetes.json("POST", CONFIGURATIONS, {"metadata": {"name": "policy"}, "webhooks": [webhook]})
    try:
        await_calls(kubernetes, namespace)
        if hangs:
            server.fault = lambda call: call.hang()
        yield
    finally:
        server.fault = lambda call: call.answer(503)
        kubernetes.json("DELETE", f"{CONFIGURATIONS}/policy")
        await_calls(kubernetes, namespace, called=False)


class Webhook:
    def __init__(self, scene, **variables):
        self.scene, port = scene, free_port()
        self.url = f"https://127.0.0.1:{port}"
        self.files = scene.lab.certificates.issue(f"webhook-{port}")
        self.variables = variables | {
            "ROLEMAPPER_WEBHOOK_LISTEN": f"127.0.0.1:{port}",
            "ROLEMAPPER_WEBHOOK_CERT_FILE": self.files[0],
            "ROLEMAPPER_WEBHOOK_KEY_FILE": self.files[1],
        }

    def start(self, **options):
        self.operator = self.scene.operator(**self.variables, **options)
        return self

    def register(self, conditions=()):
        """With no conditions, it is asked about everything, and a failure is a refusal: more than the chart asks."""
        authority = base64.b64encode(self.scene.lab.certificates.ca.read_bytes()).decode()
        rule = {"apiGroups": ["rolemapper.dev"], "apiVersions": ["v1"], "operations": ["*"]}
        webhooks = [
            {
                "name": f"{plural}.rolemapper.dev",
                "admissionReviewVersions": ["v1"],
                "sideEffects": "None",
                "failurePolicy": "Ignore" if conditions else "Fail",
                "clientConfig": {"url": f"{self.url}/{plural}", "caBundle": authority},
                "rules": [rule | {"resources": [plural, f"{plural}/status"][: 1 if conditions else 2]}],
                "matchConditions": list(conditions),
            }
            for plural in ("rolemappings", "elasticsearchconnections")
        ]
        self.scene.kubernetes.json("POST", CONFIGURATIONS, {"metadata": {"name": "lab"}, "webhooks": webhooks})
        return self

    def unregister(self):
        if self.scene.kubernetes.call("DELETE", f"{CONFIGURATIONS}/lab").ok:
            await_calls(self.scene.kubernetes, self.scene.home, called=False)

    def post(self, path="/rolemappings", **options):
        with requests.Session() as session:
            session.trust_env = False
            options = {"verify": str(self.scene.lab.certificates.ca), "timeout": 30} | options
            return session.post(self.url + path, **options)

    def ask(self, spec, name="readers", namespace=None, **options):
        """Directly, as the API server would."""
        request = {"uid": str(uuid.uuid4()), "namespace": namespace or self.scene.home, "object": manifest(name, spec)}
        response = self.post(json={"request": request}, **options).json()["response"]
        assert response["uid"] == request["uid"]
        return response
