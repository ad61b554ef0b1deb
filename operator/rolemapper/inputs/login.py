"""Reads one user, from a saved response to `GET _security/_authenticate` or from an entry of a users file."""

import re
from dataclasses import dataclass, field
from typing import Any

from rolemapper.evaluator.users import DIRECTORY_TYPES, LOCAL_TYPES, SeenUser
from rolemapper.inputs.console import is_error
from rolemapper.inputs.documents import Document, Malformed, sound_documents
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.files import File, is_folder, read_file
from rolemapper.inputs.parse import blame_characters, parse
from rolemapper.inputs.users import ExpectedUser
from rolemapper.models.problems import Invalid, Problem
from rolemapper.models.rules import as_list
from rolemapper.text.jsontext import Json, quote

_REQUEST = re.compile(r"\A(?:[ \t]*+(?:#.*|(?i:GET)[ \t].*|[^{\n]*/_authenticate.*)?\n)*+(?=[ \t]*\{)")
_CERTAIN_KEYS = {"dn": ("ldap_dn", "pki_dn"), "groups": ("ldap_groups",)}
_USUAL_CLAIMS = {
    "dn": ("dn",),
    "groups": (
        *("groups", "group", "memberof", "ismemberof", "cognito:groups", "urn:oid:1.3.6.1.4.1.5923.1.5.1.1"),
        *("http://schemas.microsoft.com/ws/2008/06/identity/claims/groups", "http://schemas.xmlsoap.org/claims/group"),
    ),
}
_CLAIM = re.compile(r"(?:oidc|saml)\((.*)\)|jwt_claim_(.*)")
_NEVER_HAVE = {"pki": ("groups",), "kerberos": ("dn", "groups")}
# How the metadata keys begin that each type of realm writes when it builds the user itself.
_OWN_KEYS = {
    **dict.fromkeys(DIRECTORY_TYPES, ("ldap_dn", "ldap_groups")),
    "saml": ("saml(", "saml_"),
    "oidc": ("oidc(",),
    "jwt": ("jwt_claim_", "jwt_token_type"),
    "pki": ("pki_dn",),
    "kerberos": ("kerberos_",),
}


@dataclass
class SavedLogin:
    """A user, with the assumptions that were needed to read that user from a saved response."""

    user: SeenUser
    assumed: list[str] = field(default_factory=list)
    roles: list[str] | None = None  # The roles that Elasticsearch reported.
    by_token: bool = False
    may_be_local: bool = False  # A native or file realm may have looked the user up, and then no mapping applies.


def is_from_directory(metadata: Json) -> bool:
    """Tells whether this is the metadata of a user of an LDAP or Active Directory realm."""
    return any(key in metadata for key in _OWN_KEYS["ldap"])


def read_login(path: str | None, flags: Json) -> SavedLogin:
    """Returns the user. Values in `flags` replace those in the file, and metadata is replaced key by key."""
    flags = {key: value for key, value in flags.items() if value is not None}
    if path is None:
        return SavedLogin(SeenUser.parse(flags))
    document = _read_one(path)
    try:
        if document.value.keys() & {"authentication_realm", "lookup_realm", "authentication_type", "full_name"}:
            return _from_response(document.value, flags)
        given = ExpectedUser.parse(document.value).model_dump(exclude={"roles", "never"})
        return SavedLogin(SeenUser.parse(given | flags | {"metadata": given["metadata"] | flags.get("metadata", {})}))
    except Invalid as invalid:
        raise CannotRun(*(str(document.error(problem)) for problem in invalid.problems)) from None


def _read_one(path: str) -> Document:
    if is_folder(path):
        raise CannotRun(f"--user: {path} is a folder; name one file.")
    file, users = read_file(path), []
    try:
        text = _REQUEST.sub(lambda found: "\n" * found[0].count("\n"), file.text())
        for document in sound_documents(parse(File(file.name, text.encode()))):
            users += document.children() if isinstance(document.value, list) else [document]
    except Malformed as malformed:
        raise CannotRun(*map(str, blame_characters(file, [malformed.finding(file.name)]))) from None
    if len(users) != 1 or not isinstance(users[0].value, dict) or is_error(users[0].value):
        held = f"{len(users)} users" if len(users) > 1 else "no user"
        raise CannotRun(f"{file.name}: holds {held}; give the response to GET _security/_authenticate, or one user.")
    return users[0]


