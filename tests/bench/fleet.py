"""A hundred RoleMappings that each select every connection."""

import time

from tests.bench.measures import memory, process_status, spec
from tests.bench.standins import StandIns
from tests.lab.resources import API, manifest

MAPPINGS = 100


def fan_out(bench, clusters, hanging=0):
    """From the start until all are Ready. With clusters that hang once connected, until the rest have all."""
    bench.reset(0)
    scene, standins = bench.scene, StandIns()
    names, calls = [f"cluster-{index}" for index in range(clusters)], len(scene.api_writes())
    connections = [scene.connection(name, standins.url(name), secret=False, auth=None, tls=None) for name in names]
    healthy, threads = names[hanging:], 0

    def launch():
        return bench.launch(**dict.fromkeys(scene.connection_variables())).await_start()

    def apply():
        for index in range(MAPPINGS):
            body = manifest(f"m{index}", spec(index) | {"connectionSelector": {}})
            bench.kubernetes.json("POST", f"{API}/namespaces/{scene.home}/rolemappings", body)

    if hanging:
        bench.operator = operator = launch()
        for connection in connections:
            connection.is_ready()
        standins.hanging, began = set(names[:hanging]), time.monotonic()
        apply()
    else:
        apply()
        began = time.monotonic()
        bench.operator = operator = launch()
    while not (
        all(len(standins.mappings[name]) == MAPPINGS for name in healthy)
        and (hanging or operator.metric("resources", reason="Created") == MAPPINGS)
    ):
        assert time.monotonic() < began + 600, operator.log[-3000:]
        threads = max(threads, process_status(operator, "Threads"))
        time.sleep(0.05)
    seconds = time.monotonic() - began
    standins.hanging = set()
    bench.await_rest()
    return seconds, memory(operator), threads, len(scene.api_writes()) - calls
