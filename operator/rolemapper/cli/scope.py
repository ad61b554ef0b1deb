"""Which of the input's mappings go to the one Elasticsearch that a command is about."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rolemapper.cli.ends import Expirations
from rolemapper.cli.forecast.doubts import (
    Doubt,
    check_namespaces,
    find_earlier_versions,
    find_later_writes,
    why_held_back,
)
from rolemapper.cli.forecast.simulation import Simulation
from rolemapper.cli.forecast.topology import OperatorConfig, Topology, describe_selector
from rolemapper.inputs.documents import Finding
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.found import Origin, find_second_server
from rolemapper.inputs.manifests import Input, Manifest
from rolemapper.inputs.others import CheckedMapping
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.routes import Selection
from rolemapper.models.times import NEVER
from rolemapper.text.jsontext import Json, canonical


class Scope(NamedTuple):
    """The connection that a command is about, and the manifests that go to its cluster."""

    connection: str | None  # None if the input has only a selector, and nothing says what that selects.
    manifests: list[Manifest]
    selector: str = ""  # In that case, a name that stands for the selector.

    @property
    def name(self) -> str:
        return self.connection or self.selector


def choose(input: Input, wanted: str | None, namespace: str) -> Scope:
    """Picks the connection that `--connection` names, or else the only one. Raises `CannotRun` if that is unclear."""
    topology = Topology(input.connections)
    routes = {repr(manifest.route): manifest.route for manifest in input.manifests}.values()
    names = sorted({name for route in routes for name in topology.connections_of(route)})
    selectors = {describe_selector(route): route for route in routes if isinstance(route, Selection)}
    if wanted is None:
        if len(set(map(topology.cluster_of, names))) > 1:
            raise CannotRun(
                f"The manifests go to several connections ({', '.join(names)}); pick one with --connection."
            )
        name = names[0] if names else DEFAULT_CONNECTION
        return Scope(None, input.manifests, name) if name in selectors else Scope(name, input.manifests)
    name = wanted if "/" in wanted or wanted == DEFAULT_CONNECTION else f"{namespace}/{wanted}"
    if name not in (*input.connections, *selectors):
        if any(name.startswith(f"{route.namespace}/") for route in selectors.values()):
            raise CannotRun(f"A selector may match {name}, whose labels are not known; add its manifest with -f.")
        if set(names) - selectors.keys() and name not in (*names, DEFAULT_CONNECTION):
            raise CannotRun(f"--connection: no manifest goes to {name}; pick one of {', '.join(names)}.")
    if other := next((other for other in names if other != name and topology.may_be_same(name, other)), None):
        raise CannotRun(f"{name} and {other} may be the same connection; add the connections' manifests with -f.")
    reach = set(topology.connections_to(topology.cluster_of(name)))
    return Scope(
        name, [item for item in input.manifests if reach & topology.connections_of(item.route) or not item.route]
    )


class Known(NamedTuple):
    """What Elasticsearch would hold, as far as the input tells."""

    mappings: dict[str, Json]
    gaps: Sequence[Finding] = ()  # What might add to them.
    remarks: Sequence[Finding] = ()  # What is wrong with some, though their effect is known.
    places: Mapping[str, str] = {}
    ends: Expirations = Expirations(-NEVER)
    doubts: Sequence[Doubt] = ()  # What else may be stored, because a manifest is held back.
    notes: Sequence[str] = ()  # On the manifests that are denied.


def on_server(stored: Mapping[str, StoredMapping], at: float) -> Known:
    ends = Expirations(at)
    for name, mapping in stored.items():
        ends.counts(name, mapping.expiry.expires_at, stored=True)
    return Known({name: mapping.fields for name, mapping in stored.items()}, ends=ends)


def mappings_of(input: Input, wanted: str | None, namespace: str) -> dict[str, Json]:
    """Returns the mappings that the input asks for, whether or not the operator would write them."""
    _check_usable(input)
    return collect(input, choose(input, wanted, namespace).manifests).mappings


def gather(input: Input, wanted: str | None, namespace: str, operator: OperatorConfig | None = None) -> Known:
    """Returns what the operator would store on one cluster for this input."""
    _check_usable(input)
    state = Simulation(Topology(input.connections, operator or OperatorConfig()), input.manifests, input.at)
    check_namespaces(state)
    cluster = state.topology.cluster_of(choose(input, wanted, namespace).name)
    doubts = [*find_earlier_versions(state, cluster).values(), *find_later_writes(state, cluster)]
    denied = (item for item in state.unsettled if item.spec and not item.spec.suspend)
    notes = [
        f"{item.place}: {why}"
        for item in denied
        if state.results_on(item.key, cluster) and (why := why_held_back(state, item, cluster))
    ]
    return on_cluster(input, state, cluster)._replace(doubts=doubts, notes=notes)


def _check_usable(input: Input) -> None:
    """An invalid manifest leaves it unknown what the operator would do, so then nothing is answered."""
    if input.errors:
        raise CannotRun(*map(str, input.errors))
    if not input.manifests and not input.others:
        raise CannotRun(
            "The input holds no RoleMapping, and no mapping of another form; check the paths given with -f."
        )


def on_cluster(input: Input, state: Simulation, cluster: str) -> Known:
    """Returns what a simulation leaves on the cluster, together with the input's mappings in other formats."""
    manifests, stored = state.manifests_for(cluster), state.stored(cluster)
    places = {name: owner.place for name, mapping in stored.items() if (owner := state.manifest_of(mapping))}
    return _combine(input, manifests, stored, places)


