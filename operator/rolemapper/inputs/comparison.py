"""Works out what each of the two inputs of `diff` would leave on every cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from rolemapper.analysis.forecast.change import Forecast
from rolemapper.analysis.forecast.doubts import Doubt, roles_of
from rolemapper.analysis.forecast.simulation import Simulation
from rolemapper.analysis.reports.diff import ClusterSides
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.foreign import Origin
from rolemapper.inputs.manifests import Input
from rolemapper.inputs.roles.definitions import stored_through_api
from rolemapper.inputs.scope import ReadOptions, check_namespaces, choose, on_cluster
from rolemapper.models.names import ROLE, ROLE_MAPPING
from rolemapper.models.stored import StoredObject
from rolemapper.text.globs import globs_overlap
from rolemapper.text.jsontext import canonical

_UNKNOWN_REALMS = "The result depends on which realms read this role_mapping.yml; name them with --realm."


def forecast_clusters(
    old: Input, new: Input, old_options: ReadOptions, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[ClusterSides]:
    """Yields both sides of the cluster that `options` names, or else of every cluster that either input mentions."""
    _check_inputs(old, new, warn)
    old = replace(old, at=new.at)
    existing: list[tuple[str, StoredObject]] = [
        (item.found.name or "", item.mapping) for item in old.others if item.mapping and item.found.origin is Origin.API
    ]
    forecast = Forecast(old, new, options.operator, [*existing, *stored_through_api(old.other_roles)])
    check_namespaces(forecast.before)
    check_namespaces(forecast.after)
    if options.connection is None:
        clusters, used = forecast.clusters(), forecast.used_clusters()
    else:
        both = Input(old.manifests + new.manifests, old.connections | new.connections, roles=old.roles + new.roles)
        clusters = used = [forecast.topology.cluster_of(choose(both, options.connection, options.namespace).name)]
    if len(used) > 1 and (other := next((item for item in old.others + new.others if item.mapping), None)):
        raise CannotRun(
            f"{other.found.place}: this mapping does not say which cluster it is for, and the manifests go to "
            f"several connections ({', '.join(used)}); pick one with --connection."
        )
    for cluster in clusters:
        change, roles = (forecast.change_on(cluster, kind) for kind in (ROLE_MAPPING, ROLE))
        names, sides = forecast.topology.connections_to(cluster), []
        if cluster in used:
            before = _with_known_realms(old, forecast.before.mappings, cluster)
            after = _with_known_realms(new, forecast.after.mappings, cluster)
            change.after += _hidden_by_role_file(old, [after[key] for key in after.keys() - before.keys()])
            change.before += _hidden_by_role_file(new, [before[key] for key in before.keys() - after.keys()])
        connection = options.connection or (names[0] if len(clusters) > 1 else None)
        for input, given, state, doubts, role_doubts in (
            (old, old_options, forecast.before, change.before, roles.before),
            (new, options, forecast.after, change.after, roles.after),
        ):
            applied = input if cluster in used else replace(input, others=[], other_roles=[])
            side = on_cluster(applied, state, cluster, doubts, role_doubts)
            for finding in side.remarks if cluster == used[0] else ():
                warn(str(finding))
            sources = replace(given, connection=connection).arguments()
            sides.append(side._replace(sources=sources, remarks=()).with_no_other_roles(given.no_other_roles))
        yield ClusterSides(names, sides[0], sides[1], change.notes + roles.notes)


def _with_known_realms(input: Input, state: Simulation, cluster: str) -> dict[str, StoredObject]:
    """Returns the mappings on a cluster, except those of a role_mapping.yml with unknown realms, keyed by content."""
    others = (item.mapping for item in input.others if item.mapping and not item.found.caution)
    mappings = (*state.stored(cluster).values(), *others)
    return {canonical([item.fields, item.expiry.expires_at]): item for item in mappings}


def _hidden_by_role_file(input: Input, changed: Sequence[StoredObject]) -> Iterator[Doubt]:
    """Yields a doubt for each role of the input's role_mapping.yml that a changed mapping on the other side gives too.

    Without `--realm`, the file is read as if it applied to every realm. That hides what the changed mapping gives to
    the users of the realms that do not read the file.
    """
    globs = {glob for mapping in changed for glob in roles_of(mapping)}
    for item in input.others:
        roles = roles_of(item.mapping) if item.mapping and item.found.caution else ()
        if any(globs_overlap(glob, role) for glob in globs for role in roles):
            yield Doubt(roles, _UNKNOWN_REALMS, item.found.place, is_change=True)


def _check_inputs(old: Input, new: Input, warn: Callable[[str], None]) -> None:
    for skipped in old.skipped + new.skipped:
        warn(str(skipped))
    if errors := old.errors + new.errors:
        raise CannotRun(*map(str, errors))
    empty = [flag for flag, input in (("--from", old), ("-f", new)) if input.is_empty]
    if len(empty) == 2:
        raise CannotRun("Neither side holds any role mappings; check the paths given with --from and -f.")
    for flag in empty:
        warn(f"warning: the input of {flag} holds no role mappings, so it is treated as granting nothing.")
