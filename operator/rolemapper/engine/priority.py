"""Decides how urgent a resource's next reconcile is. Whatever may take access away counts as a revocation."""

import json

from rolemapper.engine.kind import ManagedKind
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.workqueue.jobs import Priority

# With one of these reasons, an edit or a removal may still be waiting to be carried out.
_RETRIED = (Reason.UNREACHABLE, Reason.UNAUTHORIZED, Reason.CONNECTION_NOT_READY, Reason.CLEANUP_BLOCKED)


def priority_of(
    kind: ManagedKind, now: float, resource: ManagedResource, before: ManagedResource | None = None
) -> Priority:
    """Returns the priority. `before` is the version that the resource has just changed from, if that is known."""
    is_reported = resource.observed_generation == resource.generation
    is_retried = is_reported and resource.reason in _RETRIED
    if resource.deadline <= now and not resource.has_ended:
        return Priority.REVOCATION_RETRY if is_retried else Priority.EXPIRY
    if resource.deleting:
        return Priority.REVOCATION_RETRY if is_retried else Priority.REVOCATION
    if before and before.uid == resource.uid and before.spec_json != resource.spec_json:
        # The cache keeps only a digest of a large spec. The digests differ, so such an edit counts as a revocation.
        if resource.known_targets and not kind.only_adds(json.loads(before.spec_json), json.loads(resource.spec_json)):
            return Priority.REVOCATION
        return Priority.EDIT
    if not is_reported and resource.known_targets and resource.generation > 1:
        return Priority.REVOCATION
    if not is_reported:
        return Priority.NEW if resource.observed_generation < 0 else Priority.EDIT
    if resource.owned_targets and is_retried:
        return Priority.REVOCATION_RETRY
    return Priority.EDIT if resource.owned_targets and not resource.has_finalizer else Priority.ROUTINE