def collect(input: Input, manifests: Sequence[Manifest]) -> Known:
    """Returns these manifests' mappings as if all were written, together with the input's in other formats."""
    active = [item for item in manifests if not item.is_expired(input.at)]
    stored = {item.name: item.mapping for item in active if item.mapping}
    return _combine(input, manifests, stored, {item.name: item.place for item in active})


def _combine(
    input: Input, manifests: Sequence[Manifest], stored: Mapping[str, StoredMapping], places: dict[str, str]
) -> Known:
    ends = Expirations(input.at)
    for item in manifests:
        if item.spec and item.is_expired(input.at):
            ends.counts(item.name, item.spec.expires_at)
    manifests = [item for item in manifests if not item.is_expired(input.at)]
    mappings = {name: item.fields for name, item in stored.items() if ends.counts(name, item.expiry.expires_at)}
    gaps, remarks = [], []
    for other in input.others:
        errors = [finding for finding in other.findings if finding.severity == "error"]
        if other.is_gap:
            gaps += errors[:1] or [other.unread]
        else:
            remarks += errors
        if other.mapping and (name := other.found.name) is not None:
            fields = other.mapping.fields
            expires_at = other.mapping.expiry.expires_at
            if name in mappings and canonical([mappings[name], ends.times.get(name)]) != canonical(
                [fields, expires_at]
            ):
                name = f"{name} ({other.found.place})"
            ends.counts(name, expires_at, stored=True)  # Only what a server has stored bears a marker.
            mappings[name] = fields
            places.setdefault(name, other.found.place)
    ends.ended = {name: at for name, at in ends.ended.items() if name not in mappings}
    if second := find_second_server(other.found for other in input.others):
        gaps.append(CheckedMapping(second).unread)
    return Known(mappings, gaps + find_rivals(input, manifests), remarks, places, ends)


def find_rivals(input: Input, manifests: Sequence[Manifest]) -> list[Finding]:
    """Mappings of one name that differ. Whichever was written last is in force, and the input does not say which."""
    names = {other.found.name for other in input.others}
    first = {manifest.name: (manifest.place, manifest.mapping) for manifest in manifests if manifest.name in names}
    findings = []
    for other in input.others:
        if other.mapping and other.found.name is not None and other.found.origin is Origin.API:
            place, mapping = first.setdefault(other.found.name, (other.found.place, other.mapping))
            if mapping and mapping.content != other.mapping.content:
                text = f"it is defined otherwise at {place}, and only one can be in force; leave one out."
                findings.append(other.error(text))
    return findings


def sources(
    paths: Sequence[str],
    namespace: str,
    connection: str | None,
    exclude: Sequence[str],
    at: str | None = None,
    operator: OperatorConfig | None = None,
) -> list[str]:
    """The options with which another command reads the same."""
    options = [("-f", path) for path in paths] + [("--exclude", glob) for glob in exclude]
    options += [("-n", namespace)] if namespace != "default" else []
    options += [("--connection", connection)] if connection else []
    if operator and operator.namespace:
        options.append(("--operator-namespace", operator.namespace))
        if operator.tenants is not None:
            entries = [entry.model_dump(by_alias=True, exclude_defaults=True) for entry in operator.tenants]
            options.append(("--tenants", canonical(entries)))
    options += [("--at", at)] if at else []
    return [item for option in options for item in option]
