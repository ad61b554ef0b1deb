"""What a change to the manifests does to each cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from rolemapper.analysis.forecast.doubts import (
    ANY_ROLE,
    Doubt,
    find_earlier_versions,
    find_early_grants,
    find_later_writes,
    roles_affected,
    why_held_back,
    why_may_be_rejected,
)
from rolemapper.analysis.forecast.simulation import OperatorState, Start, Stored
from rolemapper.analysis.forecast.topology import OperatorConfig, Topology
from rolemapper.analysis.manifests import Manifest, ManifestSet
from rolemapper.models.names import DEFAULT_CONNECTION, Key, Kind
from rolemapper.models.stored import StoredObject
from rolemapper.policy.decision import Cleanup, decide_cleanup
from rolemapper.text.words import word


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
    """The operator's state for the old manifests, which are assumed to have been applied, and then for the new ones.

    `existing` has the names and contents of the objects that the old input stores through Elasticsearch's API.
    """

    def __init__(
        self,
        old: ManifestSet,
        new: ManifestSet,
        operator: OperatorConfig,
        existing: Sequence[tuple[str, StoredObject]],
    ) -> None:
        self.old, self.new, self.existing = old, new, existing
        earlier = Topology(old.connections, operator, later=new.connections)
        self.topology = later = Topology(new.connections, operator, earlier=old.connections)
        self.before = OperatorState(earlier, old.resources, old.at)
        self.after = self.before.then(later, new.resources)
        # Resources are applied one at a time, and what is written in between can outlast the change.
        halfway = [(later, old.resources), (earlier, new.resources)] if old.connections != new.connections else []
        self.other_orders = [self.before.then(*step).then(later, new.resources) for step in halfway]

    def clusters(self) -> list[str]:
        """Returns every cluster that either side defines a connection to, or sends a mapping or a role to."""
        defined = {*self.old.connections, *self.new.connections}
        return sorted({*self.used_clusters(), *map(self.topology.cluster_of, defined)})

    def used_clusters(self) -> list[str]:
        """Returns every cluster that either side sends a mapping or a role to."""
        used = {
            connection
            for state in (self.before, self.after)
            for manifest in state.manifests
            for connection in state.topology.connections_of(manifest.route)
        }
        return sorted(set(map(self.topology.cluster_of, used))) or [DEFAULT_CONNECTION]

    def change_on(self, cluster: str, kind: Kind) -> ClusterChange:
        """Returns the doubts about one kind's change on a cluster, and what the operator would leave undone."""
        return _KindForecast(self, kind).change_on(cluster)

    @cached_property
    def overlapping(self) -> dict[str, list[str]]:
        """For each cluster, the others that may be the same one."""
        used = self.used_clusters()
        return {
            one: [other for other in used if other != one and self.topology.may_be_same(one, other)] for one in used
        }


