"""Warns about each query or field limit of an input that another of its roles lifts for some user."""

from collections.abc import Collection, Iterator

from rolemapper.analysis.forecast.simulation import OperatorState
from rolemapper.analysis.forecast.topology import Topology
from rolemapper.inputs.manifests import Input
from rolemapper.inputs.scope import on_cluster
from rolemapper.models.findings import Finding
from rolemapper.models.names import DEFAULT_CONNECTION, ROLE
from rolemapper.models.warnings import Code
from rolemapper.text.jsontext import canonical


def find_lift_warnings(input: Input, ignored: Collection[Code]) -> Iterator[Finding]:
    """Yields a warning at each limited role. The roles and mappings of different clusters do not meet."""
    if (
        Code.LIFTED_RESTRICTION in ignored
        or input.errors
        or not (input.manifests or input.others)
        or not _has_limits(input)
    ):
        return
    from rolemapper.analysis.reports.lifts import find_lifted_limits  # This loads the prover.

    state = OperatorState(topology := Topology(input.connections), input.resources, input.at)
    names = {name for item in input.roles for name in topology.connections_of(item.route)} or {DEFAULT_CONNECTION}
    manifests = {item.place: item for item in input.roles}
    for cluster in sorted(set(map(topology.cluster_of, names))):
        side = on_cluster(input, state, cluster, (), ())
        for role, warning in find_lifted_limits(side):
            manifest = manifests.get(place := side.definitions.places[role])
            if not (manifest and Code.LIFTED_RESTRICTION in manifest.ignored):
                file, _, line = place.rpartition(":")
                yield Finding(file, int(line), "warning", warning, str(manifest.key) if manifest else None, kind=ROLE)


def _has_limits(input: Input) -> bool:
    texts = [item.desired.content for item in input.roles if item.desired]
    texts += [canonical(item.body) for item in input.other_roles]
    return any('"query"' in text or '"field_security"' in text for text in texts)
