"""Reads the mappings in a file for `rolemapper export`."""

from collections.abc import Sequence

from rolemapper.inputs.checked import resolved
from rolemapper.inputs.documents import Document, Finding, Malformed
from rolemapper.inputs.files import File
from rolemapper.inputs.foreign import ForeignMapping, Origin, found_in, unread_at
from rolemapper.inputs.formats import read_input
from rolemapper.models.names import CONNECTION


def find_mappings(
    file: File, name: str | None, realms: Sequence[str], connections: list[str] | None = None
) -> list[ForeignMapping]:
    """Returns the file's mappings. `name` is for a lone body, and `realms` for a role_mapping.yml.

    The place of each ElasticsearchConnection is added to `connections`. Raises `Malformed` if the file is not text.
    """
    if file.named and not file.text().strip():  # A download has failed: a cluster with no mappings responds with {}.
        raise Malformed(1, "the input is empty; check the command that produced it.")
    found = []
    for item in read_input(file, name, expected=file.named):
        if isinstance(item, Finding):
            found.append(unread_at(item.file, item.line, item.problem.text))
        elif not isinstance(item, Document):
            found.append(within_realms(realms, resolved(item)))
        elif item.value.get("kind") != CONNECTION.name:  # A misspelt kind is reported when the manifest is checked.
            found.append(_manifest(item))
        elif connections is not None:
            connections.append(item.place)
    return found


def within_realms(realms: Sequence[str], found: ForeignMapping) -> ForeignMapping:
    """Limits an entry of role_mapping.yml to the realms that read the file. Anything else is returned as it is."""
    if not (realms and found.origin is Origin.FILE and found.body):
        return found
    rules = {"all": [{"field": {"realm.name": list(realms)}}, found.body["rules"]]}
    return found._replace(body=found.body | {"rules": rules}, caution=None)


def _manifest(document: Document) -> ForeignMapping:
    name = document.child("spec", "name") or document.child("metadata", "name")
    return found_in(document, str(name.value) if name else "", Origin.OURS)
