"""What the roles of one cluster allow, as far as the input or the server says."""

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

from rolemapper.analysis.forecast.doubts import Doubt
from rolemapper.analysis.forecast.simulation import Stored
from rolemapper.models.findings import Finding
from rolemapper.models.stored_role import StoredRole


class RoleDefinitions(NamedTuple):
    """The roles that are in effect on a cluster, by name. A role that is not among them may still exist."""

    roles: Mapping[str, StoredRole] = {}
    places: Mapping[str, str] = {}  # The file and line of each role that comes from a file.
    doubts: Sequence[Doubt] = ()  # Each has globs for the roles that may have another definition, or none.
    # The places that may define any role and were not read. Each key changes whenever the text at its place does.
    gaps: Mapping[str, Finding] = {}
    is_listing: bool = False  # A live server listed these, so any other role can only be in its roles.yml.
    is_complete: bool = False  # The user has said that no other role exists, except the built-in ones.
    adopted: Set[str] = frozenset()  # These roles may have existed, with any definition, before their manifests did.
    foreign: Set[str] = frozenset()  # These come from another input format, so the operator never deletes them.

    @classmethod
    def on_server(cls, stored: Stored) -> "RoleDefinitions":
        return cls(only_roles(stored), is_listing=True)

    def doubt_about(self, role: str) -> Doubt | None:
        """Returns a reason why the role may not be defined as `roles` says."""
        return next((doubt for doubt in self.doubts if doubt.may_give(role)), None)


class DefinitionChange(NamedTuple):
    """A role whose definition changes, or may change."""

    role: str  # A glob, if the change is undecided.
    change: str  # created, changed, deleted or undecided.
    detail: str  # The fields that change, or the reason why the change is undecided.
    place: str | None  # file:line


def only_roles(stored: Stored) -> dict[str, StoredRole]:
    return {name: item for name, item in stored.items() if isinstance(item, StoredRole)}


def compare_definitions(old: RoleDefinitions, new: RoleDefinitions) -> list[DefinitionChange]:
    """Returns the roles that are created, changed or deleted, and then those for which that is undecided."""
    changes = []
    for name in sorted({*old.roles, *new.roles}):
        before, after, place = old.roles.get(name), new.roles.get(name), new.places.get(name) or old.places.get(name)
        if not (before and after):
            changes.append(DefinitionChange(name, "deleted" if before else "created", "", place))
        elif before.content != after.content:
            changes.append(DefinitionChange(name, "changed", ", ".join(before.changed_keys(after)), place))
    changed = {change.role for change in changes}
    for doubt in (*old.doubts, *new.doubts):
        roles = (role for role in doubt.roles if doubt.is_change or role in changed)
        changes += (DefinitionChange(role, "undecided", doubt.text, doubt.place) for role in roles)
    for key, gap in {**old.gaps, **new.gaps}.items():
        if (key in old.gaps) != (key in new.gaps):
            changes.append(DefinitionChange("*", "undecided", gap.message, f"{gap.file}:{gap.line}"))
    return list(dict.fromkeys(changes))
