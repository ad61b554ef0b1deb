"""What the mappings give to a user of whom only the username and the realm are known, such as an API key's owner."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from rolemapper.analysis.formulas import assertions_in
from rolemapper.analysis.grants import Grants, RoleGrant
from rolemapper.evaluator.errors import CannotKnow, LoginFails, Refused
from rolemapper.evaluator.matching import any_of, judge
from rolemapper.evaluator.templates import roles_from
from rolemapper.evaluator.users import UNKNOWN, User
from rolemapper.models.logins import FIELDS, Login
from rolemapper.text.jsontext import Json, canonical


class _Facts(dict[str, Any]):
    """The facts of a login. The DN, the groups and every key of the metadata are unknown."""

    def __init__(self, login: Login) -> None:
        super().__init__({"username": login.username, "realm.name": login.realm, "dn": UNKNOWN, "groups": UNKNOWN})

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(key, UNKNOWN if key.startswith("metadata.") else default)


def matches_login(rule: Any, login: Login) -> bool | None:
    """Returns whether the rule matches the user, or None if that depends on more than the username and the realm."""
    return judge(rule, _Facts(login), hints=False).matched


class LoginRoles:
    """The roles that a set of mappings gives to logins."""

    def __init__(self, mappings: Mapping[str, Json]) -> None:
        self._grants = Grants(mappings)
        self._by_other_fields = cache(lambda role: list(filter(_reads_other_fields, self._grants.givers(role))))

    def gets(self, login: Login, role: str) -> bool | None:
        """Returns whether a mapping gives the role to the user, or None if that depends on what is not known."""
        # These include every mapping that is sure to match, since that also matches a user with no other fields.
        near = self._grants.givers(role, User(username=login.username, realm=login.realm))
        if (result := any_of(_gives(grant, login, role) for grant in near)) is not False:
            return result
        return None if any(_gives(grant, login, role) is not False for grant in self._by_other_fields(role)) else False


def _reads_other_fields(grant: RoleGrant) -> bool:
    return any(item.atom.field not in FIELDS for item in assertions_in(grant.rule))


def _gives(grant: RoleGrant, login: Login, role: str) -> bool | None:
    matched = matches_login(grant.fields.get("rules"), login)
    if matched is False or role in grant.fields.get("roles", ()):
        return matched
    rendered = any_of(_renders(item, login, role) for item in grant.fields.get("role_templates", ()))
    return matched if rendered else rendered


def _renders(item: Json, login: Login, role: str) -> bool | None:
    if "metadata" not in canonical(item["template"]):  # The renderer would treat an unknown key as a missing one.
        with suppress(CannotKnow, LoginFails, Refused):
            return role in roles_from(item["template"], item["format"], _Facts(login))
    return None
