"""The operator's own decisions, made from the manifests and Elasticsearch, without Kubernetes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from rolemapper.cli.changes import AccessChanges
from rolemapper.cli.reading.manifests import Input, Manifest
from rolemapper.cli.reading.users import Entry
from rolemapper.cli.scope import Known, Scope, on_server
from rolemapper.evaluator.access import Access, evaluate
from rolemapper.models.mapping import Mapping, Marker, Terms
from rolemapper.models.names import DEFAULT_CONNECTION, Key, TargetKey
from rolemapper.models.owner import Owner
from rolemapper.models.reasons import Failure
from rolemapper.models.routes import Selection
from rolemapper.policy.expiry import is_overdue
from rolemapper.policy.inventory import take_inventory
from rolemapper.policy.ownership import Action, Claim, Rival, decide
from rolemapper.policy.quota import Usage
from rolemapper.policy.tenancy import Permit, Tenancy

CHANGES = ("create", "update", "adopt", "inherit", "delete")
STALLS = ("conflict", "denied", "invalid")


@dataclass(frozen=True)
class Step:
    action: str
    name: str
    resource: Key
    before: Mapping | None = None
    after: Mapping | None = None
    message: str = ""


@dataclass
class Plan:
    steps: list[Step] = field(default_factory=list)
    unmanaged: list[str] = field(default_factory=list)
    orphaned: list[str] = field(default_factory=list)
    missing_roles: dict[str, list[str]] = field(default_factory=dict)
    users: list[tuple[Entry, Access, Access]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    access: AccessChanges | None = None

    def having(self, actions: Sequence[str]) -> list[Step]:
        return [step for step in self.steps if step.action in actions]


@dataclass
class Planner:
    input: Input
    scope: Scope
    stored: dict[str, Mapping]
    owner: Owner
    gate: Tenancy | None
    prune: bool

    def __post_init__(self) -> None:
        self._by_key = {manifest.key: manifest for manifest in self.input.manifests}
        self._errors = {finding.resource: str(finding) for finding in reversed(self.input.errors)}
        self._in_scope = {manifest.key for manifest in self.scope.manifests}
        self._usage = Usage()
        self._holders = {
            item.marker.resource
            for item in self.stored.values()
            if item.marker and self.owner.has_id(item.marker.owner)
        }
        for name, mapping in self.stored.items():
            self._usage.replace(name, None, mapping)

    def plan(self, roles: set[str] | None, users: Sequence[Entry]) -> Plan:
        plan = Plan([self._step(manifest) for manifest in self.scope.manifests])
        # A resource that waits for the name finds it empty, so the delete is not a step of its own.
        taken = {step.name for step in plan.having(CHANGES) if step.after}
        plan.steps = [step for step in plan.steps if step.action != "delete" or step.name not in taken]
        written = {step.name for step in plan.having(CHANGES)}
        in_force = {step.resource for step in plan.having((*CHANGES, "unchanged"))}
        for name, stored in self.stored.items():
            if (
                name not in written
                and stored.marker
                and (why := self._why_removed(name, stored, stored.marker, in_force))
            ):
                plan.steps.append(Step("delete", name, stored.marker.resource, stored, message=why))

        changed = {step.name for step in plan.having(CHANGES)}
        rest = {name: stored for name, stored in self.stored.items() if name not in changed}
        inventory = take_inventory(rest, self.owner, lambda marker, _: marker.resource in self._by_key)
        plan.unmanaged, plan.orphaned = inventory.unmanaged, inventory.orphaned
        for manifest in self.scope.manifests:
            checked = roles is not None and not manifest.is_expired(self.input.at)
            for role in manifest.spec.roles if manifest.spec and checked else ():
                if role not in (roles or ()):
                    plan.missing_roles.setdefault(role, []).append(manifest.name)
        if users:
            before, after = (known.mappings for known in self.states(plan))
            plan.users = [(entry, evaluate(before, entry.user), evaluate(after, entry.user)) for entry in users]
        return plan

    def states(self, plan: Plan) -> tuple[Known, Known]:
        """Elasticsearch before the plan, and after it."""
        after = self.stored | {step.name: step.after for step in plan.having(CHANGES)}
        left = {name: mapping for name, mapping in after.items() if mapping}
        for manifest in self.scope.manifests:  # A resource that is held back still ends at its own time.
            stored, terms = left.get(manifest.name), manifest.spec.terms if manifest.spec else Terms()
            if stored and self.owner.marks(stored.marker, manifest.key) and terms.deadline < stored.terms.deadline:
                left[manifest.name] = replace(stored, terms=terms)
        return on_server(self.stored, self.input.at), on_server(left, self.input.at)

    def _step(self, manifest: Manifest) -> Step:
        key, name, mapping, stored = manifest.key, manifest.name, manifest.mapping, self.stored.get(manifest.name)
        if not (manifest.spec and mapping) or str(key) in self._errors:
            return Step("invalid", name, key, message=self._errors.get(str(key), ""))
        if manifest.is_expired(self.input.at):
            message = f"It ends at {manifest.spec.expires_at}."
            if stored and self.owner.marks(stored.marker, key):
                return Step("delete", name, key, stored, message=message)
            unmarked = " A mapping of that name with no marker still grants." * bool(stored and not stored.marker)
            return Step("expired", name, key, message=message + unmarked)
        if stored and self._is_ending(stored, key):
            stored = None
        try:
            permit = self.gate.admit(key.namespace, name, mapping) if self.gate else Permit(may_adopt=True)
        except Failure as failure:
            return Step("denied", name, key, message=failure.message)
        claim = self._claim(manifest, stored, permit)
        other = claim.rival(stored)
        rival = self._rival(other, name) if other else None
        decision = decide(claim, mapping, stored, rival, adopt=manifest.spec.adopt, suspend=manifest.spec.suspend)
        if decision.writes and (denial := self._take_room(claim, decision.action, stored, mapping)):
            return Step("denied", name, key, message=denial)
        action = {Action.KEEP: "unchanged", Action.SUSPEND: "suspended"}.get(decision.action, decision.action.value)
        message = decision.message
        if other and other not in self._by_key:
            adopts = manifest.spec.adopt and permit.may_adopt
            fate = "this resource would adopt it" if adopts else "it is an orphan, which only spec.adopt takes over"
            message += f" This depends on Kubernetes: if {other} no longer exists, {fate}."
        elif decision.action is Action.CONFLICT and stored and not stored.marker and not stored.read_only:
            message += " This depends on Kubernetes: if the resource's status says that it owned it, it is restored."
        elif action == "update" and stored and not stored.changed_keys(mapping):
            message = "Only the ownership marker changes."
        return Step(action, name, key, stored, mapping if decision.writes else None, message.strip())

    def _is_ending(self, stored: Mapping, wanted_by: Key) -> bool:
        """Whether another resource's time frees the name. Its own resource would extend it in place."""
        if stored.marker is None or not self.owner.answers_for(stored.marker) or stored.marker.resource == wanted_by:
            return False
        if holder := self._by_key.get(stored.marker.resource):
            return holder.is_expired(self.input.at)
        return is_overdue(self.owner, self.scope.connection, stored, self.input.at)

    def _take_room(self, claim: Claim, action: Action, stored: Mapping | None, mapping: Mapping) -> str | None:
        """Why there is none, if so. What the plan deletes frees nothing here, since it may go last."""
        if self.gate is None:
            return None
        owned = claim.resource in self._holders or action is Action.INHERIT
        check = partial(self.gate.check_room, claim.resource.namespace, owned=owned)
        marked = replace(mapping, marker=self.owner.marker(claim.resource, claim.target.connection))
        try:
            with self._usage.reserving(self.owner, claim.target.name, stored, marked, check):
                self._usage.replace(claim.target.name, stored, marked)
        except Failure as failure:
            return failure.message
        return None

    def _claim(self, manifest: Manifest, stored: Mapping | None, permit: Permit) -> Claim:
        connections = self.input.connections_of(manifest.route)
        if not connections and isinstance(manifest.route, Selection) and stored and stored.marker:
            # Nothing says what the selector matches, so any connection in its namespace may be one.
            connections = {
                name for name in [stored.marker.connection] if name.startswith(f"{manifest.route.namespace}/")
            }
        target = TargetKey(self.scope.connection or DEFAULT_CONNECTION, manifest.name)
        wanted = frozenset(TargetKey(connection, manifest.name) for connection in connections)
        return Claim(self.owner, manifest.key, target, wanted, permit.may_adopt)

    def _rival(self, key: Key, name: str) -> Rival:
        if (other := self._by_key.get(key)) is None:
            return Rival.LEAVES if self.prune else Rival.HOLDS
        return Rival.LEAVES if other.name != name and other.spec and not other.spec.suspend else Rival.HOLDS

    def _why_removed(self, name: str, stored: Mapping, marker: Marker, in_force: set[Key]) -> str | None:
        if not self.owner.answers_for(marker):
            return None
        through_here = marker.connection == self.scope.connection
        if self.gate and through_here and self.gate.revokes(marker.namespace, name, stored):
            return "The connection's tenants do not allow it."
        if is_overdue(self.owner, self.scope.connection, stored, self.input.at):
            return f"Its marker says that it ends at {stored.terms.expires_at}, and nothing here extends it."
        if (manifest := self._by_key.get(marker.resource)) is None:
            caveat = "This depends on Kubernetes: it stays if the resource has Retain, or is gone already."
            return f"Its resource is not in the input. {caveat}" if self.prune else None
        if manifest.is_expired(self.input.at):
            return "Its resource has expired."
        if manifest.key in self._in_scope:
            return (
                "The resource has another spec.name now."
                if manifest.name != name and manifest.key in in_force
                else None
            )
        moves = through_here and manifest.spec and not manifest.spec.suspend
        return "The resource goes to another connection now. It stays if that is the same cluster." if moves else None
