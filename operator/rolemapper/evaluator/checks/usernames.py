"""The warning about an `except` on a username in an LDAP or Active Directory realm.

Such a realm keeps a username as it was typed, so the user can pass the `except` by typing the name in another way. A
mapping does not say what type its realm has, so the type is guessed from the other tests that the user must also pass.
"""

import re
from collections.abc import Iterable, Iterator
from enum import IntEnum

from rolemapper.evaluator.patterns import is_regex
from rolemapper.models.problems import Path
from rolemapper.models.rules import as_list
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import Json, quote

_DIRECTORY_NAME = re.compile(r"ldap|active.?directory|(?<![a-z])ad(?![a-z])")
_OTHER_NAME = re.compile(r"saml|oidc|openid|jwt|pki|kerb|sso|okta|azure|(?<![a-z])entra|adfs|keycloak|auth0|google")
_OTHER_KEYS = ("metadata.saml", "metadata.oidc(", "metadata.jwt_", "metadata.pki_", "metadata.kerberos_")
_DN_PART = re.compile(r"\b(?:cn|ou|dc|uid) *+=", re.IGNORECASE)


class _Realm(IntEnum):
    """What a rule shows about the realm of its users. Where several rules must all match, the highest value counts."""

    ANY = 0
    UNCLEAR = 1
    DIRECTORY = 2
    OTHER = 3


def check_excepted_usernames(rule: Json, path: Path) -> Iterator[SpecWarning]:
    """Yields a warning for each `except` on a username that seems to apply to a directory, or applies to any realm."""
    realms: dict[int, _Realm] = {}
    _infer_realm(rule, realms)
    return _check(rule, path, realms, _Realm.ANY)


def _infer_realm(rule: Json, realms: dict[int, _Realm]) -> _Realm:
    """Returns what the rule shows, and records it in `realms` by the `id` of each `all`, so that one pass is enough."""
    [(key, body)] = rule.items()
    if key == "field":
        [(field, values)] = body.items()
        return _of_alternatives(_realm_of_test(field, value) for value in as_list(values))
    shown = {_infer_realm(item, realms) for item in as_list(body)}
    if key != "all":
        return _of_alternatives(shown) if key == "any" else _Realm.ANY
    if len(body) > 1:
        realms[id(rule)] = max(shown)
    return max(shown)


def _of_alternatives(realms: Iterable[_Realm]) -> _Realm:
    shown = set(realms)
    return _Realm.DIRECTORY if _Realm.DIRECTORY in shown else min(shown)


def _realm_of_test(field: str, value: object) -> _Realm:
    if not isinstance(value, str) or field == "username":
        return _Realm.ANY
    if field == "realm.name":
        return _realm_of_name(value.lower())
    if field.startswith(_OTHER_KEYS):
        return _Realm.OTHER
    if field == "dn" or field.startswith("metadata.ldap_") or _DN_PART.search(value):
        return _Realm.DIRECTORY
    return _Realm.ANY if value == "*" else _Realm.UNCLEAR


def _realm_of_name(name: str) -> _Realm:
    if "ldap" not in name and _OTHER_NAME.search(name):
        return _Realm.OTHER
    if _DIRECTORY_NAME.search(name):
        return _Realm.DIRECTORY
    return _Realm.ANY if name == "*" else _Realm.UNCLEAR


def _check(rule: Json, path: Path, realms: dict[int, _Realm], realm: _Realm) -> Iterator[SpecWarning]:
    [(key, body)] = rule.items()
    realm = max(realm, realms.get(id(rule), realm))
    if key == "except":
        yield from _check(body, (*path, key), realms, realm)
    elif key != "field":
        for index, item in enumerate(body):
            yield from _check(item, (*path, key, index), realms, realm)
    elif "username" in body and path.count("except") % 2 and realm in (_Realm.ANY, _Realm.DIRECTORY):
        names = (value for value in as_list(body["username"]) if isinstance(value, str))
        if name := next((name for name in names if name.strip("*")), None):
            text = (
                f"in an LDAP or Active Directory realm, {_other_spelling(name[:80])} logs in as the same user, and "
                "passes this except; exclude by dn instead."
            )
            yield SpecWarning((*path, key, "username"), text, Code.EXCEPT_USERNAME)


def _other_spelling(name: str) -> str:
    if "*" in name or is_regex(name):
        return "a name that is typed in another case, or with a space after it,"
    return quote(next(other for other in (name.upper(), name.lower(), f"{name} ") if other != name), 80)
