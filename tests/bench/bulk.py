"""The operator's peak memory beside what others store, and how long a revocation takes meanwhile."""

from tests.bench.measures import memory, spec, timed
from tests.lab.processes import eventually
from tests.lab.resources import API, Handle, manifest

PADDING = {"padding": "x" * 490_000}


def _by_hand(bench):
    for index in range(72):
        bench.scene.by_hand(f"bulk-{index}", metadata=PADDING)
    return 0


def _apply(bench, namespace, count):
    for index in range(count):
        body = manifest(f"bulk-{index}", spec(index) | {"metadata": PADDING})
        bench.kubernetes.json("POST", f"{API}/namespaces/{namespace}/rolemappings", body)
    return count


# Each stores its bulk, and returns how many resources it has made.
LOADS = {
    "35 MB of mappings made by hand": _by_hand,
    "35 MB of our own mappings": lambda bench: _apply(bench, bench.scene.home, 72),
    "350 MB of resources from a namespace that is no tenant": lambda bench: _apply(bench, bench.scene.namespace(), 715),
}


def beside(bench, load):
    """The peak in MiB and the slowest revocation in seconds, while the bulk arrives and after a restart."""
    bench.reset(2)
    bench.operator = bench.launch().await_start()
    count, peaks, revocations = 2 + load(bench), [], []
    for index in range(2):
        if index:
            bench.stop()
            bench.operator = bench.launch().await_start()
        operator, victim = bench.operator, Handle(bench.kubernetes, bench.scene.home, f"m{index}")
        victim.is_ready()
        revocations.append(timed(lambda victim=victim: victim.delete().goes()))
        eventually(lambda operator=operator, left=count - index - 1: _has_settled(operator, left), 600)
        bench.scene.await_sweeps(operator, sweeps=0)
        peaks.append(memory(operator))
    return max(peaks), max(revocations)


def _has_settled(operator, count):
    waiting = operator.metric("resources", reason="Pending") + operator.metric("queue_depth")
    return operator.metric("resources") == count and not waiting
