"""Reads the mappings or the roles in a file for `rolemapper export`."""

from collections.abc import Sequence

from rolemapper.inputs.checked import resolved
from rolemapper.inputs.documents import Document, Finding, Malformed
from rolemapper.inputs.files import File
from rolemapper.inputs.foreign import ForeignMapping, ForeignRole, Origin, found_in, unread_at
from rolemapper.inputs.formats import read_input
from rolemapper.inputs.roles.formats import read_roles
from rolemapper.models.names import CONNECTION, ROLE, ROLE_MAPPING


def find_mappings(
    file: File, name: str | None, realms: Sequence[str], others: list[Document] | None = None
) -> list[ForeignMapping]:
    """Returns the file's mappings. `name` is for a lone body, and `realms` for a role_mapping.yml.

    Each resource of another kind is added to `others`. Raises `Malformed` if the file is not text.
    """
    _check_not_empty(file)
    found = []
    for item in read_input(file, name, expected=file.named):
        if isinstance(item, Finding):
            found.append(unread_at(item.file, item.line, item.problem.text))
        elif not isinstance(item, Document):
            found.append(within_realms(realms, resolved(item)))
        elif item.value.get("kind") not in (CONNECTION.name, ROLE.name):  # A misspelt kind is reported later.
            found.append(_manifest(item))
        elif others is not None:
            others.append(item)
    return found


def find_roles(file: File, name: str | None, others: list[Document]) -> list[ForeignMapping]:
    """Returns the file's roles, as `find_mappings` returns its mappings."""
    _check_not_empty(file)
    found: list[ForeignMapping] = []
    for item in read_input(file):
        if isinstance(item, Finding):
            found.append(unread_at(item.file, item.line, item.problem.text))
        elif isinstance(item, Document) and item.value.get("kind") in (CONNECTION.name, ROLE_MAPPING.name):
            others.append(item)
        elif isinstance(item, Document):
            found.append(ForeignRole._make(_manifest(item)))
        elif item.name is None and ROLE.name in file.text():  # It may be a template of a manifest.
            found.append(item)
    roles = list(read_roles(file, name, expected=file.named))
    places = {role.place for role in roles}
    return [*(item for item in found if item.place not in places), *roles]


def _check_not_empty(file: File) -> None:
    if file.named and not file.text().strip():  # A download has failed: a cluster with no mappings responds with {}.
        raise Malformed(1, "the input is empty; check the command that produced it.")


def within_realms(realms: Sequence[str], found: ForeignMapping) -> ForeignMapping:
    """Limits an entry of role_mapping.yml to the realms that read the file. Anything else is returned as it is."""
    if not (realms and found.origin is Origin.FILE and found.body):
        return found
    rules = {"all": [{"field": {"realm.name": list(realms)}}, found.body["rules"]]}
    return found._replace(body=found.body | {"rules": rules}, caution=None)


def _manifest(document: Document) -> ForeignMapping:
    name = document.child("spec", "name") or document.child("metadata", "name")
    return found_in(document, str(name.value) if name else "", Origin.OURS)
