import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.lab import build
from tests.lab.processes import eventually
from tests.lab.scene import ROOT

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


def test_missing_tools_get_one_message_and_given_binaries_are_not_built(monkeypatch, tmp_path):
    for name in ("PATH", "LAB_CACHE", "KUBEBUILDER_ASSETS"):
        monkeypatch.setenv(name, str(tmp_path))
    with pytest.raises(build.LabError, match=r"Install Go 1.26 or later; a JDK, 17 or later; Maven\.$"):
        build.ensure(*build.CORE)
    (tmp_path / "etcd").touch()
    build.ensure("etcd")
    assert build.locate("etcd") == tmp_path / "etcd"
