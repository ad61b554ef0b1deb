"""The lab's programs: their versions, and where each is on this machine."""

import os
import shutil
from pathlib import Path

from tests.lab import tools

KUBERNETES = "v1.37.2"
ELASTICSEARCH = "8.19.21"
CORE = ("elasticsearch", "etcd", "kube-apiserver", "kubectl")
GO_PACKAGES = {
    "etcd": "go.etcd.io/etcd/server/v3",
    "kube-apiserver": "k8s.io/kubernetes/cmd/kube-apiserver",
    "kubectl": "k8s.io/kubernetes/cmd/kubectl",
    "helm": "helm.sh/helm/v4/cmd/helm",
    "kube-controller-manager": "k8s.io/kubernetes/cmd/kube-controller-manager",
}
ALL = (*CORE, "helm", "kube-controller-manager", "promtool")

_PACKAGED_VERSIONS = {"packaged": ("1.34.3", "4.2.0"), "oldest": ("1.29.4", "3.14.4")}  # Kubernetes and Helm.
_PACKAGED_TOOLS = {
    "jdk": "openjdk=17.0.18",
    "maven": "maven=3.9.16",
    "image-python": f"python={tools.IMAGE_PYTHON}",
}
_PROGRAMS = {"jdk": "javac", "maven": "mvn", "image-python": f"python{tools.IMAGE_PYTHON}"}


def cache():
    return Path(os.environ.get("LAB_CACHE") or Path.home() / ".cache/rolemapper-lab")


def versions():
    """`newest` is built with Go. The others come from conda-forge."""
    built = (cache() / "bin/kube-apiserver").exists()
    chosen = os.environ.get("LAB_VERSIONS") or ("packaged" if tools.conda() and not built else "newest")
    if chosen not in ("newest", *_PACKAGED_VERSIONS):
        raise tools.LabError(f"LAB_VERSIONS is {chosen!r}; set it to newest, packaged or oldest.")
    return chosen


def package(part):
    """Its pin on conda-forge, or None if it does not come from there."""
    if part in _PACKAGED_TOOLS:
        return _PACKAGED_TOOLS[part] if tools.conda() and not tools.has(part) else None
    # conda-forge's prometheus has no promtool.
    if part in ("elasticsearch", "promtool") or _given(part) or versions() == "newest":
        return None
    kubernetes, helm = _PACKAGED_VERSIONS[versions()]
    others = {"etcd": "etcd=3.4.16", "kubectl": f"kubernetes-client={kubernetes}", "helm": f"kubernetes-helm={helm}"}
    return others.get(part, f"kubernetes-server={kubernetes}")


def environment(pin):
    return cache() / "conda-forge" / pin.replace("=", "-")


def locate(part):
    program = _PROGRAMS.get(part, part)
    if part == "elasticsearch":
        return cache() / part
    if pin := package(part):
        return environment(pin) / "bin" / program
    if part in (*_PACKAGED_TOOLS, "promtool") and (
        installed := tools.image_python() if part == "image-python" else shutil.which(program)
    ):
        return Path(installed)
    return _given(part) or cache() / "bin" / part


def is_there(part):
    return (environment(pin) / "complete" if (pin := package(part)) else locate(part)).exists()


def java_home():
    return tools.jdk() or str(locate("jdk").resolve().parents[1])


def _given(part):
    assets = os.environ.get("KUBEBUILDER_ASSETS")
    return Path(assets) / part if assets and (Path(assets) / part).exists() else None
