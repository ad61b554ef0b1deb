"""The resources of an input, as the forecast and the plan see them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

from rolemapper.models.addresses import normalise_url
from rolemapper.models.connection import ConnectionSpec
from rolemapper.models.findings import Finding
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import NO_EXPIRY, Expiry
from rolemapper.models.names import ROLE_MAPPING, Key, Kind
from rolemapper.models.role import RoleSpec
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.routes import Route
from rolemapper.models.stored import StoredObject
from rolemapper.models.warnings import Code
from rolemapper.policy.decision import Lifecycle


@dataclass(frozen=True)
class Manifest:
    """A RoleMapping or an ElasticsearchRole. Its spec is None if it is invalid."""

    key: Key
    place: str  # file:line
    name: str
    route: Route | None
    spec: RoleMappingSpec | RoleSpec | None
    is_namespace_guessed: bool = False  # Neither the manifest nor the command names one.
    kind: Kind = ROLE_MAPPING
    ignored: tuple[Code, ...] = ()  # The warnings that its annotation silences.

    @cached_property
    def mapping(self) -> StoredMapping | None:
        return self.spec.mapping() if isinstance(self.spec, RoleMappingSpec) else None

    @cached_property
    def desired(self) -> StoredObject | None:
        """The mapping or the role that the spec asks for."""
        return self.spec.role() if isinstance(self.spec, RoleSpec) else self.mapping

    @property
    def expiry(self) -> Expiry:
        return self.spec.expiry if isinstance(self.spec, RoleMappingSpec) else NO_EXPIRY

    @property
    def title(self) -> str:
        """What messages call the resource, such as `RoleMapping team-a/admins`."""
        return f"{self.kind.name} {self.key}"

    def is_expired(self, at: float) -> bool:
        return self.expiry.deadline <= at

    def lifecycle(self, at: float) -> Lifecycle:
        if self.spec is None:
            return Lifecycle()
        return Lifecycle(self.is_expired(at), retain=self.spec.deletion_policy == "Retain", suspended=self.spec.suspend)


@dataclass(frozen=True)
class ConnectionManifest:
    """An ElasticsearchConnection. Its spec is None if it is invalid."""

    key: Key
    labels: dict[str, str]
    spec: ConnectionSpec | None

    @property
    def addresses(self) -> frozenset[str]:
        return frozenset(map(normalise_url, self.spec.addresses(self.key.namespace) if self.spec else ()))


class ManifestSet(Protocol):
    """The resources of one input. `inputs.manifests.Input` is one."""

    connections: dict[str, ConnectionManifest]
    at: float

    @property
    def resources(self) -> list[Manifest]: ...

    @property
    def errors(self) -> Sequence[Finding]: ...


class Scope(NamedTuple):
    """The connection that a command is about, and the manifests that go to its cluster."""

    connection: str | None  # None if the input has only a selector, and nothing says what that selects.
    manifests: list[Manifest]
    selector: str = ""  # In that case, a name that stands for the selector.
    roles: Sequence[Manifest] = ()  # The ElasticsearchRoles. `manifests` has only the RoleMappings.

    @classmethod
    def of(cls, connection: str | None, resources: Sequence[Manifest], selector: str = "") -> "Scope":
        mappings = [item for item in resources if item.kind == ROLE_MAPPING]
        return cls(connection, mappings, selector, [item for item in resources if item.kind != ROLE_MAPPING])

    @property
    def resources(self) -> list[Manifest]:
        return [*self.manifests, *self.roles]

    @property
    def name(self) -> str:
        return self.connection or self.selector


def group_by_cluster(connections: Iterable[ConnectionManifest]) -> dict[str, str]:
    """Names each connection's cluster after the first connection that shares a URL with it.

    If a connection is given twice, its first version counts.
    """
    clusters: dict[str, str] = {}
    by_address: dict[str, str] = {}
    for item in connections:
        if (name := str(item.key)) not in clusters:
            known = sorted(clusters[by_address[address]] for address in item.addresses & by_address.keys())
            if len(set(known)) > 1:
                clusters = {other: known[0] if cluster in known else cluster for other, cluster in clusters.items()}
            clusters[name] = known[0] if known else name
            by_address |= dict.fromkeys(item.addresses, name)
    return clusters
