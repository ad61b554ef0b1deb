"""Finds the input's mappings that go to the one cluster that a command is about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rolemapper.analysis.definitions import RoleDefinitions, only_roles
from rolemapper.analysis.expirations import Expirations
from rolemapper.analysis.forecast.doubts import (
    Doubt,
    find_earlier_versions,
    find_later_writes,
    why_held_back,
)
from rolemapper.analysis.forecast.simulation import OperatorState
from rolemapper.analysis.forecast.topology import OperatorConfig, Topology, describe_selector
from rolemapper.analysis.manifests import Manifest, Scope
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.inputs.checked import CheckedMapping
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.foreign import Origin, find_second_server
from rolemapper.inputs.manifests import Input
from rolemapper.inputs.roles.definitions import with_other_roles
from rolemapper.models.findings import Finding
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.routes import Selection
from rolemapper.models.stored import StoredObject
from rolemapper.text.jsontext import canonical


@dataclass(frozen=True)
class ReadOptions:
    """The options that say which mappings a command is about."""

    paths: Sequence[str] = ()
    namespace: str = "default"
    connection: str | None = None
    exclude: Sequence[str] = ()
    at: str | None = None
    operator: OperatorConfig = field(default_factory=OperatorConfig)
    no_other_roles: bool = False

    def arguments(self) -> list[str]:
        """Returns the arguments with which another command reads the same mappings."""
        options = [("-f", path) for path in self.paths] + [("--exclude", glob) for glob in self.exclude]
        options += [("-n", self.namespace)] if self.namespace != "default" else []
        options += [("--connection", self.connection)] if self.connection else []
        if self.operator.namespace:
            options.append(("--operator-namespace", self.operator.namespace))
            if (tenants := self.operator.tenants) is not None:
                entries = [entry.model_dump(by_alias=True, exclude_defaults=True) for entry in tenants]
                options.append(("--tenants", canonical(entries)))
        options += [("--at", self.at)] if self.at else []
        return [item for option in options for item in option] + ["--no-other-roles"] * self.no_other_roles


def choose(input: Input, wanted: str | None, namespace: str) -> Scope:
    """Picks the connection that `--connection` names, or else the only one. Raises `CannotRun` if that is unclear."""
    topology = Topology(input.connections)
    routes = {repr(manifest.route): manifest.route for manifest in input.resources}.values()
    names = sorted({name for route in routes for name in topology.connections_of(route)})
    selectors = {describe_selector(route): route for route in routes if isinstance(route, Selection)}
    if wanted is None:
        if len(set(map(topology.cluster_of, names))) > 1:
            raise CannotRun(
                f"The manifests go to several connections ({', '.join(names)}); pick one with --connection."
            )
        name = names[0] if names else DEFAULT_CONNECTION
        return Scope.of(None, input.resources, name) if name in selectors else Scope.of(name, input.resources)
    name = wanted if "/" in wanted or wanted == DEFAULT_CONNECTION else f"{namespace}/{wanted}"
    if name not in (*input.connections, *selectors):
        if any(name.startswith(f"{route.namespace}/") for route in selectors.values()):
            raise CannotRun(f"A selector may match {name}, whose labels are not known; add its manifest with -f.")
        if set(names) - selectors.keys() and name not in (*names, DEFAULT_CONNECTION):
            raise CannotRun(f"--connection: no manifest goes to {name}; pick one of {', '.join(names)}.")
    if other := next((other for other in names if other != name and topology.may_be_same(name, other)), None):
        raise CannotRun(f"{name} and {other} may be the same connection; add the connections' manifests with -f.")
    reach = set(topology.connections_to(topology.cluster_of(name)))
    return Scope.of(
        name, [item for item in input.resources if reach & topology.connections_of(item.route) or not item.route]
    )


def gather(input: Input, wanted: str | None, namespace: str, operator: OperatorConfig | None = None) -> MappingSet:
    """Returns what the operator would store on one cluster for this input."""
    check_usable(input)
    state = OperatorState(Topology(input.connections, operator or OperatorConfig()), input.resources, input.at)
    check_namespaces(state)
    cluster = state.topology.cluster_of(choose(input, wanted, namespace).name)
    mapping_doubts, role_doubts = (
        [*find_earlier_versions(kind, cluster).values(), *find_later_writes(kind, cluster)]
        for kind in (state.mappings, state.roles)
    )
    notes = [
        f"{item.place}: {why}"
        for kind in state.kinds.values()
        for item in kind.unsettled
        if item.spec and not item.spec.suspend
        if kind.results_on(item.key, cluster) and (why := why_held_back(kind, item, cluster))
    ]
    return on_cluster(input, state, cluster, mapping_doubts, role_doubts)._replace(notes=notes)


def check_usable(input: Input) -> None:
    """Raises `CannotRun` if the input is empty, or if an invalid manifest leaves the operator's actions unknown."""
    if input.errors:
        raise CannotRun(*map(str, input.errors))
    if input.is_empty:
        raise CannotRun(
            "The input holds no RoleMapping, and no mapping in another input format; check the paths given with -f."
        )


