import threading

from rolemapper.runtime import threads


def test_a_thread_that_hangs_in_its_work_is_named_until_it_goes_on(monkeypatch):
    monkeypatch.setattr(threads, "STUCK_SECONDS", 0)
    monkeypatch.setattr(threads, "_working_since", {})  # Other tests leave workers waiting.
    began, go_on = threading.Event(), threading.Event()

    def hang():
        with threads.working():
            began.set()
            go_on.wait()

    thread = threads.start("resync", hang)
    began.wait()
    assert threads.trouble() == "The resync thread has been stuck for 0 s."
    go_on.set()
    thread.join()
    assert threads.trouble() is None
