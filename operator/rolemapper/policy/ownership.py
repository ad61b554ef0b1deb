"""Who owns a stored object, and whether a resource may write over it or remove it."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from rolemapper.models.marker import Marker
from rolemapper.models.names import Key, Kind, TargetKey
from rolemapper.models.owner import Owner
from rolemapper.models.stored import StoredObject
from rolemapper.text.jsontext import quote


@dataclass(frozen=True)
class Claim:
    """One resource's rights at one target."""

    owner: Owner
    resource: Key
    target: TargetKey
    wanted: frozenset[TargetKey]  # Every target that the resource wants, which may not include this one.
    may_adopt: bool = True  # The tenants decide this.
    owned_before: bool = False  # The status says so. A status can be forged, so this counts only with `may_adopt`.

    def owns(self, stored: StoredObject | None) -> bool:
        if stored is None or stored.read_only:
            return False
        if stored.marker:
            return self.owner.marks(stored.marker, self.resource)
        return self.owned_before and self.may_adopt

    def other_owner(self, stored: StoredObject | None) -> Marker | None:
        """Returns the object's marker if it names another resource of this operator."""
        marker = stored.marker if stored else None
        return marker if marker and self.owner.manages(marker) and not self.owns(stored) else None

    def is_wanted_through(self, marker: Marker | None) -> bool:
        """Whether the marker names a wanted connection. Any of them will do, since two may reach one cluster."""
        return marker is not None and TargetKey(marker.connection, self.target.name) in self.wanted


class OwnerState(Enum):
    """The state of the resource that a marker names."""

    HOLDS = auto()
    LEAVES = auto()  # It is being deleted or renamed, and is about to remove the object.
    GONE = auto()
    OUT_OF_REACH = auto()  # The operator cannot read its namespace.


class Action(Enum):
    """What to do about a target that a resource wants."""

    KEEP = "keep"
    CREATE = "create"
    UPDATE = "update"
    ADOPT = "adopt"
    INHERIT = "inherit"
    CONFLICT = "conflict"
    SUSPEND = "suspend"
    DENY = "deny"
    OVER_QUOTA = "over-quota"


class Decision(NamedTuple):
    """An action, with the message for the status if nothing is written."""

    action: Action
    message: str = ""
    is_transient: bool = False  # It is a conflict with a live resource, which a GitOps tool may be about to prune.

    @property
    def writes(self) -> bool:
        return self.action in (Action.CREATE, Action.UPDATE, Action.ADOPT, Action.INHERIT)

    @property
    def is_denial(self) -> bool:
        """Whether the connection's tenants forbid the write, by their rules or by their quota."""
        return self.action in (Action.DENY, Action.OVER_QUOTA)

    @property
    def replaces_own(self) -> bool:
        """Whether it writes over the resource's own object, or over one that is being handed to it."""
        return self.action in (Action.UPDATE, Action.INHERIT)


class Removal(Enum):
    """What to do about a target that a resource is leaving."""

    DELETE = auto()
    MAKE_SURE = auto()  # Nothing was seen there, but only a DELETE proves that.
    LEAVE = auto()


def is_in_sync(claim: Claim, desired: StoredObject, stored: StoredObject | None) -> bool:
    return (
        stored is not None
        and (stored.content, stored.expiry) == (desired.content, desired.expiry)
        and stored.marker is not None
        and (stored.marker.owner, stored.marker.resource) == (claim.owner.id, claim.resource)
        and claim.is_wanted_through(stored.marker)
    )


def decide_ownership(
    kind: Kind,
    claim: Claim,
    desired: StoredObject,
    stored: StoredObject | None,
    other_owner: OwnerState | None = None,
    *,
    adopt: bool = False,
    suspend: bool = False,
) -> Decision:
    """Decides whether to write, going only by who owns the stored object and by suspension."""
    if stored is None:
        decision = Decision(Action.CREATE)
    elif claim.owns(stored):
        decision = Decision(Action.KEEP if is_in_sync(claim, desired, stored) else Action.UPDATE)
    else:
        decision = _decide_takeover(kind, claim, stored, other_owner, adopt)
    if not (suspend and decision.writes):
        return decision
    marked = replace(desired, marker=claim.owner.marker(claim.resource, claim.target.connection))
    state = f"differs from the spec: {'; '.join(stored.differences(marked))}" if stored else "is missing"
    message = f"{kind.subject(claim.target.name)} {state}. Set spec.suspend to false to write it."
    return Decision(Action.SUSPEND, message)


def _decide_takeover(kind: Kind, claim: Claim, stored: StoredObject, state: OwnerState | None, adopt: bool) -> Decision:
    marker = stored.marker
    holder = f"{kind.name} {quote(str(marker.resource), 330)[1:-1]}" if marker else None

    def conflict(cause: str, fix: str = "", *, is_transient: bool = False) -> Decision:
        fix = f"{fix}, or set" if fix else "Set"
        message = f"{kind.subject(claim.target.name)} {cause}. {fix} another spec.name."
        return Decision(Action.CONFLICT, message, is_transient)

    if stored.read_only:
        return conflict(f"{stored.read_only_because}, and cannot be changed")
    if marker is None or state is OwnerState.GONE:
        if adopt and claim.may_adopt:
            return Decision(Action.ADOPT)
        cause = f"is an orphan of {holder}" if marker else f"exists, and no {kind.name} owns it"
        if claim.may_adopt:
            return conflict(cause, "Set spec.adopt to true to take it over")
        return conflict(cause, "Ask an administrator to delete it or to give this namespace allowAdopt")
    if not claim.owner.has_id(marker.owner):
        cause = f"belongs to {holder} of owner ID {quote(marker.owner, 80)}"
        return conflict(cause, "If this operator used that ID before, add it to ROLEMAPPER_PREVIOUS_OWNER_IDS")
    if not claim.owner.watches(marker.namespace):
        return conflict(f"belongs to {holder}, in a namespace that this operator does not watch")
    if state is OwnerState.OUT_OF_REACH:
        cause = f"belongs to {holder}, in a namespace that is not accessible to the operator"
        return conflict(cause, "Give the operator access to that namespace again")
    if state is OwnerState.LEAVES and may_inherit(claim.resource, claim.may_adopt, marker.resource):
        return Decision(Action.INHERIT)
    return conflict(f"belongs to {holder}", "Delete that resource", is_transient=True)


def may_inherit(successor: Key, may_adopt: bool, previous_owner: Key) -> bool:
    """Whether a successor may write over the object. A tenant waits for another team's name to be empty instead."""
    return may_adopt or successor.namespace == previous_owner.namespace


def decide_removal(claim: Claim, stored: StoredObject | None, *, may_use_name: bool) -> Removal:
    """Decides from what is stored. Being listed in the resource's annotation proves nothing, as anyone can edit it."""
    if stored is None:
        return Removal.MAKE_SURE if may_use_name else Removal.LEAVE
    if claim.owns(stored) and not claim.is_wanted_through(stored.marker):
        return Removal.DELETE
    return Removal.LEAVE
