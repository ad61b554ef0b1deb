"""What may be stored on a cluster although the manifests do not show it."""

from collections.abc import Iterator
from typing import NamedTuple

from rolemapper.analysis.forecast.simulation import Simulation
from rolemapper.analysis.manifests import Manifest
from rolemapper.evaluator.matching import refused_by_one_version
from rolemapper.models.findings import Finding
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.names import Key
from rolemapper.models.problems import Problem
from rolemapper.models.routes import Selection
from rolemapper.policy.ownership import Action
from rolemapper.text.globs import globs_overlap
from rolemapper.text.words import listed, word

ANY_ROLE = ("*",)


class Doubt(NamedTuple):
    """A mapping that may be stored, and that may give anyone a role that matches one of the globs.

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


def roles_of(mapping: StoredMapping) -> tuple[str, ...]:
    """Returns globs for the roles that a mapping can give."""
    fields = mapping.fields
    if fields["enabled"] is not True:
        return ()
    return ANY_ROLE if "role_templates" in fields else tuple(fields.get("roles", ()))


def why_held_back(state: Simulation, manifest: Manifest, cluster: str) -> str | None:
    """Says why an earlier mapping of the resource would stay on the cluster, or returns None if it would not."""
    if manifest.spec is None or manifest.is_expired(state.at):
        return None
    if manifest.spec.suspend:
        return f"RoleMapping {manifest.key} is suspended, so its spec is not written."
    results = state.results_on(manifest.key, cluster)
    if not (results or isinstance(manifest.route, Selection)):
        results = list(state.results[manifest.key].values())  # It may be moving away from this cluster.
    if results and not any(result.ready for result in results):
        return f"RoleMapping {manifest.key} is not written: {results[0].decision.message}"
    return why_may_be_rejected(manifest) if results else None


def why_may_be_rejected(manifest: Manifest) -> str | None:
    """Says why Elasticsearch may refuse a valid manifest, which would leave the resource's earlier mapping active."""
    if manifest.spec and any(refused_by_one_version(manifest.spec.rules)):
        return f"RoleMapping {manifest.key} has a regular expression that only one of Elasticsearch 8 and 9 accepts."
    return None


def find_earlier_versions(state: Simulation, cluster: str) -> dict[Key, Doubt]:
    """Finds the resources that are held back. Each may have stored anything that its tenant entry allows."""
    doubts = {}
    for key, manifest in {item.key: item for item in (*state.unsettled, *state.manifests_for(cluster))}.items():
        if (why := why_held_back(state, manifest, cluster)) is None:
            continue
        if not state.results_on(key, cluster):
            why += " It may have been moved away from this connection since it was last written."
        if roles := state.topology.roles_open_to(key.namespace, cluster):
            limit = "any role" if roles == ANY_ROLE else listed(roles)
            text = (
                f"{why} An earlier version may be stored, and may give {limit}; run `rolemapper plan` to see what "
                "the server has."
            )
            doubts[key] = Doubt(roles, text, manifest.place)
    return doubts


def find_later_writes(state: Simulation, cluster: str) -> Iterator[Doubt]:
    """Finds the resources that are held back now, but may be written with no further change to the manifests."""
    stored = state.stored(cluster)
    for manifest in state.unsettled:
        if not (manifest.spec and manifest.mapping) or manifest.spec.suspend:
            continue
        key = manifest.key
        actions = {result.decision.action for result in state.results_on(key, cluster)}
        if Action.OVER_QUOTA in actions:
            text = f"Namespace {key.namespace} is over its quota, so the order of the writes decides what is stored."
            yield Doubt(state.topology.roles_open_to(key.namespace, cluster), text, manifest.place, is_change=True)
        elif (
            Action.CONFLICT in actions
            and (expiry := stored[manifest.name].expiry).deadline < manifest.spec.expiry.deadline
        ):
            text = f"RoleMapping {key} is written at {expiry.expires_at}, when the mapping {word(manifest.name)} ends."
            yield Doubt(roles_of(manifest.mapping), text, manifest.place, is_change=True)
