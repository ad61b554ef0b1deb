import threading
import time

from tests.lab.processes import eventually
from tests.lab.resources import READY

PROD = {"tier": "prod"}
ALL_PROD = {"connectionSelector": {"matchLabels": PROD}}


def targets(handle):
    return {target["connection"].partition("/")[2]: target["reason"] for target in handle.status.get("targets", ())}


def test_a_mapping_follows_the_labels_and_reports_each_target(scene, second):
    scene.operator()
    readers = scene.mapping(**ALL_PROD)
    readers.becomes("ConnectionNotReady", "no ElasticsearchConnection")
    one, two = scene.connection("one", labels=PROD), scene.connection("two", second.url)
    readers.becomes("Created")
    assert scene.roles() == {"viewer"}
    assert scene.roles(second) == set()

    two.edit_metadata(labels=PROD)
    readers.becomes("Created", "on 2 connections")
    assert targets(readers) == {"one": "Created", "two": "Created"}
    assert scene.roles(second) == {"viewer"}

    one.edit_metadata(labels={"tier": "test"})
    eventually(lambda: targets(readers) == {"two": "Created"})
    assert scene.roles() == set()
    assert scene.roles(second) == {"viewer"}

    two.delete().goes()
    assert scene.roles(second) == set()
    readers.becomes("ConnectionNotReady")


def test_a_hanging_cluster_delays_neither_a_write_to_another_nor_its_clean_up(scene, second):
    proxy = scene.proxy(second.url)
    scene.operator()
    scene.connection("a-hanging", proxy.url, labels=PROD)
    healthy, readers = scene.connection("healthy", labels=PROD), scene.mapping(**ALL_PROD)
    readers.becomes("Created", "on 2 connections")
    proxy.fault = lambda call: call.hang()
    for role in ("first", "second"):
        # This message comes only while the first call still hangs; after its time-out, the message says so.
        readers.edit(roles=[role]).becomes("Unreachable", "has not responded yet")
        assert targets(readers) == {"a-hanging": "Unreachable", "healthy": "Updated"}
        assert scene.roles() == {role}
    healthy.edit_metadata(labels={"tier": None})
    eventually(lambda: scene.roles() == set())
    proxy.fault = None
    readers.is_ready()
    assert scene.roles(second) == {"second"}


def test_over_several_targets_stalled_wins(scene, second):
    down = scene.proxy(second.url)
    down.stop()
    scene.by_hand()
    scene.operator()
    scene.connection("down", down.url, labels=PROD).becomes("Unreachable")
    taken = scene.connection("taken", labels=PROD)
    expression = {"key": "tier", "operator": "In", "values": ["prod", "staging"]}
    readers = scene.mapping(connectionSelector={"matchExpressions": [expression]})
    readers.becomes("Conflict", f"Connection {taken.key}: ")
    assert targets(readers) == {"down": "Unreachable", "taken": "Conflict"}


def test_changing_the_reference_moves_the_mapping_once_the_new_place_holds_it(scene, second):
    scene.operator()
    readers = scene.mapping()
    readers.is_ready()
    readers.edit(connectionRef={"name": "new"}).becomes("ConnectionNotReady", "still active")
    assert scene.roles() == {"viewer"}
    scene.connection("new", second.url)
    readers.becomes("Created")
    assert scene.roles() == set()
    assert scene.roles(second) == {"viewer"}


def test_two_connections_to_one_cluster_lose_nothing_and_do_not_fight(scene, elasticsearch):
    proxy = scene.proxy()
    operator = scene.operator(proxy.url, sweep=0.3)
    one, two = (scene.connection(name, proxy.url, labels=PROD) for name in ("one", "two"))
    readers = scene.mapping(refresh=False)
    readers.is_ready()

    def writer():
        return elasticsearch.mappings()["readers"]["metadata"]["rolemapper"]["connection"]

    readers.edit(connectionRef={"name": "one"}).is_ready()
    assert writer() == one.key
    readers.edit(connectionRef=None, **ALL_PROD).becomes("Updated", "on 2 connections")
    writes = elasticsearch.writes()
    scene.await_sweeps(operator, connection=two.key)
    assert elasticsearch.writes() == writes
    one.edit_metadata(labels={"tier": None})
    eventually(lambda: list(targets(readers)) == ["two"])
    assert writer() == two.key
    assert scene.roles() == {"viewer"}
    assert "DELETE" not in {call.method for call in proxy.calls}


def test_a_move_within_one_cluster_deletes_nothing_though_elasticsearch_is_slow_to_refresh(scene):
    proxy = scene.proxy()
    scene.operator(timings={"visibility": 0})  # The operator then expects a write to be visible before it is.
    connections = {name: scene.connection(name, proxy.url) for name in ("one", "two")}
    connections["one"].edit_metadata(labels=PROD)
    readers = scene.mapping(**ALL_PROD)
    readers.is_ready()
    readers.edit(refresh=False).is_ready()
    for old, new in (("one", "two"), ("two", "one")):
        connections[new].edit_metadata(labels=PROD)
        readers.becomes(READY, "on 2 connections")
        connections[old].edit_metadata(labels={"tier": None})
        eventually(lambda new=new: list(targets(readers)) == [new])
    assert "DELETE" not in {call.method for call in proxy.calls}


