"""Runs the real `rolemapper` command."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

from tests.lab import forked
from tests.lab.operator import clean_environment


class Done(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def rolemapper(*arguments, input=b"", cwd=None, **variables):
    """Under pytest the command is forked, which saves its imports. A benchmark and an old release get a new Python."""
    arguments, environment = list(map(str, arguments)), clean_environment(**variables)
    input = input.encode() if isinstance(input, str) else input
    if "PYTEST_CURRENT_TEST" in os.environ and "PYTHONPATH" not in variables:
        status, out, err = forked.run_command(arguments, environment, cwd, input, timeout=120)
    else:
        command = [sys.executable, "-m", "rolemapper", *arguments]
        done = subprocess.run(command, input=input, env=environment, cwd=cwd, capture_output=True, timeout=120)
        status, out, err = done.returncode, done.stdout, done.stderr
    assert b"Traceback" not in err, err.decode()
    return Done(status, out.decode(), err.decode())


def documents(*manifests):
    return "\n".join(map(json.dumps, manifests))
