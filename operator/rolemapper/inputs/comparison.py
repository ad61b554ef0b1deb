"""Works out what each of the two inputs of `diff` would leave on every cluster."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from rolemapper.analysis.forecast.change import Forecast
from rolemapper.analysis.reports.diff import ClusterSides
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.foreign import Origin
from rolemapper.inputs.manifests import Input
from rolemapper.inputs.scope import ReadOptions, check_namespaces, choose, on_cluster


def forecast_clusters(
    old: Input, new: Input, old_options: ReadOptions, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[ClusterSides]:
    """Yields both sides of the cluster that `options` names, or else of every cluster that either input mentions."""
    _check_inputs(old, new, warn)
    old = replace(old, at=new.at)
    existing = [
        (item.found.name or "", item.mapping) for item in old.others if item.mapping and item.found.origin is Origin.API
    ]
    forecast = Forecast(old, new, options.operator, existing)
    check_namespaces(forecast.before)
    check_namespaces(forecast.after)
    if options.connection is None:
        clusters, used = forecast.clusters(), forecast.used_clusters()
    else:
        both = Input(old.manifests + new.manifests, old.connections | new.connections)
        clusters = used = [forecast.topology.cluster_of(choose(both, options.connection, options.namespace).name)]
    if len(used) > 1 and (other := next((item for item in old.others + new.others if item.mapping), None)):
        raise CannotRun(
            f"{other.found.place}: this mapping does not say which cluster it is for, and the manifests go to "
            f"several connections ({', '.join(used)}); pick one with --connection."
        )
    for cluster in clusters:
        change, names, sides = forecast.change_on(cluster), forecast.topology.connections_to(cluster), []
        connection = options.connection or (names[0] if len(clusters) > 1 else None)
        for input, given, state, doubts in (
            (old, old_options, forecast.before, change.before),
            (new, options, forecast.after, change.after),
        ):
            side = on_cluster(input if cluster in used else replace(input, others=[]), state, cluster)
            for finding in side.remarks if cluster == used[0] else ():
                warn(str(finding))
            sources = replace(given, connection=connection).arguments()
            sides.append(side._replace(doubts=doubts, sources=sources, remarks=()))
        yield ClusterSides(names, sides[0], sides[1], change.notes)


def _check_inputs(old: Input, new: Input, warn: Callable[[str], None]) -> None:
    for skipped in old.skipped + new.skipped:
        warn(str(skipped))
    if errors := old.errors + new.errors:
        raise CannotRun(*map(str, errors))
    empty = [flag for flag, input in (("--from", old), ("-f", new)) if not (input.manifests or input.others)]
    if len(empty) == 2:
        raise CannotRun("Neither side holds any role mappings; check the paths given with --from and -f.")
    for flag in empty:
        warn(f"warning: the input of {flag} holds no role mappings, so it is treated as granting nothing.")