class _KindForecast:
    """The part of a forecast that is about one kind."""

    def __init__(self, forecast: Forecast, kind: Kind) -> None:
        self._forecast, self._kind, self.topology = forecast, kind, forecast.topology
        self._old, self._new = forecast.old, forecast.new
        self.before, self.after = forecast.before.kinds[kind], forecast.after.kinds[kind]
        self._existing = [(name, item) for name, item in forecast.existing if item.kind == kind]

    def change_on(self, cluster: str) -> ClusterChange:
        change = ClusterChange(notes=list(self._notes(cluster)))
        for key, doubt in find_earlier_versions(self.before, cluster).items():
            self._follow_earlier_version(change, cluster, key, doubt)
        for doubt in find_later_writes(self.before, cluster):
            change.before.append(doubt)
            change.may_gain(doubt.roles, f"Before this change: {doubt.text}", doubt.place)
        for doubt in find_later_writes(self.after, cluster):
            change.after.append(doubt)
            change.may_lose(ANY_ROLE, doubt.text, doubt.place)  # What the write replaces is removed then.
        for key, doubt in find_early_grants(self.after, cluster).items():
            if not ((old := self.before.manifests.get(key)) and old.spec == self.after.manifests[key].spec):
                change.after.append(doubt)
        self._check_uncertain_writes(change, cluster)
        self._compare_orders(change, cluster)
        self._check_addresses(change, cluster)
        self._check_other_formats(change, cluster)
        self._check_selectors(change, cluster)
        change.notes = list(dict.fromkeys(change.notes))
        return change

    def _notes(self, cluster: str) -> Iterator[str]:
        kind = self._kind
        holders = {item.marker.resource for item in self.after.stored(cluster).values() if item.marker}
        for manifest in self.after.unsettled:
            key, old = manifest.key, self.before.manifests.get(manifest.key)
            why = why_held_back(self.after, manifest, cluster)
            is_news = not (old and old.spec == manifest.spec and why == why_held_back(self.before, old, cluster))
            if why and is_news and (key in holders or self.after.results_on(key, cluster)):
                yield f"{manifest.place}: {why}" + (f" Its stored {kind.noun} stays active." if key in holders else "")
        for key in sorted(holders & self.after.deleted.keys()):
            why = "because its deletionPolicy is Retain"
            yield f"{kind.name} {key} is deleted, but its {kind.noun} stays active, {why}."

    def _follow_earlier_version(self, change: ClusterChange, cluster: str, key: Key, doubt: Doubt) -> None:
        """Works out what the change does to a stored object whose content is not known."""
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
        if old.spec and new and new.spec and old.expiry.deadline != new.expiry.deadline:
            text = f"The new spec.expiresAt of {key} applies to its stored mapping, whose content is not known."
            ends_earlier = new.expiry.deadline < old.expiry.deadline
            (change.may_lose if ends_earlier else change.may_gain)(doubt.roles, text, new.place)
        holder = self.after.stored(cluster).get(old.name)
        if holder and (other := self.after.manifest_of(holder)) and other.key != key:
            text = f"{other.title} needs the name {word(old.name)}, which {key} may still hold."
            change.may_lose(ANY_ROLE, text, other.place)
            change.may_keep(ANY_ROLE, text, other.place)

    def _check_uncertain_writes(self, change: ClusterChange, cluster: str) -> None:
        """Adds doubts for the edits that may not be written, since the old object would then stay."""
        before, after = self.before.stored(cluster), self.after.stored(cluster)
        for objects, record in ((before, change.may_keep), (after, change.may_lose)):
            for name, item in objects.items():
                manifest = self.after.manifest_of(item) if _effect(before, name) != _effect(after, name) else None
                if manifest and (why := self._why_uncertain(manifest)):
                    record(roles_affected(name, item), why, manifest.place)

    def _why_uncertain(self, manifest: Manifest) -> str | None:
        route, old = manifest.route, self.before.manifests.get(manifest.key)
        is_deleted = isinstance(route, str) and route in self._old.connections and route not in self._new.connections
        if is_deleted and not (old and old.route == route):
            return f"{manifest.title} goes to connection {route}, which may be deleted before it is written."
        return why_may_be_rejected(manifest)

    def _compare_orders(self, change: ClusterChange, cluster: str) -> None:
        before, after = self.before.stored(cluster), self.after.stored(cluster)
        for other in (state.kinds[self._kind].stored(cluster) for state in self._forecast.other_orders):
            for name in sorted(name for name in {*after, *other} if _effect(after, name) != _effect(other, name)):
                text = (
                    f"What is stored as {word(name)} depends on whether the connections or the "
                    f"{self._kind.name}s are applied first; change them in separate commits."
                )
                if name in other:
                    is_new = _effect(other, name) != _effect(before, name)
                    (change.may_gain if is_new else change.may_keep)(roles_affected(name, other[name]), text)
                if name in after:
                    change.may_lose(roles_affected(name, after[name]), text)

    def _check_addresses(self, change: ClusterChange, cluster: str) -> None:
        """Adds doubts for a connection with a new address, which may lead to another cluster."""
        for name in self.topology.connections_to(cluster):
            old, new = self._old.connections.get(name), self._new.connections.get(name)
            if old and new and old.addresses.isdisjoint(new.addresses):
                text = (
                    f"Connection {name} has a new address. If that is another cluster, every {self._kind.noun} is "
                    "written there, and the old cluster keeps its own."
                )
                change.may_gain(_all_roles(self.after.stored(cluster)), text)
                change.may_keep(_all_roles(self.before.stored(cluster)), text)

    def _check_other_formats(self, change: ClusterChange, cluster: str) -> None:
        """Adds a doubt for each existing object that a manifest of the same name would not take over."""
        by_name = {item.name: item for item in self.after.manifests_for(cluster)} if self._existing else {}
        for name, existing in self._existing:
            if (manifest := by_name.get(name)) is None:
                continue
            marker = existing.marker
            if marker and marker.resource == manifest.key:  # The operator's owner ID is not known here.
                existing = replace(existing, marker=marker._replace(owner=self.topology.operator.owner.id))
            start = {self._kind: Start({cluster: {name: existing}})}
            alone = OperatorState(self.topology, [manifest], self.after.at, start).kinds[self._kind]
            if why := why_held_back(alone, manifest, cluster):
                text = f"{why} The existing {self._kind.noun} stays active."
                change.may_keep(roles_affected(name, existing), text, manifest.place)
                change.notes.append(f"{manifest.place}: {why}")

    def _check_selectors(self, change: ClusterChange, cluster: str) -> None:
        for other in self._forecast.overlapping.get(cluster, ()):
            text = f"{word(other)} may be the same connection; add the connections' manifests to both sides."
            change.may_keep(_all_roles(self.after.stored(other)), text)


def _effect(stored: Stored, name: str) -> tuple[str, float] | None:
    item = stored.get(name)
    return (item.content, item.expiry.deadline) if item else None


def _all_roles(stored: Stored) -> tuple[str, ...]:
    return tuple(sorted({role for name, item in stored.items() for role in roles_affected(name, item)}))
