"""Which of the input's mappings go to the one Elasticsearch that a command is about."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rolemapper.cli.ends import Ends
from rolemapper.cli.errors import CannotRun
from rolemapper.cli.reading.documents import Finding
from rolemapper.cli.reading.found import Origin
from rolemapper.cli.reading.manifests import Input, Manifest
from rolemapper.models.jsontext import Json, canonical
from rolemapper.models.mapping import Mapping as StoredMapping
from rolemapper.models.names import DEFAULT_CONNECTION
from rolemapper.models.routes import Selection
from rolemapper.models.times import NEVER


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


class Known(NamedTuple):
    """What Elasticsearch would hold, as far as the input tells."""

    mappings: dict[str, Json]
    gaps: Sequence[Finding] = ()  # What might add to them.
    remarks: Sequence[Finding] = ()  # What is wrong with some, though their effect is known.
    places: Mapping[str, str] = {}
    ends: Ends = Ends(-NEVER)


def on_server(stored: Mapping[str, StoredMapping], at: float) -> Known:
    ends = Ends(at)
    for name, mapping in stored.items():
        ends.counts(name, mapping.terms.expires_at, stored=True)
    return Known({name: mapping.fields for name, mapping in stored.items()}, ends=ends)


def mappings_of(input: Input, wanted: str | None, namespace: str) -> dict[str, Json]:
    """The mappings of `gather` alone."""
    return gather(input, wanted, namespace).mappings


def gather(input: Input, wanted: str | None, namespace: str) -> Known:
    """An invalid manifest leaves it unknown what the operator would do, so then nothing is answered."""
    if input.errors:
        raise CannotRun(*map(str, input.errors))
    if not input.manifests and not input.others:
        raise CannotRun(
            "The input holds no RoleMapping, and no mapping of another form; check the paths given with -f."
        )
    return collect(input, choose(input, wanted, namespace).manifests)


def collect(input: Input, manifests: Sequence[Manifest]) -> Known:
    """These manifests, and the input's mappings of other forms."""
    ends = Ends(input.at)
    manifests = [item for item in manifests if ends.counts(item.name, item.spec.expires_at if item.spec else None)]
    places = {manifest.name: manifest.place for manifest in manifests}
    mappings = {manifest.name: mapping.fields for manifest in manifests if (mapping := manifest.mapping)}
    gaps, remarks = [], []
    for other in input.others:
        errors = [finding for finding in other.findings if finding.severity == "error"]
        if other.is_gap:
            gaps += errors[:1] or [other.unread]
        else:
            remarks += errors
        if other.mapping and (name := other.found.name) is not None:
            fields = other.mapping.fields
            expires_at = other.mapping.terms.expires_at
            if name in mappings and canonical([mappings[name], ends.times.get(name)]) != canonical(
                [fields, expires_at]
            ):
                name = f"{name} ({other.found.place})"
            ends.counts(name, expires_at, stored=True)  # Only what a server has stored bears a marker.
            mappings[name] = fields
            places.setdefault(name, other.found.place)
    ends.ended = {name: at for name, at in ends.ended.items() if name not in mappings}
    return Known(mappings, gaps + find_rivals(input, manifests), remarks, places, ends)


def find_rivals(input: Input, manifests: Sequence[Manifest]) -> list[Finding]:
    """Mappings of one name that differ. Whichever was written last is in force, and the input does not say which."""
    names = {other.found.name for other in input.others}
    first = {manifest.name: (manifest.place, manifest.mapping) for manifest in manifests if manifest.name in names}
    findings = []
    for other in input.others:
        if other.mapping and other.found.name is not None and other.found.origin is Origin.API:
            place, mapping = first.setdefault(other.found.name, (other.found.place, other.mapping))
            if mapping and mapping.content != other.mapping.content:
                text = f"it is defined otherwise at {place}, and only one can be in force; leave one out."
                findings.append(other.error(text))
    return findings


def sources(
    paths: Sequence[str], namespace: str, connection: str | None, exclude: Sequence[str], at: str | None = None
) -> list[str]:
    """The options with which another command reads the same."""
    options = [("-f", path) for path in paths] + [("--exclude", glob) for glob in exclude]
    options += [("-n", namespace)] if namespace != "default" else []
    options += [("--connection", connection)] if connection else []
    options += [("--at", at)] if at else []
    return [item for option in options for item in option]
