"""Adds the roles in other input formats to those that the operator would store."""

from collections.abc import Sequence

from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.manifests import Manifest
from rolemapper.inputs.foreign import ForeignRole, Origin, find_second_server
from rolemapper.inputs.roles.convert import to_role_spec, with_api_names
from rolemapper.models.findings import Finding
from rolemapper.models.names import ROLE
from rolemapper.models.problems import Problem
from rolemapper.models.stored_role import StoredRole
from rolemapper.text.jsontext import canonical, digest


def stored_role(found: ForeignRole) -> StoredRole:
    """Returns what Elasticsearch holds for a role. Raises `ValueError` if that is not known."""
    if found.name is None or found.error:
        raise ValueError(found.error)
    body = with_api_names(found.body)
    # What a server has listed is in effect, even if no spec could have it. That is so for the built-in roles.
    if "transient_metadata" not in body:
        to_role_spec("unnamed", body)
    try:
        return StoredRole.from_body(body)
    except (AttributeError, TypeError):
        raise ValueError("this is not what Elasticsearch returns for a role; save the response again.") from None


def stored_through_api(others: Sequence[ForeignRole]) -> list[tuple[str, StoredRole]]:
    """Returns the name and the content of each valid role that a manifest of the same name would find on the server."""
    written = [item for item in others if item.origin is Origin.API]
    return list(with_other_roles(RoleDefinitions(), written).roles.items())


def with_other_roles(
    known: RoleDefinitions, others: Sequence[ForeignRole], manifests: Sequence[Manifest] = ()
) -> RoleDefinitions:
    """Returns the roles that are in effect if `others` are on the same cluster. `manifests` define the known roles."""
    roles, places, gaps = dict(known.roles), dict(known.places), dict(known.gaps)
    by_name = {manifest.name: manifest for manifest in manifests}
    in_files: set[str] = set()
    foreign = set(known.foreign)

    def add_gap(item: ForeignRole, text: str) -> None:
        file, _, line = item.place.rpartition(":")
        finding = Finding(file, int(line), "warning", Problem((), text), mapping=item.name, kind=ROLE)
        gaps[digest(canonical([item.name, item.body]))] = finding

    if second := find_second_server(others):
        everything = [[item.name, item.body] for item in others]
        add_gap(ForeignRole(second.place, None, everything), f"not read: {second.error}")
        return known._replace(gaps=gaps)
    for item in sorted(others, key=lambda item: item.origin is not Origin.API):
        try:
            name, role = item.name or "", stored_role(item)
        except ValueError as error:
            add_gap(item, f"not read: {error}")
            continue
        hides = item.origin is not Origin.API and name not in in_files
        if hides or name not in roles:
            roles[name], places[name] = role, item.place
            foreign.add(name)
            in_files.update([name] if hides else ())
        elif roles[name].content != role.content and (name in in_files or not _takes_over(by_name.get(name), role)):
            add_gap(item, f"another definition is at {places.get(name)}, and only one can be active; leave one out.")
    return known._replace(roles=roles, places=places, gaps=gaps, foreign=foreign)


def _takes_over(manifest: Manifest | None, existing: StoredRole) -> bool:
    """Whether the operator would replace an existing role with the manifest's."""
    if not (manifest and manifest.spec) or existing.read_only:
        return False
    return existing.marker.resource == manifest.key if existing.marker else manifest.spec.adopt
