"""Two resources and one name: who holds it, and who is waiting for it."""

from rolemapper.engine.core import Engine
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.names import TargetKey
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.policy.decision import Lifecycle, state_of_owner
from rolemapper.policy.ownership import OwnerState, may_inherit
from rolemapper.policy.tenancy import Tenancy


def ask_about(context: Engine, marker: Marker, target: TargetKey) -> OwnerState:
    """Asks the API server, since the cache may have missed either the resource or its deletion."""
    if not context.resources.reaches(marker.namespace):
        return OwnerState.OUT_OF_REACH
    return _judge(context, context.resources.reread(marker.resource, context.objects.get), marker, target)


def recall(context: Engine, marker: Marker, target: TargetKey) -> OwnerState:
    """Goes by the cache, which is enough for a warning."""
    if not context.resources.reaches(marker.namespace):
        return OwnerState.OUT_OF_REACH
    return _judge(context, context.resources.get(marker.resource), marker, target)


def _judge(context: Engine, resource: ManagedResource | None, marker: Marker, target: TargetKey) -> OwnerState:
    claims = resource and is_claimed(context, resource, marker, target)
    return _state_of(context, resource, target.name) if resource and claims else OwnerState.GONE


def is_claimed(context: Engine, resource: ManagedResource | None, marker: Marker, target: TargetKey) -> bool:
    """Whether the resource still has to do with the mapping found at this target, through either connection."""
    if resource is None:
        return not context.resources.reaches(marker.namespace)
    ways = {target, TargetKey(marker.connection, target.name)}
    if ways & resource.known_targets:
        return True
    if resource.route is None:
        return target.name == resource.target_name
    return bool(ways & context.connections.wanted(resource))


def _state_of(context: Engine, resource: ManagedResource, name: str) -> OwnerState:
    renamed = resource.target_name != name and _mapping_to_write(context, resource) is not None
    return state_of_owner(Lifecycle.of(resource, context.clock()), renamed=renamed)


def new_name_of(context: Engine, stored: StoredMapping, target: TargetKey) -> str | None:
    """The name that the owner of `stored` is moving to on the same connection, if it is being renamed."""
    owner = context.resources.get(stored.marker.resource) if stored.marker else None
    if owner is None or owner.deleting or owner.target_name == target.name:
        return None
    stays = TargetKey(target.connection, owner.target_name) in context.connections.wanted(owner)
    return owner.target_name if stays else None


def find_heir(context: Engine, tenancy: Tenancy, leaver: ManagedResource, target: TargetKey) -> ManagedResource | None:
    """A resource that is about to overwrite what the leaver would otherwise delete."""
    if _state_of(context, leaver, target.name) is not OwnerState.LEAVES:
        return None
    for other in context.resources.concerning(target.name):
        refused = other.reason == Reason.REJECTED and other.observed_generation == other.generation
        if other.key == leaver.key or refused or target not in context.connections.wanted(other):
            continue
        if not (context.resources.reaches(other.key.namespace) and tenancy.permit(other.key.namespace, target.name)):
            continue
        mapping = _mapping_to_write(context, whole) if (whole := context.whole(other)) else None
        permit = mapping and tenancy.permit(other.key.namespace, target.name, mapping)
        if permit and may_inherit(other.key, permit.may_adopt, leaver.key):
            return other
    return None


def _mapping_to_write(context: Engine, resource: ManagedResource) -> StoredMapping | None:
    if resource.deleting or resource.suspended or resource.is_expired(context.clock()):
        return None
    try:
        return resource.spec().mapping()
    except Invalid:
        return None
