"""Which roles a tenant entry allows, and what to tell a tenant whose role is denied."""

from rolemapper.models.names import ROLE, describe_connection
from rolemapper.models.stored import StoredObject
from rolemapper.models.tenants import Tenant
from rolemapper.policy.tenancy import Tenancy


class RoleRules:
    """No tenant may define a role."""

    kind = ROLE

    def allows_name(self, entry: Tenant, namespace: str, name: str) -> bool:
        return entry.defines_roles is not None and entry.defines_roles.allows_name(namespace, name)

    def allows(self, entry: Tenant, namespace: str, desired: StoredObject) -> bool:
        return False

    def explain(self, tenancy: Tenancy, namespace: str, name: str, desired: StoredObject) -> str:
        return f"Only namespace {tenancy.home} may define roles through {describe_connection(tenancy.connection)}."


TENANT_RULES = RoleRules()
