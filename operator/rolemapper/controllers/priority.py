"""Which work goes first."""

import json
from enum import IntEnum

from rolemapper.models.resource import Resource


class Priority(IntEnum):
    REVOCATION = 0
    EDIT = 1
    DRIFT = 2
    NEW = 3
    ROUTINE = 4


def priority_of(resource: Resource, before: Resource | None = None) -> Priority:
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
