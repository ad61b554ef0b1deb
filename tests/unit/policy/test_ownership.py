from dataclasses import replace

import pytest

from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.names import ROLE_MAPPING, Key, TargetKey
from rolemapper.models.owner import Owner
from rolemapper.policy.ownership import Action, Claim, OwnerState, Removal, decide_ownership, decide_removal

OWNER = Owner("prod", frozenset({"old"}), frozenset({"a", "b"}))
HERE, TWIN = TargetKey("default", "m"), TargetKey("a/twin", "m")
CLAIM = Claim(OWNER, Key("a", "me"), HERE, frozenset({HERE, TWIN}))
WANTED = StoredMapping.from_body({"enabled": True, "roles": ["new"]})
TENANT, OWNED = {"may_adopt": False}, {"owned_before": True}


def stored(roles="new", owner="prod", namespace="a", name="me", connection="default"):
    marker = Marker(owner, namespace, name, connection) if owner else None
    return replace(StoredMapping.from_body({"enabled": True, "roles": [roles]}), marker=marker)


UNMARKED, SIBLING, NEIGHBOUR = stored(owner=None), stored(name="other"), stored(namespace="b")
READ_ONLY = StoredMapping.from_body({"enabled": True, "roles": ["new"], "metadata": {"_read_only": True}})

# What is stored, how the claim differs, the rival's state, and the action without and with adopt.
TABLE = {
    "nothing is written": (None, {}, None, Action.CREATE, Action.CREATE),
    "ours and equal is kept": (stored(), {}, None, Action.KEEP, Action.KEEP),
    "ours and different is written": (stored("old"), {}, None, Action.UPDATE, Action.UPDATE),
    "another wanted connection counts as equal": (stored(connection="a/twin"), {}, None, Action.KEEP, Action.KEEP),
    "an unwanted connection is rewritten": (stored(connection="a/gone"), {}, None, Action.UPDATE, Action.UPDATE),
    "a previous owner ID is rewritten": (stored(owner="old"), {}, None, Action.UPDATE, Action.UPDATE),
    "a stripped marker is restored": (UNMARKED, OWNED, None, Action.UPDATE, Action.UPDATE),
    "a tenant's status proves nothing": (UNMARKED, OWNED | TENANT, None, Action.CONFLICT, Action.CONFLICT),
    "the status does not outrank a marker": (SIBLING, OWNED, OwnerState.HOLDS, Action.CONFLICT, Action.CONFLICT),
    "unmarked needs adopt": (UNMARKED, {}, None, Action.CONFLICT, Action.ADOPT),
    "an orphan needs adopt": (SIBLING, {}, OwnerState.GONE, Action.CONFLICT, Action.ADOPT),
    "a tenant adopts no orphan": (SIBLING, TENANT, OwnerState.GONE, Action.CONFLICT, Action.CONFLICT),
    "a live resource keeps its own": (SIBLING, {}, OwnerState.HOLDS, Action.CONFLICT, Action.CONFLICT),
    "a leaver is overwritten": (NEIGHBOUR, {}, OwnerState.LEAVES, Action.INHERIT, Action.INHERIT),
    "a tenant inherits in its namespace": (SIBLING, TENANT, OwnerState.LEAVES, Action.INHERIT, Action.INHERIT),
    "but not from another": (NEIGHBOUR, TENANT, OwnerState.LEAVES, Action.CONFLICT, Action.CONFLICT),
    "another owner ID keeps its own": (stored(owner="staging"), {}, None, Action.CONFLICT, Action.CONFLICT),
    "an unwatched namespace keeps its own": (stored(namespace="c"), {}, None, Action.CONFLICT, Action.CONFLICT),
    "read-only is never touched": (READ_ONLY, OWNED, None, Action.CONFLICT, Action.CONFLICT),
}


@pytest.mark.parametrize("rule", TABLE)
def test_ownership(rule):
    mapping, changes, rival, *expected = TABLE[rule]
    claim = replace(CLAIM, **changes)
    assert (claim.other_owner(mapping) is None) == (rival is None)
    for adopt, action in zip((False, True), expected, strict=True):
        decision = decide_ownership(ROLE_MAPPING, claim, WANTED, mapping, rival, adopt=adopt)
        assert decision.action is action
        suspended = decide_ownership(ROLE_MAPPING, claim, WANTED, mapping, rival, adopt=adopt, suspend=True)
        assert suspended.action is (Action.SUSPEND if decision.writes else action)


REMOVALS = {
    "ours is deleted": (stored(), {}, True, Removal.DELETE),
    "even when the name is no longer allowed": (stored(), TENANT, False, Removal.DELETE),
    "and under a previous owner ID": (stored(owner="old"), {}, True, Removal.DELETE),
    "ours through a wanted connection stays": (stored(connection="a/twin"), {}, True, Removal.LEAVE),
    "ours with its marker stripped is deleted": (UNMARKED, OWNED, True, Removal.DELETE),
    "but not by a tenant": (UNMARKED, OWNED | TENANT, True, Removal.LEAVE),
    "unmarked stays": (UNMARKED, {}, True, Removal.LEAVE),
    "another's stays": (SIBLING, OWNED, True, Removal.LEAVE),
    "an empty answer proves nothing": (None, {}, True, Removal.MAKE_SURE),
    "a forged place gets no blind delete": (None, TENANT, False, Removal.LEAVE),
}


@pytest.mark.parametrize("rule", REMOVALS)
def test_removal(rule):
    mapping, changes, may_use_name, expected = REMOVALS[rule]
    claim = replace(CLAIM, wanted=frozenset({TWIN}), **changes)
    assert decide_removal(claim, mapping, may_use_name=may_use_name) is expected
