import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.lab import build, parts
from tests.lab.processes import eventually
from tests.lab.scene import ROOT

MAKE = shutil.which("make")
OWNER = """
import signal, time
from tests.lab.processes import Sandbox
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job starts with it ignored.
with Sandbox() as sandbox:
    print(sandbox.path, sandbox.spawn("server", ["sleep", "600"]).pid, flush=True)
    time.sleep(600)
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_nothing_of_the_lab_survives_its_owner(ending):
    with subprocess.Popen(
        [sys.executable, "-c", OWNER], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as owner:
        folder, server = owner.stdout.readline().split()
        owner.send_signal(ending)
    eventually(lambda: not Path(folder).exists())
    state = ["ps", "-o", "stat=", "-p", server]
    eventually(lambda: subprocess.run(state, capture_output=True, text=True).stdout.strip()[:1] in ("", "Z"))


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """One with nothing on its PATH. Calling it adds a program."""
    for name in ("PATH", "LAB_CACHE", "KUBEBUILDER_ASSETS"):
        monkeypatch.setenv(name, str(tmp_path))
    for name in ("MAMBA_EXE", "CONDA_EXE", "LAB_VERSIONS"):
        monkeypatch.delenv(name, raising=False)

    def add(name, script=""):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return add


def test_missing_tools_get_one_message_and_given_binaries_are_not_built(machine, tmp_path):
    machine("apt-get")
    machine("go", "echo go version go1.19.8 linux/amd64")
    with pytest.raises(build.LabError, match=r"needs Go 1.21 or later; a JDK, 17 or later; Maven\.") as refusal:
        build.ensure(*parts.CORE)
    assert "  sudo apt-get install golang-go default-jdk-headless maven\n" in str(refusal.value)
    machine("etcd")
    build.ensure("etcd")
    assert parts.locate("etcd") == tmp_path / "etcd"


def test_make_names_missing_tools_before_it_installs_anything(machine):
    done = subprocess.run(
        [MAKE, "--always-make", "--no-print-directory", "demo", f"PYTHON={sys.executable}"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert done.stdout == ""
    assert "The lab needs Go" in done.stderr


@pytest.mark.parametrize("conda", ["micromamba", "mamba", "conda"])
def test_with_conda_nothing_else_is_needed_and_only_conda_forge_is_asked(machine, tmp_path, capsys, conda):
    machine(
        conda,
        f'echo "$@" >>{tmp_path}/asked; /bin/mkdir -p "$4/bin"; >"$4/bin/kube-controller-manager"; >"$4/bin/kubectl"',
    )
    assert build.plan(parts.CORE) == ["jdk", "maven", *parts.CORE]
    for _ in range(2):
        build.ensure("kube-apiserver", "kube-controller-manager", "kubectl")
    asked = [line.split(" ", 4)[4] for line in (tmp_path / "asked").read_text().splitlines()]
    assert asked == [f"--override-channels -c conda-forge kubernetes-{name}=1.34.3" for name in ("server", "client")]
    assert "0:00 of about 0:15; then kubectl, about 0:15" in capsys.readouterr().err
    with pytest.raises(build.LabError, match=r"kubernetes-helm=4\.2\.0 has no helm"):
        build.ensure("helm")


def test_the_oldest_versions_say_that_they_need_conda(machine, monkeypatch):
    monkeypatch.setenv("LAB_VERSIONS", "oldest")
    with pytest.raises(build.LabError, match=r"kubernetes-helm=3\.14\.4 must come from conda-forge"):
        build.ensure("helm")
