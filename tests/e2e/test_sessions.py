"""Real tokens, which keep the roles that they were made with."""

import json
import time

import pytest

from rolemapper.elasticsearch.transport import RESPONSE_SECONDS
from tests.command import rolemapper
from tests.lab.elasticsearch import TOKENS, Elasticsearch
from tests.lab.processes import eventually
from tests.lab.proxy import GENUINE
from tests.lab.resources import Handle, has_passed, in_seconds
from tests.specs import SRE, users

PAST = "2020-01-01T00:00:00Z"


class Sessions:
    def __init__(self, server):
        self.server, self.tokens = server, {}
        server.json("PUT", "/_security/role/sso", {"cluster": ["manage_token"]})
        server.put("sso", {"enabled": True, "roles": ["sso"], "rules": {"field": {"username": "*"}}})

    def open(self, *names):
        """Each is a username, or a username and a realm."""
        self.tokens |= {
            name: self.server.new_session(*([name] if isinstance(name, str) else name), groups=["sre"])
            for name in names
        }

    def ended(self):
        """Those that have ended since this was last asked. They log in again."""
        ended = {name for name, token in self.tokens.items() if self.server.roles_of_session(token) is None}
        self.open(*ended)
        return ended


@pytest.fixture
def sessions(elasticsearch):
    return Sessions(elasticsearch)


def grant(scene, *names, **spec):
    return scene.mapping(**{"rules": users(*names), "endSessions": True} | spec)


def test_grant_gives_a_role_to_exactly_those_names_and_takes_it_from_their_sessions(scene, sessions, kubectl):
    server, operator = scene.elasticsearch, scene.operator()
    named, others = ["a*", "/x/", "DOMAIN\\é?"], ["ab", "x", "DOMAIN\\éz", ("a*", "ldap1")]
    options = [word for name in named for word in ("--username", name)]
    text = rolemapper("grant", "superuser", *options, "--realm", "saml1", "--for", "1h", "--reason", "INC-42").out
    handle = Handle(
        scene.kubernetes, scene.home, kubectl("apply", "-o", "name", "-f", "-", input=text).stdout.split("/")[1].strip()
    )
    assert "warning" not in handle.becomes("Created", "until")
    assert server.mappings()[handle.name]["metadata"]["reason"] == "INC-42"
    sessions.open(*named, *others)
    assert [name for name, token in sessions.tokens.items() if "superuser" in server.roles_of_session(token)] == named

    handle.edit(expiresAt=in_seconds(0.5)).becomes("Expired")
    assert sessions.ended() == set(named)
    assert server.roles_of_session(sessions.tokens["a*"]) == {"sso"}
    handle.event("SessionsEnded", "a* in saml1")
    [line] = [line for line in operator.audit() if line["action"] == "end-sessions"]
    assert line["cause"] == "expired"
    assert len(line["users"]) == 3
    operator.restart()
    eventually(lambda: operator.metric("reconciles_total"))
    handle.delete().goes()
    assert sessions.ended() == set()


def test_sessions_end_exactly_when_their_user_loses_something(scene, sessions, second):
    scene.operator()
    readers = grant(scene, "ana", "ben", refresh=False, metadata={"note": "x" * 5000})
    readers.is_ready()
    sessions.open("ana", "ben", "cy")
    many = [f"user-number-{index}" for index in range(100)]  # So that the stored rules are kept abridged.
    for edit, ended in (
        ({"roles": ["viewer", "editor"], "rules": users("ana", "ben", "cy", *many)}, set()),
        ({"rules": users("ana", "cy", *many)}, {"ben"}),
        ({"rules": users("ana", "cy", "ben", *many), "expiresAt": "2999-01-01T00:00:00Z"}, set()),
        ({"rules": users("ana", "cy"), "refresh": True}, {"ben"}),
        ({"name": "renamed"}, set()),
        ({"name": "readers", "rules": users("ana")}, {"cy"}),
        ({"roles": ["viewer"]}, {"ana"}),
        ({"enabled": False}, {"ana"}),
        ({"enabled": True}, set()),
    ):
        readers.edit(**edit).is_ready()
        assert sessions.ended() == ended, edit
        assert "sessionsToEnd" not in json.dumps(scene.elasticsearch.mappings())

    heir = grant(scene, "ana", resource="heir", name="readers")
    heir.becomes("Conflict")
    readers.delete().goes()
    heir.is_ready()
    heir.edit(deletionPolicy="Retain").delete().goes()
    heir = grant(scene, "ana", resource="heir", name="readers")
    heir.is_ready()
    assert sessions.ended() == set()

    there = Sessions(second)
    there.open("ana")
    scene.connection(url=second.url)
    heir.edit(connectionRef={"name": "logs"}).is_ready()
    assert sessions.ended() == {"ana"}
    assert there.ended() == set()
    heir.delete().goes()
    assert sessions.ended() == set()
    assert there.ended() == {"ana"}


