"""Starts `rolemapper` from a process that has imported it already, since the imports outlast most tests."""

import multiprocessing
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_PRELOADED = ("cli.main", "cli.app", "api", "runtime.operator")
_context.set_forkserver_preload([*(f"rolemapper.{name}" for name in _PRELOADED), __name__])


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


def _run_command(arguments, environment, cwd, folder):
    for number, mode in enumerate(("rb", "wb", "wb")):
        with (folder / str(number)).open(mode) as file:
            os.dup2(file.fileno(), number)
    sys.stdin = os.fdopen(0)  # multiprocessing has replaced it with an empty one.
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["rolemapper", *arguments]
    sys.modules["rolemapper.cli.main"].main()


def run_command(arguments, environment, cwd, input, timeout):
    """Runs a command to its end, and returns its exit status, its standard output and its standard error."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "0").write_bytes(input)
        process = _context.Process(target=_run_command, args=(arguments, environment, cwd or Path.cwd(), folder))
        process.start()
        process.join(timeout)
        if (status := process.exitcode) is None:
            process.kill()
            raise TimeoutError(f"rolemapper {' '.join(arguments)} has not ended after {timeout} s")
        return status, (folder / "1").read_bytes(), (folder / "2").read_bytes()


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
