"""kill -9 at every point between the operator's calls, found by counting the calls as they pass the proxies."""

import threading

import pytest

from tests.lab.processes import eventually

# What the person does, and how many calls that change something it takes.
CHANGES = {"create": 3, "rename": 5, "delete": 2}
AFTERWARDS = ("left", "renamed", "deleted")


class Gate:
    """Lets each resource's first few changes through to the real server, and holds back the last one's answer."""

    def __init__(self):
        self.allowed, self.stopped, self._lock = {}, set(), threading.Lock()

    def __call__(self, call):
        name = next((name for name in self.allowed if name in call.path), None)
        if name is None or call.method == "GET" or "/events" in call.path:
            return call.forward()
        with self._lock:
            self.allowed[name] -= 1
            left = self.allowed[name]
        if left > 0:
            return call.forward()
        if left == 0:
            call.deliver()
        self.stopped.add(name)
        return call.hang()


@pytest.mark.parametrize("change", CHANGES)
def test_a_crash_between_any_two_calls_loses_nothing_and_leaks_nothing(scene, change):
    search, api, gate = scene.proxy(), scene.proxy(scene.kubernetes.url), Gate()
    operator = scene.operator(search.url, KUBECONFIG=scene.kubeconfig(api.url))
    scene.by_hand("bystander")
    points = range(CHANGES[change] + 1)
    cases = {f"at{point}-{then}-x": (point, then) for point in points for then in AFTERWARDS if point or then != "left"}
    cases = {name: case for name, case in cases.items() if change != "delete" or case[1] == "left" or not case[0]}
    handles = {}
    if change != "create":
        # Two refresh modes, and so two sets of workers: each resource that is stopped keeps one.
        handles = {
            name: scene.mapping(name, roles=[name], refresh=index % 2 == 0 or "wait_for")
            for index, name in enumerate(cases)
        }
        for handle in handles.values():
            handle.is_ready()

    gate.allowed = {name: point for name, (point, _) in cases.items()}
    search.fault = api.fault = gate
    for name in cases:
        if change == "create":
            handles[name] = scene.mapping(name, roles=[name])
        elif change == "rename":
            handles[name].edit(name=f"{name}-second")
        else:
            handles[name].delete()
    eventually(lambda: gate.stopped == cases.keys())
    operator.kill()
    search.fault = api.fault = None

    expected = {}
    for name, (_, then) in cases.items():
        if change != "delete" and then == "deleted":
            handles[name].delete()
        elif change != "delete":
            spec = (handles[name].edit(name=f"{name}-third") if then == "renamed" else handles[name]).get()["spec"]
            expected[name] = spec.get("name", name)
    operator.start()
    for name, handle in handles.items():
        handle.is_ready() if name in expected else handle.goes()
    assert set(scene.elasticsearch.mappings()) == {"bystander", *expected.values()}
    assert scene.roles() == {"by-hand", *expected}
