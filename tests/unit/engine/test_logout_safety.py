"""Logouts spare the operator's credentials, and neither wait for other work nor pile up."""

import base64
import threading
from collections import Counter
from dataclasses import replace

import pytest

from rolemapper.connections.connection import Configuration, Connection
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.kinds.rolemapping.expiry import logouts
from rolemapper.kube.objects import SecretUnavailable
from rolemapper.models.logins import Login
from rolemapper.models.names import Key
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.tenants import Tenant
from rolemapper.policy.tenancy import Tenancy
from rolemapper.workqueue.jobs import WORKERS_PER_PARTITION
from tests.lab.processes import eventually
from tests.lab.resources import check_status
from tests.specs import SRE, users
from tests.unit.engine.simulation import NAMESPACE, URLS
from tests.unit.engine.test_logouts import FOR_A_GROUP, WITH_KEYS, Scenario


@pytest.fixture
def scenario():
    return Scenario()


def client_of(scenario):
    return scenario.operator.connection.client._calls.client


def add_connection(scenario, load, name=f"{NAMESPACE}/other", home=NAMESPACE, urls=URLS):
    """Adds a connection that has not read its credentials yet."""

    def make_client(endpoint):
        client = scenario.world.client(endpoint)
        client.token_owner = lambda: Login("ana", "saml1")
        return client

    engine, configuration = scenario.operator.engine, Configuration(Tenancy(name, home, None), load, urls=urls)
    connection = Connection(configuration, make_client, print, engine.metrics, engine.clock, engine.timings)
    engine.connections.by_name[name] = connection
    return connection


def with_key(key):
    return lambda: Endpoint(URLS, "ApiKey " + base64.b64encode(f"{key.id}:secret".encode()).decode())


@pytest.mark.parametrize("is_edited", [False, True], ids=["after a restart", "after an edit"])
def test_keys_wait_for_a_connection_that_has_not_read_its_secret(scenario, is_edited):
    world = scenario.world
    own, other = world.new_key("ana", "admin"), world.new_key("ana", "admin")
    sibling = add_connection(scenario, world.endpoint, urls=("https://127.0.0.1:9201",))
    if is_edited:
        sibling.load(sibling.configuration)
    sibling.configure(Configuration(sibling.tenancy, with_key(own), urls=sibling.configuration.urls))
    scenario.apply("m", WITH_KEYS)
    world.sessions.append(("ana", "admin"))
    scenario.delete("m")
    scenario.after(2)
    assert world.sessions == []
    assert world.ended_keys == []
    sibling.load(sibling.configuration)
    scenario.after(1)
    scenario.after(2)
    assert world.ended_keys == [other]
    assert world.resources == {}


@pytest.mark.parametrize("spec", [WITH_KEYS, FOR_A_GROUP], ids=["users", "realm"])
def test_tokens_wait_for_a_connection_to_the_same_address(scenario, spec):
    sibling = add_connection(scenario, lambda: Endpoint(URLS, "Bearer token"))
    scenario.apply("m", spec)
    scenario.delete("m")
    scenario.after(2)
    sibling.load(sibling.configuration)
    scenario.after(2)
    assert scenario.world.logouts == []
    assert "the operator itself" in str([scenario.events("SessionsKept"), scenario.world.resources]).lower()


@pytest.mark.parametrize("spec", [WITH_KEYS, FOR_A_GROUP], ids=["users", "realm"])
def test_a_secret_that_cannot_be_read_delays_a_logout_only_briefly(scenario, spec, caplog):
    def unavailable():
        raise SecretUnavailable("Secret login cannot be read.")

    sibling = add_connection(scenario, unavailable)
    with pytest.raises(Failure):
        sibling.load(sibling.configuration)
    scenario.apply("m", spec)
    scenario.delete("m")
    scenario.after(2)
    assert scenario.world.logouts == []
    scenario.after(15)
    scenario.after(2)
    assert scenario.world.resources == {}
    assert "home/other" in caplog.text


def test_a_connection_in_another_namespace_neither_delays_a_logout_nor_shields_a_key(scenario):
    key = scenario.world.new_key("ana", "admin")
    add_connection(scenario, with_key(key), "team/new", "team")
    loaded = add_connection(scenario, with_key(key), "team/loaded", "team")
    loaded.load(loaded.configuration)
    scenario.apply("m", WITH_KEYS)
    scenario.delete("m")
    assert scenario.world.ended_keys == [key]


def test_no_connection_ends_the_key_of_the_default_connection(scenario):
    own, other = scenario.world.new_key("ana", "admin"), scenario.world.new_key("ana", "admin")
    connections = scenario.operator.engine.connections.by_name
    connections[f"{NAMESPACE}/logs"] = connection = connections["default"]
    connection.name = f"{NAMESPACE}/logs"
    default = add_connection(scenario, with_key(own), "default", "operator")
    default.load(default.configuration)
    scenario.apply("m", WITH_KEYS | {"connectionRef": {"name": "logs"}})
    scenario.delete("m")
    scenario.after(2)
    assert scenario.world.ended_keys == [other]


class Gate:
    """Holds up each logout of a user whose name begins with "slow", until the test lets it through."""

    def __init__(self, scenario):
        self.reached, self._permits = [], threading.Semaphore(0)
        self._real, client_of(scenario).end_sessions = client_of(scenario).end_sessions, self

    def __call__(self, login):
        if login.username.startswith("slow"):
            self.reached.append(login.username)
            assert self._permits.acquire(timeout=120)
        return self._real(login)

    def let_through(self, calls=10_000):
        self._permits.release(calls)


