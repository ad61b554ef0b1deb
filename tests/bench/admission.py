"""The drain with the webhook registered as the chart does it, and how long a review takes."""

import time
from statistics import median, quantiles

import requests

from tests.bench.measures import spec, timed
from tests.lab.processes import eventually
from tests.lab.resources import manifest
from tests.lab.webhook import Webhook

SIZE = 1000
SPEC_CHANGED = "oldObject == null || object.metadata.generation != oldObject.metadata.generation"


def measure(bench, repeats=3):
    """The shares of the floor, and the review's times at rest and in a backlog."""
    webhook, shares = Webhook(bench.scene), []
    webhook.register([{"name": "spec-changed", "expression": SPEC_CHANGED}])
    for _ in range(repeats):
        floor = bench.drain_by_floor(SIZE)
        shares.append(bench.drain_by_operator(SIZE, **webhook.variables)["rate"] / floor)
    bench.await_rest()
    quiet = _reviews(webhook)
    bench.reset(SIZE)
    bench.operator = bench.launch(**webhook.variables).await_start()
    eventually(lambda: bench.operator.metric("resources", reason="Created"))
    busy = _reviews(webhook)
    assert bench.operator.metric("queue_depth")
    bench.stop()
    webhook.unregister()
    return shares, quiet, busy


def _reviews(webhook, count=300):
    """In ms, on one connection, as the API server keeps it."""
    review = {"request": {"uid": "1", "namespace": webhook.scene.home, "object": manifest("new", spec(1))}}
    times, authority = [], str(webhook.scene.lab.certificates.ca)
    with requests.Session() as session:
        session.trust_env = False
        for _ in range(count):
            url = f"{webhook.url}/rolemappings"
            times.append(1000 * timed(lambda url=url: session.post(url, json=review, verify=authority).json()))
            time.sleep(0.01)
    return median(times), quantiles(times, n=100)[-1]
