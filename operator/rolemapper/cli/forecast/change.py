"""What a change to the manifests does to each cluster."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from rolemapper.cli.forecast.doubts import (
    ANY_ROLE,
    Doubt,
    find_earlier_versions,
    find_later_writes,
    roles_of,
    why_held_back,
    why_may_be_rejected,
)
from rolemapper.cli.forecast.simulation import Simulation, Stored
from rolemapper.cli.forecast.topology import OperatorConfig, Topology
from rolemapper.cli.output import word
from rolemapper.cli.reading.found import Origin
from rolemapper.cli.reading.manifests import Input
from rolemapper.models.names import DEFAULT_CONNECTION, Key
from rolemapper.policy.decision import Cleanup, decide_cleanup


@dataclass
class ClusterChange:
    """The doubts on each side of one cluster's change, and notes on what the operator would leave undone."""

    before: list[Doubt] = field(default_factory=list)
    after: list[Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def may_lose(self, roles: tuple[str, ...], text: str, place: str | None = None) -> None:
        self.before.append(Doubt(roles, text, place, is_change=True))

    def may_gain(self, roles: tuple[str, ...], text: str, place: str | None = None) -> None:
        self.after.append(Doubt(roles, text, place, is_change=True))

    def may_keep(self, roles: tuple[str, ...], text: str, place: str | None = None) -> None:
        self.after.append(Doubt(roles, text, place))


class Forecast:
    """The operator's state for the old manifests, which are assumed to have been applied, and then for the new ones."""

    def __init__(self, old: Input, new: Input, operator: OperatorConfig) -> None:
        self._old, self._new = old, new
        earlier = Topology(old.connections, operator, later=new.connections)
        self.topology = later = Topology(new.connections, operator, earlier=old.connections)
        self.before = Simulation(earlier, old.manifests, old.at)
        self.after = self.before.then(later, new.manifests)
        # Resources are applied one at a time, and what is written in between can outlast the change.
        halfway = [(later, old.manifests), (earlier, new.manifests)] if old.connections != new.connections else []
        self._other_orders = [self.before.then(*step).then(later, new.manifests) for step in halfway]

    def clusters(self) -> list[str]:
        """Returns every cluster that either side defines a connection to, or sends a mapping to."""
        defined = {*self._old.connections, *self._new.connections}
        return sorted({*self.used_clusters(), *map(self.topology.cluster_of, defined)})

    def used_clusters(self) -> list[str]:
        """Returns every cluster that either side sends a mapping to."""
        used = {
            connection
            for state in (self.before, self.after)
            for manifest in state.manifests.values()
            for connection in state.topology.connections_of(manifest.route)
        }
        return sorted(set(map(self.topology.cluster_of, used))) or [DEFAULT_CONNECTION]

    def change_on(self, cluster: str) -> ClusterChange:
        change = ClusterChange(notes=list(self._notes(cluster)))
        for key, doubt in find_earlier_versions(self.before, cluster).items():
            self._follow_earlier_version(change, cluster, key, doubt)
        change.before += find_later_writes(self.before, cluster)
        for doubt in find_later_writes(self.after, cluster):
            change.after.append(doubt)
            change.may_lose(ANY_ROLE, doubt.text, doubt.place)  # What the write replaces is removed then.
        self._check_rejections(change, cluster)
        self._compare_orders(change, cluster)
        self._check_addresses(change, cluster)
        self._check_other_formats(change, cluster)
        self._check_selectors(change, cluster)
        return change

    def _notes(self, cluster: str) -> Iterator[str]:
        holders = {item.marker.resource for item in self.after.stored(cluster).values() if item.marker}
        for key, manifest in self.after.manifests.items():
            concerned = key in holders or self.after.results_on(key, cluster)
            if concerned and (why := why_held_back(self.after, manifest, cluster)):
                stays = key in holders and not why_may_be_rejected(manifest)
                yield f"{manifest.place}: {why}" + (" Its stored mapping stays active." if stays else "")
        for key in sorted(holders & self.after.deleted.keys()):
            yield f"RoleMapping {key} is deleted, but its mapping stays active, because its deletionPolicy is Retain."

    def _follow_earlier_version(self, change: ClusterChange, cluster: str, key: Key, doubt: Doubt) -> None:
        """Works out what the change does to a stored mapping whose content is not known."""
        old, new = self.before.manifests[key], self.after.manifests.get(key)
        retained = new is None and decide_cleanup(self.after.deleted[key]) is Cleanup.RETAIN
        stays = retained or (new and why_held_back(self.after, new, cluster))
        if not stays or (new and new.spec != old.spec and why_may_be_rejected(new)):
            change.may_lose(doubt.roles, f"Before this change, {doubt.text}", doubt.place)
        if not stays:
            return
        change.after.append(doubt)
        connections = self.topology.connections_to(cluster)
        if any(self.before.topology.tenancy(name) != self.topology.tenancy(name) for name in connections):
            change.may_lose(doubt.roles, f"The new tenants may forbid what {key} has stored.", doubt.place)
        if old.spec and new and new.spec and old.spec.terms.deadline != new.spec.terms.deadline:
            text = f"The new spec.expiresAt of {key} applies to its stored mapping, whose content is not known."
            ends_earlier = new.spec.terms.deadline < old.spec.terms.deadline
            (change.may_lose if ends_earlier else change.may_gain)(doubt.roles, text, new.place)
        holder = self.after.stored(cluster).get(old.name)
        if holder and (other := self.after.manifest_of(holder)) and other.key != key:
            text = f"RoleMapping {other.key} needs the name {word(old.name)}, which {key} may still hold."
            change.may_lose(ANY_ROLE, text, other.place)
            change.may_keep(ANY_ROLE, text, other.place)

    def _check_rejections(self, change: ClusterChange, cluster: str) -> None:
        """If Elasticsearch refuses an edit, the old mapping stays, and the new one makes up for no other's loss."""
        before, after = self.before.stored(cluster), self.after.stored(cluster)
        for name, mapping in before.items():
            manifest = self.after.manifest_of(mapping)
            if manifest and _effect(before, name) != _effect(after, name) and (why := why_may_be_rejected(manifest)):
                change.may_keep(roles_of(mapping), why, manifest.place)
        for name, mapping in after.items():
            manifest = self.after.manifest_of(mapping)
            if manifest and _effect(before, name) != _effect(after, name) and (why := why_may_be_rejected(manifest)):
                change.may_lose(roles_of(mapping), why, manifest.place)

    def _compare_orders(self, change: ClusterChange, cluster: str) -> None:
        before, after = self.before.stored(cluster), self.after.stored(cluster)
        for other in (state.stored(cluster) for state in self._other_orders):
            for name in sorted(name for name in after | other if _effect(after, name) != _effect(other, name)):
                text = (
                    f"What is stored as {word(name)} depends on whether the connections or the RoleMappings are "
                    "applied first; change them in separate commits."
                )
                if name in other:
                    is_new = _effect(other, name) != _effect(before, name)
                    (change.may_gain if is_new else change.may_keep)(roles_of(other[name]), text)
                if name in after:
                    change.may_lose(roles_of(after[name]), text)

    def _check_addresses(self, change: ClusterChange, cluster: str) -> None:
        """A connection that is pointed at another cluster writes its mappings there, and leaves the old ones."""
        for name in self.topology.connections_to(cluster):
            old, new = self._old.connections.get(name), self._new.connections.get(name)
            if old and new and old.addresses.isdisjoint(new.addresses):
                text = (
                    f"Connection {name} has a new address. If that is another cluster, every mapping is written there, "
                    "and the old cluster keeps its own."
                )
                change.may_gain(_all_roles(self.after.stored(cluster)), text)
                change.may_keep(_all_roles(self.before.stored(cluster)), text)

    def _check_other_formats(self, change: ClusterChange, cluster: str) -> None:
        """A manifest replaces a mapping that was made another way only if it is written, and may take it over."""
        by_name = {item.name: item for item in self._new.manifests if self.after.results_on(item.key, cluster)}
        for other in self._old.others:
            manifest = by_name.get(other.found.name or "") if other.found.origin is Origin.API else None
            if not (manifest and manifest.spec and other.mapping):
                continue
            marker = other.mapping.marker
            if why := why_held_back(self.after, manifest, cluster):
                change.may_keep(roles_of(other.mapping), f"{why} The existing mapping stays active.", manifest.place)
            elif not (manifest.spec.adopt or (marker and marker.resource == manifest.key)):
                text = f"RoleMapping {manifest.key} does not replace the existing mapping; set spec.adopt to true."
                change.may_keep(roles_of(other.mapping), text, manifest.place)
                change.notes.append(f"{manifest.place}: {text}")

    def _check_selectors(self, change: ClusterChange, cluster: str) -> None:
        for other in self._overlapping.get(cluster, ()):
            text = f"{word(other)} may be the same connection; add the connections' manifests to both sides."
            change.may_keep(_all_roles(self.after.stored(other)), text)

    @cached_property
    def _overlapping(self) -> dict[str, list[str]]:
        used = self.used_clusters()
        return {
            one: [other for other in used if other != one and self.topology.may_be_same(one, other)] for one in used
        }


def _effect(stored: Stored, name: str) -> tuple[str, float] | None:
    mapping = stored.get(name)
    return (mapping.content, mapping.terms.deadline) if mapping else None


def _all_roles(stored: Stored) -> tuple[str, ...]:
    return tuple(sorted({role for mapping in stored.values() for role in roles_of(mapping)}))
