from types import SimpleNamespace

import pytest

from rolemapper.engine.reconcile.status import LastWrite, TargetOutcome, build_status
from rolemapper.models.names import ROLE_MAPPING, TargetKey
from rolemapper.models.reasons import Reason
from rolemapper.models.status import ManagedStatus
from rolemapper.models.warnings import Code
from tests.lab.resources import check_status

NEW = ManagedStatus()


def outcome(reason, connection="default", **more):
    return TargetOutcome(TargetKey(connection, "m"), Reason(reason), "Text.", **{"owned": reason == "Unchanged"} | more)


def build(previous, *outcomes, generation=1, now=0):
    status = build_status(
        previous, SimpleNamespace(kind=ROLE_MAPPING, generation=generation, ignored=()), outcomes, [], now
    )
    check_status({"kind": "RoleMapping", "status": status.to_json()})
    return status


@pytest.mark.parametrize(
    ("reasons", "winner", "other"),
    [
        (["Unchanged", "Unchanged"], "Unchanged", []),
        (["Unchanged", "Unreachable"], "Unreachable", ["Reconciling"]),
        (["Unreachable", "Rejected"], "Rejected", ["Stalled"]),
        (["CleanupBlocked", "Unauthorized"], "Unauthorized", ["Reconciling"]),
        (["Suspended", "CleanupBlocked"], "CleanupBlocked", ["Reconciling"]),
        (["Unchanged", "Suspended"], "Suspended", []),
    ],
)
def test_the_worst_target_decides(reasons, winner, other):
    status = build(NEW, *(outcome(reason, f"a/{index}") for index, reason in enumerate(reasons)))
    assert [(item.type, item.reason) for item in status.conditions] == [(type, winner) for type in ("Ready", *other)]


def test_the_result_and_the_times_move_only_when_something_happens():
    created = build(NEW, outcome("Unchanged", last_write=LastWrite("", Reason.CREATED, 5)), now=10)
    assert build(created, outcome("Unchanged"), now=20) == created
    failed = build(created, outcome("Unreachable", owned=True), generation=2, now=30)
    assert failed.result == "Created"
    assert failed.conditions[0].message == "Text. The previous mapping is still active."
    worse = build(failed, outcome("Rejected", owned=True), generation=2, now=40)
    assert worse.conditions[0].last_transition_time == failed.conditions[0].last_transition_time
    reverted = build(worse, outcome("Unchanged"), generation=3, now=50)
    assert reverted.targets == created.targets
    assert reverted.result == "Created"
    assert reverted.conditions[0].last_transition_time == "1970-01-01T00:00:50Z"


def test_a_warning_about_a_write_lasts_until_the_next_edit():
    warning = Code.OVERWROTE_MAPPING.warning("Note: x")
    warned = build(NEW, outcome("Unchanged", last_write=LastWrite("", Reason.UPDATED, 0, warning)))
    stored = ManagedStatus.model_validate(warned.to_json())
    assert build(stored, outcome("Unchanged")).warnings == ["Note: x [overwrote-mapping]"]
    assert build(warned, outcome("Unchanged"), generation=2).warnings == []
