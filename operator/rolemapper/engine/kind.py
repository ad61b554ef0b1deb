"""What the engine needs to know about a kind of resource. A new kind is a class with these members."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from rolemapper.connections.connection import Connection
from rolemapper.connections.remote_cache import RemoteCache
from rolemapper.elasticsearch.client import SecurityApi
from rolemapper.models.resource import ManagedResource
from rolemapper.models.status import Status
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import StatusWarning
from rolemapper.policy.tenancy import TenantRules
from rolemapper.text.jsontext import Json

if TYPE_CHECKING:
    from rolemapper.engine.core import Engine
    from rolemapper.engine.revoker import Revoker, Site


class ManagedKind(Protocol):
    """A kind of resource that is stored in Elasticsearch. The engine passes its parsed spec around without reading it.

    A subclass may leave out the methods that have a default.
    """

    resource_type: type[ManagedResource]  # Its `kind` has the names, and the noun for messages.
    api: SecurityApi  # The path in Elasticsearch, and the type that normalises what is stored there.
    tenant_rules: TenantRules
    revoker: Callable[["Site"], "Revoker"]  # Deletes an object, and does whatever else ends the access that it gave.

    def parse_spec(self, resource: ManagedResource) -> Any:
        """Validates the spec. Raises `Invalid`."""

    def normalise(self, spec: Any) -> StoredObject:
        """Returns the object that the spec asks for, as Elasticsearch would hold it, with no marker."""

    def body(self, spec: Any, marked: StoredObject) -> Json:
        """Returns what to send to Elasticsearch: the spec's content, with the marker of `marked`."""

    def warnings(
        self, engine: "Engine", resource: ManagedResource, spec: Any, desired: StoredObject, previous: Status | None
    ) -> list[StatusWarning]:
        """Returns the warnings about a valid spec. With no `previous` status, nothing is known about the servers."""
        return []

    def target_warning(self, cache: RemoteCache, name: str) -> StatusWarning | None:
        """Returns a warning about a target that is in sync."""
        return None

    def only_adds(self, before: Json, after: Json) -> bool:
        """Whether an edit of the spec certainly takes no access away. Any other edit is treated as a revocation."""
        return False

    def other_kind_changed(self, engine: "Engine", connection: Connection) -> None:
        """Is called when objects of another kind have been listed, written or deleted there. It must not wait."""
        return
