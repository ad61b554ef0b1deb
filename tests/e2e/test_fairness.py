"""Order, not time: the backlog is held at a proxy, and the test sees what gets past it."""

import threading

from tests.lab.processes import eventually


def test_a_backlog_of_wait_for_writes_does_not_hold_up_an_edit(scene):
    proxy, release = scene.proxy(), threading.Event()
    operator, readers = scene.operator(proxy.url), scene.mapping()
    readers.is_ready()
    proxy.fault = lambda call: (release.wait() if "wait_for" in call.path else None, call.forward())
    try:
        for index in range(200):
            scene.mapping(f"slow-{index}", refresh="wait_for")
        readers.edit(roles=["editor"]).becomes("Updated")
        assert operator.metric("queue_depth") >= 150
        assert list(scene.elasticsearch.mappings()) == ["readers"]
    finally:
        operator.kill()
        proxy.fault = None
        release.set()
    eventually(lambda: len(scene.elasticsearch.mappings()) == 17)


def test_a_revocation_and_then_an_edit_go_ahead_of_the_backlog(scene):
    proxy, turns = scene.proxy(), threading.Semaphore(0)
    operator, edited, revoked = scene.operator(proxy.url), scene.mapping("edited"), scene.mapping("revoked")
    edited.is_ready()
    revoked.is_ready()
    proxy.fault = lambda call: (
        turns.acquire() if "/backlog-" in call.path and call.writes_mapping else None,
        call.forward(),
    )
    try:
        for index in range(40):
            scene.mapping(f"backlog-{index}")
        eventually(
            lambda: operator.metric("queue_depth") >= 24 and sum(call.writes_mapping for call in proxy.calls) == 18
        )
        depth = operator.metric("queue_depth")
        edited.edit(roles=["viewer", "editor"])
        revoked.delete()
        eventually(lambda: "revoked" not in scene.elasticsearch.mappings())  # No worker has become free for it.
        eventually(lambda: operator.metric("queue_depth") >= depth + 2)
        turns.release()
        edited.becomes("Updated")
        assert [line["mapping"].partition("-")[0] for line in operator.audit()[2:5]] == ["revoked", "backlog", "edited"]
    finally:
        proxy.fault = None
        turns.release(100)
    eventually(lambda: len(scene.elasticsearch.mappings()) == 41)
