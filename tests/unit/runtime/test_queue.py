import queue
import threading

from rolemapper.controllers.priority import Priority
from rolemapper.runtime.queue import WorkQueue


class Bench:
    """Each piece of work announces itself, and then waits to be let go."""

    def __init__(self, workers):
        self.started, self.turns = queue.Queue(), threading.Semaphore(0)
        self.queue = WorkQueue(lambda key: (self.started.put(key), self.turns.acquire()), workers)

    def add(self, key, priority=Priority.NEW, lane="lane"):
        self.queue.add(key, lane, priority)

    def next(self, release=True):
        if release:
            self.turns.release()
        return self.started.get(timeout=10)


def test_the_urgent_go_first_and_among_equals_the_oldest_and_the_newest_take_turns():
    bench = Bench(workers=1)
    bench.add("running")
    bench.next(release=False)
    for key in ("1", "2", "3", "4", "raised", "1"):
        bench.add(key)
    bench.add("edit", Priority.EDIT)
    bench.add("raised", Priority.REVOCATION)
    bench.add("raised", Priority.ROUTINE)
    assert [bench.next() for _ in range(6)] == ["raised", "edit", "4", "1", "3", "2"]


def test_an_expiry_waits_for_no_worker_and_the_backlog_gives_way_to_it():
    bench = Bench(workers=1)
    bench.add("running")
    bench.next(release=False)
    for key in ("backlog", "first", "second"):
        bench.add(key)
    for key in ("first", "second"):
        bench.add(key, Priority.EXPIRY)
    assert bench.next(release=False) == "first"
    bench.turns.release()
    assert [bench.next(), bench.next()] == ["second", "backlog"]


def test_a_key_that_is_running_waits_for_itself_and_then_runs_again():
    bench = Bench(workers=4)
    bench.add("key")
    bench.next(release=False)
    bench.add("key", lane="another")
    bench.add("other")
    assert (bench.next(release=False), len(bench.queue)) == ("other", 1)
    bench.turns.release()
    assert bench.next() == "key"


def test_a_full_lane_holds_up_no_other():
    bench = Bench(workers=1)
    bench.add("stuck")
    bench.next(release=False)
    bench.add("behind")
    bench.add("free", lane="another")
    assert bench.next(release=False) == "free"


def test_many_full_lanes_share_their_workers_and_leave_one_for_each_other_lane():
    bench = Bench(workers=16)
    for lane in range(20):
        for index in range(16):
            bench.add(f"{lane}-{index}", lane=lane)
    started = {bench.next(release=False) for _ in range(6 * 16 + 14)}
    assert {key.partition("-")[0] for key in started} == {str(lane) for lane in range(20)}
    assert len(bench.queue) == 14 * 15
    bench.turns.release(20 * 16)
