"""Turns a simulation of the operator, which starts from what a live server stores, into the steps of a plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.forecast.doubts import find_early_grants, find_later_writes
from rolemapper.analysis.forecast.simulation import (
    TENANT_RULES,
    OperatorState,
    RemovalCause,
    SimulatedWrite,
    Simulation,
    Start,
    Stored,
)
from rolemapper.analysis.forecast.topology import OperatorConfig, Topology
from rolemapper.analysis.manifests import Manifest, ManifestSet, Scope
from rolemapper.analysis.mapping_set import MappingSet, on_server
from rolemapper.analysis.reports.diff import AccessChanges
from rolemapper.evaluator.access import Access, evaluate
from rolemapper.evaluator.users import User
from rolemapper.models.marker import Marker
from rolemapper.models.names import DEFAULT_CONNECTION, ROLE, ROLE_MAPPING, Key, Kind
from rolemapper.models.owner import Owner
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.stored import StoredObject
from rolemapper.policy.decision import Lifecycle
from rolemapper.policy.inventory import Inventory, take_inventory
from rolemapper.policy.ownership import Action
from rolemapper.policy.tenancy import Tenancy

ListedUser = tuple[User, str, int]  # A user, with the file and the line that list the user.

CHANGES = ("create", "update", "adopt", "inherit", "delete")
STALLS = ("conflict", "denied", "invalid")

_ACTIONS = {Action.KEEP: "unchanged", Action.SUSPEND: "suspended", Action.DENY: "denied", Action.OVER_QUOTA: "denied"}
_MAY_STAY = (
    "This depends on Kubernetes: the {noun} stays if the resource has deletionPolicy Retain, or was already deleted."
)
_WHY_REMOVED = {
    RemovalCause.FORBIDDEN: "The connection's tenants do not allow this {noun}.",
    RemovalCause.OVERDUE: "The {noun}'s marker says that it ends at {at}, and no manifest extends it.",
    RemovalCause.DELETED: "The {noun}'s resource is not in the input. " + _MAY_STAY,
    RemovalCause.EXPIRED: "The {noun}'s resource has expired.",
    RemovalCause.RENAMED: "The resource has another spec.name now.",
    RemovalCause.MOVED: "The resource uses another connection now. The {noun} stays if that is the same cluster.",
    RemovalCause.DESELECTED: "The resource's selector no longer matches this connection.",
}


@dataclass(frozen=True)
class PlanStep:
    """What the operator would do about one mapping or role."""

    action: str
    name: str
    resource: Key
    before: StoredObject | None = None
    after: StoredObject | None = None
    message: str = ""
    kind: Kind = ROLE_MAPPING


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
    unmanaged_roles: list[str] = field(default_factory=list)  # Listed only if the input has an ElasticsearchRole.
    orphaned_roles: list[str] = field(default_factory=list)

    def having(self, actions: Sequence[str]) -> list[PlanStep]:
        return [step for step in self.steps if step.action in actions]


@dataclass
class Planner:
    """Makes the plan for one cluster. `gate` has the connection's tenant rules, or is None if they are not known."""

    input: ManifestSet
    scope: Scope
    stored: Stored
    owner: Owner
    gate: Tenancy | None
    prune: bool
    stored_roles: Stored | None = None  # None if the server's roles could not be read.

    def __post_init__(self) -> None:
        errors = {(finding.kind, finding.resource): str(finding) for finding in reversed(self.input.errors)}
        manifests = [
            replace(item, spec=None) if (item.kind, str(item.key)) in errors else item
            for item in self.input.resources
            if self.owner.watches(item.key.namespace)
        ]
        stored = {ROLE_MAPPING: self.stored, ROLE: self.stored_roles or {}}
        markers = {
            kind: [item.marker for item in objects.values() if item.marker and self.owner.manages(item.marker)]
            for kind, objects in stored.items()
        }
        topology = self._topology([marker for found in markers.values() for marker in found])
        self._cluster = cluster = topology.cluster_of(self.scope.name)
        starts = {}
        for kind, found in markers.items():
            absent = {marker.resource for marker in found} - {item.key for item in manifests if item.kind == kind}
            deleted = dict.fromkeys(absent, Lifecycle(deleting=True)) if self.prune else {}
            starts[kind] = Start({cluster: stored[kind]}, deleted)
        self._state = state = OperatorState(topology, manifests, self.input.at, starts)
        self._mappings = _KindPlanner(state.mappings, cluster, stored[ROLE_MAPPING], self.gate, errors)
        self._roles = _KindPlanner(state.roles, cluster, stored[ROLE], self.gate, errors)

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
        mapping_steps, mappings = self._mappings.plan(self.scope.manifests)
        role_steps, inventory = self._roles.plan(self.scope.roles)
        plan = Plan([*mapping_steps, *role_steps], mappings.unmanaged, mappings.orphaned)
        plan.unmanaged_roles, plan.orphaned_roles = inventory.unmanaged if self.scope.roles else [], inventory.orphaned
        deleted = {step.name for step in role_steps if step.action == "delete"}
        existing = ((roles or set()) - deleted) | {manifest.name for manifest in self.scope.roles}
        for manifest in self.scope.manifests:
            checked = roles is not None and not manifest.is_expired(self.input.at)
            for role in manifest.spec.roles if isinstance(manifest.spec, RoleMappingSpec) and checked else ():
                if role not in existing:
                    plan.missing_roles.setdefault(role, []).append(manifest.name)
        if users:
            old, new = (known.mappings for known in self.states(plan))
            plan.users = [(entry, evaluate(old, entry[0]), evaluate(new, entry[0])) for entry in users]
        return plan

    def states(self, plan: Plan) -> tuple[MappingSet, MappingSet]:
        """Returns what Elasticsearch holds before the plan, and after it."""
        mappings, roles, cluster = self._state.mappings, self._state.roles, self._cluster
        before, after = on_server(self.stored, self.input.at), on_server(mappings.stored(cluster), self.input.at)
        after = after._replace(
            doubts=[*find_later_writes(mappings, cluster), *find_early_grants(mappings, cluster).values()]
        )
        if self.stored_roles is None:
            return before, after
        planned = RoleDefinitions.on_server(roles.stored(cluster))._replace(
            places=roles.places(cluster), doubts=list(find_later_writes(roles, cluster))
        )
        present = RoleDefinitions.on_server(self.stored_roles)
        return before._replace(definitions=present), after._replace(definitions=planned)

    def pruned(self, plan: Plan) -> list[Key]:
        """Returns the resources whose objects are removed or taken over only because the input lacks them."""
        displaced = (*self._mappings.displaced(plan), *self._roles.displaced(plan))
        return [marker.resource for _, marker, cause in displaced if cause is RemovalCause.DELETED]

    def conditions(self, plan: Plan) -> dict[str, str]:
        """Says, for each removal that depends on something that `plan` does not read, when it would not happen."""
        found = {}
        for name, marker, cause in self._mappings.displaced(plan):
            manifest = self._state.mappings.manifests.get(marker.resource)
            if cause is RemovalCause.DELETED:
                found[name] = f"RoleMapping {marker.resource} has deletionPolicy Retain, or was already deleted"
            elif cause is RemovalCause.RENAMED and manifest and manifest.name in self.stored:
                found[name] = f"the mapping is an orphan of an earlier RoleMapping {marker.resource}"
            elif cause is RemovalCause.MOVED:
                found[name] = (
                    f"the new connection of {marker.resource} reaches this cluster too, or cannot store the mapping"
                )
        return found


