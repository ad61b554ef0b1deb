"""Finds the roles in a file. The reader of mappings and manifests goes through the same file on its own."""

import base64
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import PurePath
from typing import Any

from rolemapper.inputs import clues
from rolemapper.inputs.documents import Document, Malformed, sound_documents
from rolemapper.inputs.files import File
from rolemapper.inputs.foreign import ForeignRole, Origin
from rolemapper.inputs.jsonlike import JsonReader
from rolemapper.inputs.parse import blame, find_fence, parse
from rolemapper.inputs.roles.convert import BODY_KEYS
from rolemapper.inputs.roles.terraform import TYPES, read_terraform_roles
from rolemapper.inputs.terraform import is_terraform
from rolemapper.inputs.yamltext import read_yaml
from rolemapper.models.names import GROUP
from rolemapper.text.jsontext import Json, canonical, quote
from rolemapper.text.variables import find_variable

_ROLES_FILE = re.compile(r"(?:\A|[/\\])roles\.ya?ml(?:\.(?:j2|tpl|tmpl|template))?\Z")
_PRIVILEGES = re.compile(r"""\b(?:privileges|cluster|run_as)["']?\s*:""")
_EMBEDDED = re.compile(r"\broles\.yml\b|\bsecurityRoles\b")
_TERRAFORM = re.compile(rf'\b(?:{"|".join(TYPES)})"')
_ASK_THE_SERVER = "run `rolemapper export --roles` against the server, and use its output instead."
_CLUES = {
    re.compile(rf'^[ \t]*resource[ \t]+"{_TERRAFORM.pattern}', re.MULTILINE): (
        "Terraform source code cannot be read; give the output of `terraform show -json` instead."
    ),
    re.compile(r"(?:_security|_xpack/security|api/security)/roles?/[^\s\"']"): (
        f"this file calls the role API in a way that cannot be followed; {_ASK_THE_SERVER}"
    ),
}


def read_roles(file: File, name: str | None = None, *, expected: bool = False) -> Iterator[ForeignRole]:
    """Yields the file's roles, and the places that may define some and were not read. `name` names a lone body.

    `expected` means that the user says that the file holds roles, so a near miss is reported too.
    """
    if not file.named and clues.is_prose(file.name):
        return
    text = file.content.decode(errors="replace")
    try:
        text = file.text()
        found = list(_read(file, text, name, expected=expected))
    except Malformed as malformed:
        found = list(_by_clue(file.name, text))
        if not found and (expected or (_ROLES_FILE.search(file.name) and _PRIVILEGES.search(text))):
            error = malformed.text + blame(text.split("\n"), malformed.line)
            found = [ForeignRole(f"{file.name}:{malformed.line}", None, error=error)]
    for role in found or _by_clue(file.name, text):
        if not (role.literal or role.error) and (variable := _find_variable(role.body)):
            error = f"the role depends on the variable {quote(variable, 80)}; replace the variable with its value."
            yield role._replace(error=error)
        else:
            yield role if role.body is not None or not role.error else role._replace(body=text)


def _find_variable(value: Any, *, in_query: bool = False) -> str | None:
    """Returns a variable that was not filled in. A query may be a Mustache template."""
    if isinstance(value, str):
        return find_variable(value, mustache=in_query, any_case=False)
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    granting = ((key, item) for key, item in items if in_query or key not in ("metadata", "description"))
    return next(
        filter(None, (_find_variable(item, in_query=in_query or key == "query") for key, item in granting)), None
    )


def _by_clue(file: str, text: str) -> Iterator[ForeignRole]:
    for pattern, advice in _CLUES.items() if "role" in text and GROUP not in text else ():
        if found := pattern.search(text):
            line = text.count("\n", 0, found.start()) + 1
            yield ForeignRole(f"{file}:{line}", None, error=advice)
            return


