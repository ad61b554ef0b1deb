"""When and how a stored object is removed because of its own marker, whatever has become of its resource."""

from dataclasses import replace

from rolemapper.models.marker import Expiry
from rolemapper.models.owner import Owner
from rolemapper.models.resource import ManagedResource
from rolemapper.models.stored import StoredObject
from rolemapper.policy.tenancy import Tenancy, TenantRules


def is_managed_through(owner: Owner, connection: str | None, stored: StoredObject) -> bool:
    """Whether this operator wrote the object through this connection. Only then may it act on the marker alone.

    Another operator, or a reconcile that works through another connection, may know that a grant has been extended.
    """
    marker = stored.marker
    return marker is not None and marker.connection == connection and owner.manages(marker)


def is_overdue(owner: Owner, connection: str | None, stored: StoredObject, now: float) -> bool:
    return stored.expiry.deadline <= now and is_managed_through(owner, connection, stored)


def is_forbidden(
    owner: Owner, tenancy: Tenancy, rules: TenantRules, name: str, stored: StoredObject, now: float
) -> bool:
    """Whether the tenants of the connection that wrote the object no longer allow it."""
    if not (stored.marker and is_managed_through(owner, tenancy.connection, stored)):
        return False
    return tenancy.revokes(rules, stored.marker.namespace, name, stored, now)


def with_spec_logouts(
    tenancy: Tenancy, rules: TenantRules, resource: ManagedResource, name: str, stored: StoredObject, now: float
) -> Expiry:
    """Returns the marker's expiry, with the logouts that the resource's spec adds to it.

    The marker's own were authorised when it was written. The spec may be invalid or denied, so its fields count only
    if the tenants would let the namespace store this very object with them.
    """
    held = stored.expiry
    if not resource.ends_sessions:
        return held
    ends_realms = held.end_realms if held.end_sessions else resource.ends_realms
    ends_keys = (held.end_api_keys or resource.ends_api_keys) and not ends_realms
    asked = held._replace(end_sessions=True, end_api_keys=ends_keys, end_realms=ends_realms)
    return asked if tenancy.permit(rules, resource.key.namespace, name, replace(stored, expiry=asked), now) else held