@pytest.fixture
def gate(scenario, monkeypatch):
    monkeypatch.setattr(logouts, "_WAIT_SECONDS", 0)
    made = Gate(scenario)
    yield made
    made.let_through()


def reconcile(scenario, name, namespace=NAMESPACE):
    operator = scenario.operator
    operator.watch()
    operator.reconcile(name, namespace=namespace)


def logout_jobs(scenario):
    return scenario.operator.engine.scheduler.jobs(running=True)


def test_the_logouts_of_one_namespace_delay_neither_another_namespace_nor_a_realm(scenario, gate):
    world, names = scenario.world, [f"slow{index}" for index in range(WORKERS_PER_PARTITION + 1)]
    for name in names:
        scenario.apply(name, {"rules": users(name)})
    scenario.apply("realm", FOR_A_GROUP)
    tenant = Tenant.parse({"namespaces": ["team"], "roles": ["admin"], "allowEndSessions": True})
    connection = scenario.operator.connection
    connection.configure(replace(connection.configuration, tenancy=Tenancy("default", NAMESPACE, [tenant])))
    scenario.operator.sweep()
    world.apply("other", {"roles": ["admin"], "rules": users("ana"), "endSessions": True})
    world.resources["other"]["metadata"]["namespace"] = "team"
    reconcile(scenario, "other", "team")
    assert scenario.operator.cache.get(Key("team", "other")).reason == "Created"
    for name in [*names, "realm"]:
        world.delete(name)
        reconcile(scenario, name)
    world.delete("other")
    reconcile(scenario, "other", "team")
    scenario.clock.advance(2)
    reconcile(scenario, "realm")
    eventually(lambda: set(world.logouts) == {"ana", ("saml1",)})


def edit(scenario, names, role):
    scenario.world.apply("m", {"roles": [role], "rules": users(*names), "endSessions": True})
    reconcile(scenario, "m")


def test_many_edits_leave_one_job_which_stops_early_and_skips_nobody(scenario, gate):
    names = [f"slow{index}" for index in range(5)]
    scenario.apply("m", {"rules": users(*names)})
    for index in range(10):
        edit(scenario, names, f"role{index}")
        eventually(lambda: gate.reached)
    assert len(logout_jobs(scenario)) == 1
    gate.let_through()
    eventually(lambda: not logout_jobs(scenario))
    assert gate.reached == ["slow0"]
    scenario.world.sessions += [(name, "role8") for name in names]
    scenario.after(0)
    assert scenario.world.sessions == []
    assert "ToEnd" not in str(scenario.world.mappings)


def test_edits_that_never_stop_do_not_keep_the_last_users_logged_in(scenario, gate):
    names = [f"slow{index}" for index in range(4)]
    scenario.apply("m", {"rules": users(*names)})
    for index in range(len(names)):
        edit(scenario, names, f"first{index}")
        eventually(lambda index=index: len(gate.reached) > index)
        edit(scenario, names, f"second{index}")
        gate.let_through(1)
        eventually(lambda: not logout_jobs(scenario))
    assert gate.reached == names


def test_a_user_whom_an_outdated_job_has_logged_out_stays_done_unless_the_edit_concerns_them(scenario, gate):
    scenario.apply("m", {"rules": users("ana", "slow", "zoe")})
    edit(scenario, ["zoe"], "admin")
    eventually(lambda: gate.reached)
    edit(scenario, ["zoe"], "viewer")
    gate.let_through()
    eventually(lambda: not logout_jobs(scenario))
    scenario.after(0)
    assert scenario.world.logouts == ["ana", "slow", "zoe"]


def add_large_mappings(scenario, rules_by_name, unreadable=()):
    """Adds mappings of which the cache has only a summary. Returns how often each is then fetched."""
    client, reads, padding = client_of(scenario), Counter(), users(*(f"other-{index}" for index in range(200)))
    read, read_full = client.read, client.read_full

    def fetch(name):
        reads[name] += 1
        if name in unreadable:
            raise Failure(Reason.UNREACHABLE, "The read failed.")
        return read_full(name)

    client.read_full = fetch
    client.read = lambda *names: {name: stored.summary() for name, stored in read(*names).items()}
    for name, rules in rules_by_name.items():
        scenario.world.mappings[name] = {"enabled": True, "roles": ["admin"], "rules": {"any": [padding, rules]}}
    scenario.operator.sweep()
    return reads


def test_a_large_mapping_is_fetched_once_for_all_users(scenario):
    names = ["ana", "ben", "cy", "dee"]
    reads = add_large_mappings(scenario, {"a": SRE, "b": users("ben"), "c": users("c*")})
    scenario.apply("m", WITH_KEYS | {"rules": users(*names)})
    for name in names:
        scenario.world.new_key(name, "admin")
    scenario.delete("m")
    assert [key.username for key in scenario.world.keys] == ["ben", "cy"]
    assert reads == {"a": 1, "b": 1, "c": 1}


def test_a_mapping_that_cannot_be_read_saves_keys_only_briefly(scenario, caplog):
    add_large_mappings(scenario, {"broken": SRE, "also-broken": SRE, "b": users("ben")}, {"broken", "also-broken"})
    scenario.apply("m", WITH_KEYS | {"rules": users("ana", "ben")})
    lost, kept = scenario.world.new_key("ana", "admin"), scenario.world.new_key("ben", "admin")
    scenario.delete("m")
    assert scenario.world.keys == [lost, kept]
    assert "The read failed." in check_status(scenario.world.resources["m"])["message"]
    scenario.after(15)
    assert scenario.world.keys == [kept]
    assert scenario.world.resources == {}
    assert '"also-broken"' in caplog.text
