"""Two resources and one name: who holds it, and who is waiting for it."""

from rolemapper.controllers.context import Context
from rolemapper.models.mapping import Mapping, Marker
from rolemapper.models.names import TargetKey
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import Resource
from rolemapper.policy.decision import Lifecycle, state_of_owner
from rolemapper.policy.ownership import Rival, may_inherit
from rolemapper.policy.tenancy import Tenancy


def ask_about(context: Context, marker: Marker, target: TargetKey) -> Rival:
    """Asks the API server, since the cache may have missed either the resource or its deletion."""
    if not context.resources.reaches(marker.namespace):
        return Rival.OUT_OF_REACH
    return _judge(context, context.resources.reread(marker.resource, context.objects.get), marker, target)


def recall(context: Context, marker: Marker, target: TargetKey) -> Rival:
    """Goes by the cache, which is enough for a warning."""
    if not context.resources.reaches(marker.namespace):
        return Rival.OUT_OF_REACH
    return _judge(context, context.resources.get(marker.resource), marker, target)


def _judge(context: Context, resource: Resource | None, marker: Marker, target: TargetKey) -> Rival:
    claims = resource and is_claimed(context, resource, marker, target)
    return _state_of(context, resource, target.name) if resource and claims else Rival.GONE


def is_claimed(context: Context, resource: Resource | None, marker: Marker, target: TargetKey) -> bool:
    """Whether the resource still has to do with the mapping found at this target, through either connection."""
    if resource is None:
        return not context.resources.reaches(marker.namespace)
    ways = {target, TargetKey(marker.connection, target.name)}
    if ways & resource.remembered:
        return True
    if resource.route is None:
        return target.name == resource.mapping_name
    return bool(ways & context.connections.wanted(resource))


def _state_of(context: Context, resource: Resource, name: str) -> Rival:
    renamed = resource.mapping_name != name and _mapping_to_write(context, resource) is not None
    return state_of_owner(Lifecycle.of(resource, context.clock()), renamed=renamed)


def new_name_of(context: Context, stored: Mapping, target: TargetKey) -> str | None:
    """The name that the owner of `stored` is moving to on the same connection, if it is being renamed."""
    owner = context.resources.get(stored.marker.resource) if stored.marker else None
    if owner is None or owner.deleting or owner.mapping_name == target.name:
        return None
    stays = TargetKey(target.connection, owner.mapping_name) in context.connections.wanted(owner)
    return owner.mapping_name if stays else None


def find_heir(context: Context, tenancy: Tenancy, leaver: Resource, target: TargetKey) -> Resource | None:
    """A resource that is about to overwrite what the leaver would otherwise delete."""
    if _state_of(context, leaver, target.name) is not Rival.LEAVES:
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


def _mapping_to_write(context: Context, resource: Resource) -> Mapping | None:
    if resource.deleting or resource.suspended or resource.is_expired(context.clock()):
        return None
    try:
        return resource.spec().mapping()
    except Invalid:
        return None
