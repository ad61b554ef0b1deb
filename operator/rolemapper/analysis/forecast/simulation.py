"""Runs the operator's own decisions on manifests, in memory, until nothing more would change."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property, partial
from typing import NamedTuple

from rolemapper.analysis.forecast.topology import Topology
from rolemapper.analysis.manifests import Manifest
from rolemapper.kinds.role.tenant_rules import TENANT_RULES as ROLE_RULES
from rolemapper.kinds.rolemapping.tenant_rules import TENANT_RULES as MAPPING_RULES
from rolemapper.models.marker import Marker
from rolemapper.models.names import ROLE, ROLE_MAPPING, Key, Kind, TargetKey, describe_connection
from rolemapper.models.routes import Selection
from rolemapper.models.stored import StoredObject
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
from rolemapper.policy.quota import Quota, Usage
from rolemapper.policy.tenancy import Tenancy, TenantRules

Stored = Mapping[str, StoredObject]  # The objects of one kind on one cluster, by name.

TENANT_RULES: dict[Kind, TenantRules] = {ROLE_MAPPING: MAPPING_RULES, ROLE: ROLE_RULES}


class RemovalCause(Enum):
    """Why a stored object is removed."""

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
    found: StoredObject | None  # What was stored there when the decision was made.

    @property
    def ready(self) -> bool:
        return self.decision.writes or self.decision.action is Action.KEEP


class Start(NamedTuple):
    """What the simulation of one kind starts from."""

    stored: Mapping[str, Stored] = {}  # By cluster.
    deleted: Mapping[Key, Lifecycle] = {}


class OperatorState:
    """The state in which the operator settles. The kinds are independent, except that they share each quota."""

    def __init__(
        self, topology: Topology, manifests: Iterable[Manifest], at: float, starts: Mapping[Kind, Start] | None = None
    ) -> None:
        self.topology, self.at, self.manifests = topology, at, list(manifests)
        self.quotas: defaultdict[str, Quota] = defaultdict(Quota)  # By cluster.
        self.kinds = {kind: Simulation(self, kind, (starts or {}).get(kind, Start())) for kind in TENANT_RULES}
        self.mappings, self.roles = self.kinds[ROLE_MAPPING], self.kinds[ROLE]
        # A write can end another resource's conflict, and a removal can also make room for the other kind.
        while sum(simulation.advance() for simulation in self.kinds.values()):
            pass

    def then(self, topology: Topology, manifests: Iterable[Manifest]) -> "OperatorState":
        """Returns the state after these manifests replace the present ones, as a GitOps tool that prunes does it."""
        applied = list(manifests)
        starts = {kind: simulation.replaced_by(applied) for kind, simulation in self.kinds.items()}
        return OperatorState(topology, applied, self.at, starts)

    def over_quota(self, cluster: str) -> dict[str, Manifest]:
        """Returns a manifest that does not fit for each namespace that is over its quota on the cluster."""
        return {
            manifest.key.namespace: manifest
            for simulation in self.kinds.values()
            for manifest in simulation.unsettled
            if any(item.decision.action is Action.OVER_QUOTA for item in simulation.results_on(manifest.key, cluster))
        }


class Simulation:
    """What becomes of the manifests of one kind, given what was stored before and which resources were deleted.

    A resource that a marker names, and that is neither a manifest nor deleted, is assumed to exist unchanged.
    """

    def __init__(self, state: OperatorState, kind: Kind, start: Start) -> None:
        self.state, self.kind, self.topology, self.at = state, kind, state.topology, state.at
        self.deleted = start.deleted
        self.manifests = {manifest.key: manifest for manifest in state.manifests if manifest.kind == kind}
        self.results: defaultdict[Key, dict[TargetKey, SimulatedWrite]] = defaultdict(dict)
        self.removed: dict[tuple[str, str], RemovalCause] = {}  # By cluster and name.
        self._owner, self._rules = self.topology.operator.owner, TENANT_RULES[kind]
        self._stored: defaultdict[str, dict[str, StoredObject]] = defaultdict(dict)
        self._holders: set[tuple[Key, str]] = set()  # Each resource that had an object, with the connection.
        for cluster, objects in start.stored.items():
            for name, item in objects.items():
                self._put(cluster, name, item)
                if item.marker and self._owner.has_id(item.marker.owner):
                    self._holders.add((item.marker.resource, item.marker.connection))
        self._sent_to: defaultdict[str, dict[Key, Manifest]] = defaultdict(dict)
        for key, manifest in self.manifests.items():
            for connection in self.topology.connections_of(manifest.route):
                self._sent_to[self.topology.cluster_of(connection)][key] = manifest

    def replaced_by(self, manifests: Iterable[Manifest]) -> Start:
        """Returns what is stored now, with the resources that are deleted if only these manifests remain."""
        applied = {manifest.key for manifest in manifests if manifest.kind == self.kind}
        pruned = {key: item.lifecycle(self.at)._replace(deleting=True) for key, item in self.manifests.items()}
        deleted = {key: state for key, state in {**self.deleted, **pruned}.items() if key not in applied}
        return Start(self._stored, deleted)

    @cached_property
    def _final(self) -> dict[str, Stored]:
        return {cluster: self._with_real_ends(objects) for cluster, objects in self._stored.items()}

    def stored(self, cluster: str) -> Stored:
        """Returns the cluster's objects, each with the time at which it really ends."""
        return self._final.get(cluster, {})

    def places(self, cluster: str) -> dict[str, str]:
        """Returns the file and line of the manifest that owns each of the cluster's objects."""
        return {name: owner.place for name, held in self.stored(cluster).items() if (owner := self.manifest_of(held))}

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
        objects = dict(stored)
        for name, held in objects.items():
            manifest = self.manifest_of(held)
            # A resource ends at its own time even if it is held back from writing that time into the marker.
            if manifest and manifest.expiry.deadline < held.expiry.deadline:
                objects[name] = replace(held, expiry=manifest.expiry)
        return objects

    def manifest_of(self, held: StoredObject) -> Manifest | None:
        marker = held.marker
        return self.manifests.get(marker.resource) if marker and self._owner.has_id(marker.owner) else None

    def results_on(self, key: Key, cluster: str) -> list[SimulatedWrite]:
        results = self.results[key].items()
        return [result for target, result in results if self.topology.cluster_of(target.connection) == cluster]

    def is_too_long(self, manifest: Manifest, cluster: str) -> bool:
        """Whether the manifest is denied only because of `maxDuration`, so that applying it later would be allowed."""
        key, desired = manifest.key, manifest.desired
        if not (desired and desired.expiry.expires_at):
            return False
        denying = (
            self.topology.tenancy(target.connection)
            for target, result in self.results[key].items()
            if result.decision.action is Action.DENY and self.topology.cluster_of(target.connection) == cluster
        )
        at_the_last_moment = self._rules, key.namespace, manifest.name, desired, desired.expiry.deadline
        return any(tenancy and tenancy.permit(*at_the_last_moment) for tenancy in denying)

    def advance(self) -> bool:
        """Reconciles every manifest once, and returns whether another round could change anything."""
        wrote = [self._write(manifest) for manifest in self.manifests.values()]
        return self._remove() or (any(wrote) and any(item.is_waiting for item in self.state.kinds.values()))

    @property
    def is_waiting(self) -> bool:
        return any(not result.ready for results in self.results.values() for result in results.values())

    def _write(self, manifest: Manifest) -> bool:
        """Brings each of the manifest's targets up to date, and returns whether anything was written."""
        spec, desired, key = manifest.spec, manifest.desired, manifest.key
        if not (spec and desired) or manifest.is_expired(self.at):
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
                self._rules,
                self._owner,
                key,
                target,
                wanted,
                desired,
                spec.adopt,
                spec.suspend,
                uses_connection=uses_connection,
                applied_at=self.at,
            )
            tenancy = self.topology.tenancy(target.connection) or Tenancy(target.connection, key.namespace, None)
            found = self._stored[cluster].get(target.name)
            decision = decide(request, tenancy, found, partial(self._state_of, target.name), self._usage(cluster))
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
        """Removes the objects that must go, and returns whether there were any."""
        causes = {
            (cluster, name): cause
            for cluster, objects in self._stored.items()
            for name, held in objects.items()
            if (cause := self._removal_cause(cluster, name, held))
        }
        for cluster, name in causes:
            self._put(cluster, name, None)
        self.removed |= causes
        return bool(causes)

    def _removal_cause(self, cluster: str, name: str, held: StoredObject) -> RemovalCause | None:
        marker = held.marker
        if marker is None or held.read_only or not self._owner.manages(marker):
            return None
        manifest = self.manifests.get(marker.resource)
        if manifest and manifest.is_expired(self.at):
            return RemovalCause.EXPIRED
        # An object that was copied from another cluster names a connection that does not lead here.
        is_reachable = self.topology.cluster_of(marker.connection) == cluster
        tenancy = self.topology.tenancy(marker.connection)
        if is_reachable and tenancy and is_forbidden(self._owner, tenancy, self._rules, name, held, self.at):
            return RemovalCause.FORBIDDEN
        if is_reachable and is_overdue(self._owner, marker.connection, held, self.at):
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

    def _usage(self, cluster: str) -> Usage:
        quota = self.state.quotas[cluster]
        return quota.by_kind.get(self.kind) or Usage(quota, self.kind)

    def _put(self, cluster: str, name: str, held: StoredObject | None) -> None:
        objects = self._stored[cluster]
        self._usage(cluster).replace(name, objects.get(name), held)
        if held:
            objects[name] = held
        else:
            del objects[name]
