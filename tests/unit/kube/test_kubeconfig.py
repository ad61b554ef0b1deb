"""The operator's own namespace in a pod. kubectl cannot be asked here, since its service account's path is fixed."""

import json

import pytest

from rolemapper.kube.auth import kubeconfig
from rolemapper.kube.auth.kubeconfig import Source


@pytest.fixture
def account(tmp_path, monkeypatch):
    """The service account's folder, in a pod of the namespace `pods`."""
    (folder := tmp_path / "account").mkdir()
    (folder / "token").write_text("token")
    (folder / "namespace").write_text("pods\n")
    monkeypatch.setattr(kubeconfig, "_POD_NAMESPACE", folder / "namespace")
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", "1")
    monkeypatch.delenv("POD_NAMESPACE", raising=False)
    return folder


@pytest.fixture
def namespace(tmp_path):
    def load(**context):
        config = {
            "current-context": "a",
            "clusters": [{"name": "a", "cluster": {"server": "https://api.example.invalid"}}],
            "contexts": [{"name": "a", "context": {"cluster": "a", **context}}],
        }
        (tmp_path / "config").write_text(json.dumps(config))
        return Source(tmp_path / "config").load().namespace

    return load


def test_in_a_pod_a_context_with_no_namespace_means_the_pods(account, namespace, monkeypatch):
    assert namespace() == "pods"
    assert namespace(namespace="") == "pods"
    monkeypatch.setenv("POD_NAMESPACE", "downward")
    assert namespace() == "downward"


@pytest.mark.parametrize("name", ["default", "team"])
def test_the_contexts_namespace_wins_over_the_pods(account, namespace, monkeypatch, name):
    monkeypatch.setenv("POD_NAMESPACE", "downward")
    assert namespace(namespace=name) == name


@pytest.mark.parametrize("missing", ["KUBERNETES_SERVICE_HOST", "KUBERNETES_SERVICE_PORT", "token"])
def test_without_every_sign_of_a_pod_the_namespace_is_default(account, namespace, monkeypatch, missing):
    monkeypatch.setenv("POD_NAMESPACE", "downward")
    if missing == "token":
        (account / "token").unlink()
    else:
        monkeypatch.setenv(missing, "")
    assert namespace() == "default"


def test_a_pod_whose_namespace_is_not_mounted_uses_default(account, namespace):
    (account / "namespace").write_text("\n")
    assert namespace() == "default"
    (account / "namespace").unlink()
    assert namespace() == "default"
