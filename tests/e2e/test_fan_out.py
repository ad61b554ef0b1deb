from tests.lab.processes import eventually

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
    assert (scene.roles(), scene.roles(second)) == ({"viewer"}, set())

    two.edit_metadata(labels=PROD)
    readers.becomes("Created", "on 2 connections")
    assert (targets(readers), scene.roles(second)) == ({"one": "Created", "two": "Created"}, {"viewer"})

    one.edit_metadata(labels={"tier": "test"})
    eventually(lambda: targets(readers) == {"two": "Created"})
    assert (scene.roles(), scene.roles(second)) == (set(), {"viewer"})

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
        readers.edit(roles=[role]).becomes("Unreachable", "has not answered yet")
        assert (targets(readers), scene.roles()) == ({"a-hanging": "Unreachable", "healthy": "Updated"}, {role})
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
    readers.edit(connectionRef={"name": "new"}).becomes("ConnectionNotReady", "still in force")
    assert scene.roles() == {"viewer"}
    scene.connection("new", second.url)
    readers.becomes("Created")
    assert (scene.roles(), scene.roles(second)) == (set(), {"viewer"})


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
    assert (writer(), scene.roles()) == (two.key, {"viewer"})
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
    assert "The old one keeps the mappings" in logs.status["warnings"][0]
    taken.becomes("Conflict")  # What it owned in the old cluster gives it no claim in the new.
    readers.is_ready()
    eventually(lambda: scene.roles(second) == {"viewer", "by-hand"})
    assert scene.roles() == {"viewer"}
