"""Starts `rolemapper run` from a process that has imported it already, since the imports outlast most tests."""

import multiprocessing
import os
import sys
from functools import partial

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["rolemapper.cli.main", "rolemapper.cli.app", "rolemapper.runtime.operator", __name__])


def _run(environment, log, timings):
    os.setsid()
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    if timings:
        from rolemapper.clock import Timings
        from rolemapper.runtime import operator

        operator.Operator = partial(operator.Operator, timings=Timings(**timings))
    sys.argv = ["rolemapper", "run"]
    sys.modules["rolemapper.cli.main"].main()


class Forked:
    """As much of `subprocess.Popen` as the lab uses."""

    def __init__(self, environment, log, timings=None):
        log.touch()
        self._process = _context.Process(target=_run, args=(environment, log, timings), daemon=True)
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.returncode

    def send_signal(self, number):
        os.kill(self.pid, number)

    def kill(self):
        self._process.kill()
