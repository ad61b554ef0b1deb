"""Runs the real `rolemapper` command."""

import json
import subprocess
import sys
from typing import NamedTuple

from tests.lab.operator import clean_environment


class Done(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def rolemapper(*arguments, input=b"", cwd=None, **variables):
    done = subprocess.run(
        [sys.executable, "-m", "rolemapper", *map(str, arguments)],
        input=input.encode() if isinstance(input, str) else input,
        env=clean_environment(**variables),
        cwd=cwd,
        capture_output=True,
        timeout=120,
    )
    assert b"Traceback" not in done.stderr, done.stderr.decode()
    return Done(done.returncode, done.stdout.decode(), done.stderr.decode())


def documents(*manifests):
    return "\n".join(map(json.dumps, manifests))
