"""What may be stored on a cluster although the manifests do not show it."""

from collections.abc import Iterator
from typing import NamedTuple

from rolemapper.analysis.forecast.simulation import Simulation
from rolemapper.analysis.manifests import Manifest
from rolemapper.evaluator.matching import refused_by_one_version
from rolemapper.models.findings import Finding
from rolemapper.models.names import ROLE, Key
from rolemapper.models.problems import Problem
from rolemapper.models.rolemapping import RoleMappingSpec
from rolemapper.models.routes import Selection
from rolemapper.models.stored import StoredObject
from rolemapper.policy.ownership import Action
from rolemapper.text.globs import globs_overlap
from rolemapper.text.words import listed, word

ANY_ROLE = ("*",)


class Doubt(NamedTuple):
    """A mapping that may be stored, and that may give anyone a role that matches one of the globs.

    In the forecast for ElasticsearchRoles, the globs match the roles whose definitions are not certain.
    In a comparison, `is_change` says that the other side may lack it, so that its roles may be gained or lost.
    """

    roles: tuple[str, ...]
    text: str
    place: str | None = None  # file:line
    is_change: bool = False

    def may_give(self, glob: str) -> bool:
        return any(globs_overlap(role, glob) for role in self.roles)

    def as_finding(self) -> Finding:
        file, _, line = (self.place or "<input>:1").rpartition(":")
        return Finding(file, int(line), "warning", Problem((), self.text))

    def __str__(self) -> str:
        return f"{self.place}: {self.text}" if self.place else self.text


def roles_affected(name: str, stored: StoredObject) -> tuple[str, ...]:
    """Returns globs for the roles that a stored object gives or defines."""
    return (name,) if stored.kind == ROLE else roles_of(stored)


def roles_of(mapping: StoredObject) -> tuple[str, ...]:
    """Returns globs for the roles that a mapping can give."""
    fields = mapping.fields
    if fields["enabled"] is not True:
        return ()
    return ANY_ROLE if "role_templates" in fields else tuple(fields.get("roles", ()))


def why_held_back(state: Simulation, manifest: Manifest, cluster: str) -> str | None:
    """Says why an earlier object of the resource would stay on the cluster, or returns None if it would not."""
    if manifest.spec is None or manifest.is_expired(state.at):
        return None
    if manifest.spec.suspend:
        return f"{manifest.title} is suspended, so its spec is not written."
    results = state.results_on(manifest.key, cluster)
    if not (results or isinstance(manifest.route, Selection)):
        results = list(state.results[manifest.key].values())  # It may be moving away from this cluster.
    if results and not any(result.ready for result in results):
        return f"{manifest.title} is not written: {results[0].decision.message}"
    return why_may_be_rejected(manifest) if results else None


def why_may_be_rejected(manifest: Manifest) -> str | None:
    """Says why Elasticsearch may refuse a valid manifest, which would leave the resource's earlier mapping active."""
    if isinstance(manifest.spec, RoleMappingSpec) and any(refused_by_one_version(manifest.spec.rules)):
        return f"{manifest.title} has a regular expression that only one of Elasticsearch 8 and 9 accepts."
    return None


def find_earlier_versions(state: Simulation, cluster: str) -> dict[Key, Doubt]:
    """Finds the resources that are held back. Each may have stored anything that its tenant entry allows."""
    doubts = {}
    for key, manifest in {item.key: item for item in (*state.unsettled, *state.manifests_for(cluster))}.items():
        if (why := why_held_back(state, manifest, cluster)) is None:
            continue
        if not state.results_on(key, cluster):
            why += " It may have been moved away from this connection since it was last written."
        if roles := state.topology.roles_open_to(manifest, cluster):
            limit = "any role" if roles == ANY_ROLE else listed(roles)
            effect = "" if state.kind == ROLE else f", and may give {limit}"
            text = f"{why} An earlier version may be stored{effect}; run `rolemapper plan` to see what the server has."
            doubts[key] = Doubt(roles, text, manifest.place)
    return doubts


def find_later_writes(state: Simulation, cluster: str) -> Iterator[Doubt]:
    """Finds the resources that are held back now, but may be written with no further change to the manifests."""
    stored, full = state.stored(cluster), state.state.over_quota(cluster)
    for manifest in state.manifests_for(cluster) if full else state.unsettled:
        if not (manifest.spec and manifest.desired) or manifest.spec.suspend:
            continue
        key = manifest.key
        decisions = [result.decision for result in state.results_on(key, cluster)]
        actions = {decision.action for decision in decisions}
        # What fits here may be written last. One mapping's doubt already covers all of its namespace's mappings.
        may_not_fit = key.namespace in full and any(decision.writes for decision in decisions)
        is_covered = state.kind != ROLE and key.namespace in full and full[key.namespace].kind == state.kind
        if Action.OVER_QUOTA in actions or (may_not_fit and not is_covered):
            text = f"Namespace {key.namespace} is over its quota, so the order of the writes decides what is stored."
            yield Doubt(state.topology.roles_open_to(manifest, cluster), text, manifest.place, is_change=True)
        elif (
            Action.CONFLICT in actions and (expiry := stored[manifest.name].expiry).deadline < manifest.expiry.deadline
        ):
            text = f"{manifest.title} is written at {expiry.expires_at}, when the mapping {word(manifest.name)} ends."
            yield Doubt(roles_of(manifest.desired), text, manifest.place, is_change=True)


def find_early_grants(state: Simulation, cluster: str) -> dict[Key, Doubt]:
    """Finds the grants that exceed `maxDuration` if they are applied now. Nothing says when a change is merged."""
    text = "lasts longer than the tenants' maxDuration now, but is written if it is applied closer to its end."
    return {
        manifest.key: Doubt(roles_of(manifest.desired), f"{manifest.title} {text}", manifest.place, is_change=True)
        for manifest in state.unsettled
        if manifest.desired and not manifest.lifecycle(state.at).suspended and state.is_too_long(manifest, cluster)
    }
