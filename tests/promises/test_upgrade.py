"""What a release has stored opens whole, on the real servers."""

import pytest

from rolemapper.models.addresses import address_hash
from tests.lab.processes import eventually
from tests.lab.resources import API, Handle
from tests.promises.record import run_command
from tests.promises.releases import ALL, breaks, load, series


@pytest.fixture(params=ALL)
def recorded(request, scene):
    """Loads a part of the recording. Elasticsearch holds what the release left there."""
    url = scene.elasticsearch.url
    places = {"HOME": scene.home, "TEAM": scene.namespace(), "URL": url, "ADDRESS": address_hash([url])}
    for name, body in load(request.param, "stored", **places)["mappings"].items():
        scene.elasticsearch.put(name, body)
    return lambda part: load(request.param, part, **places)


def restore(scene, body):
    metadata = body["metadata"]
    handle = Handle(scene.kubernetes, metadata["namespace"], metadata["name"], body["kind"])
    created = scene.kubernetes.json("POST", f"{API}/namespaces/{handle.namespace}/{body['kind'].lower()}s", body)
    stored = scene.kubernetes.json("PUT", f"{handle.path}/status", created | {"status": body["status"]})
    assert breaks(body, stored) == []
    return handle


def test_after_an_upgrade_nothing_is_rewritten_and_deleting_cleans_up(scene, elasticsearch, recorded):
    stored = recorded("stored")
    scene.login_secret()
    handles, writes = [restore(scene, body) for body in stored["resources"]], elasticsearch.writes()
    operator = scene.operator(sweep=0.3)
    eventually(lambda: operator.metric("reconciles_total") >= operator.metric("resources") > 0)
    scene.await_sweeps(operator)
    assert breaks(stored["resources"], [handle.get() for handle in handles]) == []
    assert elasticsearch.writes() == writes
    assert elasticsearch.mappings() == stored["mappings"]

    for handle in reversed(handles):  # The connection comes first, and must go last.
        handle.delete().goes()
    assert sorted(elasticsearch.mappings()) == ["retained", "taken"]
    others = [(line["mapping"], line["action"]) for line in operator.audit() if line["action"] != "delete"]
    assert others == ([("sessions", "write"), ("sessions", "end-sessions")] if "sessions" in stored["mappings"] else [])
    assert breaks(stored["metrics"], series(operator)) == []


def test_each_command_ends_and_answers_as_it_did(scene, recorded, tmp_path):
    commands = recorded("commands")
    for name, text in commands["files"].items():
        (tmp_path / name).write_text(text)
    assert breaks(commands["runs"], {run: run_command(scene, run, tmp_path) for run in commands["runs"]}) == []
