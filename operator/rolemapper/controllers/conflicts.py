"""Two resources and one name: who holds it, and who is waiting for it."""

from rolemapper.controllers.context import Context
from rolemapper.models.mapping import Mapping, Marker
from rolemapper.models.names import Place
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import Resource
from rolemapper.policy.ownership import Rival, may_inherit
from rolemapper.policy.tenancy import Gate


def ask_about(context: Context, marker: Marker, place: Place) -> Rival:
    """Asks the API server, since the cache may have missed either the resource or its deletion."""
    if not context.resources.reaches(marker.namespace):
        return Rival.OUT_OF_REACH
    resource = context.resources.reread(marker.resource, context.objects.get)
    return _state_of(resource, place.name) if resource and is_claimed(context, resource, marker, place) else Rival.GONE


def is_claimed(context: Context, resource: Resource | None, marker: Marker, place: Place) -> bool:
    """Whether the resource still has to do with the mapping found at this place, through either connection."""
    if resource is None:
        return not context.resources.reaches(marker.namespace)
    ways = {place, Place(marker.connection, place.name)}
    if ways & resource.remembered:
        return True
    if resource.route is None:
        return place.name == resource.mapping_name
    return bool(ways & context.connections.wanted(resource))


def _state_of(resource: Resource, name: str) -> Rival:
    if resource.deleting:
        return Rival.HOLDS if resource.retain else Rival.LEAVES
    renamed = resource.mapping_name != name and _mapping_to_write(resource) is not None
    return Rival.LEAVES if renamed else Rival.HOLDS


def find_heir(context: Context, gate: Gate, leaver: Resource, place: Place) -> Resource | None:
    """A resource that is about to overwrite what the leaver would otherwise delete."""
    if _state_of(leaver, place.name) is not Rival.LEAVES:
        return None
    for other in context.resources.concerning(place.name):
        refused = other.reason == Reason.REJECTED and other.observed_generation == other.generation
        if other.key == leaver.key or refused or place not in context.connections.wanted(other):
            continue
        if not (context.resources.reaches(other.key.namespace) and gate.permit(other.key.namespace, place.name)):
            continue
        mapping = _mapping_to_write(whole) if (whole := context.whole(other)) else None
        permit = mapping and gate.permit(other.key.namespace, place.name, mapping)
        if permit and may_inherit(other.key, permit.may_adopt, leaver.key):
            return other
    return None


def _mapping_to_write(resource: Resource) -> Mapping | None:
    if resource.deleting or resource.suspended:
        return None
    try:
        return Mapping.from_body(resource.spec().body())
    except Invalid:
        return None
