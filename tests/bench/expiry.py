"""How soon a grant ends, how fast many do, and what waiting for them costs."""

import time
from datetime import datetime

from tests.bench.measures import memory, timed
from tests.lab.processes import eventually
from tests.lab.resources import in_seconds

SIZE = 1000


def _seconds(text):
    return datetime.fromisoformat(text).timestamp()


def _removals(operator):
    """By the audit trail, whose line follows Elasticsearch's answer."""
    return {line["mapping"]: _seconds(line["time"]) for line in operator.audit() if line["outcome"] == "deleted"}


def _await_count(bench, reason, count):
    while bench.operator.metric("resources", reason=reason) < count:
        time.sleep(0.25 if count <= SIZE else 5)


def delays(bench, samples=20):
    found = {}
    for name, backlog in (("among 1,000 at rest", 0), ("behind a backlog of 3,000", 3000)):
        bench.reset(backlog or SIZE)
        bench.operator = bench.launch().await_start()
        _await_count(bench, "Created", 1 if backlog else SIZE)
        ends = {f"grant-{index}": in_seconds(10 + 0.53 * index) for index in range(samples)}
        for grant, end in ends.items():
            bench.create(grant, expiresAt=end)
        time.sleep(_seconds(max(ends.values())) - time.time())
        eventually(lambda: bench.operator.metric("resources", reason="Expired") == samples)
        assert not backlog or bench.operator.metric("queue_depth")
        removed = _removals(bench.operator)
        found[name] = [removed[grant] - _seconds(end) for grant, end in ends.items()]
        assert min(found[name]) >= 0
    return found


def together(bench):
    """The share of the floor's rate, and the seconds until the last is Expired."""
    bench.drain_by_floor(SIZE)
    floor = timed(lambda: bench.floor.expire_all([f"m{index}" for index in range(SIZE)]))
    bench.reset(0)
    bench.reset(SIZE, expiresAt=(end := in_seconds(50)))
    bench.operator = bench.launch().await_start()
    _await_count(bench, "Created", SIZE)
    time.sleep(_seconds(end) - time.time())
    _await_count(bench, "Expired", SIZE)
    seconds = time.time() - _seconds(end)
    assert bench.elasticsearch.mappings() == {}
    return floor / seconds, seconds


def waiting(bench, size=10_000):
    bench.reset(size, expiresAt=in_seconds(86400))
    bench.operator = bench.launch().await_start()
    _await_count(bench, "Created", size)
    rest = bench.at_rest()
    return rest["cpu"], rest["writes"], memory(bench.operator)
