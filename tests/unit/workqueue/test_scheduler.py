import queue
import threading
from collections import Counter, defaultdict

import pytest

from rolemapper.workqueue import scheduler as scheduling
from rolemapper.workqueue.jobs import Job, Partition, Priority
from rolemapper.workqueue.scheduler import MOST_THREADS, Scheduler
from tests.lab.processes import eventually


class Bench:
    """Each job announces itself, and then waits until the test ends it."""

    def __init__(self):
        self.scheduler, self.workers, self.over = Scheduler(), 1, False
        self._started, self._results = queue.Queue(), defaultdict(queue.Queue)

    def job(self, key, priority=Priority.NEW, namespace="team", partition="logs"):
        self._results[key]  # Made here, so that two threads never both make it.
        return Job(key, self._run, Partition("test", partition, self.workers), namespace, priority)

    def add(self, *arguments, **options):
        self.scheduler.enqueue(self.job(*arguments, **options))

    def started(self):
        return self._started.get(timeout=10)

    def end(self, key, succeeded=True):
        self._results[key].put(succeeded)

    def run_through(self, running, count):
        """Ends each job in turn, and returns the order in which the next ones start."""
        order = []
        for _ in range(count):
            self.end(running)
            order.append(running := self.started())
        return order

    def waiting(self):
        return {job.key for job in self.scheduler.jobs()}

    def _run(self, job):
        self._started.put(job.key)
        return self.over or self._results[job.key].get()

    def close(self):
        self.over = True
        for results in self._results.values():
            results.put(True)
        self.scheduler.close(10)


@pytest.fixture
def bench():
    bench = Bench()
    yield bench
    bench.close()


def test_the_urgent_go_first_and_among_equals_the_oldest_and_the_newest_take_turns(bench):
    for key in ("running", "1", "2", "3", "4", "raised", "1"):
        bench.add(key)
    bench.add("drift", Priority.FOLLOW_UP)
    bench.add("raised", Priority.EDIT)
    bench.add("raised", Priority.ROUTINE)
    assert bench.run_through(bench.started(), 6) == ["raised", "drift", "1", "4", "2", "3"]


def test_a_revocation_waits_for_no_ordinary_worker(bench):
    bench.add("stuck", Priority.EDIT)
    bench.add("behind", Priority.EDIT)
    bench.add("revoked", Priority.REVOCATION)
    assert {bench.started(), bench.started()} == {"stuck", "revoked"}


def test_an_expiry_waits_for_no_worker_and_its_namespace_s_backlog_gives_way_to_it(bench):
    for key in ("running", "backlog"):
        bench.add(key)
    assert bench.started() == "running"
    for key in ("first", "second"):
        bench.add(key, Priority.EXPIRY)
    assert bench.started() == "first"
    bench.end("running")
    bench.add("elsewhere", namespace="other")
    assert bench.started() == "elsewhere"
    assert bench.run_through("first", 2) == ["second", "backlog"]


def test_a_key_that_is_running_waits_for_itself_and_then_runs_again(bench):
    bench.workers = 4
    bench.add("key")
    assert bench.started() == "key"
    bench.add("key", Priority.REVOCATION, partition="another")
    bench.add("other")
    assert bench.started() == "other"
    assert bench.waiting() == {"key"}
    assert bench.run_through("key", 1) == ["key"]


def test_a_key_that_keeps_being_woken_as_a_revocation_still_gets_its_ordinary_turn(bench):
    bench.add("key", Priority.REVOCATION)
    bench.started()
    bench.add("key", Priority.REVOCATION)
    bench.add("key", Priority.EDIT)
    bench.run_through("key", 1)
    assert [job.priority for job in bench.scheduler.jobs()] == [Priority.REVOCATION]


def test_a_full_partition_holds_up_no_other(bench):
    bench.add("stuck")
    bench.add("behind")
    bench.add("free", partition="another")
    assert {bench.started(), bench.started()} == {"stuck", "free"}


def test_a_namespace_that_holds_every_worker_holds_up_no_other(bench):
    bench.workers = 16
    for index in range(60):
        bench.add(index, Priority.EDIT, namespace="stuck")
    for key in ("a", "b"):
        bench.add(key, Priority.ROUTINE)
    assert "a" in {bench.started() for _ in range(17)}
    assert bench.run_through("a", 1) == ["b"]


def test_namespaces_take_turns_however_many_jobs_each_has(bench):
    for namespace in ("stuck", "many", "few"):
        for index in range(50 if namespace == "many" else 3):
            bench.add(f"{namespace}-{index}", namespace=namespace)
    assert {bench.started(), bench.started()} == {"stuck-0", "many-0"}
    assert [key.partition("-")[0] for key in bench.run_through("many-0", 4)] == ["many", "few", "many", "few"]


def test_partitions_that_hang_take_a_bounded_number_of_threads_and_leave_the_next_its_share(bench):
    bench.workers = 16
    for partition in [*range(7), "healthy", *range(7, 100)]:
        for index in range(16):
            bench.add((partition, index), partition=partition)
    running = Counter(job.key[0] for job in set(bench.scheduler.jobs(running=True)) - set(bench.scheduler.jobs()))
    assert len(running) == 101
    assert running["healthy"] == 96 // 8
    assert running.total() <= MOST_THREADS + 101


def test_a_job_that_fails_backs_off_goes_last_and_starts_afresh_when_its_work_changes(bench, monkeypatch):
    monkeypatch.setattr(scheduling, "FIRST_BACKOFF_SECONDS", 3600)
    bench.add("failing", Priority.EDIT)
    bench.started()
    bench.add("failing", Priority.EDIT)
    bench.add("routine", Priority.ROUTINE)
    bench.end("failing", succeeded=False)
    assert bench.started() == "routine"
    bench.add("failing", Priority.EDIT)
    assert bench.waiting() == set()

    bench.add("failing", Priority.REVOCATION)
    assert bench.started() == "failing", "the back-off held up another tier"
    bench.scheduler.reset_backoff("failing")
    bench.add("failing", Priority.EDIT)
    assert [job.priority for job in bench.scheduler.jobs()] == [Priority.EDIT]


def test_a_job_that_failed_is_retried_behind_the_others_until_it_succeeds(bench, monkeypatch):
    monkeypatch.setattr(scheduling, "FIRST_BACKOFF_SECONDS", 0.01)
    threading.Thread(target=bench.scheduler.run_timers, daemon=True).start()
    bench.add("failing", Priority.EDIT)
    bench.started()
    for key in ("first", "second"):
        bench.add(key, Priority.ROUTINE)
    bench.end("failing", succeeded=False)
    assert bench.started() == "first"
    eventually(lambda: "failing" in bench.waiting())
    assert bench.run_through("first", 2) == ["second", "failing"]
    bench.end("failing")
    eventually(lambda: not bench.scheduler.jobs(running=True))


def test_of_two_delays_the_shorter_counts(bench):
    threading.Thread(target=bench.scheduler.run_timers, daemon=True).start()
    for seconds in (3600, 0.01, 3600):
        bench.scheduler.enqueue_after(bench.job("key"), seconds)
    assert bench.started() == "key"


def test_an_error_goes_to_whoever_takes_the_result_and_the_partition_goes_on():
    scheduler, place = Scheduler(), (Partition("test", "logs"), "team", Priority.NEW)
    with pytest.raises(ZeroDivisionError):
        scheduler.submit(lambda: 1 / 0, *place).result(10)
    assert scheduler.submit(lambda: 1, *place).result(10) == 1
