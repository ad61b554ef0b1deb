"""Decides whether an API key has outlived its owner's access. A key keeps its roles as they were when it was made."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.logins import LoginRoles
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.reports.diff import compare_access
from rolemapper.analysis.reports.privileges import describe_privilege
from rolemapper.evaluator.matching import any_of
from rolemapper.evaluator.users import BUILT_IN_REALMS, DIRECTORY_TYPES
from rolemapper.models.accounts import NativeUser
from rolemapper.models.api_keys import ApiKey
from rolemapper.models.logins import Login
from rolemapper.models.stored_role import StoredRole
from rolemapper.offboarding.leaver import directory_name
from rolemapper.text.jsontext import Json, canonical
from rolemapper.text.words import listed, word

_READ_ROLE_FILE = (*DIRECTORY_TYPES, "pki", None)  # The types of realm that may also get roles from role_mapping.yml.


class Evidence(NamedTuple):
    """A sentence on why a key has outlived its owner's access, or on why that cannot be decided."""

    text: str
    is_certain: bool = True


class KeyAuditor:
    """Checks keys against a server's mappings and roles. `users` is None if the native users could not be read."""

    def __init__(self, server: MappingSet, users: Sequence[NativeUser] | None) -> None:
        self._logins, self._definitions = LoginRoles(server.mappings), server.definitions
        self._users = None if users is None else {user.username: user for user in users}
        self._by_definition: dict[tuple[str, str], Evidence | None] = {}  # Thousands of keys share a few definitions.

    def check(self, key: ApiKey) -> list[Evidence]:
        """Returns what speaks against the key. It is empty only if the owner still has all that the key has."""
        realm_type = key.realm_type or BUILT_IN_REALMS.get(key.realm)
        if key.is_cross_cluster:
            return [Evidence("It is a cross-cluster key, which does not record its owner's roles.", is_certain=False)]
        if not key.limited_by or key.realm == "_service_account":  # It has no roles, or those of a fixed account.
            return []
        by_definition = (self._check_definition(*role) for role in key.limited_by.items())
        return [*self._check_owner(key, realm_type), *filter(None, by_definition)]

    def _check_owner(self, key: ApiKey, realm_type: str | None) -> Iterator[Evidence]:
        if realm_type in ("native", "reserved"):
            yield from self._check_native_owner(key)
        elif realm_type == "file":
            yield Evidence("Its owner is in the file realm, whose users no API lists.", is_certain=False)
        elif realm_type is None and key.username in (self._users or ()):
            yield Evidence("Its owner may be the native user of that name, or another one.", is_certain=False)
        else:
            yield from self._check_mapped_owner(key, realm_type)

    def _check_native_owner(self, key: ApiKey) -> Iterator[Evidence]:
        if self._users is None:
            yield Evidence("Its owner is a native user, and those could not be read.", is_certain=False)
        elif not (user := self._users.get(key.username)):
            yield Evidence(f"It holds {_roles(sorted(key.limited_by))}, but its owner has been deleted or disabled.")
        elif lost := sorted(key.limited_by.keys() - set(user.roles)):
            yield Evidence(f"It holds {_roles(lost)}, which its owner no longer has.")

    def _check_mapped_owner(self, key: ApiKey, realm_type: str | None) -> Iterator[Evidence]:
        names = {key.username, directory_name(key.username)} if realm_type in DIRECTORY_TYPES else {key.username}
        logins = [Login(name, key.realm) for name in names]
        gets = {role: any_of(self._logins.gets(login, role) for login in logins) for role in sorted(key.limited_by)}
        if lost := [role for role, result in gets.items() if result is False]:
            unless = ", unless it is in role_mapping.yml" if realm_type in _READ_ROLE_FILE else ""
            yield Evidence(f"It holds {_roles(lost)}, which no mapping can give its owner any more{unless}.")
        if unsure := [role for role, result in gets.items() if result is None]:
            text = f"Whether its owner still gets {_roles(unsure)} depends on their groups, DN or metadata."
            yield Evidence(text, is_certain=False)

    def _check_definition(self, role: str, held: Json) -> Evidence | None:
        if (cache_key := (role, canonical(held))) not in self._by_definition:
            if current := self._definitions.roles.get(role):
                evidence = _compare(role, StoredRole.from_body(held), current)
            else:
                unless = "" if self._definitions.is_complete else ", unless roles.yml defines it"
                evidence = Evidence(f"It holds the role {word(role)}, which has been deleted{unless}.")
            self._by_definition[cache_key] = evidence
        return self._by_definition[cache_key]


def _roles(names: Sequence[str]) -> str:
    return f"the {'role' if len(names) == 1 else 'roles'} {listed(names)}"


def _compare(role: str, held: StoredRole, current: StoredRole) -> Evidence | None:
    """Finds what the key's definition of a role allows beyond the current one, by comparing them as `diff` would."""
    if held.content == current.content:
        return None
    everyone = {"everyone": {"enabled": True, "roles": [role], "rules": {"all": []}}}
    now, then = (
        MappingSet(everyone, definitions=RoleDefinitions({role: item}, is_listing=True, is_complete=True))
        for item in (current, held)
    )
    changes = compare_access(now, then, ()).privileges
    if wider := next((item for item in changes.gains if not item.conclusion.doubt), None):
        privilege = describe_privilege(wider, is_gain=True)
        return Evidence(f"It holds an older definition of the role {word(role)}, which also gives {privilege}.")
    if doubt := next(iter([*(item.conclusion.doubt for item in changes.gains), *changes.unknown.values()]), None):
        text = f"It holds an older definition of the role {word(role)}, which may be wider: {doubt}."
        return Evidence(text, is_certain=False)
    return None
