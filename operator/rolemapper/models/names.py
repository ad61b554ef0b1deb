"""The names that rolemapper uses in the Kubernetes API, and the keys that identify things."""

import re
from functools import cache
from typing import NamedTuple

from rolemapper.text.jsontext import quote

GROUP = "rolemapper.dev"
VERSION = "v1"
API_VERSION = f"{GROUP}/{VERSION}"
FINALIZER = f"{GROUP}/cleanup"
TARGETS_ANNOTATION = f"{GROUP}/targets"

# Every other connection is called `namespace/name`, so this cannot clash.
DEFAULT_CONNECTION = "default"

_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"


@cache
def _last_word(name: str) -> str:
    return re.sub(".*(?=[A-Z])", "", name).lower()


class Kind(NamedTuple):
    """The names of a kind of resource."""

    name: str
    plural: str

    @property
    def noun(self) -> str:
        """What messages call the stored object. It is the last word of the kind's name, such as `mapping`."""
        return _last_word(self.name)

    @property
    def full_noun(self) -> str:
        """What Elasticsearch calls the stored object, such as `role mapping`."""
        return " ".join(re.findall("[A-Z][a-z]*", self.name.removeprefix("Elasticsearch"))).lower()

    def describe(self, name: str) -> str:
        """Returns words such as `mapping "admins"`."""
        return f"{self.noun} {quote(name)}"

    def subject(self, name: str) -> str:
        """Returns the same words for the start of a sentence."""
        return f"{self.noun.capitalize()} {quote(name)}"


ROLE_MAPPING = Kind("RoleMapping", "rolemappings")
ROLE = Kind("ElasticsearchRole", "elasticsearchroles")
CONNECTION = Kind("ElasticsearchConnection", "elasticsearchconnections")


class Key(NamedTuple):
    """Identifies a namespaced resource."""

    namespace: str
    name: str

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def is_valid(self) -> bool:
        try:
            return bool(check_label(self.namespace) and check_object_name(self.name))
        except ValueError:
            return False


class TargetKey(NamedTuple):
    """Where an object is stored: a name in the Elasticsearch behind a connection."""

    connection: str
    name: str


def describe_connection(connection: str) -> str:
    return "the default connection" if connection == DEFAULT_CONNECTION else f"connection {connection}"


def check_label(text: str) -> str:
    """Checks the name of a namespace, or one part of a host name."""
    if not re.fullmatch(_LABEL, text) or len(text) > 63:
        raise ValueError(
            f"{quote(text, 80)} is not a valid name; use up to 63 lower-case letters, digits and inner dashes."
        )
    return text


def check_object_name(text: str) -> str:
    if len(text) > 253 or not re.fullmatch(rf"{_LABEL}(\.{_LABEL})*", text):
        raise ValueError(
            f"{quote(text, 80)} is not a Kubernetes name; use up to 253 lower-case letters, digits, dashes and dots."
        )
    return text
