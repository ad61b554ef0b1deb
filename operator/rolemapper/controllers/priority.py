"""Which work goes first."""

import json
import time
from enum import IntEnum

from rolemapper.models.reasons import Reason
from rolemapper.models.resource import Resource


class Priority(IntEnum):
    EXPIRY = 0
    REVOCATION = 1
    EDIT = 2
    DRIFT = 3
    NEW = 4
    ROUTINE = 5


def priority_of(resource: Resource, before: Resource | None = None) -> Priority:
    if resource.deadline <= time.time() and not resource.has_ended:
        return Priority.REVOCATION if resource.reason == Reason.CLEANUP_BLOCKED else Priority.EXPIRY
    if resource.deleting:
        return Priority.REVOCATION
    if before and before.uid == resource.uid and before.spec_json != resource.spec_json:
        return Priority.REVOCATION if _takes_away(before, resource) else Priority.EDIT
    if resource.observed_generation < 0:
        return Priority.NEW
    return Priority.ROUTINE if resource.observed_generation == resource.generation else Priority.EDIT


def _takes_away(before: Resource, after: Resource) -> bool:
    """The plain cases only. Narrowing the rules takes access away too, and counts as an edit."""
    old, new = json.loads(before.spec_json), json.loads(after.spec_json)
    return new.get("enabled") is False or not set(old.get("roles", ())) <= set(new.get("roles", ()))
