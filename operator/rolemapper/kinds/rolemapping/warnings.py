"""The warnings about a valid RoleMapping, for its status and for the webhook."""

import re
from collections.abc import Sequence
from itertools import islice

from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.evaluator.warnings import find_warnings
from rolemapper.kinds.rolemapping.known_roles import KnownRoles
from rolemapper.kinds.rolemapping.role_names import RoleNames
from rolemapper.kinds.rolemapping.tenant_rules import TENANT_RULES
from rolemapper.models import nulls
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.resource import ManagedResource
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.status import Status
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import Code, StatusWarning
from rolemapper.text.jsontext import quote

_MOST_ROLES, _MOST_NAMED = 10, 5
_UNSURE = (
    "You can ignore this if the role will be created later, or is defined in roles.yml, which the API does not list."
)


def warnings_of(
    engine: Engine, resource: ManagedResource, spec: RoleMappingSpec, desired: StoredObject, previous: Status | None
) -> list[StatusWarning]:
    """Returns the warnings. Anyone may apply a spec, so one that no connection allows gets only the cheap checks."""
    namespace, now = resource.key.namespace, engine.clock.now()
    connections = (engine.connections.by_name.get(at.connection) for at in sorted(engine.connections.wanted(resource)))
    allowing = [
        connection
        for connection in connections
        if connection and connection.tenancy.permit(TENANT_RULES, namespace, resource.target_name, desired, now)
    ]
    found = [warning.for_status() for warning in find_warnings(spec, cheap_only=not allowing)]
    if resource.nulls_recovered:
        found.append(nulls.DROPPED_NULL_WARNING)
    if previous is not None and spec.enabled and spec.roles:
        listed = {item: item.state(KnownRoles).get(item) for item in allowing}
        earlier = previous.warnings_with(Code.MISSING_ROLE)
        missing = (_missing_role(role, namespace, listed, earlier) for role in dict.fromkeys(spec.roles))
        found += islice(filter(None, missing), _MOST_ROLES)
    return found


def _missing_role(
    role: str, namespace: str, listed: dict[Connection, RoleNames | None], earlier: Sequence[StatusWarning]
) -> StatusWarning | None:
    """Warns if any connection lacks the role. Where the roles cannot be listed, the status is believed."""
    lacking = {connection: roles for connection, roles in listed.items() if roles and role not in roles.names}
    unknown = [connection.name for connection, roles in listed.items() if roles is None]
    if not (lacking or (unknown and earlier)):
        return None
    # Keep the wording up to the semicolon: it is read back from statuses that earlier releases wrote.
    subject, names = f"spec.roles: {quote(role, 520)} does not exist", [connection.name for connection in lacking]
    if unknown and (stored := next((item for item in earlier if item.startswith(subject)), None)):
        named = _read_where(stored.removeprefix(subject))
        names = sorted([*names, *(name for name in unknown if named is None or name in named)])
        if named is None or named == names:
            return stored
    if not names:
        return None
    guesses = (_nearest(role, namespace, connection, roles) for connection, roles in lacking.items())
    fix = f"did you mean {quote(guess)}?" if (guess := next(filter(None, guesses), None)) else "create it."
    return Code.MISSING_ROLE.warning(f"{subject}{_where(names)}; {fix} {_UNSURE}")


def _nearest(role: str, namespace: str, connection: Connection, roles: RoleNames) -> str | None:
    """Returns a role that may have been meant. A tenant is offered only one that it may grant."""
    is_home, entries = namespace == connection.tenancy.home, connection.tenancy.entries(namespace)
    return roles.nearest(role, lambda other: is_home or any(entry.allows_role(namespace, other) for entry in entries))


def _where(names: Sequence[str]) -> str:
    if list(names) == [DEFAULT_CONNECTION]:
        return ""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    noun = "connections" if len(names) > 1 else "connection"
    return f" on {noun} {', '.join(names[:_MOST_NAMED])}{more}"


def _read_where(text: str) -> list[str] | None:
    """Reads back what `_where` wrote at the start of the text. Returns None if that did not name every connection.

    After a restart, the warning in the status is the only record of which connections lacked the role.
    """
    where = re.split("[;.] ", text)[0]
    return None if where.endswith(" more") else where.replace(",", "").split()[2:] or [DEFAULT_CONNECTION]
