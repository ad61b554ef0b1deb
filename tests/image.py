"""`make image-test`: builds the image with buildah on a base made by debootstrap, and runs it as a kubelet would."""

import json
import subprocess

import pytest

from tests.e2e.conftest import lab, scene  # noqa: F401
from tests.e2e.test_install import do_the_main_job, refusals, release  # noqa: F401
from tests.lab import parts
from tests.lab.kubelet import Pod
from tests.lab.operator import Operator
from tests.lab.scene import ROOT

SYSTEM_CAS = "/etc/ssl/certs/ca-certificates.crt"
PIP = "[global]\ncert = /etc/pip-ca.crt\n"


def base_files():
    folder = parts.cache() / "debian"
    if not (folder / "usr/bin/python3").exists():
        packages = "--include=python3,python3-venv,ca-certificates"
        subprocess.run(["debootstrap", "--variant=minbase", packages, "bookworm", folder], check=True)
    return folder


@pytest.mark.timeout(1800)
def test_the_image_does_the_main_job_with_any_user_on_a_read_only_root(scene, release):  # noqa: F811
    storage = scene.lab.sandbox.path / "containers"
    buildah = ["buildah", "--storage-driver=vfs", f"--root={storage}/root", f"--runroot={storage}/run"]

    def run(*arguments):
        return subprocess.check_output([*buildah, *map(str, arguments)], text=True).strip()

    base = run("from", "scratch")
    run("add", base, base_files(), "/")
    run("commit", "--rm", base, "localhost/base")
    # The machine's own authorities, in case its packages come through a proxy.
    volumes = {SYSTEM_CAS: "/etc/pip-ca.crt", scene.file("pip.conf", PIP): "/etc/pip.conf"}
    flags = " ".join(["--isolation=chroot", *(f"--volume={source}:{target}:ro" for source, target in volumes.items())])
    variables = [
        f"BUILDER={' '.join(buildah)}",
        "BASE_IMAGE=localhost/base",
        "IMAGE=localhost/rolemapper",
        f"ARGS={flags}",
    ]
    subprocess.run(["make", "image", *variables], cwd=ROOT, check=True)
    assert json.loads(run("inspect", "localhost/rolemapper"))["OCIv1"]["config"]["User"] == "65532:65532"

    release.install(sweepSeconds=0.3)
    pod, container = Pod(scene, release.namespace), run("from", "localhost/rolemapper")
    pod.mount()
    account = pod.root / "account"
    account.mkdir()
    for name, text in (
        ("token", pod.token),
        ("namespace", release.namespace),
        ("ca.crt", scene.lab.certificates.ca.read_text()),
    ):
        (account / name).write_text(text)
    variables = pod.environment() | {
        "KUBERNETES_SERVICE_HOST": "127.0.0.1",
        "KUBERNETES_SERVICE_PORT": scene.kubernetes.port,
    }
    variables["ROLEMAPPER_LISTEN"] = "127.0.0.1" + variables["ROLEMAPPER_LISTEN"]
    # buildah has no read-only root, so the user gets one: everything is root's, and nothing is left open to all.
    run("run", "--isolation=chroot", "--user=0", container, "chmod", "755", "/tmp", "/var/tmp", "/run/lock")
    # Not /var/run: that is a link to /run, which buildah would follow out of the container.
    mounts = {account: "/run/secrets/kubernetes.io/serviceaccount"}
    mounts |= {pod.root / mount["mountPath"][1:]: mount["mountPath"] for mount in pod.container["volumeMounts"]}
    command = [
        *(*buildah, "run", "--isolation=chroot", "--user=1000170000:0"),
        *(f"--env={name}={value}" for name, value in variables.items()),
        *(f"--volume={source}:{target}:ro" for source, target in mounts.items()),
        *(container, *pod.container["command"]),
    ]
    operator = pod.run(Operator(scene.lab.sandbox, {"ROLEMAPPER_LISTEN": variables["ROLEMAPPER_LISTEN"]}, command))
    do_the_main_job(scene, release.namespace)
    assert refusals(scene, release.namespace) == []
    assert operator.metric("leader") == 1
    operator.terminate()