def check_namespaces(state: OperatorState) -> None:
    """Raises `CannotRun` if a manifest is denied in a namespace that is only a guess. A GitOps tool may set another."""
    for manifest in (item for item in state.manifests if item.is_namespace_guessed):
        for target, result in state.kinds[manifest.kind].results[manifest.key].items():
            if result.decision.is_denial and not state.topology.is_missing(target.connection):
                raise CannotRun(
                    f"{manifest.place}: this manifest names no namespace, and the tenants would deny it in the "
                    "namespace default; give -n, or set metadata.namespace."
                )


def on_cluster(
    input: Input, state: OperatorState, cluster: str, doubts: Sequence[Doubt], role_doubts: Sequence[Doubt]
) -> MappingSet:
    """Returns what the operator leaves on the cluster, together with what the input has in other formats."""
    mappings, roles = state.mappings, state.roles
    found = combine(input, mappings.manifests_for(cluster), mappings.stored(cluster), mappings.places(cluster))
    managed = RoleDefinitions(only_roles(roles.stored(cluster)), roles.places(cluster), role_doubts)
    definitions = with_other_roles(managed, input.other_roles, roles.manifests_for(cluster))
    adopted = {item.name for item in roles.manifests_for(cluster) if item.spec and item.spec.adopt}
    return found._replace(doubts=doubts, definitions=definitions._replace(adopted=adopted))


def combine(
    input: Input, manifests: Sequence[Manifest], stored: Mapping[str, StoredObject], places: dict[str, str]
) -> MappingSet:
    """Returns what these manifests have stored, together with the input's mappings in other formats."""
    ends = Expirations(input.at)
    for item in manifests:
        if item.spec and item.is_expired(input.at):
            ends.counts(item.name, item.expiry.expires_at)
    manifests = [item for item in manifests if not item.is_expired(input.at)]
    mappings = {name: item.fields for name, item in stored.items() if ends.counts(name, item.expiry.expires_at)}
    ends.in_manifests = {item.name: item.expiry for item in manifests if item.spec}
    for other in input.others:
        if other.mapping and (name := other.found.name) is not None:
            fields, expires_at = other.mapping.fields, other.mapping.expiry.expires_at
            earlier = [mappings.get(name), ends.times.get(name)]
            if name in mappings and canonical(earlier) != canonical([fields, expires_at]):
                name = f"{name} ({other.found.place})"
            ends.counts(name, expires_at, stored=True)  # Only a stored mapping has an expiry in its marker.
            ends.in_manifests.pop(name, None)
            mappings[name] = fields
            places.setdefault(name, other.found.place)
    ends.ended = {name: at for name, at in ends.ended.items() if name not in mappings}
    gaps, remarks = find_gaps(input)
    return MappingSet(mappings, gaps + find_name_conflicts(input, manifests), remarks, places, ends)


def find_gaps(input: Input) -> tuple[list[Finding], list[Finding]]:
    """Returns the places whose effect is not known, and the errors in other formats whose effect is known."""
    gaps, remarks = [], []
    for other in input.others:
        errors = [finding for finding in other.findings if finding.severity == "error"]
        if other.is_gap:
            gaps += errors[:1] or [other.unread]
        else:
            remarks += errors
    if second := find_second_server(other.found for other in input.others):
        gaps.append(CheckedMapping(second).unread)
    return gaps, remarks


def find_name_conflicts(input: Input, manifests: Sequence[Manifest]) -> list[Finding]:
    """Finds different mappings with the same name. The input does not say which one would be written last."""
    names = {other.found.name for other in input.others}
    first = {manifest.name: (manifest.place, manifest.mapping) for manifest in manifests if manifest.name in names}
    findings = []
    for other in input.others:
        if other.mapping and other.found.name is not None and other.found.origin is Origin.API:
            place, mapping = first.setdefault(other.found.name, (other.found.place, other.mapping))
            if mapping and mapping.content != other.mapping.content:
                text = (
                    f"a different mapping with the same name is defined at {place}, and only one can be active; "
                    "leave one out."
                )
                findings.append(other.error(text))
    return findings
