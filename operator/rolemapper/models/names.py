"""The names that rolemapper uses in the Kubernetes API, and the keys that identify things."""

from typing import NamedTuple

GROUP = "rolemapper.dev"
VERSION = "v1"
API_VERSION = f"{GROUP}/{VERSION}"
FINALIZER = f"{GROUP}/cleanup"
TARGETS_ANNOTATION = f"{GROUP}/targets"

# Every other connection is called `namespace/name`, so this cannot clash.
DEFAULT_CONNECTION = "default"


class Kind(NamedTuple):
    name: str
    plural: str


ROLE_MAPPING = Kind("RoleMapping", "rolemappings")


class Key(NamedTuple):
    """Identifies a namespaced resource."""

    namespace: str
    name: str

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}"


class Place(NamedTuple):
    """Where a mapping lives: a name in the Elasticsearch behind a connection."""

    connection: str
    name: str


def describe_connection(connection: str) -> str:
    return "the default connection" if connection == DEFAULT_CONNECTION else f"connection {connection}"
