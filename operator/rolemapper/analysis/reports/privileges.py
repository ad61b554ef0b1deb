"""Describes the privileges that somebody gains or loses, in words and as JSON."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rolemapper.analysis.privileges.changes import PrivilegeChanges
from rolemapper.analysis.privileges.differences import Difference
from rolemapper.analysis.privileges.permissions import Kind, Limit
from rolemapper.analysis.words import format_moment, user_json
from rolemapper.evaluator.users import User
from rolemapper.text.jsontext import Json
from rolemapper.text.words import word

_HIDDEN = {Limit.QUERY: "documents that a query", Limit.FIELDS: "fields that field security"}
_PHRASES = {
    Kind.INDEX: "{privilege} on {resource}",
    Kind.CLUSTER: "the cluster privilege {privilege}",
    Kind.RUN_AS: "run_as {resource}",
    Kind.APPLICATION: "{privilege} on {resource} of the application {owner}",
    Kind.REMOTE_INDEX: "{privilege} on {resource} of the remote cluster {owner}",
    Kind.REMOTE_CLUSTER: "{privilege} on the remote cluster {resource}",
    Kind.MANAGE_ROLES: "writing roles that give {privilege} on {resource}",
    Kind.OTHER: "{privilege} for {resource}",
}


@dataclass(frozen=True)
class ChangedPrivilege:
    """A privilege that somebody gains or loses through one connection, or for which that is undecided."""

    connection: str | None  # None in a plan, which is about one server.
    kind: str | None  # None stands for all that a role with no known definition may allow.
    privilege: str
    index: str | None  # An example.
    resource: str | None  # For another kind: an example of the user to run as, or of the resource.
    limit: str | None  # `query` or `fields`, if only the documents or the fields change.
    gains: User | None  # An example.
    loses: User | None
    complete: bool
    roles: tuple[str, ...]
    undecided: tuple[str, ...]
    details: tuple[Json, ...] = ()

    def to_json(self) -> Json:
        users = {key: user and user_json(user) for key, user in (("gains", self.gains), ("loses", self.loses))}
        return vars(self) | users


def describe_privilege(difference: Difference, *, is_gain: bool) -> str:
    """Says what is gained or lost, such as `read on "payments-*", such as payments-x`."""
    claim, owners = difference.claim, difference.claim.permission.owners
    owner = " or ".join(word(pattern.text) for pattern in owners)
    kind, resource = claim.permission.kind, word(claim.pattern.text)
    text = _PHRASES[kind].format(privilege=word(claim.privilege), resource=resource, owner=owner)
    has_example = claim.permission.is_on_indices and difference.resource != claim.pattern.text
    text += f", such as {word(difference.resource)}" if has_example else ""
    return text + (f", for {_HIDDEN[claim.limit]} {'hid' if is_gain else 'now hides'}" if claim.limit else "")


def list_changes(changes: PrivilegeChanges, connection: str | None, *, all_read: bool) -> Iterator[ChangedPrivilege]:
    """Yields one item for each privilege and each example resource, however many roles change it."""
    groups: dict[object, list[tuple[str, Difference]]] = {}
    for key, differences in (("gains", changes.gains), ("loses", changes.loses)):
        for item in differences:
            same = (item.claim.permission.kind, item.claim.privilege, item.claim.limit, item.resource, item.owner)
            groups.setdefault(same, []).append((key, item))
    yield from (_merged(group, connection, all_read=all_read) for group in groups.values())
    for role, why in changes.unknown.items():
        yield ChangedPrivilege(connection, None, "*", None, None, None, None, None, False, (role,), (why,))


def privileges_json(changes: Iterable[ChangedPrivilege], parts: Sequence[tuple[str | None, PrivilegeChanges]]) -> Json:
    """Returns the keys that `diff` and `plan` print about privileges. `parts` has the result for each connection."""
    admins = (
        {
            "connection": name,
            "role": role,
            "why": why,
            "example": user_json(found.evidence.user) if found.evidence else None,
            "complete": not found.doubt,
        }
        for name, part in parts
        for role, why, found in part.admins
    )
    return {
        "privileges": [change.to_json() for change in changes],
        "newAdministrators": list(admins),
        "deniedIndices": list(dict.fromkeys(pattern for _, part in parts for pattern in part.denied_indices)),
        "deniedAdmin": any(part.denied_admin for _, part in parts),
    }


def _merged(group: list[tuple[str, Difference]], connection: str | None, *, all_read: bool) -> ChangedPrivilege:
    claim, _, resource, _ = group[0][1]
    kind, conclusions = claim.permission.kind, [(key, item.conclusion) for key, item in reversed(group)]
    users = {key: found.evidence.user for key, found in conclusions if found.evidence and not found.doubt}
    doubts = tuple(dict.fromkeys(found.doubt for key, found in conclusions if found.doubt and key not in users))
    return ChangedPrivilege(
        connection,
        kind.value,
        claim.privilege,
        resource if kind is Kind.INDEX else None,
        None if kind in (Kind.INDEX, Kind.CLUSTER) else resource,
        claim.limit,
        users.get("gains"),
        users.get("loses"),
        all_read and not doubts,
        tuple(dict.fromkeys(role for _, item in group for role in item.claim.roles)),
        doubts,
        tuple(_detail(*pair) for pair in group),
    )


def _detail(key: str, difference: Difference) -> Json:
    evidence = difference.conclusion.evidence
    return {
        "change": key,
        "description": describe_privilege(difference, is_gain=key == "gains"),
        "roles": difference.claim.roles,
        "mappings": evidence.through if evidence else [],
        "example": user_json(evidence.user) if evidence else None,
        "at": format_moment(evidence.since) if evidence and evidence.since is not None else None,
        "undecided": difference.conclusion.doubt,
    }
