"""A second kind, which exists only to show that the engine needs nothing of RoleMapping. It stores cluster roles."""

import json

from rolemapper.elasticsearch.client import SecurityApi
from rolemapper.engine.kind import ManagedKind
from rolemapper.engine.revoker import Revoker
from rolemapper.models.marker import MARKER_KEY
from rolemapper.models.names import Kind
from rolemapper.models.resource import ManagedResource
from rolemapper.models.spec import ManagedSpec
from rolemapper.models.stored import StoredObject

NAMES = Kind("SimpleRole", "simpleroles")


class SimpleRoleSpec(ManagedSpec):
    kind = NAMES
    max_name_bytes = 507

    cluster: list[str]


class SimpleRoleResource(ManagedResource):
    kind = NAMES
    spec_type = SimpleRoleSpec


class StoredRole(StoredObject):
    kind = NAMES

    @staticmethod
    def normalise(body):
        return {"cluster": body.get("cluster", [])}

    @staticmethod
    def grant_fields():
        return ("cluster",)


class NoTenants:
    kind = NAMES

    def allows(self, entry, namespace, desired):
        return False

    def explain(self, tenancy, namespace, name, desired):
        return f"Only namespace {tenancy.home} may define roles."


class SimpleRoleKind(ManagedKind):
    resource_type = SimpleRoleResource
    api = SecurityApi(NAMES, "/_security/role", "role", StoredRole)
    tenant_rules = NoTenants()
    revoker = Revoker

    def parse_spec(self, resource):
        return SimpleRoleSpec.parse(json.loads(resource.spec_json), "spec")

    def normalise(self, spec):
        return StoredRole.from_body({"cluster": spec.cluster})

    def body(self, spec, marked):
        return {"cluster": spec.cluster, "metadata": {MARKER_KEY: marked.marker._asdict()}}
