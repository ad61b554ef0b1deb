import json
import time

import pytest

from tests.lab.processes import eventually
from tests.lab.proxy import GENUINE
from tests.lab.resources import conditions


@pytest.fixture
def make_role(scene):
    made = []

    def make(name, server=scene.elasticsearch, **body):
        made.append((server, name))
        server.json("PUT", f"/_security/role/{name}", body)

    yield make
    for server, name in made:
        server.call("DELETE", f"/_security/role/{name}")


def warnings(handle):
    return handle.status.get("warnings", [])


def asks_for_roles(call):
    return call.path.endswith("/_security/role")


def test_a_misspelt_role_shows_in_kubectl_get_and_costs_no_further_write(scene, kubectl, elasticsearch, make_role):
    make_role("any")  # A listing with only the built-in roles is checked by a second one.
    readers, writes = scene.mapping(roles=["viewer", "kibana_admn", "zzz"]), elasticsearch.writes()
    operator = scene.operator()
    message = readers.becomes("Created")
    first, second = warnings(readers)
    assert first.startswith('spec.roles: "kibana_admn" does not exist; did you mean "kibana_admin"?')
    assert "roles.yml" in first
    assert second.startswith('spec.roles: "zzz" does not exist; create it.')
    assert message == f'Mapping "readers" is active. 2 warnings, the first: {first}.'
    assert message in kubectl("get", "rolemappings").stdout
    assert scene.roles() == {"viewer", "kibana_admn", "zzz"}
    assert operator.metric("warnings", code="missing-role") == operator.metric("warnings") == 1
    readers.event("Created")
    assert [call["objectRef"]["resource"] for call in scene.api_writes()].count("rolemappings") == 2
    assert elasticsearch.writes() == writes + 1
    assert operator.metric("elasticsearch_requests_total", operation="roles") == 1

    assert readers.edit(enabled=False).is_ready() == 'Mapping "readers" is stored, but disabled.'
    templated = scene.mapping("templated", roleTemplates=[{"template": {"source": "zzz"}}])
    assert templated.is_ready() == 'Mapping "templated" is active.'
    assert operator.metric("warnings") == 0


def test_the_warning_comes_and_goes_with_the_role(scene, elasticsearch, make_role):
    began, operator = time.monotonic(), scene.operator(sweep=0.3)
    readers = scene.mapping(roles=["log_reader"])
    large = scene.mapping("large", roles=["log_reader"], metadata={"note": "x" * 10_000})
    readers.becomes("Created", "create it")
    large.is_ready()
    writes = elasticsearch.writes()
    make_role("logs_reader", metadata={"notes": ["x}" * 500] * 200})
    readers.becomes("Created", 'did you mean "logs_reader"?')
    make_role("log_reader")
    eventually(lambda: warnings(readers) == warnings(large) == [])
    assert conditions(readers.get())["Ready"]["message"] == 'Mapping "readers" is active.'
    elasticsearch.json("DELETE", "/_security/role/log_reader")
    eventually(lambda: warnings(readers) and warnings(large))
    assert elasticsearch.writes() == writes
    listings = operator.metric("elasticsearch_requests_total", operation="roles")
    assert listings <= (time.monotonic() - began) / 0.3 + 2, "the roles were listed more often than they are swept"
    readers.edit_metadata(annotations={"rolemapper.dev/ignore-warnings": "missing-role"})
    eventually(lambda: not warnings(readers))


def test_a_tenant_is_offered_only_what_it_may_grant_and_a_stranger_nothing(scene, make_role):
    team, stranger = scene.namespace(), scene.namespace()
    make_role("secret_reader")
    make_role("team_reader")
    scene.operator(ROLEMAPPER_TENANTS=json.dumps([{"namespaces": [team], "roles": ["team_*", "secret_readr"]}]))
    assert "did you mean" not in scene.mapping("a", team, roles=["secret_readr"]).becomes("Created", "does not exist")
    scene.mapping("b", team, roles=["team_readr"]).becomes("Created", 'did you mean "team_reader"?')
    for namespace in (team, stranger):
        assert "warning" not in scene.mapping("c", namespace, roles=["secret_reade"]).becomes("TenantDenied")


def test_with_fan_out_it_names_the_connections_and_keeps_what_it_cannot_check(scene, second, make_role):
    proxy = scene.proxy(second.url)
    scene.connection("east")
    scene.connection("west", proxy.url)
    operator, readers = scene.operator(sweep=0.3), scene.mapping(roles=["log_reader"], connectionSelector={})
    readers.becomes("Created", f"on connections {scene.home}/east, {scene.home}/west;")
    proxy.stop()
    operator.restart()
    make_role("log_reader")
    readers.becomes("Created", f"does not exist on connection {scene.home}/west;")
    make_role("log_reader", second)
    proxy.start()
    eventually(lambda: not warnings(readers))


FAULTS = {
    "refused": lambda call: call.answer(403, b'{"error": {"type": "security_exception"}}'),
    "empty": lambda call: call.answer(404, b"{}", GENUINE),
    "hanging": lambda call: call.hang(),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_while_the_roles_are_unknown_nothing_else_fails_and_a_restart_writes_nothing(scene, fault):
    proxy = scene.proxy()
    operator = scene.operator(proxy.url, sweep=0.3)
    readers, good = scene.mapping(roles=["kibana_admn"]), scene.mapping("good")
    readers.becomes("Created", "kibana_admin")
    good.is_ready()
    before = readers.get(), good.get()
    operator.kill()
    proxy.fault = lambda call: FAULTS[fault](call) if asks_for_roles(call) else call.forward()
    operator.start()
    scene.await_sweeps(operator)
    assert (readers.get(), good.get(), operator.metric("connection_up")) == (*before, 1)
    assert fault == "hanging" or operator.log.count("The default connection is not ready for roles") == 1

    assert "warning" not in readers.edit(roles=["other_admn"]).becomes("Updated")
    good.delete().goes()
    assert scene.roles() == {"other_admn"}
    proxy.fault = None
    readers.becomes("Updated", '"other_admn" does not exist')
