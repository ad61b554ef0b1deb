"""A user, as a realm presents one to the role mappings."""

from pydantic import Field

from rolemapper.models.problems import Spec
from rolemapper.text.jsontext import Json

TEXT_FIELDS = ("username", "dn", "groups", "realm.name")
UNKNOWN = object()  # A fact that the user has, but that we cannot see.

LOCAL_REALMS = ("default_native", "default_file", "reserved")


def not_shown(field: str) -> str:
    return f"the answer does not show the user's {field}"


def is_field(name: str) -> bool:
    return name in TEXT_FIELDS or name.startswith("metadata.")


class User(Spec):
    username: str
    realm: str | None = None  # Every real user has one. None means that we were not told.
    dn: str | None = None
    groups: list[str] = Field(default_factory=list)
    metadata: Json = Field(default_factory=dict)

    @property
    def is_local(self) -> bool:
        """Native, file and reserved users have their roles stored with them, and no mapping applies."""
        return self.realm in LOCAL_REALMS

    def facts(self) -> Json:
        """By the names that rules and templates use."""
        facts = {"username": self.username, "dn": self.dn, "groups": list(dict.fromkeys(self.groups))}
        return facts | {"realm.name": self.realm} | {f"metadata.{key}": value for key, value in self.metadata.items()}


class SeenUser(User):
    """As Elasticsearch describes one after a login, which leaves some facts out."""

    unknown: list[str] = Field(default_factory=list)
    local: bool | None = None  # By the realm's type, if that is known.

    @property
    def is_local(self) -> bool:
        return super().is_local if self.local is None else self.local

    def facts(self) -> Json:
        facts = super().facts()
        return facts | {name: UNKNOWN for name in self.unknown if facts.get(name) in (None, [])}
