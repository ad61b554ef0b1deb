"""Two resources that want one name: which of them holds it, and which is waiting for it."""

from rolemapper.engine.core import Engine
from rolemapper.models.marker import Marker
from rolemapper.models.names import TargetKey
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import ManagedResource
from rolemapper.models.stored import StoredObject
from rolemapper.policy.decision import Lifecycle, state_of_owner
from rolemapper.policy.ownership import OwnerState, may_inherit
from rolemapper.policy.tenancy import Tenancy


def owner_state(engine: Engine, marker: Marker, target: TargetKey, *, from_cache: bool = False) -> OwnerState:
    """Returns the state of the resource that the marker names.

    It asks the API server, because the cache may have missed the resource or its deletion. A warning can use the cache.
    """
    resources = engine.resources
    if not resources.reaches(marker.namespace):
        return OwnerState.OUT_OF_REACH
    resource = resources.get(marker.resource) if from_cache else resources.reread(marker.resource, engine.objects.get)
    if resource and is_claimed(engine, resource, marker, target):
        return _state_of(engine, resource, target.name)
    return OwnerState.GONE


def is_claimed(engine: Engine, resource: ManagedResource | None, marker: Marker, target: TargetKey) -> bool:
    """Whether the resource still wants or holds the object at this target, through this or the marker's connection."""
    if resource is None:
        return not engine.resources.reaches(marker.namespace)
    targets = {target, TargetKey(marker.connection, target.name)}
    if targets & resource.known_targets:
        return True
    if resource.route is None:
        return target.name == resource.target_name
    return bool(targets & engine.connections.wanted(resource))


def new_name_of(engine: Engine, stored: StoredObject, target: TargetKey) -> str | None:
    """Returns the name that the owner of `stored` is moving to on the same connection, if it is being renamed."""
    owner = engine.resources.get(stored.marker.resource) if stored.marker else None
    if owner is None or owner.deleting or owner.target_name == target.name:
        return None
    stays = TargetKey(target.connection, owner.target_name) in engine.connections.wanted(owner)
    return owner.target_name if stays else None


def find_successor(
    engine: Engine, tenancy: Tenancy, owner: ManagedResource, target: TargetKey
) -> ManagedResource | None:
    """Returns a resource that is about to write over the object that `owner` would otherwise delete."""
    if _state_of(engine, owner, target.name) is not OwnerState.LEAVES:
        return None
    for other in engine.resources.concerning(target.name):
        rules, namespace = engine.kind.tenant_rules, other.key.namespace
        is_rejected = other.reason == Reason.REJECTED and other.observed_generation == other.generation
        if other.key == owner.key or is_rejected or target not in engine.connections.wanted(other):
            continue
        if not (engine.resources.reaches(namespace) and tenancy.permit_name(rules, namespace, target.name)):
            continue
        desired = _object_to_write(engine, full) if (full := engine.get_full(other)) else None
        permit = desired and tenancy.permit(rules, namespace, target.name, desired, engine.applied_at(other))
        if permit and may_inherit(other.key, permit.may_adopt, owner.key):
            return other
    return None


def _state_of(engine: Engine, resource: ManagedResource, name: str) -> OwnerState:
    renamed = resource.target_name != name and _object_to_write(engine, resource) is not None
    return state_of_owner(Lifecycle.of(resource, engine.clock.now()), renamed=renamed)


def _object_to_write(engine: Engine, resource: ManagedResource) -> StoredObject | None:
    if resource.deleting or resource.suspended or resource.is_expired(engine.clock.now()):
        return None
    try:
        return engine.kind.normalise(engine.kind.parse_spec(resource))
    except Invalid:
        return None
