"""Which connections a manifest goes to, which cluster each connection reaches, and what its tenants allow."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from rolemapper.analysis.manifests import ConnectionManifest, Manifest, group_by_cluster
from rolemapper.models.names import DEFAULT_CONNECTION, ROLE, TargetKey
from rolemapper.models.owner import Owner
from rolemapper.models.routes import Route, Selection
from rolemapper.models.tenants import Tenant
from rolemapper.policy.tenancy import Tenancy


class OperatorConfig(NamedTuple):
    """What a command has been told about the operator's own settings."""

    namespace: str | None = None  # Without it, the default connection's tenants cannot be checked.
    tenants: Sequence[Tenant] | None = None
    owner: Owner = Owner()


@dataclass(frozen=True)
class Topology:
    """The connections at one point in Git's history.

    A connection that no input defines is assumed to exist and to allow everything. A selector that matches no known
    connection is assumed to match one outside the input, and that connection is named after the selector.
    """

    connections: Mapping[str, ConnectionManifest]
    operator: OperatorConfig = field(default_factory=OperatorConfig)
    earlier: Mapping[str, ConnectionManifest] = field(default_factory=dict)  # As they were before a change.
    later: Mapping[str, ConnectionManifest] = field(default_factory=dict)  # As they will be after it.
    same_cluster: Sequence[str] = ()  # Connections that are known to reach one cluster, whatever their URLs say.

    @cached_property
    def _versions(self) -> list[ConnectionManifest]:
        return [item for side in (self.earlier, self.connections, self.later) for item in side.values()]

    @cached_property
    def _clusters(self) -> dict[str, str]:
        clusters = group_by_cluster(self._versions)
        joined = {clusters.get(name, name) for name in self.same_cluster}
        clusters = {name: name for name in self.same_cluster} | clusters
        return {name: min(joined) if cluster in joined else cluster for name, cluster in clusters.items()}

    @cached_property
    def _selected(self) -> dict[str, frozenset[str]]:
        return {}

    def cluster_of(self, connection: str) -> str:
        """Returns the name of the cluster, which is that of one of the connections that reach it."""
        return self._clusters.get(connection, connection)

    def connections_to(self, cluster: str) -> list[str]:
        return sorted(name for name, reached in self._clusters.items() if reached == cluster) or [cluster]

    def targets_of(self, manifest: Manifest) -> frozenset[TargetKey]:
        return frozenset(TargetKey(connection, manifest.name) for connection in self.connections_of(manifest.route))

    def connections_of(self, route: Route | None) -> frozenset[str]:
        if not isinstance(route, Selection):
            return frozenset([route] if route else [])
        if (key := repr(route)) not in self._selected:
            self._selected[key] = frozenset(self._select(route))
        return self._selected[key]

    def _select(self, route: Selection) -> Iterable[str]:
        if any(route.includes(item.key, item.labels) for item in self._versions):
            return (name for name, item in self.connections.items() if route.includes(item.key, item.labels))
        seen = [name for name in self.same_cluster if name.startswith(f"{route.namespace}/")]
        return [name for name in seen if name not in self.connections] or [describe_selector(route)]

    def is_missing(self, connection: str) -> bool:
        """Tells whether the connection has yet to be created."""
        return connection in self.later and connection not in self.connections

    def may_be_same(self, one: str, other: str) -> bool:
        """Tells whether one of these stands for a selector that may also match the other."""
        defined = {str(item.key) for item in self._versions}
        in_one_namespace = one.partition("/")[0] == other.partition("/")[0]
        return in_one_namespace and "{" in one + other and defined.isdisjoint([one, other])

    def tenancy(self, connection: str) -> Tenancy | None:
        """Returns the connection's tenant rules, or None if they are not known."""
        if connection == DEFAULT_CONNECTION:
            home = self.operator.namespace
            return Tenancy(connection, home, self.operator.tenants) if home else None
        # A deleted connection goes on serving the resources that name it, since they hold its finalizer.
        item = self.connections.get(connection) or self.earlier.get(connection)
        return Tenancy(connection, item.key.namespace, item.spec.tenants) if item and item.spec else None

    def roles_open_to(self, manifest: Manifest, cluster: str) -> tuple[str, ...]:
        """Returns globs for the roles that any version of the resource may give, or may define, on the cluster."""
        globs = self._allowed_roles(manifest, cluster)
        # Under an earlier name, a role is like any other that the input does not define.
        return (manifest.name,) if globs and manifest.kind == ROLE else globs

    def _allowed_roles(self, manifest: Manifest, cluster: str) -> tuple[str, ...]:
        namespace = manifest.key.namespace
        globs: list[str] = []
        for tenancy in map(self.tenancy, self.connections_to(cluster)):
            # With no list of tenants, nothing new is written, but nothing that is stored is removed either.
            if tenancy is None or tenancy.tenants is None or namespace == tenancy.home:
                return ("*",)
            for entry in tenancy.entries(namespace):
                defined = entry.defines_roles.names if entry.defines_roles else []
                allowed = defined if manifest.kind == ROLE else entry.roles
                globs += [glob.replace("{namespace}", namespace) for glob in allowed]
        return ("*",) if "*" in globs else tuple(sorted(set(globs)))


def describe_selector(route: Selection) -> str:
    """Returns a name for the connections that a selector matches, such as `platform/{tier=prod}`."""
    terms = [f"{key}={value}" for key, value in sorted(route.selector.match_labels.items())]
    for item in route.selector.match_expressions:
        terms.append(f"{item.key} {item.operator}" + (f" ({','.join(item.values)})" if item.values else ""))
    return f"{route.namespace}/{{{','.join(terms)}}}"
