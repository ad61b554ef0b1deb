"""The waiting and running jobs of one tier of one partition, shared fairly between namespaces."""

from collections import Counter, OrderedDict
from collections.abc import Container
from typing import NamedTuple

from rolemapper.clock import Clock
from rolemapper.workqueue.jobs import Job, Partition, Priority, Tier


class Load(NamedTuple):
    """How busy a queue is, as one namespace experiences it."""

    waiting: int = 0  # Jobs of all namespaces, or 0 if this namespace has none waiting and so would be served next.
    longest_running: float = 0  # In seconds: this namespace's oldest running job, or else anyone's.
    shortest_running: float = 0  # In seconds: how long it is since a job that is still running began.


class FairQueue:
    """A queue whose next job comes from the namespace with the fewest running, and then goes by priority.

    Among one namespace's jobs of equal priority, the oldest and the newest take turns. A person's change that arrives
    behind a pipeline's thousand is then served at once, and the thousand still drain. It is not thread-safe.
    """

    def __init__(self, partition: Partition, tier: Tier, clock: Clock) -> None:
        self.partition, self.tier, self._clock = partition, tier, clock
        self.running: dict[Job, float] = {}  # When each began.
        self._waiting: dict[Priority, OrderedDict[str, _Jobs]] = {
            priority: OrderedDict() for priority in Priority if priority.tier is tier
        }
        self._waiting_counts, self._running_counts = Counter[str](), Counter[str]()

    def __bool__(self) -> bool:
        return bool(self.running or self._waiting_counts)

    def __contains__(self, namespace: object) -> bool:
        return namespace in self._waiting_counts or namespace in self._running_counts

    def add(self, job: Job) -> None:
        namespaces = self._waiting[job.priority]
        if job.namespace not in namespaces:
            namespaces[job.namespace] = _Jobs()
        namespaces[job.namespace][job] = None
        self._waiting_counts[job.namespace] += 1

    def remove(self, job: Job) -> None:
        namespaces = self._waiting[job.priority]
        del namespaces[job.namespace][job]
        if not namespaces[job.namespace]:
            del namespaces[job.namespace]
        _decrement(self._waiting_counts, job.namespace)

    def pop(self, *, idle_only: bool, excluded: Container[str]) -> Job | None:
        """Takes out the next job. With `idle_only`, it must be of a namespace that has none running."""
        best: tuple[Priority, str] | None = None
        fewest = 1 if idle_only else len(self.running) + 1
        for priority, namespaces in self._waiting.items():
            for namespace in namespaces:
                if (count := self._running_counts[namespace]) < fewest and namespace not in excluded:
                    best, fewest = (priority, namespace), count
                if not fewest:
                    break
        if best is None:
            return None
        priority, namespace = best
        self._waiting[priority].move_to_end(namespace)
        job = self._waiting[priority][namespace].next()
        self.remove(job)
        return job

    def start(self, job: Job) -> None:
        self.running[job] = self._clock.monotonic()
        self._running_counts[job.namespace] += 1

    def finish(self, job: Job) -> None:
        del self.running[job]
        _decrement(self._running_counts, job.namespace)

    def load(self, namespace: str) -> Load:
        own = [began for job, began in self.running.items() if job.namespace == namespace]
        now = self._clock.monotonic()
        waiting = self._waiting_counts.total() if namespace in self._waiting_counts else 0
        return Load(
            waiting, now - min(own or self.running.values(), default=now), now - max(self.running.values(), default=now)
        )


class _Jobs(OrderedDict[Job, None]):
    newest_next = False

    def next(self) -> Job:
        job = next(reversed(self) if self.newest_next else iter(self))
        self.newest_next = not self.newest_next
        return job


def _decrement(counts: Counter[str], namespace: str) -> None:
    counts[namespace] -= 1
    if not counts[namespace]:
        del counts[namespace]
