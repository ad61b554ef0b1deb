"""A container's first process ignores SIGTERM until it has a handler. These processes start with SIGTERM ignored.

Each process sends itself the signal at a chosen moment, so that no test depends on timing.
"""

import re
import signal
import subprocess
import sys
import tomllib

import pytest

from tests.lab.operator import clean_environment
from tests.lab.scene import ROOT

AT_IMPORT = """
import os, signal, sys

class Terminator:
    def find_spec(self, name, *_):
        if name == {module!r}:
            os.kill(os.getpid(), signal.SIGTERM)

sys.meta_path.insert(0, Terminator())
"""
BEFORE_THE_PROGRAM = "import os, signal; os.kill(os.getpid(), signal.SIGTERM)"


@pytest.fixture
def script(tmp_path):
    """The console script, as pip writes it."""
    module, function = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["rolemapper"].split(
        ":"
    )
    path = tmp_path / "rolemapper"
    path.write_text(f"#!{sys.executable}\nfrom {module} import {function}\n{function}()\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def image_script(script):
    """The console script, after the Dockerfile's step that changes it."""
    for step in re.findall(r"^RUN (.*--block-signal.*)", (ROOT / "Dockerfile").read_text().replace("\\\n", ""), re.M):
        subprocess.run(step.replace("/opt/rolemapper/bin", str(script.parent)), shell=True, check=True)
    return script


@pytest.fixture
def start(tmp_path):
    """Runs a command to its end. With no kubeconfig, a `run` that misses the signal ends with status 2."""

    def run(command, sitecustomize, disposition=signal.SIG_IGN):
        (tmp_path / "sitecustomize.py").write_text(sitecustomize)
        done = subprocess.run(
            command,
            env=clean_environment(PYTHONPATH=f"{tmp_path}:{ROOT / 'operator'}"),
            preexec_fn=lambda: signal.signal(signal.SIGTERM, disposition),
            capture_output=True,
            text=True,
        )
        return done.returncode, done.stderr

    return run


@pytest.mark.parametrize("module", ["typer", "pydantic", "kopf"])
def test_sigterm_during_the_imports_ends_run_with_status_0(start, script, module):
    for command in ([script, "run"], [script, "--", "run"], [sys.executable, "-m", "rolemapper", "run"]):
        assert start(command, AT_IMPORT.format(module=module)) == (0, "")


def test_in_the_image_sigterm_while_python_starts_ends_run_with_status_0(start, image_script):
    if subprocess.run(["/usr/bin/env", "--block-signal=TERM", "true"], capture_output=True).returncode:
        pytest.skip("This system's env cannot block a signal.")
    assert start([image_script, "run"], BEFORE_THE_PROGRAM) == (0, "")


@pytest.mark.parametrize(
    "sitecustomize", [BEFORE_THE_PROGRAM, AT_IMPORT.format(module="typer")], ids=["python", "imports"]
)
def test_sigterm_still_kills_the_other_commands(start, image_script, sitecustomize):
    assert start([image_script, "validate", "run"], sitecustomize, signal.SIG_DFL) == (-signal.SIGTERM, "")


def test_importing_installs_no_handler(start):
    program = "from rolemapper.cli.main import app, main; import rolemapper.runtime.operator; " + BEFORE_THE_PROGRAM
    assert start([sys.executable, "-c", program, "run"], "", signal.SIG_DFL) == (-signal.SIGTERM, "")
