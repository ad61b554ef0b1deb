"""Which roles a tenant entry allows, and what to tell a tenant whose role is denied.

No message offers an entry that is made from the tenant's own spec. An administrator might paste it without reading it
closely, and a tenant who may define and map any role is a superuser.
"""

from rolemapper.kinds.role.limits import Violation, find_violation
from rolemapper.models.names import ROLE, describe_connection
from rolemapper.models.stored import StoredObject
from rolemapper.models.stored_role import StoredRole
from rolemapper.models.tenants import Tenant, for_namespace
from rolemapper.policy.tenancy import UNKNOWN_TIME, Tenancy
from rolemapper.text.jsontext import quote

_EXAMPLE = '{"names": ["{namespace}_*"], "indices": ["{namespace}.*"]}'


class RoleRules:
    """A tenant may define no role, unless its entry has `definesRoles`."""

    kind = ROLE

    def allows_name(self, entry: Tenant, namespace: str, name: str) -> bool:
        return entry.defines_roles is not None and entry.defines_roles.allows_name(namespace, name)

    def allows(self, entry: Tenant, namespace: str, desired: StoredObject, applied_at: float) -> bool:
        assert isinstance(desired, StoredRole)
        return entry.defines_roles is not None and find_violation(entry.defines_roles, namespace, desired) is None

    def explain(
        self, tenancy: Tenancy, namespace: str, name: str, desired: StoredObject, applied_at: float = UNKNOWN_TIME
    ) -> str:
        assert isinstance(desired, StoredRole)
        where = describe_connection(tenancy.connection)
        limits = [entry.defines_roles for entry in tenancy.entries(namespace) if entry.defines_roles]
        if not limits:
            return (
                f"Namespace {namespace} may not define roles through {where}. To allow roles for its own indices, an "
                f"administrator gives it an entry in {tenancy.setting} with definesRoles, such as {_EXAMPLE}."
            )
        naming = [limit for limit in limits if limit.allows_name(namespace, name)]
        if not naming:
            names = quote([pattern for limit in limits for pattern in for_namespace(limit.names, namespace)])
            cause = f"{where} lets {namespace} define roles with the names {names}, but not {quote(name)}"
            return f"spec.name: {cause}. Set spec.name to a name that matches."
        violation = next(filter(None, (find_violation(limit, namespace, desired) for limit in naming)))
        several = " Of the namespace's entries, a single one must allow the whole role." if len(naming) > 1 else ""
        return (
            f"spec.{violation.field}: {violation.cause}. {violation.fix}, or have an administrator of {where} "
            f"{_alternative(tenancy, violation)}.{several}"
        )


TENANT_RULES = RoleRules()


def _alternative(tenancy: Tenancy, violation: Violation) -> str:
    if violation.limit:
        return f"extend definesRoles.{violation.limit} in {tenancy.setting}"
    return f"create this {ROLE.name} in namespace {tenancy.home}"
