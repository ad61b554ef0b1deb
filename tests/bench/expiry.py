"""How soon a grant ends, how fast many do, and what waiting for them costs."""

import time
from datetime import datetime

from tests.bench.floor import THREADS, in_parallel
from tests.bench.measures import memory, timed
from tests.lab.processes import eventually
from tests.lab.resources import in_seconds

SIZE = 1000


def _seconds(text):
    return datetime.fromisoformat(text).timestamp()


def _removals(operator):
    """By the audit trail, whose line follows Elasticsearch's answer."""
    return {line["mapping"]: _seconds(line["time"]) for line in operator.audit() if line["outcome"] == "deleted"}


def delays(bench, samples=20):
    found = {}
    for name, backlog in (("among 1,000 at rest", 0), ("behind a backlog of 3,000", 3000)):
        bench.reset(backlog or SIZE)
        bench.operator = bench.launch().await_start()
        bench.await_count("Created", 1 if backlog else SIZE)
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
    """Seconds until the last is gone, and until the last is Expired: the floor's, and the operator's."""
    bench.drain_by_floor(SIZE)
    names = [f"m{index}" for index in range(SIZE)]
    deleting = timed(lambda: in_parallel(bench.floor.delete, names, THREADS))
    reporting = timed(lambda: in_parallel(bench.floor.report_expired, names, THREADS))
    bench.reset(0)
    bench.reset(SIZE, expiresAt=(end := in_seconds(60)))
    bench.operator = bench.launch().await_start()
    bench.await_count("Created", SIZE)
    time.sleep(_seconds(end) - time.time())
    bench.await_count("Expired", SIZE)
    expired = time.time() - _seconds(end)
    assert bench.elasticsearch.mappings() == {}
    return (deleting, max(_removals(bench.operator).values()) - _seconds(end)), (deleting + reporting, expired)


def waiting(bench, size=10_000):
    bench.reset(size, expiresAt=in_seconds(86400))
    bench.operator = bench.launch().await_start()
    bench.await_count("Created", size)
    rest = bench.at_rest()
    return rest["cpu"], rest["writes"], memory(bench.operator)
