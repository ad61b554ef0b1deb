"""Turns a simulation of the operator, which starts from a live server's mappings, into the steps of a plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from rolemapper.analysis.forecast.doubts import find_later_writes
from rolemapper.analysis.forecast.simulation import RemovalCause, SimulatedWrite, Simulation
from rolemapper.analysis.forecast.topology import OperatorConfig, Topology
from rolemapper.analysis.manifests import Manifest, ManifestSet, Scope
from rolemapper.analysis.mapping_set import MappingSet, on_server
from rolemapper.analysis.reports.diff import AccessChanges
from rolemapper.evaluator.access import Access, evaluate
from rolemapper.evaluator.users import User
from rolemapper.kinds.rolemapping.tenant_rules import TENANT_RULES
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.names import DEFAULT_CONNECTION, Key
from rolemapper.models.owner import Owner
from rolemapper.policy.decision import Lifecycle
from rolemapper.policy.inventory import take_inventory
from rolemapper.policy.ownership import Action
from rolemapper.policy.tenancy import Tenancy

ListedUser = tuple[User, str, int]  # A user, with the file and the line that list the user.

CHANGES = ("create", "update", "adopt", "inherit", "delete")
STALLS = ("conflict", "denied", "invalid")

_ACTIONS = {Action.KEEP: "unchanged", Action.SUSPEND: "suspended", Action.DENY: "denied", Action.OVER_QUOTA: "denied"}
_MAY_STAY = (
    "This depends on Kubernetes: the mapping stays if the resource has deletionPolicy Retain, or was already deleted."
)
_WHY_REMOVED = {
    RemovalCause.FORBIDDEN: "The connection's tenants do not allow this mapping.",
    RemovalCause.OVERDUE: "The mapping's marker says that it ends at {at}, and no manifest extends it.",
    RemovalCause.DELETED: f"The mapping's resource is not in the input. {_MAY_STAY}",
    RemovalCause.EXPIRED: "The mapping's resource has expired.",
    RemovalCause.RENAMED: "The resource has another spec.name now.",
    RemovalCause.MOVED: "The resource uses another connection now. The mapping stays if that is the same cluster.",
    RemovalCause.DESELECTED: "The resource's selector no longer matches this connection.",
}


@dataclass(frozen=True)
class PlanStep:
    """What the operator would do about one mapping."""

    action: str
    name: str
    resource: Key
    before: StoredMapping | None = None
    after: StoredMapping | None = None
    message: str = ""


@dataclass
class Plan:
    """What applying the manifests would do to one cluster."""

    steps: list[PlanStep] = field(default_factory=list)
    unmanaged: list[str] = field(default_factory=list)
    orphaned: list[str] = field(default_factory=list)
    missing_roles: dict[str, list[str]] = field(default_factory=dict)
    users: list[tuple[ListedUser, Access, Access]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    access: AccessChanges | None = None
    warnings: list[str] = field(default_factory=list)  # Those of the notes that put the whole plan in doubt.

    def having(self, actions: Sequence[str]) -> list[PlanStep]:
        return [step for step in self.steps if step.action in actions]


@dataclass
class Planner:
    """Makes the plan for one cluster. `gate` has the connection's tenant rules, or is None if they are not known."""

    input: ManifestSet
    scope: Scope
    stored: dict[str, StoredMapping]
    owner: Owner
    gate: Tenancy | None
    prune: bool

    def __post_init__(self) -> None:
        self._errors = {finding.resource: str(finding) for finding in reversed(self.input.errors)}
        manifests = [
            replace(item, spec=None) if str(item.key) in self._errors else item
            for item in self.input.manifests
            if self.owner.watches(item.key.namespace)
        ]
        markers = [item.marker for item in self.stored.values() if item.marker and self.owner.manages(item.marker)]
        topology = self._topology(markers)
        self._cluster = topology.cluster_of(self.scope.name)
        absent = {marker.resource for marker in markers} - {item.key for item in manifests}
        deleted = dict.fromkeys(absent, Lifecycle(deleting=True)) if self.prune else {}
        self._state = Simulation(topology, manifests, self.input.at, {self._cluster: self.stored}, deleted)

    def _topology(self, markers: Sequence[Marker]) -> Topology:
        operator, name = OperatorConfig(owner=self.owner), self.scope.name
        if self.gate and name == DEFAULT_CONNECTION:
            operator = OperatorConfig(self.gate.home, self.gate.tenants, self.owner)
        # Nothing says what the selector matches, so it may be any connection of its namespace that has written here.
        seen = {marker.connection for marker in markers} if self.scope.connection is None else ()
        matched = sorted(other for other in seen if other.startswith(f"{name.partition('/')[0]}/"))
        return Topology(self.input.connections, operator, same_cluster=[name, *matched])

    def plan(self, roles: set[str] | None, users: Sequence[ListedUser]) -> Plan:
        """Returns the steps, and their effect on these users. `roles` are those that the server lists, if known."""
        after = self._state.stored(self._cluster)
        plan = Plan([self._step(self._state.manifests.get(item.key, item)) for item in self.scope.manifests])
        # A resource that waits for the name finds it empty, so the delete is not a step of its own.
        plan.steps = [step for step in plan.steps if step.action != "delete" or step.name not in after]
        changed = {step.name for step in plan.having(CHANGES)}
        for name, stored in self.stored.items():
            if stored.marker and name not in after and name not in changed:
                why = _WHY_REMOVED[self._state.removed[self._cluster, name]].format(at=stored.expiry.expires_at)
                plan.steps.append(PlanStep("delete", name, stored.marker.resource, stored, message=why))

        rest = {name: stored for name, stored in self.stored.items() if name in after and name not in changed}
        inventory = take_inventory(rest, self.owner, lambda marker, _: marker.resource in self._state.manifests)
        plan.unmanaged, plan.orphaned = inventory.unmanaged, inventory.orphaned
        for manifest in self.scope.manifests:
            checked = roles is not None and not manifest.is_expired(self.input.at)
            for role in manifest.spec.roles if manifest.spec and checked else ():
                if role not in (roles or ()):
                    plan.missing_roles.setdefault(role, []).append(manifest.name)
        if users:
            old, new = (known.mappings for known in self.states(plan))
            plan.users = [(entry, evaluate(old, entry[0]), evaluate(new, entry[0])) for entry in users]
        return plan

    def states(self, plan: Plan) -> tuple[MappingSet, MappingSet]:
        """Returns what Elasticsearch holds before the plan, and after it."""
        after = on_server(self._state.stored(self._cluster), self.input.at)
        doubts = list(find_later_writes(self._state, self._cluster))
        return on_server(self.stored, self.input.at), after._replace(doubts=doubts)

    def pruned(self, plan: Plan) -> list[Key]:
        """Returns the resources whose mappings are removed or taken over only because the input lacks them."""
        return [marker.resource for _, marker, cause in self._displaced(plan) if cause is RemovalCause.DELETED]

    def _displaced(self, plan: Plan) -> Iterator[tuple[str, Marker, RemovalCause]]:
        for step in plan.having(CHANGES):
            if (stored := self.stored.get(step.name)) and stored.marker:
                if step.action == "inherit" and stored.marker.resource in self._state.deleted:
                    yield step.name, stored.marker, RemovalCause.DELETED
                elif cause := self._state.removed.get((self._cluster, step.name)):
                    yield step.name, stored.marker, cause

    def conditions(self, plan: Plan) -> dict[str, str]:
        """Says, for each removal that depends on something that `plan` does not read, when it would not happen."""
        found = {}
        for name, marker, cause in self._displaced(plan):
            manifest = self._state.manifests.get(marker.resource)
            if cause is RemovalCause.DELETED:
                found[name] = f"RoleMapping {marker.resource} has deletionPolicy Retain, or was already deleted"
            elif cause is RemovalCause.RENAMED and manifest and manifest.name in self.stored:
                found[name] = f"the mapping is an orphan of an earlier RoleMapping {marker.resource}"
            elif cause is RemovalCause.MOVED:
                found[name] = (
                    f"the new connection of {marker.resource} reaches this cluster too, or cannot store the mapping"
                )
        return found

    def _step(self, manifest: Manifest) -> PlanStep:
        key, name, stored = manifest.key, manifest.name, self.stored.get(manifest.name)
        if not (manifest.spec and manifest.mapping):
            return PlanStep("invalid", name, key, message=self._errors.get(str(key), ""))
        if manifest.is_expired(self.input.at):
            message = f"The grant ends at {manifest.spec.expires_at}."
            if stored and self.owner.marks(stored.marker, key):
                return PlanStep("delete", name, key, stored, message=message)
            if stored and not stored.marker:
                message += " A mapping with the same name and no ownership marker still grants its roles."
            return PlanStep("expired", name, key, message=message)
        # Several connections may reach this cluster. What one of them writes counts for all.
        result = max(self._state.results_on(key, self._cluster), key=lambda item: (item.decision.writes, item.ready))
        decision = result.decision
        action = _ACTIONS.get(decision.action, decision.action.value)
        if decision.is_denial:
            return PlanStep(action, name, key, message=decision.message)
        message = f"{decision.message} {self._remark(manifest, result)}".strip()
        return PlanStep(action, name, key, result.found, manifest.mapping if decision.writes else None, message)

    def _remark(self, manifest: Manifest, result: SimulatedWrite) -> str:
        assert manifest.spec
        assert manifest.mapping
        found, action = result.found, result.decision.action
        if found is None:
            return (
                "The resource sets spec.adopt, but there is nothing to adopt on this server."
                if manifest.spec.adopt
                else ""
            )
        marker = found.marker
        if marker and self.owner.manages(marker) and marker.resource not in self._state.manifests:
            permit = (
                self.gate.permit(TENANT_RULES, manifest.key.namespace, manifest.name, manifest.mapping)
                if self.gate
                else None
            )
            adopts = manifest.spec.adopt and (permit is None or permit.may_adopt)
            fate = (
                "this resource would adopt the mapping"
                if adopts
                else "the mapping is an orphan, which only spec.adopt takes over"
            )
            return f"This depends on Kubernetes: if {marker.resource} no longer exists, {fate}."
        if action is Action.CONFLICT and not marker and not found.read_only:
            return (
                "This depends on Kubernetes: if the resource's status says that it owned this mapping, the "
                "operator restores the mapping."
            )
        if action is Action.UPDATE and not found.changed_keys(manifest.mapping):
            return "Only the ownership marker changes."
        return ""
