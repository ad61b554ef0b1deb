"""Runs the operator's own decisions on manifests, in memory, until nothing more would change."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property, partial
from typing import NamedTuple

from rolemapper.analysis.forecast.topology import Topology
from rolemapper.analysis.manifests import Manifest
from rolemapper.kinds.rolemapping.tenant_rules import TENANT_RULES
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.names import Key, TargetKey, describe_connection
from rolemapper.models.routes import Selection
from rolemapper.policy.decision import (
    Cleanup,
    Lifecycle,
    WriteRequest,
    decide,
    decide_cleanup,
    state_of_owner,
    successors_of,
)
from rolemapper.policy.markers import is_forbidden, is_overdue
from rolemapper.policy.ownership import Action, Decision, OwnerState
from rolemapper.policy.quota import Usage
from rolemapper.policy.tenancy import Tenancy

Stored = dict[str, StoredMapping]  # The mappings of one cluster, by name.


class RemovalCause(Enum):
    """Why a stored mapping is removed."""

    FORBIDDEN = auto()
    OVERDUE = auto()
    DELETED = auto()
    EXPIRED = auto()
    RENAMED = auto()
    MOVED = auto()
    DESELECTED = auto()


class SimulatedWrite(NamedTuple):
    """What became of a manifest at one target."""

    decision: Decision
    found: StoredMapping | None  # What was stored there when the decision was made.

    @property
    def ready(self) -> bool:
        return self.decision.writes or self.decision.action is Action.KEEP


class Simulation:
    """The state in which the operator settles, given what was stored before and which resources were deleted.

    A resource that a marker names, and that is neither a manifest nor deleted, is assumed to exist unchanged.
    """

    def __init__(
        self,
        topology: Topology,
        manifests: Iterable[Manifest],
        at: float,
        stored: dict[str, Stored] | None = None,
        deleted: dict[Key, Lifecycle] | None = None,
    ) -> None:
        self.topology, self.at, self.deleted = topology, at, deleted or {}
        self.manifests = {manifest.key: manifest for manifest in manifests}
        self.results: defaultdict[Key, dict[TargetKey, SimulatedWrite]] = defaultdict(dict)
        self.removed: dict[tuple[str, str], RemovalCause] = {}  # By cluster and name.
        self._owner = topology.operator.owner
        self._stored: defaultdict[str, Stored] = defaultdict(dict)
        self._usage: defaultdict[str, Usage] = defaultdict(Usage)
        self._holders: set[tuple[Key, str]] = set()  # Each resource that had a mapping, with the connection.
        for cluster, mappings in (stored or {}).items():
            for name, mapping in mappings.items():
                self._put(cluster, name, mapping)
                if mapping.marker and self._owner.has_id(mapping.marker.owner):
                    self._holders.add((mapping.marker.resource, mapping.marker.connection))
        self._settle()
        self._final = {cluster: self._with_real_ends(mappings) for cluster, mappings in self._stored.items()}
        self._sent_to: defaultdict[str, dict[Key, Manifest]] = defaultdict(dict)
        for key, manifest in self.manifests.items():
            for connection in topology.connections_of(manifest.route):
                self._sent_to[topology.cluster_of(connection)][key] = manifest

    def then(self, topology: Topology, manifests: Iterable[Manifest]) -> "Simulation":
        """Returns the state after these manifests replace the present ones, as a GitOps tool that prunes does it."""
        applied = {manifest.key: manifest for manifest in manifests}
        pruned = {key: item.lifecycle(self.at)._replace(deleting=True) for key, item in self.manifests.items()}
        deleted = {key: state for key, state in (self.deleted | pruned).items() if key not in applied}
        return Simulation(topology, applied.values(), self.at, self._stored, deleted)

    def stored(self, cluster: str) -> Stored:
        """Returns the cluster's mappings, each with the time at which it really ends."""
        return self._final.get(cluster, {})

    def manifests_for(self, cluster: str) -> list[Manifest]:
        return list(self._sent_to[cluster].values())

    @cached_property
    def unsettled(self) -> list[Manifest]:
        """The manifests that are suspended, or that are not written to all of their targets."""
        return [
            manifest
            for key, manifest in self.manifests.items()
            if manifest.lifecycle(self.at).suspended or not all(result.ready for result in self.results[key].values())
        ]

    def _with_real_ends(self, stored: Stored) -> Stored:
        mappings = dict(stored)
        for name, mapping in mappings.items():
            manifest = self.manifest_of(mapping)
            # A resource ends at its own time even if it is held back from writing that time into the marker.
            if manifest and manifest.spec and manifest.spec.expiry.deadline < mapping.expiry.deadline:
                mappings[name] = replace(mapping, expiry=manifest.spec.expiry)
        return mappings

    def manifest_of(self, mapping: StoredMapping) -> Manifest | None:
        marker = mapping.marker
        return self.manifests.get(marker.resource) if marker and self._owner.has_id(marker.owner) else None

    def results_on(self, key: Key, cluster: str) -> list[SimulatedWrite]:
        results = self.results[key].items()
        return [result for target, result in results if self.topology.cluster_of(target.connection) == cluster]

    def _settle(self) -> None:
        # A write can end another resource's conflict, and so can a removal.
        while True:
            wrote = [self._write(manifest) for manifest in self.manifests.values()]
            waiting = any(not result.ready for results in self.results.values() for result in results.values())
            if not (self._remove() or (any(wrote) and waiting)):
                return

    def _write(self, manifest: Manifest) -> bool:
        """Brings each of the manifest's targets up to date, and returns whether anything was written."""
        spec, mapping, key = manifest.spec, manifest.mapping, manifest.key
        if not (spec and mapping) or manifest.is_expired(self.at):
            return False
        wanted, results, wrote = self.topology.targets_of(manifest), self.results[key], False
        for target in sorted(wanted):
            if self.topology.is_missing(target.connection):
                text = f"The input does not define {describe_connection(target.connection)}."
                results[target] = SimulatedWrite(Decision(Action.DENY, text), None)
                continue
            cluster = self.topology.cluster_of(target.connection)
            uses_connection = (key, target.connection) in self._holders
            request = WriteRequest(
                TENANT_RULES,
                self._owner,
                key,
                target,
                wanted,
                mapping,
                spec.adopt,
                spec.suspend,
                uses_connection=uses_connection,
            )
            tenancy = self.topology.tenancy(target.connection) or Tenancy(target.connection, key.namespace, None)
            found = self._stored[cluster].get(target.name)
            decision = decide(request, tenancy, found, partial(self._state_of, target.name), self._usage[cluster])
            if decision.writes:
                self._put(cluster, target.name, request.marked)
                wrote = True
            if decision.action is not Action.KEEP or not (target in results and results[target].ready):
                results[target] = SimulatedWrite(decision, found)
        return wrote

    def _state_of(self, name: str, marker: Marker) -> OwnerState:
        if manifest := self.manifests.get(marker.resource):
            return state_of_owner(manifest.lifecycle(self.at), renamed=bool(manifest.spec) and manifest.name != name)
        if (deleted := self.deleted.get(marker.resource)) is None:
            return OwnerState.HOLDS
        return OwnerState.GONE if decide_cleanup(deleted) is Cleanup.RETAIN else state_of_owner(deleted, renamed=False)

    def _remove(self) -> bool:
        """Removes the mappings that must go, and returns whether there were any."""
        causes = {
            (cluster, name): cause
            for cluster, mappings in self._stored.items()
            for name, mapping in mappings.items()
            if (cause := self._removal_cause(cluster, name, mapping))
        }
        for cluster, name in causes:
            self._put(cluster, name, None)
        self.removed |= causes
        return bool(causes)

    def _removal_cause(self, cluster: str, name: str, mapping: StoredMapping) -> RemovalCause | None:
        marker = mapping.marker
        if marker is None or mapping.read_only or not self._owner.manages(marker):
            return None
        manifest = self.manifests.get(marker.resource)
        if manifest and manifest.is_expired(self.at):
            return RemovalCause.EXPIRED
        # A mapping that was copied from another cluster names a connection that does not lead here.
        is_reachable = self.topology.cluster_of(marker.connection) == cluster
        tenancy = self.topology.tenancy(marker.connection)
        if is_reachable and tenancy and is_forbidden(self._owner, tenancy, TENANT_RULES, name, mapping):
            return RemovalCause.FORBIDDEN
        if is_reachable and is_overdue(self._owner, marker.connection, mapping, self.at):
            return RemovalCause.OVERDUE
        if manifest is None:
            deleted = self.deleted.get(marker.resource)
            return RemovalCause.DELETED if deleted and decide_cleanup(deleted) is Cleanup.REMOVE else None
        if not (manifest.spec and (is_reachable or self.results_on(manifest.key, cluster))):
            return None
        results, left = self.results[manifest.key], TargetKey(marker.connection, name)
        ready = all(results[target].ready for target in successors_of(left, results, manifest.route))
        if left in results or decide_cleanup(manifest.lifecycle(self.at), successors_ready=ready) is not Cleanup.REMOVE:
            return None
        if manifest.name != name:
            return RemovalCause.RENAMED
        return RemovalCause.DESELECTED if isinstance(manifest.route, Selection) else RemovalCause.MOVED

    def _put(self, cluster: str, name: str, mapping: StoredMapping | None) -> None:
        mappings = self._stored[cluster]
        self._usage[cluster].replace(name, mappings.get(name), mapping)
        if mapping:
            mappings[name] = mapping
        else:
            del mappings[name]
