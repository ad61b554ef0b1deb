"""Which of the manifests go to the one Elasticsearch that a command is about."""

from typing import NamedTuple

from rolemapper.cli.errors import CannotRun
from rolemapper.cli.reading.manifests import Input, Manifest
from rolemapper.models.jsontext import Json
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.routes import Selection


class Scope(NamedTuple):
    connection: str | None  # None if the input has only a selector, and nothing says what that selects.
    manifests: list[Manifest]


def choose(input: Input, wanted: str | None, namespace: str) -> Scope:
    routes = {repr(manifest.route): manifest.route for manifest in input.manifests if manifest.route}
    names = sorted({name for route in routes.values() for name in input.connections_of(route)})
    if wanted is None:
        unresolved = [route for route in routes.values() if not input.connections_of(route)]
        if len(names) + len(unresolved) > 1:
            options = ", ".join([*names, *(["those of a selector"] if unresolved else [])])
            raise CannotRun(f"The manifests go to several connections ({options}); pick one with --connection.")
        return Scope(names[0] if names else None if unresolved else DEFAULT_CONNECTION, input.manifests)
    name = wanted if "/" in wanted or wanted == DEFAULT_CONNECTION else f"{namespace}/{wanted}"
    for route in routes.values():
        if isinstance(route, Selection) and name.startswith(f"{route.namespace}/") and name not in input.connections:
            raise CannotRun(f"A selector may match {name}, whose labels are not known; add its manifest with -f.")
    if names and name not in (*names, *input.connections, DEFAULT_CONNECTION):
        raise CannotRun(f"--connection: no manifest goes to {name}; pick one of {', '.join(names)}.")
    return Scope(name, [item for item in input.manifests if name in input.connections_of(item.route) or not item.route])


def mappings_of(input: Input, wanted: str | None, namespace: str) -> dict[str, Json]:
    """What Elasticsearch would hold. An invalid manifest leaves that unknown, so then nothing is answered."""
    if input.errors:
        raise CannotRun(*map(str, input.errors))
    if not input.manifests:
        raise CannotRun("The input holds no RoleMapping; check the paths given with -f.")
    manifests = choose(input, wanted, namespace).manifests
    return {manifest.name: mapping.fields for manifest in manifests if (mapping := manifest.mapping)}
