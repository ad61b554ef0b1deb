"""The RoleMapping kind, as the engine sees it."""

import json
from contextlib import suppress

from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import CacheMiss, RemoteCache
from rolemapper.elasticsearch.client import ROLE_MAPPING_API
from rolemapper.engine.core import Engine
from rolemapper.engine.kind import ManagedKind
from rolemapper.kinds.rolemapping.expiry.revoker import SessionRevoker
from rolemapper.kinds.rolemapping.known_roles import KnownRoles
from rolemapper.kinds.rolemapping.tenant_rules import TENANT_RULES
from rolemapper.kinds.rolemapping.warnings import warnings_of
from rolemapper.models.mapping import READ_ONLY_SUFFIX
from rolemapper.models.resource import ManagedResource, RoleMappingResource
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import Code, StatusWarning
from rolemapper.text.jsontext import Json, quote


class RoleMappingKind(ManagedKind):
    """Stores RoleMappings as Elasticsearch's role mappings."""

    resource_type = RoleMappingResource
    api = ROLE_MAPPING_API
    tenant_rules = TENANT_RULES
    revoker = SessionRevoker
    warnings = staticmethod(warnings_of)

    def parse_spec(self, resource: ManagedResource) -> RoleMappingSpec:
        assert isinstance(resource, RoleMappingResource)
        return resource.spec()

    def normalise(self, spec: RoleMappingSpec) -> StoredObject:
        return spec.mapping()

    def body(self, spec: RoleMappingSpec, marked: StoredObject) -> Json:
        return spec.body(marked.marker, marked.expiry.pending_logouts)

    def target_warning(self, cache: RemoteCache, name: str) -> StatusWarning | None:
        with suppress(CacheMiss):
            if cache.get(name + READ_ONLY_SUFFIX):
                text = f"ECK or file settings also define a mapping {quote(name)}; both apply."
                return Code.READ_ONLY_NAMESAKE.warning(text)
        return None

    def only_adds(self, before: Json, after: Json) -> bool:
        """Whether the edit changes nothing but `metadata`, and roles that it adds."""
        keeps_roles = set(before.get("roles", ())) <= set(after.get("roles", ()))
        old, new = (json.dumps(spec | {"roles": None, "metadata": None}, sort_keys=True) for spec in (before, after))
        return keeps_roles and old == new

    def other_kind_changed(self, engine: Engine, connection: Connection) -> None:
        connection.state(KnownRoles).recheck_soon(engine, connection)
