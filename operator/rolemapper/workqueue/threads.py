"""Notices a thread that has died or hangs, so that /healthz fails and Kubernetes restarts the pod.

Its state belongs to the whole process and it watches real threads, so it always uses the real time.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

# Every call has a timeout, and the longest run of them ends well before this.
STUCK_SECONDS = 600

_dead: list[str] = []
_working_since: dict[threading.Thread, float] = {}


def start(name: str, run: Callable[[], None]) -> threading.Thread:
    def run_supervised() -> None:
        with supervised():
            run()

    thread = threading.Thread(target=run_supervised, name=name, daemon=True)
    with supervised(name):  # The system may have no thread to give.
        thread.start()
    return thread


@contextmanager
def working() -> Iterator[None]:
    """Marks one turn of a thread's loop. The thread counts as stuck if the turn takes too long."""
    thread = threading.current_thread()
    _working_since[thread] = time.monotonic()
    try:
        yield
    finally:
        del _working_since[thread]


def heartbeat() -> None:
    """Reports that a long piece of work is making progress, so that the time until it counts as stuck starts again."""
    if (thread := threading.current_thread()) in _working_since:
        _working_since[thread] = time.monotonic()


def error() -> str | None:
    """Returns why the process needs a restart, or None. An outage of either server is no reason for one."""
    if _dead:
        return f"The {_dead[0]} thread has died."
    for thread, since in list(_working_since.items()):
        if time.monotonic() - since > STUCK_SECONDS:
            return f"The {thread.name} thread has been stuck for {STUCK_SECONDS} s."
    return None


@contextmanager
def supervised(name: str | None = None) -> Iterator[None]:
    """Runs essential work. An exception is logged instead of raised, and makes /healthz fail from then on."""
    try:
        yield
    except BaseException:
        _dead.append(name or threading.current_thread().name)
        log.exception("The %s thread has died, so /healthz fails until the operator is restarted.", _dead[-1])
