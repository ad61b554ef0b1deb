"""A backlog of ElasticsearchRoles, beside its floor."""

import time

from tests.bench.floor import RoleFloor, in_parallel
from tests.bench.measures import timed
from tests.lab.resources import API, manifest


def spec(index):
    indices = [{"names": [f"team-{index}-*", f"logs-{index}"], "privileges": ["read", "view_index_metadata"]}]
    return {"cluster": ["monitor"], "indices": indices}


def _reset(bench, size):
    bench.reset(0)
    collection = f"{API}/namespaces/{bench.scene.home}/elasticsearchroles"

    def create(index):
        bench.kubernetes.json("POST", collection, manifest(f"r{index}", spec(index), "ElasticsearchRole"))

    in_parallel(create, range(size))
    time.sleep(2)


def drain(bench, size=1000):
    """The roles a second of the floor, and of the operator with its start-up included."""
    _reset(bench, size)
    floor = size / timed(RoleFloor(bench.scene).drain)
    _reset(bench, size)
    writes, began = bench.elasticsearch.role_writes(), time.monotonic()
    bench.operator = bench.launch()
    bench.await_count("Created", size, "role_resources")
    rate = size / (time.monotonic() - began)
    assert bench.elasticsearch.role_writes() - writes == size
    return floor, rate
