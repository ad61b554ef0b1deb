"""`rolemapper diff`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from rolemapper.cli import scope
from rolemapper.cli.changes import AccessChanges, Side, denied_in, markdown_verdict, say_verdict
from rolemapper.cli.ends import read_at
from rolemapper.cli.forecast.change import Forecast
from rolemapper.cli.forecast.topology import OperatorConfig
from rolemapper.cli.idle import warn_of_idle_denials
from rolemapper.cli.output import PlanFormat, code, listed, remark, say, say_json
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.exports import within_realms
from rolemapper.inputs.manifests import Input, read_manifests
from rolemapper.inputs.others import examine
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.warnings import Code


class ClusterSides(NamedTuple):
    """One cluster before and after the change, with notes on what the operator would leave undone."""

    connections: Sequence[str]
    old: Side
    new: Side
    notes: Sequence[str] = ()

    def is_like(self, other: "ClusterSides") -> bool:
        """Whether the two differ only in their connections, so that one comparison serves both."""
        ours, theirs = ([side._replace(sources=()) for side in (item.old, item.new)] for item in (self, other))
        return (ours, self.notes) == (theirs, other.notes)


def read_clusters(
    old: Sequence[str],
    new: Sequence[str],
    namespace: str,
    connection: str | None,
    exclude: Sequence[str],
    at: str | None = None,
    operator: OperatorConfig | None = None,
    realms: Sequence[str] = (),
) -> list[ClusterSides]:
    """Reads both sides, for the cluster of `connection`, or else for every cluster that either side mentions."""
    inputs = _read_inputs(old, new, namespace, exclude, read_at(at), realms)
    forecast = Forecast(*inputs, operator or OperatorConfig())
    if connection is None:
        clusters, used = forecast.clusters(), forecast.used_clusters()
    else:
        both = Input(inputs[0].manifests + inputs[1].manifests, inputs[0].connections | inputs[1].connections)
        clusters = used = [forecast.topology.cluster_of(scope.choose(both, connection, namespace).name)]
    if len(used) > 1 and (other := next((item for input in inputs for item in input.others if item.mapping), None)):
        raise CannotRun(
            f"{other.found.place}: this mapping does not say which cluster it is for, and the manifests go to "
            f"several connections ({', '.join(used)}); pick one with --connection."
        )
    results = []
    for cluster in clusters:
        change, names, sides = forecast.change_on(cluster), forecast.topology.connections_to(cluster), []
        for paths, input, state, doubts in (
            (old, inputs[0], forecast.before, change.before),
            (new, inputs[1], forecast.after, change.after),
        ):
            known = scope.on_cluster(input if cluster in used else replace(input, others=[]), state, cluster)
            chosen = connection or (names[0] if len(clusters) > 1 else None)
            sources = scope.sources(paths, namespace, chosen, exclude, at, operator)
            sides.append(Side.of(known._replace(doubts=doubts), sources))
            for finding in known.remarks if cluster == used[0] else ():
                remark(str(finding))
        results.append(ClusterSides(names, sides[0], sides[1], change.notes))
    return results


def _read_inputs(
    old: Sequence[str], new: Sequence[str], namespace: str, exclude: Sequence[str], at: float, realms: Sequence[str]
) -> tuple[Input, Input]:
    inputs = [read_manifests(paths, namespace, exclude=exclude, ignored=list(Code), at=at) for paths in (old, new)]
    for skipped in (item for input in inputs for item in input.skipped):
        remark(str(skipped))
    if errors := [finding for input in inputs for finding in input.errors]:
        raise CannotRun(*map(str, errors))
    if not any(input.manifests or input.others for input in inputs):
        raise CannotRun("Neither side holds any role mappings; check the paths given with --from and -f.")
    for flag, input in zip(("--from", "-f"), inputs, strict=True):
        if not (input.manifests or input.others):
            remark(f"warning: the input of {flag} holds no role mappings, and is taken to grant nothing.")
        for other in input.others:
            if other.mapping and (narrowed := within_realms(realms, other.found)) is not other.found:
                other.mapping = examine(narrowed).mapping
    return inputs[0], inputs[1]


def read_sides(
    old: Sequence[str],
    new: Sequence[str],
    namespace: str,
    connection: str | None,
    exclude: Sequence[str],
    at: str | None = None,
) -> tuple[Side, Side]:
    """Reads both sides for one cluster. Raises `CannotRun` if there are several, and `connection` names none."""
    [sides, *more] = read_clusters(old, new, namespace, connection, exclude, at)
    if more:
        raise CannotRun("The manifests go to several connections; pick one with --connection.")
    return sides.old, sides.new


def diff(old: Side, new: Side, format: PlanFormat, denied: Sequence[str], *, exit_code: bool) -> bool:
    """Prints the comparison of one cluster, and returns whether the checks pass."""
    return diff_clusters([ClusterSides([DEFAULT_CONNECTION], old, new)], format, denied, exit_code=exit_code)


def diff_clusters(
    clusters: Sequence[ClusterSides], format: PlanFormat, denied: Sequence[str], *, exit_code: bool
) -> bool:
    """Prints the comparison of each cluster, and returns whether the checks pass on all of them."""
    groups = _group_alike(clusters)
    warn_of_idle_denials(denied, [group.new for group in groups])
    for group in groups:
        group.new.ends.remark()
    results = [(group, AccessChanges.between(group.old, group.new, denied)) for group in groups]
    if format is PlanFormat.JSON:
        _say_json(results)
    elif format is PlanFormat.MARKDOWN:
        print("\n".join(_markdown(results)))
    else:
        _say_text(results)
    return not any(part.denied or part.old.gaps or part.new.gaps or (exit_code and part.roles) for _, part in results)


def _group_alike(clusters: Sequence[ClusterSides]) -> list[ClusterSides]:
    groups: list[ClusterSides] = []
    for cluster in clusters:
        index = next((index for index, group in enumerate(groups) if group.is_like(cluster)), None)
        if index is None:
            groups.append(cluster)
        else:
            groups[index] = groups[index]._replace(connections=[*groups[index].connections, *cluster.connections])
    return groups


_Results = Sequence[tuple[ClusterSides, AccessChanges]]


def _needs_headings(results: _Results) -> bool:
    return [name for group, _ in results for name in group.connections] != [DEFAULT_CONNECTION]


def _heading(group: ClusterSides) -> str:
    return "Connections" if len(group.connections) > 1 else "Connection"


def _say_text(results: _Results) -> None:
    for group, changes in results:
        if _needs_headings(results):
            say(f"{_heading(group)} {listed(group.connections)}:{'' if changes.roles else ' no change.'}", "bold")
            say()
        for note in group.notes:
            say(f"Note: {note}", "yellow")
            say()
        changes.say_roles()
    say_verdict([changes for _, changes in results])


def _markdown(results: _Results) -> Iterator[str]:
    yield from markdown_verdict([changes for _, changes in results])
    for group, changes in results:
        if _needs_headings(results):
            names = ", ".join(map(code, group.connections))
            yield from ["", f"#### {_heading(group)} {names}{'' if changes.roles else ': no change'}"]
        for note in group.notes:
            yield from ["", f"**Note:** {code(note)}"]
        yield from changes.markdown_roles()


def _say_json(results: _Results) -> None:
    each = [(name, group, changes) for group, changes in results for name in group.connections]
    say_json(
        {
            "roles": [role | {"connection": name} for name, _, changes in each for role in changes.to_json()],
            "denied": denied_in([changes for _, changes in results]),
            "connections": [
                {"name": name, "changes": bool(changes.roles), "denied": changes.denied, "notes": group.notes}
                for name, group, changes in each
            ],
        }
    )
