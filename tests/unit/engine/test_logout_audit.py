"""What the audit trail says when a grant with `endSessions` ends."""

import logging

import pytest

from rolemapper.kinds.rolemapping.expiry import sessions
from rolemapper.models.logins import Login
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.status import timestamp
from rolemapper.telemetry.audit import AUDIT_LOGGER
from tests.specs import users
from tests.unit.engine.test_logouts import FOR_A_GROUP, WITH_KEYS, Scenario

MANY = [f"user-{index}@example.com" for index in range(70)]


@pytest.fixture
def scenario():
    return Scenario()


@pytest.fixture
def lines(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger(AUDIT_LOGGER), "propagate", True)
    caplog.set_level(logging.INFO, AUDIT_LOGGER)
    return lambda: [record.fields for record in caplog.records if record.name == AUDIT_LOGGER]


@pytest.mark.parametrize("names", [["ana", "ben"], ["ana", *MANY]], ids=["small rules", "large rules"])
@pytest.mark.parametrize("notes", ["", "x" * 2000], ids=["small metadata", "large metadata"])
def test_the_closing_lines_say_who_had_the_grant_and_why(scenario, lines, names, notes):
    spec = {"rules": users(*names), "metadata": {"reason": "INC-1", "notes": notes}}
    scenario.apply("m", WITH_KEYS | spec | {"expiresAt": timestamp(scenario.clock.now() + 100)})
    scenario.world.new_key("ana", "admin")
    scenario.world.resources.clear()  # The marker alone must be enough.
    for seconds in (101, 3, 0):
        scenario.after(seconds)
        scenario.operator.follow_markers()
    created, disabled, *rest = lines()
    assert {line["action"] for line in rest} >= {"end-sessions", "end-api-keys", "delete"}
    assert {line["reason"] for line in lines()} == {"INC-1"}
    assert disabled["cause"] == "expired"
    assert disabled["roles_before"] == ["admin"]
    assert disabled["rules_before"] == created["rules_after"] == spec["rules"]


def test_an_edit_logs_the_full_rules_that_it_has_fetched(scenario, lines):
    scenario.apply("m", {"rules": users(*MANY)})
    scenario.apply("m", {"rules": users(*MANY[:-1])})
    [edited] = [line for line in lines() if (line["action"], line["cause"]) == ("write", "edited")]
    assert edited["rules_before"] == users(*MANY)
    assert edited["rules_after"] == users(*MANY[:-1])


@pytest.mark.parametrize(("enabled", "reason"), [(False, "INC-1"), (True, None)])
def test_the_earlier_reason_explains_the_end_of_a_grant_but_no_new_grant(scenario, lines, enabled, reason):
    scenario.apply("m", {"rules": users("ana"), "metadata": {"reason": "INC-1"}})
    scenario.apply("m", {"rules": users("ben"), "enabled": enabled})
    assert lines()[1]["reason"] == reason


def mapping(**fields):
    body = {"enabled": True, "roles": ["admin"], "rules": users("ana")} | fields
    return StoredMapping.from_body(body).with_pending_logouts([Login("ana", "saml1")])


@pytest.mark.parametrize(
    "reason", ["INC-1", "x" * 5000, "\U0001f600" * 5000, '"\n' * 5000, {"ticket": 1}], ids=range(5)
)
def test_a_tombstone_is_recognised_whatever_its_reason(reason):
    tombstone = sessions.tombstone(mapping(metadata={"reason": reason, "notes": "dropped"}))
    assert list(tombstone.fields["metadata"]) == ["reason"]
    assert tombstone.summary() is tombstone
    assert sessions.is_tombstone(tombstone)


def test_a_tombstone_of_an_earlier_release_is_recognised():
    assert sessions.is_tombstone(mapping(enabled=False, rules={"field": {"username": None}}))


@pytest.mark.parametrize("is_busy", [False, True])
def test_the_logout_of_a_busy_realm_is_not_called_complete(scenario, lines, is_busy):
    scenario.operator.connection.client._calls.client.end_realm_sessions = lambda _: int(is_busy)
    scenario.apply("m", FOR_A_GROUP)
    scenario.delete("m")
    scenario.after(2)
    [line] = [line for line in lines() if line["action"] == "end-sessions"]
    [event] = [call for call in scenario.operator.events.record.call_args_list if call.args[1] == "SessionsEnded"]
    assert line["outcome"] == "ended"
    assert line["complete"] == (not is_busy)
    assert event.kwargs["warning"] == is_busy
