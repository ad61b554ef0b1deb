"""Who gains and who loses each role, on one cluster or on several. `diff` and `plan` both report this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from rolemapper.analysis.changes import Conclusion, RoleChange
from rolemapper.analysis.definitions import DefinitionChange, compare_definitions
from rolemapper.analysis.idle import describe_idle_denials
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges.changes import PrivilegeChanges, compare_privileges
from rolemapper.analysis.privileges.denials import NO_DENIALS, Denials
from rolemapper.analysis.prover import Progress
from rolemapper.analysis.reports.privileges import ChangedPrivilege, list_changes, privileges_json
from rolemapper.analysis.roles import is_glob
from rolemapper.analysis.timeline import compare_over_time
from rolemapper.analysis.words import format_moment, user_json
from rolemapper.evaluator.users import User
from rolemapper.text.globs import globs_overlap
from rolemapper.text.jsontext import Json
from rolemapper.text.plain import as_plain_json


@dataclass(frozen=True)
class AccessChanges:
    """The roles that change on one cluster, and the globs of `--deny-gain` that the change violates."""

    old: MappingSet
    new: MappingSet
    roles: list[RoleChange]
    denied: list[str]
    privileges: PrivilegeChanges = field(default_factory=PrivilegeChanges)
    allowed: Sequence[str] = ()  # The temporary grants that pass only because of `--allow-expiring`.

    @property
    def is_denied(self) -> bool:
        """Whether the change violates any of the `--deny` options."""
        return bool(self.denied or self.privileges.denied_indices or self.privileges.denied_admin)

    def changed_privileges(self, connection: str | None = None) -> list[ChangedPrivilege]:
        return list(list_changes(self.privileges, connection, all_read=not (self.old.gaps or self.new.gaps)))

    @cached_property
    def definitions(self) -> list[DefinitionChange]:
        """The roles whose definitions change, or may change."""
        return compare_definitions(self.old.definitions, self.new.definitions)

    @property
    def has_changes(self) -> bool:
        """False only if it is proved that nobody's access changes."""
        return bool(self.roles or self.privileges)

    def is_complete(self, change: RoleChange) -> bool:
        """Tells whether everything about this role was decided."""
        return not (change.gains.doubt or change.loses.doubt or self.old.gaps or self.new.gaps)

    def to_json(self) -> list[Json]:
        return [
            {
                "role": change.role,
                "gains": user_json(change.gains.evidence.user) if change.gains.evidence else None,
                "loses": user_json(change.loses.evidence.user) if change.loses.evidence else None,
                "complete": self.is_complete(change),
                "standsFor": change.family,
                "gainedThrough": _through(change.gains, self.new),
                "lostFrom": _through(change.loses, self.old),
                "undecided": list(dict.fromkeys(filter(None, (change.gains.doubt, change.loses.doubt)))),
            }
            for change in self.roles
        ]


class ClusterSides(NamedTuple):
    """One cluster before and after the change, with notes on what the operator would leave undone."""

    connections: Sequence[str]
    old: MappingSet
    new: MappingSet
    notes: Sequence[str] = ()

    def is_like(self, other: "ClusterSides") -> bool:
        """Tells whether the two differ only in their connections, so that one comparison serves both."""
        ours, theirs = ([side._replace(sources=()) for side in (item.old, item.new)] for item in (self, other))
        return (ours, self.notes) == (theirs, other.notes)


class ChangedRole(NamedTuple):
    """A role that somebody gains or loses through one connection, or for which that is undecided."""

    connection: str
    role: str
    gains: User | None  # An example.
    loses: User | None
    complete: bool


@dataclass(frozen=True)
class DiffReport:
    """The result of `diff`: who gains and who loses each role."""

    warnings: tuple[str, ...]
    clusters: tuple[tuple[ClusterSides, AccessChanges], ...] = field(repr=False)

    def __repr__(self) -> str:
        return f"DiffReport(passed={self.passed}, denied={self.denied}, roles={[item.role for item in self.roles]})"

    @property
    def roles(self) -> tuple[ChangedRole, ...]:
        """The roles that somebody gains or loses, or for which that is undecided."""
        return tuple(
            ChangedRole(name, change.role, _example(change.gains), _example(change.loses), part.is_complete(change))
            for cluster, part in self.clusters
            for name in cluster.connections
            for change in part.roles
        )

    @property
    def privileges(self) -> tuple[ChangedPrivilege, ...]:
        """The privileges that somebody gains or loses, or for which that is undecided."""
        each = ((name, part) for cluster, part in self.clusters for name in cluster.connections)
        return tuple(change for name, part in each for change in part.changed_privileges(name))

    @property
    def has_changes(self) -> bool:
        """False only if it is proved that nobody gains or loses a role or a privilege."""
        return any(part.has_changes for _, part in self.clusters)

    @property
    def denied(self) -> tuple[str, ...]:
        """The denied globs that match a role which somebody gains, or may gain."""
        return tuple(denied_in([part for _, part in self.clusters]))

    @property
    def allowed_expiring(self) -> tuple[str, ...]:
        """The mappings that `allow_expiring` has let pass."""
        return tuple(dict.fromkeys(name for _, part in self.clusters for name in part.allowed))

    @property
    def passed(self) -> bool:
        """Whether everything was read, and it is proved that nobody gains anything that is denied."""
        return not any(part.is_denied or part.old.gaps or part.new.gaps for _, part in self.clusters)

    def to_json(self) -> Json:
        """Returns what `rolemapper diff -o json` prints."""
        each = [(name, cluster, part) for cluster, part in self.clusters for name in cluster.connections]
        roles = [role | {"connection": name} for name, _, part in each for role in part.to_json()]
        connections = [
            {"name": name, "changes": part.has_changes, "denied": part.denied, "notes": cluster.notes}
            for name, cluster, part in each
        ]
        result = {"roles": roles, "denied": self.denied, "connections": connections}
        result |= {"allowedExpiring": self.allowed_expiring} if self.allowed_expiring else {}
        result |= privileges_json(self.privileges, [(name, part.privileges) for name, _, part in each])
        definitions = [item._asdict() | {"connection": name} for name, _, part in each for item in part.definitions]
        return as_plain_json(result | ({"definitions": definitions} if definitions else {}))


