"""One test's share of the lab: its namespaces, operators and proxies. All of it is removed afterwards."""

import base64
from itertools import count
from pathlib import Path

import yaml

from tests.lab.operator import Operator
from tests.lab.processes import eventually
from tests.lab.proxy import Proxy
from tests.lab.resources import API, Handle

ROOT = Path(__file__).parents[2]
RBAC = "/apis/rbac.authorization.k8s.io/v1"
SRE = {"field": {"groups": "sre"}}

_numbers = count()


def install(kubernetes):
    """The CRDs, and the chart's roles as ClusterRoles, so that every test runs with the privileges that we ship."""
    kubernetes.install_crds("".join(path.read_text() for path in sorted((ROOT / "crds").glob("*.yaml"))))
    for role in yaml.safe_load_all((ROOT / "deploy/rbac.yaml").read_text()):
        if "rules" in role:
            name = "lab-" + role["metadata"]["name"].rpartition(":")[2]
            kubernetes.json("POST", f"{RBAC}/clusterroles", {"metadata": {"name": name}, "rules": role["rules"]})


class Scene:
    def __init__(self, lab, home=None):
        self.lab, self.kubernetes, self.elasticsearch = lab, lab.kubernetes, lab.elasticsearch
        self.operators, self.proxies = [], []
        self.home = home or self.namespace("home")
        self.kubernetes.json(
            "POST", f"/api/v1/namespaces/{self.home}/serviceaccounts", {"metadata": {"name": "operator"}}
        )
        for role, namespace in (("resources", None), ("secrets", self.home), ("lease", self.home)):
            self.grant(role, namespace)
        self.token = self.kubernetes.token(self.home, "operator")
        self.leases = f"/apis/coordination.k8s.io/v1/namespaces/{self.home}/leases"
        self._leave_released_lease()

    def _leave_released_lease(self):
        """As a replica that has stopped leaves it. With none, the first leader would wait out an unknown one."""
        lease = self.kubernetes.json("POST", self.leases, {"metadata": {"name": "rolemapper"}})
        lease["metadata"]["annotations"] = {"rolemapper.dev/released": lease["metadata"]["uid"]}
        self.kubernetes.json("PUT", f"{self.leases}/rolemapper", lease)

    def namespace(self, prefix="team", **labels):
        name = f"{prefix}-{next(_numbers)}"
        self.kubernetes.json("POST", "/api/v1/namespaces", {"metadata": {"name": name, "labels": labels}})
        return name

    def grant(self, role, namespace):
        binding = {
            "metadata": {"name": f"{self.home}-{role}"},
            "roleRef": {"apiGroup": "rbac.authorization.k8s.io", "kind": "ClusterRole", "name": f"lab-{role}"},
            "subjects": [{"kind": "ServiceAccount", "namespace": self.home, "name": "operator"}],
        }
        path = f"{RBAC}/namespaces/{namespace}/rolebindings" if namespace else f"{RBAC}/clusterrolebindings"
        self.kubernetes.json("POST", path, binding)

    def may(self, verb, resource):
        """Whether the API server lets the operator do this in every namespace."""
        account = f"--as=system:serviceaccount:{self.home}:operator"
        return not self.kubernetes.kubectl("auth", "can-i", verb, resource, "-A", account, check=False).returncode

    def file(self, name, content):
        path = self.lab.sandbox.path / f"{self.home}-{name}"
        path.with_suffix(".new").write_bytes(content.encode() if isinstance(content, str) else content)
        return path.with_suffix(".new").replace(path)

    def kubeconfig(self, url=None, **user):
        return self.kubernetes.write_kubeconfig(
            f"kubeconfig-{next(_numbers)}", user or {"token": self.token}, self.home, url
        )

    def connection_variables(self, url=None):
        server = self.elasticsearch
        return {
            "ELASTICSEARCH_URL": url or server.url,
            "ELASTICSEARCH_USERNAME": server.user,
            "ELASTICSEARCH_PASSWORD": server.password,
            "ELASTICSEARCH_CA_FILE": server.ca,
        }

    def new_operator(self, url=None, sweep=3600, **variables):
        """By default no second sweep comes, so that none can hide a missed wake-up."""
        defaults = {
            "KUBECONFIG": self.kubeconfig(),
            "ROLEMAPPER_SWEEP_SECONDS": sweep,
            **self.connection_variables(url),
        }
        self.operators.append(Operator(self.lab.sandbox, defaults | variables))
        return self.operators[-1]

    def operator(self, url=None, sweep=3600, **variables):
        return self.new_operator(url, sweep, **variables).start()

    def proxy(self, upstream=None, **options):
        self.proxies.append(Proxy(upstream or self.elasticsearch.url, self.lab.certificates, **options))
        return self.proxies[-1]

    def mapping(self, resource="readers", namespace=None, **spec):
        """By default, it gives `viewer` to the group sre."""
        defaults = {"rules": SRE} | ({} if "roleTemplates" in spec else {"roles": ["viewer"]})
        return Handle(self.kubernetes, namespace or self.home, resource).apply(defaults | spec)

    def role(self, resource="logs-read", namespace=None, **spec):
        """By default, it may read `logs-*`."""
        defaults = {"indices": [{"names": ["logs-*"], "privileges": ["read"]}]}
        return Handle(self.kubernetes, namespace or self.home, resource, "ElasticsearchRole").apply(defaults | spec)

    def secret(self, name, namespace=None, **data):
        encoded = {key: base64.b64encode(v.encode() if isinstance(v, str) else v).decode() for key, v in data.items()}
        path = f"/api/v1/namespaces/{namespace or self.home}/secrets/{name}?fieldManager=test"
        body = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "data": encoded}
        self.kubernetes.json("PATCH", path, body, headers={"Content-Type": "application/apply-patch+yaml"})

    def login_secret(self, namespace=None, password=None):
        ca = self.elasticsearch.ca.read_bytes()
        self.secret("login", namespace, password=password or self.elasticsearch.password, **{"ca.crt": ca})

    def connection(self, name="logs", url=None, namespace=None, labels=None, secret=True, **spec):
        if secret:
            self.login_secret(namespace)
        defaults = {
            "urls": [url or self.elasticsearch.url],
            "auth": {"username": self.elasticsearch.user, "passwordSecretRef": {"name": "login", "key": "password"}},
            "tls": {"caSecretRef": {"name": "login", "key": "ca.crt"}},
        }
        handle = Handle(self.kubernetes, namespace or self.home, name, "ElasticsearchConnection")
        return handle.apply(
            {key: value for key, value in (defaults | spec).items() if value is not None}, labels=labels or {}
        )

    def roles(self, server=None):
        """What a member of sre gets from a real login."""
        return (server or self.elasticsearch).login("ana", groups=["sre"])

    def by_hand(self, name="readers", roles=("by-hand",), **body):
        self.elasticsearch.put(name, {"enabled": True, "roles": list(roles), "rules": SRE} | body)

    def await_sweeps(self, operator, sweeps=2, connection="default"):
        """Until that many more have listed the mappings, and the work that they made is done."""
        listings = {"connection": connection, "operation": "list"}
        goal = operator.metric("elasticsearch_requests_total", **listings) + sweeps + 1
        eventually(lambda: operator.metric("elasticsearch_requests_total", **listings) >= goal, 60)
        eventually(lambda: operator.metric("queue_depth") == 0)

    def api_writes(self):
        """The operator's writes as the API server logged them, less the Lease's."""
        calls = self.kubernetes.audit(self.home)
        return [
            call
            for call in calls
            if call["verb"] not in ("get", "list", "watch") and call["objectRef"]["resource"] != "leases"
        ]

    def close(self):
        for operator in self.operators:
            if hasattr(operator, "process"):
                operator.kill()
        for proxy in self.proxies:
            proxy.stop()
        for kind in ("RoleMapping", "ElasticsearchRole", "ElasticsearchConnection"):
            as_metadata = {"Accept": "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"}
            for item in self.kubernetes.json("GET", f"{API}/{kind.lower()}s", headers=as_metadata)["items"] or ():
                Handle(self.kubernetes, item["metadata"]["namespace"], item["metadata"]["name"], kind).force_delete()
        self.elasticsearch.reset()
