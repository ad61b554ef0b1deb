"""The names that rolemapper uses in the Kubernetes API, and the keys that identify things."""

import re
from typing import NamedTuple

from rolemapper import moved
from rolemapper.models.jsontext import quote

moved.serve_old_names(__name__)

GROUP = "rolemapper.dev"
VERSION = "v1"
API_VERSION = f"{GROUP}/{VERSION}"
FINALIZER = f"{GROUP}/cleanup"
TARGETS_ANNOTATION = f"{GROUP}/targets"

# Every other connection is called `namespace/name`, so this cannot clash.
DEFAULT_CONNECTION = "default"

_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"


class Kind(NamedTuple):
    name: str
    plural: str


ROLE_MAPPING = Kind("RoleMapping", "rolemappings")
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
    """Where a mapping lives: a name in the Elasticsearch behind a connection."""

    connection: str
    name: str


def describe_connection(connection: str) -> str:
    return "the default connection" if connection == DEFAULT_CONNECTION else f"connection {connection}"


def check_label(text: str) -> str:
    """The form of a namespace's name, and of one part of a host name."""
    if not re.fullmatch(_LABEL, text) or len(text) > 63:
        raise ValueError(f"{quote(text, 80)} is not a name; use up to 63 lower-case letters, digits and inner dashes.")
    return text


def check_object_name(text: str) -> str:
    if len(text) > 253 or not re.fullmatch(rf"{_LABEL}(\.{_LABEL})*", text):
        raise ValueError(
            f"{quote(text, 80)} is not a Kubernetes name; use up to 253 lower-case letters, digits, dashes and dots."
        )
    return text
