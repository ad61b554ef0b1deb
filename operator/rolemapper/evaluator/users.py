"""A user, as a realm presents one to the role mappings."""

from pydantic import Field

from rolemapper.models.jsontext import Json
from rolemapper.models.problems import Spec

TEXT_FIELDS = ("username", "dn", "groups", "realm.name")


def is_field(name: str) -> bool:
    return name in TEXT_FIELDS or name.startswith("metadata.")


class User(Spec):
    username: str
    realm: str | None = None  # Every real user has one. None means that we were not told.
    dn: str | None = None
    groups: list[str] = Field(default_factory=list)
    metadata: Json = Field(default_factory=dict)

    def facts(self) -> Json:
        """By the names that rules and templates use."""
        facts = {"username": self.username, "dn": self.dn, "groups": list(dict.fromkeys(self.groups))}
        return facts | {"realm.name": self.realm} | {f"metadata.{key}": value for key, value in self.metadata.items()}