def _from_response(response: Json, flags: Json) -> SavedLogin:
    # With run-as, the roles come from the realm that looked the user up.
    realm = response.get("lookup_realm") or response.get("authentication_realm") or {}
    metadata, roles = response.get("metadata") or {}, response.get("roles")
    if not (isinstance(realm, dict) and isinstance(metadata, dict) and _is_texts(roles or [])):
        raise Invalid(
            [
                Problem(
                    (),
                    "the realm, metadata or roles are not in Elasticsearch's format; save the response again.",
                )
            ]
        )
    assumed, unknown = [], []
    if response.get("authentication_type") == "api_key":
        realm, roles = {}, None
        assumed.append("The response is for an API key, which keeps its owner's privileges from when it was created.")
    facts: Json = {"username": response.get("username"), "realm": realm.get("name")}
    kind = str(realm.get("type")) if "realm" not in flags else ""
    delegation = _sign_of_delegation(kind, metadata) if kind and realm else None
    if delegation:
        facts["realm"], kind = None, ""
        assumed.append(
            f"The realm is unknown. The response names {quote(realm.get('name'))}, but {delegation}. With "
            "authorization_realms, the rules see the realm that looked the user up; name that realm with --realm."
        )
    elif "realm" not in flags:
        assumed.append(f"The realm is {quote(realm['name'])}." if facts["realm"] else "The realm is unknown.")
    for name in (name for name in ("dn", "groups") if name not in flags and kind not in LOCAL_TYPES):
        flag = "--dn" if name == "dn" else "--group"
        if key := _source(name, metadata):
            facts[name] = as_list(metadata[key]) if name == "groups" else as_list(metadata[key])[0]
            caveat = (
                ""
                if key in _CERTAIN_KEYS[name]
                else f", as is usual; if the realm is configured differently, give {flag}"
            )
            assumed.append(f"The user's {name} field is taken from the metadata {quote(key)}{caveat}.")
        elif name not in _NEVER_HAVE.get(kind, ()):
            unknown.append(name)
            assumed.append(f"The response does not show the user's {name} field, so its value is unknown; give {flag}.")
    # The rules cannot have seen an object, which would have failed the login.
    unknown += [f"metadata.{key}" for key, value in metadata.items() if _is_nested(value)]
    metadata = {key: value for key, value in metadata.items() if not _is_nested(value)} | flags.get("metadata", {})
    more = {"metadata": metadata, "unknown": unknown, "local": kind in LOCAL_TYPES if kind and realm else None}
    by_token = response.get("authentication_type") == "token"
    may_be_local = bool(delegation) and not is_from_directory(response.get("metadata") or {})
    return SavedLogin(SeenUser.parse(facts | flags | more), assumed, roles, by_token, may_be_local)


def _sign_of_delegation(kind: str, metadata: Json) -> str | None:
    """Returns the reason to think that a realm of this type had another realm look the user up, if there is one.

    The response then names only the realm that authenticated, but the whole metadata is that of the other realm.
    One directory that delegates to another leaves no sign.
    """
    if kind in LOCAL_TYPES:
        return None
    if kind not in DIRECTORY_TYPES and is_from_directory(metadata):
        return "the metadata is that of an LDAP or Active Directory realm"
    if kind in _OWN_KEYS and not any(key.startswith(_OWN_KEYS[kind]) for key in metadata):
        return f"the metadata has none of the keys that a realm of the type {kind} usually writes"
    return None


def _source(name: str, metadata: Json) -> str | None:
    claims = {(found[1] or found[2] or "").lower(): key for key in metadata if (found := _CLAIM.fullmatch(key))}
    keys = [*_CERTAIN_KEYS[name], *(claims[claim] for claim in _USUAL_CLAIMS[name] if claim in claims)]
    values = ((key, as_list(metadata[key])) for key in keys if key in metadata)
    return next((key for key, value in values if _is_texts(value) and (name == "groups" or len(value) == 1)), None)


def _is_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _is_nested(value: Any) -> bool:
    return any(isinstance(item, dict | list) for item in as_list(value))