def test_a_url_that_now_names_another_cluster_says_that_the_old_one_keeps_its_mappings(scene, second):
    second.put("taken", {"enabled": True, "roles": ["by-hand"], "rules": {"field": {"groups": "sre"}}})
    scene.operator(sweep=0.3)
    logs = scene.connection()
    readers, taken = (scene.mapping(name, connectionRef={"name": "logs"}) for name in ("readers", "taken"))
    eventually(lambda: logs.status.get("mappings", {}).get("managed") == 2)
    logs.edit(urls=[scene.proxy().url]).becomes("Connected")
    assert "warnings" not in logs.status

    logs.edit(urls=[second.url]).becomes("Connected")
    assert "The old cluster keeps the mappings" in logs.status["warnings"][0]
    taken.becomes("Conflict")  # What it owned in the old cluster gives it no claim in the new.
    readers.is_ready()
    eventually(lambda: scene.roles(second) == {"viewer", "by-hand"})
    assert scene.roles() == {"viewer"}


def test_a_cluster_that_is_slower_than_the_status_waits_for_still_gets_each_change(scene, second):
    proxy = scene.proxy(second.url)
    scene.operator()
    slow, readers = scene.connection("slow", proxy.url, labels=PROD), scene.mapping(**ALL_PROD)
    scene.connection("quick", labels=PROD)
    readers.becomes("Created", "on 2 connections")
    proxy.fault = lambda call: (call.method == "GET" and time.sleep(2.3), call.forward())
    readers.edit(roles=["edited"]).becomes("Updated")
    assert scene.roles(second) == {"edited"}
    slow.edit_metadata(labels={"tier": None})
    eventually(lambda: targets(readers) == {"quick": "Updated"})
    assert scene.roles() == {"edited"}
    assert scene.roles(second) == set()


def test_a_late_answer_does_not_bring_in_an_edit_that_was_taken_back(scene, second):
    proxy, answer = scene.proxy(second.url), threading.Event()
    scene.operator()
    scene.connection("slow", proxy.url, labels=PROD)
    scene.connection("quick", labels=PROD)
    readers = scene.mapping(**ALL_PROD)
    readers.becomes("Created", "on 2 connections")
    writes = second.writes()
    proxy.fault = lambda call: (answer.wait(30), call.forward())
    readers.edit(roles=["superuser"]).becomes("Unreachable", "has not responded yet")
    readers.edit(roles=["viewer"]).becomes("Unreachable", "has not responded yet")
    answer.set()
    readers.is_ready()
    assert second.writes() == writes
    assert scene.roles(second) == {"viewer"}


def test_leaving_a_restored_copy_of_a_wanted_cluster_says_that_the_mapping_stays(scene, elasticsearch, second):
    scene.operator()
    scene.connection("original", labels=PROD)
    readers = scene.mapping(**ALL_PROD)
    readers.becomes("Created")
    second.put("readers", elasticsearch.mappings()["readers"])
    copy = scene.connection("copy", second.url, labels=PROD)
    readers.becomes("Created", "on 2 connections")
    copy.edit_metadata(labels={"tier": None})
    [warning] = eventually(lambda: readers.status.get("warnings"))
    assert f"was left on connection {copy.key}" in warning
    assert scene.roles() == {"viewer"}


def test_a_mapping_that_a_move_gave_up_is_an_orphan_and_can_be_adopted(scene, second):
    proxy = scene.proxy(second.url)
    scene.operator(sweep=0.3)
    old, readers = scene.connection("old", proxy.url), scene.mapping(connectionRef={"name": "old"})
    readers.is_ready()
    proxy.stop()
    readers.edit(connectionRef=None, deletionPolicy="Retain").is_ready()
    assert "stays as an orphan" in readers.status["warnings"][0]
    proxy.start()
    eventually(lambda: old.status["mappings"]["orphaned"] == 1)
    scene.mapping("heir", name="readers", roles=["heir"], adopt=True, connectionRef={"name": "old"}).becomes("Updated")
    assert scene.roles() == {"viewer"}
    assert scene.roles(second) == {"heir"}


def test_many_targets_cost_one_note_one_status_and_one_event(scene, second):
    scene.operator()
    for name, server in (("one", scene.elasticsearch), ("two", second)):
        scene.connection(name, server.url, labels=PROD).is_ready()
    down = scene.proxy()
    down.stop()
    scene.connection("down", down.url, labels=PROD).becomes("Unreachable")
    readers = scene.mapping(**ALL_PROD)
    readers.becomes("Unreachable")
    readers.event("Created", f"through connection {scene.home}/one and 1 more")
    assert [call["objectRef"]["resource"] for call in scene.api_writes()].count("rolemappings") == 2
    readers.delete().goes()  # The cluster that was down has not been noted, and so does not hold it.
    assert scene.roles() == set()
    assert scene.roles(second) == set()


def test_nor_do_twenty_connections_that_hang_at_once_hold_up_another(scene, second):
    proxy = scene.proxy(second.url)
    operator = scene.operator()
    connections = [scene.connection(f"hanging-{index}", proxy.url, labels=PROD) for index in range(20)]
    for connection in (*connections, scene.connection("healthy", labels=PROD)):
        connection.is_ready()
    proxy.fault = lambda call: call.hang()
    for index in range(20):
        scene.mapping(f"m{index}", **ALL_PROD)
    eventually(lambda: len(scene.elasticsearch.mappings()) == 20)
    assert operator.metric("elasticsearch_requests_total", outcome="unreachable") == 0  # None has timed out yet.
