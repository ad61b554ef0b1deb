"""The mappings in a file, as `export` takes them."""

from collections.abc import Sequence

from rolemapper.inputs.documents import Document, Finding, Malformed
from rolemapper.inputs.files import File
from rolemapper.inputs.forms import read_forms
from rolemapper.inputs.found import ForeignMapping, Origin
from rolemapper.inputs.others import resolved
from rolemapper.models.names import CONNECTION

__all__ = ["find_mappings", "within_realms"]


def find_mappings(
    file: File, name: str | None, realms: Sequence[str], connections: list[str] | None = None
) -> list[ForeignMapping]:
    """`name` is for a lone body, and `realms` for a role_mapping.yml. Raises `Malformed`.

    The place of each ElasticsearchConnection is added to `connections`.
    """
    if file.named and not file.text().strip():  # As a failed download leaves it. A cluster with no mappings answers {}.
        raise Malformed(1, "this is empty; check the command that was to fill it.")
    found = []
    for item in read_forms(file, name, expected=file.named):
        if isinstance(item, Finding):
            found.append(ForeignMapping(f"{item.file}:{item.line}", None, error=item.problem.text))
        elif not isinstance(item, Document):
            found.append(within_realms(realms, resolved(item)))
        elif item.value.get("kind") != CONNECTION.name:  # A misspelt kind is reported when the manifest is checked.
            found.append(_ours(item))
        elif connections is not None:
            connections.append(item.place)
    return found


def within_realms(realms: Sequence[str], found: ForeignMapping) -> ForeignMapping:
    """Limits an entry of role_mapping.yml to the realms that read the file. Anything else is returned as it is."""
    if not (realms and found.origin is Origin.FILE and found.body):
        return found
    rules = {"all": [{"field": {"realm.name": list(realms)}}, found.body["rules"]]}
    return found._replace(body=found.body | {"rules": rules}, caution=None)


def _ours(document: Document) -> ForeignMapping:
    names = (part.child("name") for part in map(document.child, ("spec", "metadata")) if part)
    name = next((str(name.value) for name in names if name), "")
    return ForeignMapping(document.place, name, document.value, origin=Origin.OURS, source=document)
