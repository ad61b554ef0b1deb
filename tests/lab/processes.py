"""A temporary folder and the processes that run in it, none of which outlives its owner."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path


class Sandbox:
    def __init__(self, parent=None):
        self.path = Path(tempfile.mkdtemp(prefix="rolemapper-lab-", dir=parent))
        self.path.chmod(0o755)  # Under root, Elasticsearch runs as nobody.
        self._processes = []
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", Path(__file__).with_name("reaper.py"), self.path],
            stdin=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def spawn(self, name, command, **options):
        options = {"cwd": self.path, "stdin": subprocess.DEVNULL} | options
        with (self.path / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(
                [str(word) for word in command], stdout=log, stderr=log, start_new_session=True, **options
            )
        return self.adopt(process)

    def adopt(self, process):
        """It must lead a process group of its own."""
        self._processes.append(process)
        print(process.pid, file=self._reaper.stdin, flush=True)
        return process

    def kill(self, process):
        if process not in self._processes:
            return
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()  # In case it has not made its group yet.
        process.wait()
        self._processes.remove(process)
        print(-process.pid, file=self._reaper.stdin, flush=True)

    def log(self, name):
        return (self.path / f"{name}.log").read_text(errors="replace")

    def await_start(self, name, process, answers, timeout=180):
        def started():
            if process.poll() is not None:
                raise RuntimeError(f"{name} ended with status {process.returncode}:\n{self.log(name)[-3000:]}")
            with contextlib.suppress(OSError):
                return answers()

        eventually(started, timeout=timeout)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in list(self._processes):
            self.kill(process)
        self._reaper.stdin.close()
        self._reaper.wait()


_given_ports = set()


def free_port():
    """A port below the kernel's own range, which no outgoing connection can take while its server restarts."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")  # Each needs a range of its own.
    first = 10000 + int(worker.removeprefix("gw")) * 2500 if worker else 20000 + os.getpid() % 100 * 100
    for port in range(first, 32000):
        if port not in _given_ports:
            _given_ports.add(port)
            with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
                return port
    raise RuntimeError("no free port")


def eventually(check, timeout=30):
    """The first truthy result of `check`. A failed assertion in it counts as "not yet"."""
    deadline, pause = time.monotonic() + timeout, 0.025
    while True:
        try:
            result = check()
            assert result, f"{getattr(check, '__qualname__', check)} still gives {result!r} after {timeout} s"
            return result
        except AssertionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(pause)
        pause = min(pause * 1.5, 0.4)  # Polling is a large part of the servers' work.
