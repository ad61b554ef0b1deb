"""Reads a role, in Elasticsearch's JSON, as a list of permissions that all have the same shape."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Any

from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.patterns import EVERYTHING, Pattern
from rolemapper.models.rules import as_list
from rolemapper.text.jsontext import Json, canonical

Patterns = tuple[Pattern, ...]

UNLIMITED = (EVERYTHING,)

_GRANT_NOTHING = ("description", "metadata", "transient_metadata")
_MATCH_ALL = canonical({"match_all": {}})


class Kind(StrEnum):
    """What a permission is about."""

    INDEX = auto()
    CLUSTER = auto()
    RUN_AS = auto()
    APPLICATION = auto()
    REMOTE_INDEX = auto()
    REMOTE_CLUSTER = auto()
    MANAGE_ROLES = auto()  # The part of `global` that lets a user write roles for some indices.
    OTHER = auto()  # The rest of `global`, and the fields that a later version of Elasticsearch adds.


class Limit(StrEnum):
    """A way to limit what a user sees of an index."""

    QUERY = auto()
    FIELDS = auto()


_TABLES = {
    Kind.INDEX: "index",
    Kind.REMOTE_INDEX: "index",
    Kind.MANAGE_ROLES: "index",
    Kind.CLUSTER: "cluster",
    Kind.REMOTE_CLUSTER: "cluster",
}


@dataclass(frozen=True, eq=False, slots=True)
class Permission:
    """Some privileges that a role has on some resources."""

    role: str
    kind: Kind
    privileges: tuple[str, ...]
    resources: Patterns = UNLIMITED  # The indices, the users to run as, or an application's resources.
    owners: Patterns = UNLIMITED  # The remote clusters or the applications that the resources belong to.
    allows_restricted: bool = False
    documents: Patterns = UNLIMITED  # One literal for each query, which stands for the documents that it matches.
    fields: Patterns = UNLIMITED
    queries: tuple[str, ...] = ()

    @property
    def key(self) -> object:
        """Elasticsearch merges a user's index entries that have equal keys, whatever their privileges are.

        The merged entry has the privileges, the documents and the fields of them all.
        """
        return self.kind, self.resources, self.allows_restricted

    @property
    def is_on_indices(self) -> bool:
        return _TABLES.get(self.kind) == "index"

    @property
    def limits(self) -> list[Limit]:
        return [limit for limit in Limit if EVERYTHING not in self.visible(limit)]

    def visible(self, limit: Limit) -> Patterns:
        return self.documents if limit is Limit.QUERY else self.fields

    @property
    def actions(self) -> Iterator[Pattern]:
        return (action for privilege in self.privileges for action in actions_of(self.kind, privilege))

    @property
    def unknown_privileges(self) -> list[str]:
        """The index or cluster privileges that are not in the table, perhaps because they are newer."""
        table = _TABLES.get(self.kind)
        return [name for name in self.privileges if table and not builtin.is_known(table, name)]

    def may_include(self, privilege: str) -> bool:
        """Tells whether a privilege may be among these, although their actions do not show that."""
        if self.kind is Kind.APPLICATION:
            return any(_may_include(name, privilege) for name in self.privileges)
        table = _TABLES.get(self.kind)
        return bool(self.unknown_privileges or (table and not builtin.is_known(table, privilege)))


def _may_include(held: str, privilege: str) -> bool:
    """Compares two of an application's privileges by their names, which follow Kibana's habits in most applications."""
    feature, _, level = held.rpartition(".")
    is_wider = level in ("all", "space_all") or (level in ("read", "space_read") and privilege.endswith("read"))
    return "*" in held or (is_wider and privilege.startswith(feature))


def actions_of(kind: Kind, privilege: str) -> Patterns:
    """Returns the actions of a privilege. One that is not made of Elasticsearch's actions stands for itself."""
    if table := _TABLES.get(kind):
        return builtin.actions_of(table, privilege)
    return UNLIMITED if privilege == "*" else (Pattern.exactly(privilege),)


def read_permissions(role: str, definition: Json) -> list[Permission]:
    """Returns the permissions of a role."""
    fields = ((field, value) for field, value in definition.items() if value and field not in _GRANT_NOTHING)
    return merge(item for field, value in fields for item in _read_field(role, field, value))


