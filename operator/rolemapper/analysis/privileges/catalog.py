"""The roles of one cluster, as far as their definitions are known."""

from collections.abc import Iterable, Iterator, Set
from functools import cached_property

from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.patterns import PatternIndex
from rolemapper.analysis.privileges.permissions import Kind, Permission, merge, read_permissions
from rolemapper.text.words import word

_SUPPLY_OFFLINE = "add its ElasticsearchRole, roles.yml or a saved `GET _security/role` response to the input"
_SUPPLY_LIVE = "the API does not list roles.yml, so give that file with --roles-file"


class Catalog:
    """What the roles of one cluster allow. The roles in `absent` are known not to exist."""

    def __init__(self, known: RoleDefinitions, absent: Set[str] = frozenset()) -> None:
        self._known, self._absent, self.is_complete = known, absent, known.is_complete
        # A server refuses a role with the name of a built-in one, but it may list its own version of that.
        table = {} if known.is_listing else builtin.ROLES
        self._stored = {name: role for name, role in known.roles.items() if role.read_only or name not in table}
        self.names = dict.fromkeys([*self._stored, *table])  # The roles that have a definition.
        supply = _SUPPLY_LIVE if known.is_listing else _SUPPLY_OFFLINE
        self.advice = f"{supply}, or pass --no-other-roles if it does not exist"
        self._permissions: dict[str, list[Permission]] = {}
        self._malformed: set[str] = set()
        self._indexes: dict[Kind, PatternIndex[Permission]] = {}

    def differs_from(self, other: "Catalog", role: str) -> bool:
        """Tells whether the two catalogs have different definitions of the role."""
        ours, theirs = (catalog._stored.get(role) for catalog in (self, other))
        return (ours and ours.content) != (theirs and theirs.content)

    def why_unknown(self, role: str) -> str | None:
        """Says why it is not known what the role allows, and how to supply that. Returns None if it is known."""
        if self.is_missing(role):
            return f"the definition of {word(role)} is not known; {self.advice}"
        if not self.permissions(role) and role in self._malformed:
            return f"the definition of {word(role)} is not what Elasticsearch returns; save the response again"
        stored = self._stored.get(role)
        if stored.read_only if stored else role in self.names:
            return None
        if stored and stored.lacks_licence:
            return f"{word(role)} allows nothing for now, but only because the cluster's licence does not cover it"
        return self.doubt_about(role)

    def doubt_about(self, glob: str) -> str | None:
        """Says why a role that matches the glob may have another definition than the one that was read."""
        gaps = (f"{gap.file}:{gap.line}: {gap.message}" for gap in self._known.gaps.values())
        return str(doubt) if (doubt := self._known.doubt_about(glob)) else next(gaps, None)

    def is_missing(self, role: str) -> bool:
        """Tells whether the role may exist, although nothing that was read defines it or says why that is in doubt."""
        return not (self.is_complete or role in self.names or role in self._absent or self._known.doubt_about(role))

    def permissions(self, role: str) -> list[Permission]:
        """Returns what the role allows, if the definition that was read is the right one."""
        if role not in self._permissions:
            stored = self._stored.get(role)
            definition = stored.fields if stored else builtin.ROLES[role] if role in self.names else {}
            try:
                self._permissions[role] = read_permissions(role, definition)
            except (AttributeError, LookupError, TypeError):  # Only a saved response is not validated when it is read.
                self._permissions[role] = []
                self._malformed.add(role)
        return self._permissions[role]

    def together(self, roles: Iterable[str]) -> list[Permission]:
        """Returns what a user with all of these roles is known to be allowed."""
        return merge(
            permission for role in roles if not self.why_unknown(role) for permission in self.permissions(role)
        )

    def by_resource(self, kind: Kind) -> PatternIndex[Permission]:
        """Returns the permissions of one kind, of all roles."""
        if kind not in self._indexes:
            found = (item for item in self._all() if item.kind is kind)
            self._indexes[kind] = PatternIndex((pattern, item) for item in found for pattern in item.resources)
        return self._indexes[kind]

    def merging_with(self, permission: Permission) -> Iterator[Permission]:
        """Yields the permissions of other roles that Elasticsearch merges with this one, for a user who has both."""
        return (other for other in self._by_key.get(permission.key, ()) if other is not permission)

    @cached_property
    def _by_key(self) -> dict[object, list[Permission]]:
        by_key: dict[object, list[Permission]] = {}
        for permission in (item for item in self._all() if item.is_on_indices):
            by_key.setdefault(permission.key, []).append(permission)
        return by_key

    def _all(self) -> Iterator[Permission]:
        return (
            permission for role in self.names if not self.why_unknown(role) for permission in self.permissions(role)
        )
