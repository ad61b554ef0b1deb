"""Runs all of the operator's jobs, in such a way that slow or failing ones hold up no others.

Each tier of each partition is a queue with workers of its own. So a hanging cluster fills only its own queues, and a
revocation never waits for a worker that is busy with ordinary work. Within a queue, namespaces share the workers.
"""

import heapq
import random
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple, TypeVar

from rolemapper.clock import REAL_CLOCK, Clock
from rolemapper.workqueue import threads
from rolemapper.workqueue.fairqueue import FairQueue, Load
from rolemapper.workqueue.jobs import Job, Partition, Priority, Tier

T = TypeVar("T")

# Any queue may take threads until the first number is in use. Up to the second, threads go only to a queue or a
# namespace that has less than its share. Past that, a queue that has work still gets one.
SHARED_THREADS, MOST_THREADS = 96, 256
FIRST_BACKOFF_SECONDS, LONGEST_BACKOFF_SECONDS = 0.5, 8

_Slot = tuple[Hashable, Tier]  # A key has at most one waiting job in each tier.


class _Backoff(NamedTuple):
    seconds: float
    until: float


class Scheduler:
    """The work queue. Threads start when there is work for them, and end when there is none."""

    def __init__(self, clock: Clock = REAL_CLOCK) -> None:
        self._clock, self._lock = clock, threading.Condition()
        self._queues: dict[tuple[Partition, Tier], FairQueue] = {}
        self._waiting: dict[_Slot, Job] = {}
        self._parked: set[Job] = set()  # Waiting jobs that are in no queue, because their key is running.
        self._running: dict[Hashable, Job] = {}
        self._backoffs: dict[_Slot, _Backoff] = {}
        self._superseded: set[Job] = set()  # Running jobs whose failure would say nothing about the next try.
        self._delayed: dict[_Slot, tuple[float, Job]] = {}
        self._timers: list[tuple[float, int, _Slot]] = []
        self._timer_numbers = count()
        self._closed = False

    def enqueue(self, job: Job, *, move: bool = True) -> None:
        """Adds a job. If its key is backing off, the job waits until that is over.

        If a job with its key is waiting in the same tier, they become one with the higher priority. That one is in
        the new job's partition, unless `move` is false.
        """
        with self._lock:
            if backoff := self._backoffs.get(_slot(job)):
                job.priority = job.priority.after_failure
                if backoff.until > self._clock.monotonic():
                    self._delay(job, backoff.until)
                    return
            self._add(job, move=move)

    def enqueue_after(self, job: Job, seconds: float) -> None:
        """Adds a job later. Of several times for one key and tier, the earliest counts."""
        with self._lock:
            self._delay(job, self._clock.monotonic() + seconds)

    def submit(self, work: Callable[[], T], partition: Partition, namespace: str, priority: Priority) -> Future[T]:
        """Runs `work` once. Whoever takes the result gets its exception, and decides about a retry."""
        future: Future[T] = Future()

        def run(_: Job) -> bool:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:  # noqa: BLE001
                    future.set_exception(error)
            return True

        self.enqueue(Job(future, run, partition, namespace, priority))
        return future

    def reset_backoff(self, key: Hashable) -> None:
        """Forgets the key's failures, because the work that it stands for has changed."""
        with self._lock:
            for tier in Tier:
                self._backoffs.pop((key, tier), None)
            if job := self._running.get(key):
                self._superseded.add(job)

    def waiting_job(self, key: Hashable, tier: Tier) -> Job | None:
        return self._waiting.get((key, tier))

    def jobs(self, *, running: bool = False) -> list[Job]:
        """Returns the jobs that wait for a worker, and with `running`, also those that have one."""
        with self._lock:
            return [*self._waiting.values(), *(self._running.values() if running else ())]

    def load(self, partition: Partition, namespace: str, priority: Priority) -> Load:
        with self._lock:
            queue = self._queues.get((partition, priority.tier))
            return queue.load(namespace) if queue else Load()

    def close(self, timeout: float) -> None:
        """Waits for the running jobs. Only what they have submitted is still started."""
        with self._lock:
            self._closed = True
            self._lock.wait_for(lambda: all(isinstance(key, Future) for key in self._running), timeout)

    def run_timers(self) -> None:
        """Enqueues each delayed job when its time has come. It needs a thread of its own."""
        while True:
            with self._lock:
                while not self._timers or self._timers[0][0] > self._clock.monotonic():
                    self._lock.wait(self._timers[0][0] - self._clock.monotonic() if self._timers else None)
                at, _, slot = heapq.heappop(self._timers)
                if slot in self._delayed and self._delayed[slot][0] == at:
                    self.enqueue(self._delayed.pop(slot)[1])

    def _delay(self, job: Job, at: float) -> None:
        slot = _slot(job)
        if slot in self._delayed and self._delayed[slot][0] <= at:
            at = self._delayed[slot][0]
        else:
            heapq.heappush(self._timers, (at, next(self._timer_numbers), slot))
            self._lock.notify_all()
        self._delayed[slot] = at, job

    def _add(self, job: Job, *, move: bool) -> None:
        if old := self._waiting.get(_slot(job)):
            job = replace(job if move else old, priority=min(job.priority, old.priority))
            if (job.partition, job.priority) == (old.partition, old.priority):
                return
            self._remove_waiting(old)
        self._waiting[_slot(job)] = job
        if job.key in self._running:
            self._parked.add(job)
        else:
            self._offer(job)

    def _remove_waiting(self, job: Job) -> None:
        del self._waiting[_slot(job)]
        if job in self._parked:
            self._parked.remove(job)
        else:
            queue = self._queues[job.partition, job.priority.tier]
            queue.remove(job)
            self._dispatch(queue)

    def _offer(self, job: Job) -> None:
        name = job.partition, job.priority.tier
        if (queue := self._queues.get(name)) is None:
            queue = self._queues[name] = FairQueue(*name, self._clock)
        job.partition = queue.partition  # So that thousands of waiting jobs share one copy.
        queue.add(job)
        self._dispatch(queue)

    def _dispatch(self, queue: FairQueue) -> None:
        """Starts a thread for each job that may run now, and drops the queue if it is empty."""
        while job := self._take(queue, has_thread=False):
            threads.start("worker", partial(self._work, queue, [job]))
        if not queue:
            self._queues.pop((queue.partition, queue.tier), None)
        for tier in (Tier.REVOCATION, Tier.ORDINARY) if queue.tier is Tier.EXPIRY else ():
            if held_back := self._queues.get((queue.partition, tier)):
                self._dispatch(held_back)

    def _take(self, queue: FairQueue, *, has_thread: bool) -> Job | None:
        running, limit, total = len(queue.running), queue.partition.workers, len(self._running)
        has_spare = has_thread or total < MOST_THREADS
        below_share = has_spare and running < SHARED_THREADS // max(len(self._queues), 1)
        for_anyone = not running or (running < limit and (has_thread or total < SHARED_THREADS or below_share))
        # However many workers other namespaces are holding, one that has none gets one.
        if not (for_anyone or (has_spare and running < 2 * limit)):
            return None
        # Expiries have a deadline of seconds, so they do not even share the servers with their namespace's backlog.
        expiring = self._queues.get((queue.partition, Tier.EXPIRY), ()) if queue.tier is not Tier.EXPIRY else ()
        while job := queue.pop(idle_only=not for_anyone, excluded=expiring):
            if job.key in self._running or (self._closed and not isinstance(job.key, Future)):
                self._parked.add(job)
                continue
            del self._waiting[_slot(job)]
            self._running[job.key] = job
            queue.start(job)
            return job
        return None

    def _work(self, queue: FairQueue, first: list[Job]) -> None:
        """Runs jobs until none is left. The first comes in a list, so that the thread's arguments do not keep it."""
        job: Job | None = first.pop()
        while job:
            succeeded = False
            with threads.supervised(), threads.working():
                succeeded = job.run(job)
            with self._lock:
                self._finish(queue, job, succeeded)
                job = self._take(queue, has_thread=True)
                self._dispatch(queue)

    def _finish(self, queue: FairQueue, job: Job, succeeded: bool) -> None:
        del self._running[job.key]
        if succeeded:
            self._backoffs.pop(_slot(job), None)
        elif job in self._superseded:
            self._delay(job, self._clock.monotonic() + FIRST_BACKOFF_SECONDS)
        else:
            self._back_off(job)
        self._superseded.discard(job)
        # The other tiers go first, so that a key which is enqueued again and again in one tier cannot starve them.
        for tier in sorted(Tier, key=lambda tier: tier is queue.tier):
            if (waiting := self._waiting.get((job.key, tier))) and waiting in self._parked:
                self._parked.remove(waiting)
                self._offer(waiting)
        queue.finish(job)
        if self._closed:
            self._lock.notify_all()

    def _back_off(self, job: Job) -> None:
        slot = _slot(job)
        earlier = self._backoffs.get(slot)
        seconds = min(2 * earlier.seconds, LONGEST_BACKOFF_SECONDS) if earlier else FIRST_BACKOFF_SECONDS
        self._backoffs[slot] = _Backoff(seconds, self._clock.monotonic() + seconds * random.uniform(0.5, 1))
        if waiting := self._waiting.get(slot):
            self._remove_waiting(job := waiting)
        self.enqueue(job)


def _slot(job: Job) -> _Slot:
    return job.key, job.priority.tier
