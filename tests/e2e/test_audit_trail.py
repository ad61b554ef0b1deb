"""The audit trail says who got what, when and why, and what appears in Elasticsearch without the operator."""

import json
import subprocess
import sys

from rolemapper.telemetry.audit_fields import MAX_FIELD_CHARACTERS
from tests.command import rolemapper
from tests.lab.processes import eventually
from tests.lab.resources import Handle, in_seconds
from tests.lab.scene import RBAC, ROOT
from tests.specs import users


def kubectl_as(scene, user):
    """Returns kubectl, with a client certificate for a user who may do anything in the operator's namespace."""
    certificate, key = scene.lab.certificates.issue(user, common_name=user)
    binding = {
        "metadata": {"name": user},
        "roleRef": {"apiGroup": "rbac.authorization.k8s.io", "kind": "ClusterRole", "name": "cluster-admin"},
        "subjects": [{"kind": "User", "name": user}],
    }
    scene.kubernetes.json("POST", f"{RBAC}/namespaces/{scene.home}/rolebindings", binding)
    config = f"--kubeconfig={scene.kubeconfig(**{'client-certificate': str(certificate), 'client-key': str(key)})}"
    eventually(lambda: not scene.kubernetes.kubectl(config, "get", "rolemappings", check=False).returncode)
    return lambda *arguments, **options: scene.kubernetes.kubectl(config, *arguments, **options)


def test_a_grant_can_be_traced_from_the_person_to_its_end(scene):
    operator, kim, lee = scene.operator(), kubectl_as(scene, "kim"), kubectl_as(scene, "lee")
    request = ("superuser", "--username", "ana", "--realm", "saml1", "--for", "2h", "--reason", "INC-42")
    manifest = rolemapper("grant", *request, "--no-end-sessions").out
    name = kim("apply", "-f", "-", "-o", "name", input=manifest).stdout.strip()
    grant = Handle(scene.kubernetes, scene.home, name.partition("/")[2])
    grant.is_ready()
    body = grant.get()
    wider = {"rules": users("ana", "ben")}
    kim("patch", name, "--type=merge", "--dry-run=server", "-p", json.dumps({"spec": wider}))
    lee("patch", name, "--type=merge", "-p", json.dumps({"spec": wider}))
    grant.becomes("Updated")
    kim("delete", name)

    logs = scene.lab.sandbox.path / "audit.log", scene.file("operator.log", operator.log)

    def joined():
        text = subprocess.check_output([sys.executable, ROOT / "examples/audit/join.py", *logs], text=True)
        lines = [json.loads(line) for line in text.splitlines()]
        assert [line["applied_by"] for line in lines] == ["kim", "lee", "kim"]
        return lines

    created, edited, deleted = eventually(joined)
    for line in (created, edited, deleted):
        assert line["uid"] == body["metadata"]["uid"]
        assert line["reason"] == "INC-42"
        assert line["expires_at"] == body["spec"]["expiresAt"]
    assert created["field_manager"] == "kubectl-client-side-apply"
    assert created["rules_before"] is None
    assert '"ana"' in json.dumps(created["rules_after"])
    assert edited["field_manager"] == "kubectl-patch"
    assert edited["rules_before"] == created["rules_after"]
    assert edited["rules_after"] == deleted["rules_before"] == wider["rules"]
    assert deleted["rules_after"] is None


def test_large_rules_are_logged_whole_up_to_a_limit_and_an_expiry_keeps_its_reason(scene):
    operator, rules = scene.operator(), users(*(f"user-{index}" for index in range(200)))
    readers = scene.mapping(rules=rules, metadata={"reason": "Quarter end", "notes": "x" * 5000})
    readers.is_ready()
    readers.edit(rules=users(*(f"user-{index}" for index in range(2000)))).becomes("Updated")
    readers.edit(expiresAt=in_seconds(-1)).becomes("Expired")
    created, edited, expired = operator.audit()
    assert created["rules_after"] == rules
    assert "user-0" in edited["rules_after"]
    assert len(json.dumps(edited)) < MAX_FIELD_CHARACTERS
    assert expired["cause"] == "expired"
    assert expired["rules_before"] == edited["rules_after"]
    assert [line["reason"] for line in (created, edited, expired)] == ["Quarter end"] * 3


def test_a_new_unmanaged_mapping_or_role_is_reported_once_and_left_alone(scene, elasticsearch):
    scene.by_hand("old")
    operator, logs = scene.operator(sweep=0.3, **dict.fromkeys(scene.connection_variables())), scene.connection()
    readers = scene.mapping(connectionRef={"name": "logs"})
    readers.is_ready()
    eventually(lambda: logs.status.get("roles") and logs.status["mappings"]["managed"] == 1)
    scene.by_hand("readers")  # This is drift, which is repaired.
    readers.event("DriftRepaired")

    scene.by_hand("back-door", roles=["superuser"])
    elasticsearch.json("PUT", "/_security/role/wide", {"cluster": ["all"]})
    assert logs.event("Unmanaged", 'mapping "back-door"')["type"] == "Warning"
    logs.event("Unmanaged", 'role "wide"')
    scene.await_sweeps(operator, connection=logs.key)
    found = {line["kind"]: line for line in operator.audit() if line["action"] == "found"}
    assert len(operator.audit()) == 4
    assert found["RoleMapping"]["mapping"] == "back-door"
    assert found["RoleMapping"]["roles_after"] == ["superuser"]
    assert found["ElasticsearchRole"]["privileges_after"] == [{"cluster": ["all"]}]
    assert [event["count"] for event in logs.events() if event["reason"] == "Unmanaged"] == [1, 1]
    assert operator.metric("new_unmanaged_total") == operator.metric("role_new_unmanaged_total") == 1
    assert elasticsearch.mappings().keys() == {"old", "back-door", "readers"}
    assert "wide" in elasticsearch.roles()
