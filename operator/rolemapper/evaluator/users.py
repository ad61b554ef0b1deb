"""The user whom role mappings are evaluated for."""

from pydantic import Field

from rolemapper.models.problems import Spec
from rolemapper.text.jsontext import Json

TEXT_FIELDS = ("username", "dn", "groups", "realm.name")
UNKNOWN = object()  # The value of a field that the user has, but that Elasticsearch does not show.
NO_REALM = "the user's realm was not given"
BUILT_IN_REALMS = {"default_native": "native", "default_file": "file", "reserved": "reserved"}  # With their types.
LOCAL_REALMS = tuple(BUILT_IN_REALMS)
LOCAL_TYPES = (*BUILT_IN_REALMS.values(), "_service_account")
DIRECTORY_TYPES = ("ldap", "active_directory")


def not_shown(field: str) -> str:
    return f"the response does not show the user's {field}"


def is_field(name: str) -> bool:
    return name in TEXT_FIELDS or name.startswith("metadata.")


class User(Spec):
    """A user, as a realm presents one to the role mappings."""

    username: str
    realm: str | None = None  # None means that the realm was not given. Every real user has one.
    dn: str | None = None
    groups: list[str] = Field(default_factory=list)
    metadata: Json = Field(default_factory=dict)

    @property
    def is_local(self) -> bool:
        """Whether this is a native, file or reserved user. Their roles are stored with them, and no mapping applies."""
        return self.realm in LOCAL_REALMS

    def facts(self) -> Json:
        """Returns the user's fields, under the names that rules and templates use."""
        facts = {"username": self.username, "dn": self.dn, "groups": list(dict.fromkeys(self.groups))}
        return facts | {"realm.name": self.realm} | {f"metadata.{key}": value for key, value in self.metadata.items()}


class SeenUser(User):
    """A user as Elasticsearch describes one after a login. `unknown` names the fields that it leaves out."""

    unknown: list[str] = Field(default_factory=list)
    local: bool | None = None  # Whether the realm's type is a local one, if the type is known.

    @property
    def is_local(self) -> bool:
        return super().is_local if self.local is None else self.local

    def facts(self) -> Json:
        facts = super().facts()
        return facts | {name: UNKNOWN for name in self.unknown if facts.get(name) in (None, [])}