def test_a_refresh_token_ends_too(scene, elasticsearch):
    login = {"username": "nat", "password": "long-password"}
    elasticsearch.json("PUT", "/_security/user/nat", {"password": login["password"], "roles": []})
    token = elasticsearch.json("POST", TOKENS, {"grant_type": "password", **login})["refresh_token"]
    scene.operator()
    readers = grant(scene, rules=users("nat", realm="native"))
    readers.is_ready()
    readers.delete().goes()
    assert (
        elasticsearch.call("POST", TOKENS, {"grant_type": "refresh_token", "refresh_token": token}).status_code == 400
    )


ENDINGS = {
    "expiry": lambda handle: handle.edit(expiresAt=PAST),
    "edit": lambda handle: handle.edit(rules=users("ben")),
}


@pytest.mark.parametrize(("ending", "calls"), [("expiry", 1), ("expiry", 2), ("expiry", 4), ("edit", 1), ("edit", 3)])
def test_a_kill_between_the_steps_forgets_nothing(scene, sessions, ending, calls):
    proxy = scene.proxy()
    operator, readers = scene.operator(proxy.url), grant(scene, "ana", *(["ben"] if ending == "edit" else []))
    readers.is_ready()
    sessions.open("ana", "ben")
    made = []

    def kill_after_some(call):
        if call.method == "GET":
            return call.forward()
        made.append(answer := call.deliver())
        return call.hang() if len(made) == calls else call.answer(*answer)

    proxy.fault = kill_after_some
    ENDINGS[ending](readers)
    eventually(lambda: len(made) == calls)
    operator.kill()
    proxy.fault = None
    assert scene.elasticsearch.login("ana") == {"sso"}
    if calls == 1:  # Then nothing but the stored mapping knows that sessions are left.
        readers.force_delete()
    operator.start()
    eventually(lambda: "sessionsToEnd" not in json.dumps(scene.elasticsearch.mappings()))
    assert calls == 1 or readers.becomes("Expired" if ending == "expiry" else ["Created", "Updated"])
    assert sessions.ended() == {"ana"}
    assert ("readers" in scene.elasticsearch.mappings()) == (ending == "edit")


FAULTS = {
    "some failed": lambda call: call.answer(200, b'{"invalidated_tokens": 0, "error_count": 1}', GENUINE),
    "a proxy's 404": lambda call: call.answer(404, b'{"error_count": 0}'),
}


@pytest.mark.parametrize(("ending", "fault"), list(zip(ENDINGS, FAULTS, strict=True)))
def test_a_failure_is_shown_and_retried_and_logs_nobody_out_twice(scene, sessions, ending, fault):
    proxy = scene.proxy()
    operator, readers = scene.operator(proxy.url), grant(scene, "ana", "cy")
    readers.is_ready()
    sessions.open("ana", "cy")
    proxy.fault = lambda call: FAULTS[fault](call) if call.path == TOKENS and b'"cy"' in call.body else call.forward()
    ENDINGS[ending](readers).becomes("CleanupBlocked", "sessions cannot be ended yet")
    assert scene.elasticsearch.login("cy") == {"sso"}
    assert sessions.ended() == {"ana"}
    eventually(lambda: operator.metric("overdue_grants") == 1)
    operator.restart()
    scene.mapping("other").becomes("Created")
    proxy.fault = None
    readers.becomes("Expired" if ending == "expiry" else ["Created", "Updated"])
    assert sessions.ended() == {"cy"}


