"""Who owns a stored mapping, and whether a resource may write over it or remove it."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.names import Key, TargetKey
from rolemapper.models.owner import Owner
from rolemapper.text.jsontext import quote


@dataclass(frozen=True)
class Claim:
    """One resource's standing at one target."""

    owner: Owner
    resource: Key
    target: TargetKey
    wanted: frozenset[TargetKey]  # Every target that the resource wants, which may not include this one.
    may_adopt: bool = True  # From the tenancy.
    owned_before: bool = False  # From the status, which is believed only of those who may adopt anyway.

    def owns(self, stored: StoredMapping | None) -> bool:
        if stored is None or stored.read_only:
            return False
        if stored.marker:
            return self.owner.marks(stored.marker, self.resource)
        return self.owned_before and self.may_adopt

    def rival(self, stored: StoredMapping | None) -> Key | None:
        """The other resource whose state `decide_ownership` needs to be told."""
        marker = stored.marker if stored else None
        return marker.resource if marker and self.owner.answers_for(marker) and not self.owns(stored) else None

    def is_wanted_through(self, marker: Marker | None) -> bool:
        """Two connections may reach one Elasticsearch, so a marker that names either is as good."""
        return marker is not None and TargetKey(marker.connection, self.target.name) in self.wanted


class OwnerState(Enum):
    """The state of the resource that a marker names."""

    HOLDS = auto()
    LEAVES = auto()  # Being deleted or renamed, and about to remove the mapping.
    GONE = auto()
    OUT_OF_REACH = auto()


class Action(Enum):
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
    action: Action
    message: str = ""
    may_pass: bool = False  # A conflict with a live resource, which Git may be about to prune.

    @property
    def writes(self) -> bool:
        return self.action in (Action.CREATE, Action.UPDATE, Action.ADOPT, Action.INHERIT)

    @property
    def is_denial(self) -> bool:
        """Whether the connection's tenants forbid the write, by their rules or by their quota."""
        return self.action in (Action.DENY, Action.OVER_QUOTA)

    @property
    def replaces_own(self) -> bool:
        """Whether it writes over the resource's own mapping, or one that is being handed to it."""
        return self.action in (Action.UPDATE, Action.INHERIT)


class Removal(Enum):
    DELETE = auto()
    MAKE_SURE = auto()  # Nothing was seen, but only a DELETE proves that nothing is there.
    LEAVE = auto()


def is_in_sync(claim: Claim, mapping: StoredMapping, stored: StoredMapping | None) -> bool:
    return (
        stored is not None
        and (stored.content, stored.expiry) == (mapping.content, mapping.expiry)
        and stored.marker is not None
        and (stored.marker.owner, stored.marker.resource) == (claim.owner.id, claim.resource)
        and claim.is_wanted_through(stored.marker)
    )


def decide_ownership(
    claim: Claim,
    mapping: StoredMapping,
    stored: StoredMapping | None,
    rival: OwnerState | None = None,
    *,
    adopt: bool = False,
    suspend: bool = False,
) -> Decision:
    if stored is None:
        decision = Decision(Action.CREATE)
    elif claim.owns(stored):
        decision = Decision(Action.KEEP if is_in_sync(claim, mapping, stored) else Action.UPDATE)
    else:
        decision = _contest(claim, stored, rival, adopt)
    if not (suspend and decision.writes):
        return decision
    differences = replace(mapping, marker=claim.owner.marker(claim.resource, claim.target.connection))
    state = f"differs: {'; '.join(stored.differences(differences))}" if stored else "is missing"
    return Decision(
        Action.SUSPEND, f"Mapping {quote(claim.target.name)} {state}. Set spec.suspend to false to write it."
    )


def _contest(claim: Claim, stored: StoredMapping, rival: OwnerState | None, adopt: bool) -> Decision:
    marker = stored.marker

    def conflict(state: str, fix: str = "", *, may_pass: bool = False) -> Decision:
        fix = f"{fix}, or set" if fix else "Set"
        return Decision(
            Action.CONFLICT, f"Mapping {quote(claim.target.name)} {state}. {fix} another spec.name.", may_pass
        )

    if stored.read_only:
        return conflict("comes from ECK or file settings, and cannot be changed")
    if marker is None or rival is OwnerState.GONE:
        if adopt and claim.may_adopt:
            return Decision(Action.ADOPT)
        state = f"is an orphan of RoleMapping {_name(marker)}" if marker else "exists, and no RoleMapping owns it"
        if claim.may_adopt:
            return conflict(state, "Set spec.adopt to true to take it over")
        return conflict(state, "Ask an administrator to delete it or to give this namespace allowAdopt")
    if not claim.owner.has_id(marker.owner):
        state = f"belongs to RoleMapping {_name(marker)} of owner ID {quote(marker.owner, 80)}"
        return conflict(state, "If that ID was ours, add it to ROLEMAPPER_PREVIOUS_OWNER_IDS")
    if not claim.owner.watches(marker.namespace):
        return conflict(f"belongs to RoleMapping {_name(marker)}, in a namespace that this operator does not watch")
    if rival is OwnerState.OUT_OF_REACH:
        state = f"belongs to RoleMapping {_name(marker)}, in a namespace that is out of reach"
        return conflict(state, "Give the operator access to it again")
    if rival is OwnerState.LEAVES and may_inherit(claim.resource, claim.may_adopt, marker.resource):
        return Decision(Action.INHERIT)
    return conflict(f"belongs to RoleMapping {_name(marker)}", "Delete that resource", may_pass=True)


def _name(marker: Marker) -> str:
    return quote(str(marker.resource), 330)[1:-1]


def may_inherit(heir: Key, may_adopt: bool, leaver: Key) -> bool:
    """Others wait for the name to be empty, since a tenant never overwrites another team's mapping."""
    return may_adopt or heir.namespace == leaver.namespace


def decide_removal(claim: Claim, stored: StoredMapping | None, *, may_use_name: bool) -> Removal:
    """Anyone who can edit the resource can list any target in its annotation, so being listed proves nothing."""
    if stored is None:
        return Removal.MAKE_SURE if may_use_name else Removal.LEAVE
    if claim.owns(stored) and not claim.is_wanted_through(stored.marker):
        return Removal.DELETE
    return Removal.LEAVE