class _KindPlanner:
    """Makes the steps for the objects of one kind."""

    def __init__(
        self,
        state: Simulation,
        cluster: str,
        stored: Stored,
        gate: Tenancy | None,
        errors: dict[tuple[Kind, str | None], str],
    ) -> None:
        self._state, self._cluster, self.stored, self.gate, self._errors = state, cluster, stored, gate, errors
        self.owner, self._kind = state.topology.operator.owner, state.kind

    def plan(self, manifests: Sequence[Manifest]) -> tuple[list[PlanStep], Inventory]:
        """Returns the steps, and the owners of the objects that no step changes."""
        after = self._state.stored(self._cluster)
        steps = [self._step(self._state.manifests.get(item.key, item)) for item in manifests]
        # A resource that waits for the name finds it empty, so the delete is not a step of its own.
        steps = [step for step in steps if step.action != "delete" or step.name not in after]
        changed = {step.name for step in steps if step.action in CHANGES}
        for name, stored in self.stored.items():
            if stored.marker and name not in after and name not in changed:
                template = _WHY_REMOVED[self._state.removed[self._cluster, name]]
                why = template.format(noun=self._kind.noun, at=stored.expiry.expires_at)
                steps.append(PlanStep("delete", name, stored.marker.resource, stored, message=why))
        rest = {name: stored for name, stored in self.stored.items() if name in after and name not in changed}
        inventory = take_inventory(rest, self.owner, lambda marker, _: marker.resource in self._state.manifests)
        return [replace(step, kind=self._kind) for step in steps], inventory

    def displaced(self, plan: Plan) -> Iterator[tuple[str, Marker, RemovalCause]]:
        """Yields the name and the marker of each object that the plan removes or hands over, with the cause."""
        for step in plan.having(CHANGES):
            if step.kind == self._kind and (stored := self.stored.get(step.name)) and stored.marker:
                if step.action == "inherit" and stored.marker.resource in self._state.deleted:
                    yield step.name, stored.marker, RemovalCause.DELETED
                elif cause := self._state.removed.get((self._cluster, step.name)):
                    yield step.name, stored.marker, cause

    def _step(self, manifest: Manifest) -> PlanStep:
        key, name, stored = manifest.key, manifest.name, self.stored.get(manifest.name)
        if not (manifest.spec and manifest.desired):
            return PlanStep("invalid", name, key, message=self._errors.get((self._kind, str(key)), ""))
        if manifest.is_expired(self._state.at):
            message = f"The grant ends at {manifest.expiry.expires_at}."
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
        return PlanStep(action, name, key, result.found, manifest.desired if decision.writes else None, message)

    def _remark(self, manifest: Manifest, result: SimulatedWrite) -> str:
        assert manifest.spec
        assert manifest.desired
        found, action, noun = result.found, result.decision.action, self._kind.noun
        if found is None:
            return (
                "The resource sets spec.adopt, but there is nothing to adopt on this server."
                if manifest.spec.adopt
                else ""
            )
        marker = found.marker
        if marker and self.owner.manages(marker) and marker.resource not in self._state.manifests:
            permit = (
                self.gate.permit(
                    TENANT_RULES[self._kind], manifest.key.namespace, manifest.name, manifest.desired, self._state.at
                )
                if self.gate
                else None
            )
            adopts = manifest.spec.adopt and (permit is None or permit.may_adopt)
            fate = (
                f"this resource would adopt the {noun}"
                if adopts
                else f"the {noun} is an orphan, which only spec.adopt takes over"
            )
            return f"This depends on Kubernetes: if {marker.resource} no longer exists, {fate}."
        if action is Action.CONFLICT and not marker and not found.read_only:
            return (
                f"This depends on Kubernetes: if the resource's status says that it owned this {noun}, the "
                f"operator restores the {noun}."
            )
        if action is Action.UPDATE and not found.changed_keys(manifest.desired):
            return "Only the ownership marker changes."
        return ""