def test_a_token_service_that_hangs_keeps_no_other_grant_in_force(scene, elasticsearch):
    proxy = scene.proxy()
    scene.operator(proxy.url)
    handles = [grant(scene, f"user{index}", resource=f"m{index}") for index in range(40)]
    for handle in handles:
        handle.is_ready()
    proxy.fault = lambda call: call.hang() if call.path == TOKENS else call.forward()
    for handle in handles:
        handle.edit(expiresAt=PAST)
    eventually(lambda: not any(body["enabled"] for body in elasticsearch.mappings().values()))
    assert sum(call.path == TOKENS for call in proxy.calls) <= 16  # None of them had to time out first.
    proxy.fault = None
    for handle in handles:
        handle.becomes("Expired")


def test_an_extension_that_takes_a_moment_leaves_no_gap_and_logs_nobody_out(scene, sessions):
    proxy, end = scene.proxy(), in_seconds(3)
    operator = scene.operator(proxy.url)
    renamed, retried = (grant(scene, name, resource=name, expiresAt=end) for name in ("ana", "ben"))
    renamed.is_ready()
    retried.is_ready()
    sessions.open("ana", "ben")
    operator.kill()
    renamed.edit(expiresAt=None, name="renamed", refresh=False)
    retried.edit(expiresAt=None)
    eventually(lambda: has_passed(end))
    refusals = [500]
    proxy.fault = lambda call: (
        call.answer(refusals.pop(), b'{"error": {}}', GENUINE)
        if refusals and call.writes_mapping and "/ben" in call.path
        else call.forward()
    )
    operator.start()
    renamed.is_ready()
    retried.is_ready()
    assert sessions.ended() == set()
    assert refusals == []


def test_a_suspended_resource_shows_the_sessions_that_are_left(scene):
    proxy = scene.proxy()
    proxy.fault = lambda call: call.answer(500) if call.path == TOKENS else call.forward()
    scene.operator(proxy.url)
    readers = grant(scene, "ana", expiresAt=in_seconds(3))
    readers.becomes("Created")
    readers.edit(suspend=True, expiresAt=None).becomes("Suspended", "[sessions-remain]")
    proxy.fault = None
    assert "warning" not in readers.becomes("Suspended", "is missing")


def test_a_tenant_can_log_nobody_out(scene, sessions):
    team = scene.namespace()
    scene.operator(ROLEMAPPER_TENANTS=json.dumps([{"namespaces": [team], "roles": ["*"], "allowAdopt": True}]))
    sessions.open("ana")
    readers = grant(scene, "ana", namespace=team)
    readers.becomes("TenantDenied", "--no-end-sessions")
    readers.edit(endSessions=None).is_ready()
    readers.edit(endSessions=True, expiresAt=PAST).becomes("Expired")
    assert sessions.ended() == set()


def test_only_the_stored_mapping_says_whose_sessions_end(scene, sessions):
    operator, readers, group = scene.operator(), grant(scene, "ana"), scene.mapping("group", rules=SRE)
    readers.is_ready()
    group.is_ready()
    sessions.open("ana", "ben")
    operator.kill()
    readers.edit(rules=users("ben")).delete()
    group.edit(rules=users("ben"), endSessions=True)
    operator.start()
    readers.goes()
    assert group.event("SessionsKept", "did not list its users explicitly")["type"] == "Warning"
    assert sessions.ended() == {"ana"}


def test_a_server_that_has_never_made_a_token_is_no_failure(scene, elasticsearch):
    elasticsearch.as_keeper("DELETE", "/.security-tokens-7")
    answer = elasticsearch.call("DELETE", TOKENS, {"username": "x"})
    assert answer.status_code == 404
    assert answer.json()["error"]["type"] == "index_not_found_exception"
    scene.operator()
    readers = grant(scene, "ana")
    readers.is_ready()
    readers.delete().goes(10)


