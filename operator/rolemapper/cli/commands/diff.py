"""`rolemapper diff`."""

from collections.abc import Sequence

from rolemapper.cli import scope
from rolemapper.cli.changes import AccessChanges, Side
from rolemapper.cli.ends import read_at
from rolemapper.cli.errors import CannotRun
from rolemapper.cli.output import PlanFormat, remark, say_json
from rolemapper.cli.reading.manifests import Input, read_manifests
from rolemapper.models.cautions import Code


def read_sides(
    old: Sequence[str],
    new: Sequence[str],
    namespace: str,
    connection: str | None,
    exclude: Sequence[str],
    at: str | None = None,
) -> tuple[Side, Side]:
    """One connection is chosen for both, so that a mapping which moves to another cluster shows as a change."""
    moment = read_at(at)
    inputs = [read_manifests(paths, namespace, exclude=exclude, ignored=list(Code), at=moment) for paths in (old, new)]
    if errors := [finding for input in inputs for finding in input.errors]:
        raise CannotRun(*map(str, errors))
    if not any(input.manifests or input.others for input in inputs):
        raise CannotRun("Neither side holds any role mappings; check the paths given with --from and -f.")
    connections = inputs[0].connections | inputs[1].connections
    chosen = scope.choose(Input(inputs[0].manifests + inputs[1].manifests, connections), connection, namespace)
    sides = []
    for flag, paths, input in zip(("--from", "-f"), (old, new), inputs, strict=True):
        if not (input.manifests or input.others):
            remark(f"warning: the input of {flag} holds no role mappings, and is taken to grant nothing.")
        # A side that defines connections says by itself what a selector matches there.
        input.connections = input.connections or connections
        wanted = chosen.connection
        known = scope.collect(
            input, [m for m in input.manifests if not wanted or wanted in input.connections_of(m.route)]
        )
        for finding in known.remarks:
            remark(str(finding))
        sides.append(Side.of(known, scope.sources(paths, namespace, connection, exclude, at)))
    sides[1].ends.remark()
    return sides[0], sides[1]


def diff(old: Side, new: Side, format: PlanFormat, denied: Sequence[str], *, exit_code: bool) -> bool:
    changes = AccessChanges.between(old, new, denied)
    if format is PlanFormat.JSON:
        say_json({"roles": changes.to_json(), "denied": changes.denied})
    elif format is PlanFormat.MARKDOWN:
        print("\n".join(changes.markdown()))
    else:
        changes.say()
    return not (changes.denied or old.gaps or new.gaps or (exit_code and changes.roles))
