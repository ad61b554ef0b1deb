from functools import partial

import pytest

from rolemapper.engine import priority
from rolemapper.kinds.rolemapping.kind import RoleMappingKind
from rolemapper.models.resource import RoleMappingResource
from rolemapper.workqueue.jobs import Priority
from tests.specs import spec

LARGE = {"padding": "x" * 5000}

priority_of = partial(priority.priority_of, RoleMappingKind(), 0)


def cached(spec, generation, observed=1, reason="Created"):
    metadata = {"namespace": "team", "name": "readers", "uid": "1", "resourceVersion": "1", "generation": generation}
    status = {
        "observedGeneration": observed,
        "targets": [{"name": "readers", "owned": True}],
        "conditions": [{"type": "Ready", "reason": reason}],
    }
    body = {"metadata": metadata | {"finalizers": ["rolemapper.dev/cleanup"]}, "spec": spec, "status": status}
    return RoleMappingResource.from_body(body).summary()


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (spec(), spec(roles=["viewer", "editor"], metadata={"why": "x"}), Priority.EDIT),
        (spec(), spec(roles=["editor"]), Priority.REVOCATION),
        (spec(), spec(enabled=False), Priority.REVOCATION),
        (spec(), spec(rules={"field": {"groups": "ops"}}), Priority.REVOCATION),
        (spec(), spec(connectionRef={"name": "other"}), Priority.REVOCATION),
        (spec(metadata=LARGE), spec(metadata=LARGE, enabled=False), Priority.REVOCATION),
    ],
)
def test_an_edit_that_may_take_access_away_is_a_revocation(before, after, expected):
    assert priority_of(cached(after, 2), cached(before, 1)) is expected


def test_an_edit_that_was_made_while_no_operator_ran_may_be_a_revocation():
    assert priority_of(cached(spec(), 2)) is Priority.REVOCATION


def test_an_edit_that_an_outage_held_up_stays_ahead_of_a_backlog():
    assert priority_of(cached(spec(), 2, observed=2, reason="Unreachable")) < Priority.EDIT
    assert priority_of(cached(spec(), 2, observed=2)) is Priority.ROUTINE


def test_the_cache_remembers_every_cluster_of_a_large_fleet():
    targets = [{"connection": f"platform/c{index}", "name": "readers", "owned": True} for index in range(300)]
    metadata = {"namespace": "team", "name": "readers", "uid": "1", "resourceVersion": "1", "generation": 1}
    resource = RoleMappingResource.from_body({"metadata": metadata, "spec": spec(), "status": {"targets": targets}})
    assert resource.summary().known_targets == resource.known_targets
