"""What one user may do on one index, and through which roles."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rolemapper.analysis.budget import Undecided
from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.admins import AdminQuestion
from rolemapper.analysis.privileges.aliases import Target
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.indices import Share, share_of
from rolemapper.analysis.privileges.patterns import Pattern, includes
from rolemapper.analysis.privileges.permissions import UNLIMITED, Kind, Limit, Permission, merge
from rolemapper.evaluator.access import Access
from rolemapper.models.accounts import LiveFacts
from rolemapper.text.jsontext import Json
from rolemapper.text.words import listed, word


class RoleOnIndex(NamedTuple):
    """What one entry of one of the user's roles allows on the index."""

    role: str
    mappings: tuple[str, ...]
    privileges: tuple[str, ...]  # As the role lists them.
    limits: tuple[Limit, ...]
    alias: str | None  # The alias, data stream or backing index that the entry matches, if it is not the name itself.


class IndexAccess(NamedTuple):
    """What one user may do on one index."""

    index_name: str
    privileges: tuple[str, ...]  # Every named privilege that the user has under this name.
    limits: tuple[Limit, ...]  # Those that hold when the user reads under this name, with all roles taken together.
    roles: tuple[RoleOnIndex, ...]
    administrator: str | None  # Why the user is one.
    undecided: tuple[str, ...]
    can_read: bool = False

    def to_json(self) -> Json:
        details = {
            "index": self.index_name,
            "limits": self.limits,
            "roles": [item._asdict() for item in self.roles],
            "administrator": self.administrator,
            "undecided": self.undecided,
        }
        return {"privileges": self.privileges, "indexAccess": details}


def explain_index(access: Access, index: str, catalog: Catalog, live: LiveFacts | None) -> IndexAccess:
    """Returns what a user with this access may do on an index."""
    try:
        return _explain(access, index, catalog, live)
    except Undecided as doubt:
        return IndexAccess(index, (), (), (), None, (str(doubt),))


def _explain(access: Access, index: str, catalog: Catalog, live: LiveFacts | None) -> IndexAccess:
    aliases: Mapping[str, Sequence[str]] = live.aliases if live else {}
    entries = [item for role in access.roles for item in catalog.together([role]) if item.kind is Kind.INDEX]
    direct = [item for item in entries if _matches(item, index)]
    others = Target(Pattern.exactly(index), aliases).other_names
    roles = []
    for item in entries:
        alias = None if item in direct else next((name for name in others if _matches(item, name)), None)
        if item in direct or alias:
            mappings = tuple(effect.name for effect in access.effects if item.role in effect.roles)
            roles.append(RoleOnIndex(item.role, mappings, item.privileges, tuple(item.limits), alias))
    held = tuple(sorted({name for item in direct for name in item.privileges}))
    named = {name for name in builtin.INDEX_PRIVILEGES if share_of(name, held) is Share.ALL}
    unknown = sorted({name for item in direct for name in item.unknown_privileges})
    readers = [item for item in merge(direct) if share_of("read", item.privileges) >= Share.UNKNOWN]
    visible = {limit: [pattern for item in readers for pattern in item.visible(limit)] for limit in Limit}
    limits = tuple(limit for limit in Limit if readers and not includes(visible[limit], UNLIMITED))
    admin = AdminQuestion(catalog, live).about_roles(*access.roles)
    doubts = [
        *map(catalog.why_unknown, access.roles),
        admin and not admin.through and admin.why,
        unknown and f"it is not known what {listed(unknown)} includes",
        live and live.not_read.get("aliases"),
    ]
    if builtin.PERHAPS_RESTRICTED.matches(index) and not all(item.allows_restricted for item in direct):
        doubts.append(f"if {word(index)} is a system index, only an entry with allow_restricted_indices applies to it")
    why_admin = admin.why if admin and admin.through else None
    undecided = tuple(dict.fromkeys(map(str, filter(None, doubts))))
    privileges = tuple(sorted({*named, *unknown}))
    return IndexAccess(index, privileges, limits, tuple(roles), why_admin, undecided, bool(readers))


def _matches(entry: Permission, name: str) -> bool:
    is_open = entry.allows_restricted or builtin.ORDINARY.matches(name)
    return is_open and any(item.matches(name) for item in entry.resources)