def merge(permissions: Iterable[Permission]) -> list[Permission]:
    """Merges the permissions of one user, as Elasticsearch does."""
    merged: dict[object, Permission] = {}
    for new in permissions:
        if old := merged.get(key := (new.key, new.owners, new.kind is Kind.OTHER and new.privileges)):
            parts = ("privileges", "documents", "fields", "queries")
            union: Json = {part: _unique([*getattr(old, part), *getattr(new, part)]) for part in parts}
            new = replace(old, **union)
        merged[key] = new
    return list(merged.values())


def _read_field(role: str, field: str, value: Any) -> Iterator[Permission]:
    if field == "cluster":
        yield Permission(role, Kind.CLUSTER, _privileges(value))
    elif field == "run_as":
        yield Permission(role, Kind.RUN_AS, ("run_as",), _patterns(value))
    elif field in ("indices", "index"):
        # Elasticsearch ignores a role's only index entry if the first of its privileges is `none`.
        if len(value) > 1 or _privileges(value[0]["privileges"])[:1] != ("none",):
            yield from (_read_index_entry(role, Kind.INDEX, entry) for entry in value)
    elif field == "remote_indices":
        yield from (_read_index_entry(role, Kind.REMOTE_INDEX, entry) for entry in value)
    elif field == "remote_cluster":
        for entry in value:
            yield Permission(role, Kind.REMOTE_CLUSTER, _privileges(entry["privileges"]), _patterns(entry["clusters"]))
    elif field == "applications":
        for entry in value:
            privileges, resources = _unique(as_list(entry["privileges"])), _patterns(entry["resources"])
            yield Permission(role, Kind.APPLICATION, privileges, resources, _patterns(entry["application"]))
    else:
        yield from _read_other(role, field, value)


def _read_index_entry(role: str, kind: Kind, entry: Json) -> Permission:
    query, security = entry.get("query") or _MATCH_ALL, entry.get("field_security") or {}
    query = query if isinstance(query, str) else canonical(query)
    queries = () if query == _MATCH_ALL else (query,)
    hidden = tuple(_texts(security.get("except") or []))
    return Permission(
        role,
        kind,
        _privileges(entry["privileges"]),
        tuple(map(_index_pattern, _texts(entry["names"]))),
        _patterns(entry["clusters"]) if "clusters" in entry else UNLIMITED,
        entry.get("allow_restricted_indices") in (True, "true"),
        tuple(Pattern(hashlib.sha256(ascii(text).encode()).hexdigest()) for text in queries) or UNLIMITED,
        tuple(Pattern(text, hidden) for text in _texts(security["grant"])) if "grant" in security else UNLIMITED,
        queries,
    )


def _index_pattern(text: str) -> Pattern:
    """Reads an item of `names`. In one that has no wildcard, a backslash is an ordinary character."""
    return Pattern.exactly(text) if "\\" in text and not re.search("^/|[*?]", text) else Pattern(text)


def _read_other(role: str, path: str, value: Any) -> Iterator[Permission]:
    """Yields a permission for each leaf of `global`, or of a field that is not known."""
    if path == "global.role.manage.indices":
        yield from (_read_index_entry(role, Kind.MANAGE_ROLES, entry) for entry in value)
    elif isinstance(value, dict):
        yield from (item for key, part in value.items() for item in _read_other(role, f"{path}.{key}", part))
    elif path.endswith(".applications"):
        yield Permission(role, Kind.OTHER, (path.removesuffix(".applications"),), _patterns(value))
    else:
        yield Permission(role, Kind.OTHER, (path,), tuple(Pattern.exactly(canonical(item)) for item in as_list(value)))


def _privileges(names: Sequence[str] | str) -> tuple[str, ...]:
    return _unique(name.lower() for name in as_list(names))


def _patterns(texts: Sequence[str] | str) -> Patterns:
    return tuple(map(Pattern, _texts(texts)))


def _texts(texts: Sequence[str] | str) -> list[str]:
    """Returns the distinct texts in order. Raises `TypeError` for anything else."""
    return sorted(set(map(str.__str__, as_list(texts))))


def _unique(items: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(items))
