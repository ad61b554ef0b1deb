"""All the connections, and which of them a resource goes to."""

from collections.abc import Callable

from rolemapper.connections.cached_client import CachedClient
from rolemapper.connections.connection import Configuration, Connection
from rolemapper.elasticsearch import endpoint
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.kube.cache import Cache
from rolemapper.kube.objects import Objects
from rolemapper.models.names import DEFAULT_CONNECTION, Key, TargetKey
from rolemapper.models.owner import Owner
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.resource import ConnectionResource, ManagedResource
from rolemapper.models.routes import Selection
from rolemapper.policy.tenancy import Tenancy
from rolemapper.settings import ElasticsearchSettings, SettingsError


class NoSuchConnection(Failure):
    """An ElasticsearchConnection does not exist. The message names it."""


class Registry:
    """One kind's connections by name, with the cache of their ElasticsearchConnection resources."""

    def __init__(self, owner: Owner, resources: Cache[ConnectionResource] | None = None) -> None:
        self.resources = resources or Cache(ConnectionResource)
        self.by_name: dict[str, Connection] = {}
        self.sweeps = 0  # The number of sweeps, by which a reconcile can tell that it raced with one.
        self._owner = owner

    def all(self) -> list[Connection]:
        return list(self.by_name.values())

    def require(self, name: str) -> Connection:
        if connection := self.by_name.get(name):
            return connection
        if name == DEFAULT_CONNECTION:
            raise Failure(
                Reason.CONNECTION_NOT_READY,
                "The operator has no default connection; set spec.connectionRef, or give the operator "
                "ELASTICSEARCH_URL (the chart's elasticsearch.url).",
            )
        if cause := self._unwatched(name.partition("/")[0]):
            raise Failure(Reason.CONNECTION_NOT_READY, cause)
        message = (
            f"The connection {name} does not exist; create that ElasticsearchConnection, or name another one in "
            "spec.connectionRef."
        )
        raise NoSuchConnection(Reason.CONNECTION_NOT_READY, message)

    def resource_of(self, name: str) -> ConnectionResource | None:
        """Returns the ElasticsearchConnection with this name. The default connection has none."""
        return self.resources.get(key) if (key := key_of(name)) else None

    def current_client(self, name: str) -> CachedClient | None:
        connection = self.by_name.get(name)
        return connection.current_client() if connection else None

    def wanted(self, resource: ManagedResource) -> frozenset[TargetKey]:
        """Returns the targets that the spec asks for. A named connection counts even if it does not exist."""
        route = resource.route
        if not isinstance(route, Selection):
            return frozenset([TargetKey(route, resource.target_name)] if route else [])
        names = {
            str(item.key)
            for item in self.resources.all()
            if not item.deleting and route.includes(item.key, item.labels)
        }
        if not self.resources.reaches(route.namespace):  # Nothing says that they are no longer selected.
            names |= {at.connection for at in resource.known_targets if at.connection.startswith(f"{route.namespace}/")}
        return frozenset(TargetKey(name, resource.target_name) for name in names)

    def involved(self, resource: ManagedResource) -> set[str]:
        return {target.connection for target in self.wanted(resource) | resource.known_targets}

    def involves(self, resource: ManagedResource, name: str) -> bool:
        """Whether `involved` has this name. Each sweep asks this of each resource, so it must not scan all."""
        route = resource.route
        if route == name or TargetKey(name, resource.target_name) in resource.known_targets:
            return True
        item = self.resource_of(name)
        if isinstance(route, Selection) and item and not item.deleting and route.includes(item.key, item.labels):
            return True
        return any(target.connection == name for target in resource.known_targets)

    def none_selected(self, selection: Selection) -> Failure:
        cause = self._unwatched(selection.namespace) or (
            f"no ElasticsearchConnection in namespace {selection.namespace} matches; label one, or change the selector."
        )
        return Failure(Reason.CONNECTION_NOT_READY, f"spec.connectionSelector: {cause}")

    def _unwatched(self, namespace: str) -> str | None:
        if not self._owner.watches(namespace):
            return f"Connections in namespace {namespace} are not watched; add the namespace to ROLEMAPPER_NAMESPACES."
        if not self.resources.reaches(namespace):
            return f"Connections in namespace {namespace} are not accessible to the operator; its log says why."
        return None


def key_of(connection: str) -> Key | None:
    namespace, slash, name = connection.partition("/")
    return Key(namespace, name) if slash else None


def configure_default(settings: ElasticsearchSettings, tenancy: Tenancy) -> Configuration:
    def load() -> Endpoint:
        try:
            return endpoint.from_settings(settings)
        except SettingsError as error:
            raise Failure(Reason.SECRET_NOT_READY, str(error)) from None

    return Configuration(tenancy, load, urls=settings.urls)


def configure(resource: ConnectionResource, objects: Objects) -> Configuration:
    name, home = str(resource.key), resource.key.namespace
    try:
        spec = resource.spec()
    except Invalid as invalid:
        # An invalid connection has no list of tenants, so that a typo removes no mappings.
        return Configuration(Tenancy(name, home, None), _refusal(str(invalid)), resource.generation, valid=False)
    return Configuration(
        Tenancy(name, home, spec.tenants),
        lambda: endpoint.from_spec(spec, home, lambda secret: objects.secret(home, secret)),
        resource.generation,
        urls=spec.addresses(home),
    )


def _refusal(message: str) -> Callable[[], Endpoint]:
    def load() -> Endpoint:
        raise Failure(Reason.INVALID, message)

    return load
