"""Notices a thread that has died or hangs, so that /healthz fails and Kubernetes restarts the pod."""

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
    """Surrounds one turn of a thread's loop."""
    thread = threading.current_thread()
    _working_since[thread] = time.monotonic()
    try:
        yield
    finally:
        del _working_since[thread]


def heartbeat() -> None:
    """Says that a long piece of work is getting on, so that only the time from now counts towards being stuck."""
    if (thread := threading.current_thread()) in _working_since:
        _working_since[thread] = time.monotonic()


def trouble() -> str | None:
    """Only what a restart could cure. An outage of either server is not that."""
    if _dead:
        return f"The {_dead[0]} thread has died."
    for thread, since in list(_working_since.items()):
        if time.monotonic() - since > STUCK_SECONDS:
            return f"The {thread.name} thread has been stuck for {STUCK_SECONDS} s."
    return None


@contextmanager
def supervised(name: str | None = None) -> Iterator[None]:
    """Surrounds work that the operator cannot do without."""
    try:
        yield
    except BaseException:
        _dead.append(name or threading.current_thread().name)
        log.exception("The %s thread has died, so /healthz fails until the operator is restarted.", _dead[-1])