def _read(file: File, text: str, name: str | None, *, expected: bool) -> Iterator[ForeignRole]:
    is_roles_file = bool(_ROLES_FILE.search(file.name))
    may_be_plain = (file.named or is_roles_file or file.name.endswith(".json")) and "apiVersion" not in text
    is_candidate = (may_be_plain and _PRIVILEGES.search(text)) or _EMBEDDED.search(text) or _TERRAFORM.search(text)
    if not (expected or is_candidate):
        return
    if fence := find_fence(text):
        raise fence
    is_json = JsonReader(file.name, text, console=True).peek() == "{"
    is_settings = may_be_plain and not is_json
    for document in _as_roles_file(file.name, text) if is_settings else sound_documents(_parse(file, text)):
        if not isinstance(value := document.value, dict):
            continue
        if {"apiVersion", "kind"} <= value.keys():
            yield from _embedded(document)
        elif is_terraform(value):
            yield from read_terraform_roles(document) if _TERRAFORM.search(text) else ()
        elif _is_role(value) and (expected or value.keys() <= set(BODY_KEYS)):
            yield _lone_body(file, document, name)
        elif _are_roles(value, is_certain=expected or is_roles_file):
            # The server adds `transient_metadata` to each role that it lists.
            is_response = not is_roles_file and (is_json or "transient_metadata" in text)
            yield from _each(document, Origin.API if is_response else Origin.FILE)


def _parse(file: File, text: str) -> Iterable[Document | Malformed]:
    """Parses the file. A response that was copied from Kibana's console has its queries in triple quotes."""
    with suppress(Malformed):
        return list(JsonReader(file.name, text, console=True).documents())
    return parse(file)


def _as_roles_file(file: str, text: str, first_line: int = 1) -> Iterator[Document]:
    return sound_documents(read_yaml(file, text, as_settings=True, typed=True, first_line=first_line))


def _are_roles(value: Json, *, is_certain: bool) -> bool:
    """Whether the object has roles by name. Unless the file is certain to hold roles, it may have nothing else."""
    matches = [_is_role(item) for item in value.values() if item not in (None, {})]
    return any(matches) and (is_certain or all(matches))


def _is_role(value: Any) -> bool:
    """Whether the value looks like the body of a role, even an invalid one."""
    if not isinstance(value, dict):
        return False
    lists = {key: item for key, item in value.items() if key in BODY_KEYS and isinstance(item, list)}
    entries = (entry for item in lists.values() for entry in item if isinstance(entry, dict))
    return bool(lists) and (value.keys() <= set(BODY_KEYS) or any("privileges" in entry for entry in entries))


def _lone_body(file: File, document: Document, name: str | None) -> ForeignRole:
    if name is None and file.is_stream:
        return ForeignRole(document.place, None, error="this request body does not have the role's name; give --name.")
    return ForeignRole(document.place, name or PurePath(file.name).stem, document.value, source=document)


def _each(roles: Document, origin: Origin) -> Iterator[ForeignRole]:
    if not isinstance(roles.value, dict):
        error = "this is not an object of roles by name; if it is a template or is encrypted, give the plain text."
        yield ForeignRole(roles.place, None, canonical(roles.value), error, origin=origin)
        return
    for name in roles.value:
        role = roles.part(name)
        body = {} if role.value is None else role.value
        yield ForeignRole(role.place, name, body, origin=origin, literal=origin is Origin.API, source=role)


def _embedded(resource: Document) -> Iterator[ForeignRole]:
    """Yields the roles of an ECK policy, and those of a roles.yml in a Secret or a ConfigMap."""
    kind = resource.value["kind"]
    for item in resource.children("items"):
        yield from _embedded(item) if isinstance(item.value, dict) and "kind" in item.value else ()
    if roles := resource.child("spec", "elasticsearch", "securityRoles"):
        yield from _each(roles, Origin.ECK)
    plain = resource.child("stringData" if kind == "Secret" else "data", "roles.yml")
    if kind not in ("Secret", "ConfigMap") or not (member := plain or resource.child("data", "roles.yml")):
        return
    try:
        text = str(member.value) if plain else base64.b64decode(str(member.value), validate=True).decode()
        for document in _as_roles_file(member.file, text, member.line + 1):
            # Lines of decoded text are not lines of the file, so everything in it is reported at the key.
            yield from (role if plain else role._replace(place=member.place) for role in _each(document, Origin.FILE))
    except (Malformed, ValueError):
        error = "this roles.yml is not YAML; if it is a template or is encrypted, give the plain text."
        yield ForeignRole(member.place, None, str(member.value), error, origin=Origin.FILE)
