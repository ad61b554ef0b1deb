"""What the operator does with a resource at one target.

The reconcile, the admission webhook and the commands all get their answers here, so they cannot disagree. Nothing in
this module calls a server or changes anything, except that `reserve_room` holds a share of the quota during a write.
"""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any, Generic, NamedTuple, Self, TypeVar

from rolemapper.models.marker import Marker
from rolemapper.models.names import Key, TargetKey
from rolemapper.models.owner import Owner
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.routes import Route, Selection
from rolemapper.models.stored import StoredObject
from rolemapper.policy.ownership import Action, Claim, Decision, OwnerState, decide_ownership
from rolemapper.policy.quota import Usage
from rolemapper.policy.tenancy import UNKNOWN_TIME, Tenancy, TenantRules

Stored = TypeVar("Stored", bound=StoredObject)


@dataclass(frozen=True)
class WriteRequest(Generic[Stored]):
    """What one resource asks for at one target."""

    rules: TenantRules
    owner: Owner
    resource: Key
    target: TargetKey
    wanted: frozenset[TargetKey]  # All of the resource's targets.
    desired: Stored
    adopt: bool = False
    suspend: bool = False
    owned_before: bool = False  # The status says that the resource owns this target.
    uses_connection: bool = False  # The resource already has an object through this connection, under any name.
    applied_at: float = UNKNOWN_TIME  # When the spec was applied.

    @property
    def marked(self) -> Stored:
        """The object as it would be stored, with its ownership marker."""
        return replace(self.desired, marker=self.owner.marker(self.resource, self.target.connection))

    def authorise(self, tenancy: Tenancy) -> Claim:
        """Returns what the resource may do at the target, or raises a `Failure` with the reason TenantDenied."""
        asked = self.resource.namespace, self.target.name, self.desired, self.applied_at
        if not (permit := tenancy.permit(self.rules, *asked)):
            raise Failure(Reason.TENANT_DENIED, self.rules.explain(tenancy, *asked))
        return Claim(self.owner, self.resource, self.target, self.wanted, permit.may_adopt, self.owned_before)


def decide(
    request: WriteRequest[Any],
    tenancy: Tenancy,
    stored: StoredObject | None,
    state_of: Callable[[Marker], OwnerState],
    usage: Usage | None,
) -> Decision:
    """Decides whether to write, from the tenants, the ownership of the stored object, suspension and the quota.

    `state_of` is asked only if another resource owns the stored object. Without `usage`, the quota is not checked.
    """
    try:
        claim = request.authorise(tenancy)
    except Failure as denial:
        return Decision(Action.DENY, denial.message)
    state = state_of(marker) if (marker := claim.other_owner(stored)) else None
    decision = decide_ownership(
        request.rules.kind, claim, request.desired, stored, state, adopt=request.adopt, suspend=request.suspend
    )
    if decision.writes and usage is not None:
        check = _room_check(request, tenancy, decision)
        try:
            usage.check(request.owner, request.target.name, stored, request.marked, check)
        except Failure as denial:
            return Decision(Action.OVER_QUOTA, denial.message)
    return decision


def reserve_room(
    request: WriteRequest[Any], tenancy: Tenancy, stored: StoredObject | None, decision: Decision, usage: Usage
) -> AbstractContextManager[None]:
    """Holds the room that a write needs while it is under way. Raises `Failure` if another write has taken it."""
    check = _room_check(request, tenancy, decision)
    return usage.reserving(request.owner, request.target.name, stored, request.marked, check)


def _room_check(request: WriteRequest[Any], tenancy: Tenancy, decision: Decision) -> Callable[[int, int], None]:
    # A repair of a deleted object, a rename and a hand-over all carry on what the namespace had already.
    owned = request.uses_connection or decision.replaces_own
    return partial(tenancy.check_room, request.rules.kind, request.resource.namespace, owned=owned)


class Lifecycle(NamedTuple):
    """The facts about a resource that decide whether its old objects are removed."""

    expired: bool = False
    deleting: bool = False
    retain: bool = False
    suspended: bool = False

    @classmethod
    def of(cls, resource: ManagedResource, now: float) -> Self:
        return cls(resource.is_expired(now), resource.deleting, resource.retain, resource.suspended)


class Cleanup(Enum):
    """What happens to an object that its resource no longer asks for."""

    REMOVE = auto()
    RETAIN = auto()  # It stays as an orphan.
    SUSPEND = auto()  # It stays until the resource is resumed.
    WAIT = auto()  # It stays until the object that replaces it is active.


def decide_cleanup(resource: Lifecycle, *, successors_ready: bool = True) -> Cleanup:
    """Decides what happens at a target that the resource has left, or to all of its targets when it ends."""
    if resource.expired:
        return Cleanup.REMOVE
    if resource.deleting:
        return Cleanup.RETAIN if resource.retain else Cleanup.REMOVE
    if resource.suspended:
        return Cleanup.SUSPEND
    return Cleanup.REMOVE if successors_ready else Cleanup.WAIT


def successors_of(left: TargetKey, wanted: Iterable[TargetKey], route: Route | None) -> set[TargetKey]:
    """Returns the targets that replace one that the resource has left.

    A connection that is no longer selected has no successor, so its object is removed without waiting.
    """
    targets = set(wanted)
    renamed = {target for target in targets if target.connection == left.connection}
    return renamed if renamed or isinstance(route, Selection) else targets


def state_of_owner(resource: Lifecycle, *, renamed: bool) -> OwnerState:
    """Says whether the resource that owns an object is about to remove it. `renamed` means a valid, new spec.name."""
    if resource.deleting:
        return OwnerState.HOLDS if resource.retain else OwnerState.LEAVES
    return OwnerState.LEAVES if renamed and not (resource.suspended or resource.expired) else OwnerState.HOLDS
