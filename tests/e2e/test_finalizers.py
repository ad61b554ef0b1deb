"""A resource that owns a mapping always gets its finalizer and its list of targets back."""

import json

import pytest

from tests.lab.processes import eventually
from tests.lab.webhook import broken_policy_webhook

HELD_BACK = {
    "Suspended": {"suspend": True, "roles": ["editor"]},
    "Invalid": {"name": "a,b"},
    "TenantDenied": {"roles": ["superuser"]},
    "Rejected": {"rules": {"field": {"username": "/(/"}}},
    "ConnectionNotReady": {"connectionRef": {"name": "missing"}},
}


def is_protected(handle):
    metadata = handle.get()["metadata"]
    assert metadata.get("finalizers") == ["rolemapper.dev/cleanup"], handle.name
    assert {"name": handle.name} in json.loads(metadata["annotations"]["rolemapper.dev/targets"])
    return True


def test_they_come_back_after_a_replace_whatever_holds_the_resource_back(scene):
    team = scene.namespace()
    scene.operator(ROLEMAPPER_TENANTS=json.dumps([{"namespaces": [team], "roles": ["viewer", "editor"]}]))
    handles = {reason: scene.mapping(reason.lower(), team) for reason in HELD_BACK}
    for reason, handle in handles.items():
        handle.is_ready()
        handle.edit(**HELD_BACK[reason]).becomes(reason)
        handle.replace()
    for handle in handles.values():
        eventually(lambda handle=handle: is_protected(handle))
        handle.delete().goes()
    assert scene.roles() == set()


@pytest.mark.parametrize("reason", ["Suspended", "Invalid"])
def test_they_come_back_when_only_the_marker_says_who_owns_the_mapping(scene, reason):
    operator, readers = scene.operator(), scene.mapping()
    readers.is_ready()
    operator.kill()
    readers.force_delete()
    restored = scene.mapping(**({"metadata": {"_invalid": 1}} if reason == "Invalid" else HELD_BACK[reason]))
    operator.start()
    restored.becomes(reason, "still active")
    eventually(lambda: is_protected(restored))
    restored.delete().goes()
    assert scene.roles() == set()


def test_a_narrowing_edit_does_not_wait_for_a_finalizer_that_cannot_be_restored(scene):
    operator, readers = scene.operator(), scene.mapping(roles=["viewer", "editor"])
    readers.is_ready()
    operator.kill()
    readers.replace(roles=["viewer"])
    with broken_policy_webhook(scene, scene.home):
        operator.start()
        readers.becomes("Unreachable", "The finalizer cannot be added")
        assert scene.roles() == {"viewer"}
    readers.is_ready()
    assert is_protected(readers)


def test_a_cluster_is_left_though_the_next_one_cannot_be_recorded(scene, second):
    scene.operator()
    old, new = scene.connection("old", labels={"tier": "prod"}), scene.connection("new", second.url)
    readers = scene.mapping(connectionSelector={"matchLabels": {"tier": "prod"}})
    readers.is_ready()
    with broken_policy_webhook(scene, scene.home):
        new.edit_metadata(labels={"tier": "prod"})
        old.edit_metadata(labels={"tier": None})
        eventually(lambda: scene.roles() == set())
        assert scene.roles(second) == set()
    eventually(lambda: scene.roles(second) == {"viewer"})
