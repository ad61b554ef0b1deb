import threading

import pytest

from rolemapper.workqueue import threads
from rolemapper.workqueue.jobs import Partition, Priority
from rolemapper.workqueue.scheduler import Scheduler
from tests.lab.processes import eventually


@pytest.fixture(autouse=True)
def _alone(monkeypatch):
    """Threads that earlier tests started may still be ending, and they share the module's state."""
    eventually(lambda: not threads._working_since)
    monkeypatch.setattr(threads, "STUCK_SECONDS", -1)
    monkeypatch.setattr(threads, "_dead", [])


def test_a_thread_that_hangs_in_its_work_is_named_until_it_goes_on():
    began, go_on = threading.Event(), threading.Event()

    def hang():
        with threads.working():
            began.set()
            go_on.wait()

    thread = threads.start("resync", hang)
    began.wait()
    assert threads.error().startswith("The resync thread has been stuck")
    go_on.set()
    thread.join()
    assert threads.error() is None


def test_a_submitted_job_that_hangs_is_noticed_too():
    go_on = threading.Event()
    Scheduler().submit(go_on.wait, Partition("target", "logs"), "team", Priority.NEW)
    try:
        assert eventually(threads.error).startswith("The worker thread has been stuck")
    finally:
        go_on.set()
    eventually(lambda: threads.error() is None)
