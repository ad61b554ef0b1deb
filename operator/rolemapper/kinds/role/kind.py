"""The ElasticsearchRole kind, as the engine sees it."""

from contextlib import suppress

from rolemapper.connections.remote_cache import CacheMiss, RemoteCache
from rolemapper.elasticsearch.client import ROLE_API
from rolemapper.engine.core import Engine
from rolemapper.engine.kind import ManagedKind
from rolemapper.engine.revoker import Revoker
from rolemapper.evaluator.role_warnings import find_role_warnings
from rolemapper.kinds.role.tenant_rules import TENANT_RULES
from rolemapper.models.names import ROLE
from rolemapper.models.resource import ManagedResource, RoleResource
from rolemapper.models.role import RoleSpec
from rolemapper.models.status import Status
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import Code, StatusWarning
from rolemapper.text.jsontext import Json, canonical

_LISTS = ("cluster", "indices", "kibana", "applications", "runAs", "remoteIndices", "remoteCluster")


class RoleKind(ManagedKind):
    """Stores ElasticsearchRoles as Elasticsearch's roles."""

    resource_type = RoleResource
    api = ROLE_API
    tenant_rules = TENANT_RULES
    revoker = Revoker  # A change to a role applies at once, also to the sessions that hold the role.

    def parse_spec(self, resource: ManagedResource) -> RoleSpec:
        assert isinstance(resource, RoleResource)
        return resource.spec()

    def normalise(self, spec: RoleSpec) -> StoredObject:
        return spec.role()

    def body(self, spec: RoleSpec, marked: StoredObject) -> Json:
        return spec.body(marked.marker)

    def warnings(
        self, engine: Engine, resource: ManagedResource, spec: RoleSpec, desired: StoredObject, previous: Status | None
    ) -> list[StatusWarning]:
        """Returns the warnings. Anyone may apply a spec, so the costly checks wait until a connection allows it."""
        namespace, name = resource.key.namespace, resource.target_name
        connections = (engine.connections.by_name.get(at.connection) for at in engine.connections.wanted(resource))
        is_allowed = any(item and item.tenancy.permit(TENANT_RULES, namespace, name, desired) for item in connections)
        return [warning.for_status() for warning in find_role_warnings(spec, cheap_only=not is_allowed)]

    def target_warning(self, cache: RemoteCache, name: str) -> StatusWarning | None:
        with suppress(CacheMiss):
            if (stored := cache.get(name)) and not stored.is_enabled:
                return Code.UNLICENSED_ROLE.warning(
                    f"{ROLE.subject(name)} grants nothing, because the cluster's licence does not cover its query or "
                    "fieldSecurity. Renew the licence, or move the rest of the role to a role of its own."
                )
        return None

    def only_adds(self, before: Json, after: Json) -> bool:
        """Whether the edit changes nothing but `description` and `metadata`, and items that it adds to lists."""
        ignored = dict.fromkeys((*_LISTS, "description", "metadata"))
        return canonical(before | ignored) == canonical(after | ignored) and all(
            set(map(canonical, before.get(key) or ())) <= set(map(canonical, after.get(key) or ())) for key in _LISTS
        )
