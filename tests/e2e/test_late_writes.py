"""A node that is paused or cut off can carry out a write long after the operator has given up on it."""

import time

import pytest

from rolemapper.connections.calls import RECENT_SECONDS
from tests.lab.processes import eventually


def behind_a_paused_node(scene, give_up=lambda call: call.answer(504)):
    """Returns an operator with two URLs, and the writes that the first URL has accepted but not carried out."""
    paused, held = scene.proxy(), []
    paused.fault = lambda call: (held.append(call), give_up(call)) if call.writes_mapping else call.forward()
    return scene.operator(f"{paused.url},{scene.elasticsearch.url}", sweep=0.3), held


def test_a_write_that_timed_out_does_not_bring_a_deleted_grant_back(scene):
    operator, held = behind_a_paused_node(scene, lambda call: call.hang())
    readers = scene.mapping()
    readers.is_ready()
    readers.delete().goes()
    assert held[0].deliver()[0] == 200
    eventually(lambda: scene.roles() == set())
    eventually(lambda: operator.audit()[-1]["cause"] == "late-write")


@pytest.mark.parametrize("then", ["retained", "suspended", "invalid", "renamed", "live"])
def test_nor_does_it_undo_a_narrowing_edit(scene, then):
    operator, held = behind_a_paused_node(scene)
    readers = scene.mapping(roles=["viewer", "superuser"], deletionPolicy="Retain")
    readers.is_ready()
    readers.edit(roles=["viewer"]).becomes("Updated")
    if then == "retained":
        readers.delete().goes()
    elif then != "live":
        edits = {"suspended": {"suspend": True}, "invalid": {"name": "a,b"}, "renamed": {"name": "other"}}
        readers.edit(**edits[then]).becomes(["Invalid", "Created", "Updated"])
    assert held[0].deliver()[0] == 200
    eventually(lambda: "superuser" not in scene.roles())
    if then == "live":
        scene.await_sweeps(operator)
        assert "delete" not in [line["action"] for line in operator.audit()]


def test_a_retained_mapping_stays_when_the_late_write_is_the_last_one(scene):
    operator, held = behind_a_paused_node(scene)
    readers = scene.mapping(deletionPolicy="Retain")
    readers.is_ready()
    readers.delete().goes()
    assert held[0].deliver()[0] == 200
    scene.await_sweeps(operator)
    assert scene.roles() == {"viewer"}


@pytest.mark.parametrize("change", ["write", "delete"])
def test_failover_reads_again_and_leaves_a_mapping_that_was_made_meanwhile(scene, change):
    def someone_else_writes(call):
        if change == "delete" and call.method != "DELETE":
            return call.forward()
        scene.by_hand(metadata={"rolemapper": {"owner": "other", "namespace": "theirs", "name": "readers"}})
        time.sleep(RECENT_SECONDS)
        return call.answer(504)

    behind_a_paused_node(scene, someone_else_writes)
    readers = scene.mapping()
    if change == "write":
        readers.becomes(["Conflict", "Created", "Updated"])
    else:
        readers.is_ready()
        readers.delete().goes()
    assert scene.roles() == {"by-hand"}


def test_a_write_that_was_taken_back_without_another_write_is_removed_too(scene):
    paused, held = scene.proxy(), []
    scene.operator(paused.url, sweep=0.3)
    readers = scene.mapping(deletionPolicy="Retain")
    readers.is_ready()
    paused.fault = lambda call: (held.append(call), call.answer(504)) if call.method == "POST" else call.forward()
    readers.edit(roles=["superuser"]).becomes("Unreachable")
    readers.edit(roles=["viewer"]).becomes(["Unreachable", "Created"])
    paused.fault = None
    readers.is_ready()
    readers.delete().goes()
    assert held[0].deliver()[0] == 200
    eventually(lambda: "superuser" not in scene.roles())
