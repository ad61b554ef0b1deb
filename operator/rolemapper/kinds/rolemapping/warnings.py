"""A valid RoleMapping's warnings, for its status and for the webhook. Missing roles go by the last sweep."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from rolemapper.connections.connection import Connection
from rolemapper.engine.core import Engine
from rolemapper.evaluator.warnings import find_warnings
from rolemapper.kinds.rolemapping.role_names import RoleNames
from rolemapper.models import nulls
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.resource import ManagedResource
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.warnings import Code, code_of
from rolemapper.text.jsontext import quote

_MOST_ROLES, _MOST_NAMED = 10, 5
_UNSURE = "That is harmless if it is still to come, or is in roles.yml, which the API does not list."


def warnings_of(
    context: Engine,
    resource: ManagedResource,
    spec: RoleMappingSpec,
    mapping: StoredMapping,
    previous: Sequence[str] = (),
    *,
    check_roles: bool = True,
) -> list[str]:
    """Where the roles are unknown, what the `previous` warnings said of them still stands.

    Anyone may apply a spec, so one that no connection allows gets only the cheap checks.
    """
    found = list(map(str, find_warnings(spec, cheap_only=_is_denied(context, resource, mapping))))
    found += [nulls.WARNING] if resource.nulls_recovered else []
    if check_roles and spec.enabled and spec.roles:
        found += _missing_roles(context, resource, spec.roles, mapping, previous)
    return found


def connection_warnings(context: Engine, resource: ManagedResource, previous: Sequence[str]) -> list[str]:
    """The default connection has no status of its own, so its resources show a failure that lasts."""
    connection = context.connections.by_name.get(DEFAULT_CONNECTION)
    if connection is None or resource.route != DEFAULT_CONNECTION or connection.is_working:
        return []
    if connection.lasting_failure is None:  # After a restart, it takes a while to know whether the failure lasts.
        return [text for text in previous if code_of(text) is Code.CONNECTION_FAILING]
    text = "The default connection is failing, so this mapping is not checked, and may not expire or be changed."
    return [Code.CONNECTION_FAILING.after(f"{text} {connection.lasting_failure.message}")]


def _is_denied(context: Engine, resource: ManagedResource, mapping: StoredMapping) -> bool:
    """Whether no connection allows the mapping. That includes having no connection at all."""
    connections = (context.connections.by_name.get(at.connection) for at in context.connections.wanted(resource))
    namespace, name = resource.key.namespace, resource.target_name
    return not any(connection and connection.tenancy.permit(namespace, name, mapping) for connection in connections)


def _missing_roles(
    context: Engine, resource: ManagedResource, roles: Sequence[str], mapping: StoredMapping, previous: Sequence[str]
) -> Iterator[str]:
    namespace, listed = resource.key.namespace, {}
    for target in sorted(context.connections.wanted(resource)):
        connection = context.connections.by_name.get(target.connection)
        if connection and connection.tenancy.permit(namespace, target.name, mapping):  # A stranger learns nothing.
            listed[connection] = connection.roles.known_at(connection.current_store())
    earlier = [text for text in previous if code_of(text) is Code.MISSING_ROLE]
    found = (text for role in dict.fromkeys(roles) for text in _warn(role, namespace, listed, earlier))
    return islice(found, _MOST_ROLES)


def _warn(role: str, namespace: str, listed: dict[Connection, RoleNames | None], earlier: list[str]) -> Iterator[str]:
    lacking = {connection: roles for connection, roles in listed.items() if roles and role not in roles.names}
    unknown = [connection.name for connection, roles in listed.items() if roles is None]
    if not (lacking or (unknown and earlier)):
        return
    subject, names = f"spec.roles: {quote(role, 520)} does not exist", [connection.name for connection in lacking]
    if unknown and (said := next((text for text in earlier if text.startswith(subject)), None)):
        where = re.split("[;.] ", said.removeprefix(subject))[0]
        names = sorted([*names, *(name for name in unknown if _may_include(where, name))])
        if names and (where == _where(names) or where.endswith(" more")):
            yield said
            return
    if names:
        guesses = (_nearest(role, namespace, connection, roles) for connection, roles in lacking.items())
        fix = f"did you mean {quote(guess)}?" if (guess := next(filter(None, guesses), None)) else "create it."
        yield Code.MISSING_ROLE.after(f"{subject}{_where(names)}; {fix} {_UNSURE}")


def _nearest(role: str, namespace: str, connection: Connection, roles: RoleNames) -> str | None:
    return roles.nearest(role, lambda other: connection.tenancy.may_grant(namespace, other))


def _where(names: Sequence[str]) -> str:
    if list(names) == [DEFAULT_CONNECTION]:
        return ""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f" on connection{'s' * (len(names) > 1)} {', '.join(names[:_MOST_NAMED])}{more}"


def _may_include(where: str, name: str) -> bool:
    return where == _where([name]) or name in where.replace(",", "").split() or where.endswith(" more")