def test_a_server_with_no_token_service_is_no_failure(scene):
    server = Elasticsearch(scene.lab.sandbox, scene.lab.certificates, "plain-elasticsearch", tls=False)
    server.launch()
    try:
        server.await_start()
        scene.operator(server.url)
        for licence, status in (("trial", 400), ("basic", 403)):
            if licence == "basic":
                server.json("POST", "/_license/start_basic?acknowledge=true")
            eventually(lambda status=status: server.call("DELETE", TOKENS, {"username": "x"}).status_code == status)
            readers = grant(scene, "ana")
            readers.is_ready()
            readers.delete().goes()
            assert server.mappings() == {}
    finally:
        server.stop()


def test_a_rename_that_gives_its_old_name_to_a_new_resource_logs_nobody_out(scene, sessions):
    proxy = scene.proxy()
    operator, renamed = scene.operator(proxy.url), grant(scene, "ana", "cy", resource="first", name="old")
    renamed.is_ready()
    sessions.open("ana", "cy")
    operator.kill()
    renamed.edit(name="new", rules=users("ana"))
    successor = grant(scene, "ben", resource="second", name="old")
    # The new resource gets there first.
    proxy.fault = lambda call: (call.writes_mapping and "/new?" in call.path and time.sleep(0.5), call.forward())
    operator.start()
    renamed.is_ready()
    successor.is_ready()
    assert sessions.ended() == {"cy"}


@pytest.mark.parametrize("ending", ENDINGS)
def test_sessions_that_take_a_moment_to_end_cause_no_warning(scene, sessions, ending):
    proxy = scene.proxy()
    operator, readers = scene.operator(proxy.url), grant(scene, "ana")
    readers.is_ready()
    proxy.fault = lambda call: (call.path == TOKENS and time.sleep(0.7), call.forward())
    ENDINGS[ending](readers).becomes("Expired" if ending == "expiry" else "Updated")
    assert "CleanupBlocked" not in operator.log


def test_the_event_and_the_audit_line_count_the_tokens(scene, sessions):
    operator, readers = scene.operator(), grant(scene, "ana", "ben")
    readers.is_ready()
    sessions.open("ana")
    sessions.open("ana")
    readers.edit(rules=users("ben")).becomes("Updated")
    assert "authorization_realms" not in readers.event("SessionsEnded", "2 tokens")["message"]
    readers.edit(enabled=False).becomes("Updated")
    assert "both realms" in readers.event("SessionsEnded", "0 tokens")["message"]
    assert [line["tokens"] for line in operator.audit() if line["action"] == "end-sessions"] == [2, 0]


def test_a_token_that_is_made_during_the_invalidation_ends_too(scene, sessions):
    proxy, made = scene.proxy(), []
    scene.operator(proxy.url)
    readers = grant(scene, "ana")
    readers.is_ready()
    sessions.open("ana")

    def refresh_meanwhile(call):
        answer = call.deliver()
        if call.path == TOKENS and not made:
            made.append(sessions.open("ana"))
        call.answer(*answer)

    proxy.fault = refresh_meanwhile
    readers.delete().goes()
    assert sessions.ended() == {"ana"}


def test_an_invalidation_may_take_longer_than_any_other_call(scene, sessions):
    proxy = scene.proxy()
    scene.operator(proxy.url)
    readers = grant(scene, "ana")
    readers.is_ready()
    proxy.fault = lambda call: (call.path == TOKENS and time.sleep(RESPONSE_SECONDS + 0.5), call.forward())
    readers.delete().becomes("CleanupBlocked", "are being ended")
    readers.goes()


def test_a_copy_that_keeps_the_marker_ends_with_the_original(scene, sessions, elasticsearch):
    """The guide to temporary access warns of this. A copy looks like an old name that a snapshot has brought back."""
    scene.operator(sweep=0.3)
    grant(scene, "ana", expiresAt="2999-01-01T00:00:00Z").is_ready()
    sessions.open("ben")
    copy = elasticsearch.mappings()["readers"] | {"rules": users("ben")}
    copy["metadata"]["rolemapper"]["expiresAt"] = in_seconds(0.5)
    elasticsearch.put("copy", copy)
    elasticsearch.put("unmarked", copy | {"metadata": {}})
    eventually(lambda: elasticsearch.mappings().keys() == {"readers", "unmarked", "sso"})
    assert sessions.ended() == {"ben"}