def compare_clusters(
    clusters: Sequence[ClusterSides],
    denied: Sequence[str],
    warn: Callable[[str], None],
    progress: Progress | None,
    denials: Denials = NO_DENIALS,
) -> tuple[tuple[ClusterSides, AccessChanges], ...]:
    """Compares the two sides of each cluster. Clusters that are alike are merged, and compared once."""
    groups = _group_alike(clusters)
    sides = [group.new for group in groups]
    for line in (*describe_idle_denials(denied, sides), *(note for side in sides for note in side.ends.notes())):
        warn(line)
    return tuple((group, compare_access(group.old, group.new, denied, progress, denials)) for group in groups)


def _group_alike(clusters: Sequence[ClusterSides]) -> list[ClusterSides]:
    groups: list[ClusterSides] = []
    for cluster in clusters:
        index = next((index for index, group in enumerate(groups) if group.is_like(cluster)), None)
        if index is None:
            groups.append(cluster)
        else:
            groups[index] = groups[index]._replace(connections=[*groups[index].connections, *cluster.connections])
    return groups


def compare_access(
    old: MappingSet,
    new: MappingSet,
    denied: Sequence[str],
    progress: Progress | None = None,
    denials: Denials = NO_DENIALS,
) -> AccessChanges:
    """Returns who gains and who loses each role and privilege. A place that was not read may change any of them."""
    changes = compare_over_time(old.timed(), new.timed(), denied, progress)
    roles, may_gain = _add_doubts(changes.roles, old, new)
    privileges = compare_privileges(old, new, replace(changes, roles=roles), denials)
    if gaps := [*old.gaps, *new.gaps]:
        doubt = Conclusion(doubt="; ".join(dict.fromkeys(f"{gap.file}:{gap.line}: {gap.message}" for gap in gaps)))
        return AccessChanges(old, new, [RoleChange("*", doubt, doubt, "*"), *roles], list(denied), privileges)
    refused = [glob for glob in denied if glob in changes.denied or any(globs_overlap(glob, r) for r in may_gain)]
    return AccessChanges(old, new, roles, refused, privileges)


def _add_doubts(proved: Sequence[RoleChange], old: MappingSet, new: MappingSet) -> tuple[list[RoleChange], list[str]]:
    """Returns the changes with what the doubts leave undecided, and globs for the roles that may be gained."""
    changes = {change.role: change for change in proved}
    added: dict[str, RoleChange] = {}
    for change in proved:
        if change.loses.evidence and (doubt := new.doubt_about(change.role)):
            change.loses = change.loses._replace(doubt=str(doubt))
    gained, lost = ([doubt for doubt in side.doubts if doubt.is_change] for side in (new, old))
    if new.doubts and old.timed().fragile().lasting() != new.timed().fragile().lasting():
        # Whose login fails has changed, and with it who gets the roles of a mapping that is not known.
        gained, lost = list(new.doubts), [*lost, *new.doubts]
    for key, doubts in (("gains", gained), ("loses", lost)):
        for doubt in doubts:
            for role in doubt.roles:
                change = changes.get(role) or added.setdefault(
                    role, RoleChange(role, family=role if is_glob(role) else None)
                )
                if not any(getattr(change, key)):
                    setattr(change, key, Conclusion(doubt=str(doubt)))
    merged = sorted([*proved, *added.values()], key=lambda change: change.role)
    return merged, [role for doubt in gained for role in doubt.roles]


def denied_in(parts: Sequence[AccessChanges]) -> list[str]:
    """Returns the denied globs that any of these changes violates."""
    return list(dict.fromkeys(glob for part in parts for glob in part.denied))


def _example(side: Conclusion) -> User | None:
    return side.evidence.user if side.evidence else None


def _through(answer: Conclusion, side: MappingSet) -> list[Json]:
    examples = {name: found for found in filter(None, (answer.evidence, *answer.more)) for name in found.through}
    return [
        {
            "mapping": name,
            "place": side.places.get(name),
            "example": user_json(found.user),
            "at": None if found.since is None else format_moment(found.since),
            "unless": side.unless.get(name),
            **side.ends.to_json(name),
        }
        for name, found in examples.items()
    ]
