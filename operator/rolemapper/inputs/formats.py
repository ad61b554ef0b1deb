"""Detects a file's input format from its content, and calls the reader for that format."""

import difflib
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import PurePath
from typing import Any

from rolemapper.inputs import clues, console
from rolemapper.inputs.documents import Document, Finding, Malformed
from rolemapper.inputs.embedded import find_embedded
from rolemapper.inputs.files import MANIFEST_SUFFIXES, STANDARD_INPUT, File
from rolemapper.inputs.foreign import ForeignMapping, found_in, unread, unread_at
from rolemapper.inputs.jsonlike import JsonReader
from rolemapper.inputs.parse import find_fence, parse
from rolemapper.inputs.rolefile import looks_like_role_file, read_role_file, with_name_warning
from rolemapper.inputs.shell.script import read_script
from rolemapper.inputs.terraform import is_terraform, read_terraform
from rolemapper.models.names import CONNECTION, GROUP, ROLE, ROLE_MAPPING

KINDS = (ROLE_MAPPING.name, ROLE.name, CONNECTION.name)

# A resource for this operator, an error that may hide one, or a mapping in another input format.
Item = Document | Finding | ForeignMapping

_SCRIPTS = (".sh", ".bash", ".zsh", ".ksh", ".curl")
_TEMPLATES = (".j2", ".tpl", ".tmpl", ".template")
_SUSPECT = re.compile(r"role_?mapp|\b(?:cn|uid)=", re.IGNORECASE)
_SHEBANG = re.compile(r"#!.*\b(?:ba|da|z|k|a)?sh\b")
_CURL = re.compile(r"^(?:\$ |sudo )?curl\s|\|[ \t]*curl\s", re.MULTILINE)
_INDENTED_CURL = re.compile(r"^[ \t]++curl\s", re.MULTILINE)
_YAML_START = re.compile(r"(?:[ \t]*+(?:#.*)?\n)*+(?:---|- |[\w.\"'-]+:\s|[{\[])")
_LOCAL_CONFIG = "config.kubernetes.io/local-config"


class Unrecognised(ForeignMapping):
    """A place that was not read, although nothing in it suggests role mappings."""

    __slots__ = ()


def read_input(file: File, name: str | None = None, *, expected: bool = False) -> Iterator[Item]:
    """Yields the resources, errors and other mappings in a file. `name` names a lone body.

    `expected` means that the user says that the file holds mappings, so a near miss is reported too.
    """
    path = PurePath(file.name.lower())
    # Whether kubectl would take the file for a manifest.
    applied = file.named or file.kustomized or path.name.endswith(MANIFEST_SUFFIXES)
    is_manifest = applied and path.suffix in (*MANIFEST_SUFFIXES, "")
    if not applied and clues.is_prose(file.name):
        return
    try:
        text = file.text()
    except Malformed as malformed:
        text = file.content.decode(errors="replace").replace("\0", "")
        if is_manifest and _may_hold_mappings(file, text):
            yield malformed.finding(file.name)
        else:
            yield from _by_clue(file, text)
        return
    if not (applied or clues.may_matter(text) or (path.suffix in _TEMPLATES and _may_hold_mappings(file, text))):
        return
    if fence := find_fence(text, at_start=True):
        if _may_hold_mappings(file, text):
            yield fence.finding(file.name) if is_manifest else unread_at(file.name, fence.line, fence.text)
    elif path.suffix not in MANIFEST_SUFFIXES and clues.is_terraform_code(text):
        yield from _by_clue(file, text)
    elif _is_script(path.suffix, text):
        yield from read_script(file.name, text) if _mentions_mappings(text) else ()
    elif console.starts_with_request(text):
        yield from console.read_console(file.name, text) if expected or _mentions_mappings(text) else ()
    else:
        is_data = is_manifest or file.kustomized or (applied and GROUP in text)
        yield from _DataFile(file, text, name, applied=applied, expected=expected).read(is_data=is_data)


def is_kubernetes(file: File) -> bool:
    """Whether the file holds Kubernetes objects and nothing else."""
    values = _values(file) if b"apiVersion" in file.content.replace(b"\0", b"") else None
    return bool(values and all(map(_is_object, values)))


def describe_contents(file: File) -> str | None:
    """Says what a file that gave no mapping holds instead. Returns None if the file is not fully understood."""
    try:
        text = file.text()
    except Malformed:
        return None
    if _is_script(PurePath(file.name.lower()).suffix, text):
        # The shell reader follows only a script that mentions mappings. Any other might call one that does.
        return "its commands leave no role mappings" if _mentions_mappings(text) else None
    if console.starts_with_request(text):
        return "its requests leave no role mappings"
    if (values := _values(file)) is None:
        return None
    if not values:
        return "it is empty"
    if all(map(_is_object, values)):
        return "it holds only other Kubernetes objects"
    if all(isinstance(value, dict) and (value.keys() & {"username", "onlyIf"}) for value in values):
        return "it is a users file"
    if all(isinstance(value, dict) and is_terraform(value) for value in values):
        return "it holds only other Terraform resources"
    if clues.ROLE_FILE.search(file.name) and all(isinstance(value, dict) for value in values):
        return "it maps no role"
    return None


def _values(file: File) -> list[Any] | None:
    """Returns the file's documents that are not empty, with a list's items in its place, or None after an error."""
    values: list[Any] = []
    for item in parse(file):
        if isinstance(item, Malformed):
            return None
        if item.value not in (None, {}):
            values += item.value if isinstance(item.value, list) else [item.value]
    return values


def _is_object(value: Any) -> bool:
    return isinstance(value, dict) and {"apiVersion", "kind"} <= value.keys()


def _is_local_config(document: Document) -> bool:
    """Whether the object has the annotation for which kustomize leaves it out of the output."""
    annotations = document.child("metadata", "annotations")
    values = annotations.value if annotations and isinstance(annotations.value, dict) else {}
    return values.get(_LOCAL_CONFIG, "false") not in ("false", False)


def _in_namespace(document: Document, namespace: str | None) -> Document:
    """Returns the resource with the namespace that its kustomization sets, which replaces its own."""
    if not (namespace and isinstance(metadata := document.value.get("metadata"), dict)):
        return document
    # Copies, because an alias may share either object with something else.
    changed = metadata | {"namespace": namespace}
    value = document.value | {"metadata": changed}
    document.track(changed).update(document.track(metadata))
    document.track(value).update(document.track(document.value))
    return replace(document, value=value)


def _may_hold_mappings(file: File, text: str) -> bool:
    """Returns whether a file that cannot be parsed must be reported. Many need not be, such as a chart's templates."""
    named_so = clues.ROLE_FILE.search(file.name.removesuffix(".j2"))
    return bool(file.named or named_so or _SUSPECT.search(text) or clues.find_clue(text))


def _mentions_mappings(text: str) -> bool:
    return "role_mapping" in text or bool(clues.find_clue(text))


def _is_script(suffix: str, text: str) -> bool:
    if _SHEBANG.match(text) or suffix in _SCRIPTS:
        return True
    plain = suffix in (*MANIFEST_SUFFIXES, "", ".txt") and not text.startswith("#!") and not _YAML_START.match(text)
    return plain and bool(_CURL.search(text) or _INDENTED_CURL.search(text)) and not console.starts_with_request(text)


def _by_clue(file: File, text: str) -> Iterator[ForeignMapping]:
    if file.name.lower().endswith(".txt") and "{" not in text and "curl" not in text:  # It is only prose.
        return
    if clue := clues.find_clue(text):
        yield unread_at(file.name, clue[0], clue[1])
    elif clues.ROLE_FILE.search(file.name.removesuffix(".j2")):
        yield unread_at(file.name, 1, "this is not YAML in UTF-8; if it is a template, render it first.")


class _DataFile:
    """Reads a file that may be YAML or JSON. `applied` says that kubectl would take it for a manifest."""

    def __init__(self, file: File, text: str, name: str | None, *, applied: bool, expected: bool) -> None:
        self._file, self._text, self._name, self._applied, self._expected = file, text, name, applied, expected

    def read(self, *, is_data: bool) -> Iterator[Item]:
        """Yields what the file holds. Unless `is_data`, text that cannot be parsed is taken for another language."""
        file, text = self._file, self._text
        documents = self._parse()
        errors = [item for item in documents if isinstance(item, Malformed)]
        parsed = [item for item in documents if isinstance(item, Document)]
        if not is_data and (errors or not any(isinstance(item.value, dict | list) for item in parsed)):
            is_console = self._expected and console.has_request(text)
            yield from console.read_console(file.name, text) if is_console else _by_clue(file, text)
        elif not errors and self._is_role_file(parsed):
            mappings = read_role_file(file.name, text)
            yield from mappings if file.is_stream else with_name_warning(mappings, file.name)
        else:
            if errors and _may_hold_mappings(file, text):
                yield from (error.finding(file.name) for error in errors)
            for document in parsed:
                yield from self._document(document)

    @cached_property
    def _has_clue(self) -> bool:
        return bool(clues.find_clue(self._text))

    def _parse(self) -> list[Document | Malformed]:
        """Parses the file. A body that was copied from Kibana's console may have comments and triple quotes."""
        documents = list(parse(self._file))
        reader = JsonReader(self._file.name, self._text, console=True)
        if reader.peek() == "{" and re.search(r'//|/\*|"""', self._text) and GROUP not in self._text:
            try:
                return list(reader.documents())
            except Malformed:
                pass
        return documents

    def _is_role_file(self, documents: list[Document]) -> bool:
        first = next((item for item in documents if item.value is not None), None)
        if not first or not isinstance(value := first.value, dict) or value.keys() & {"apiVersion", "kind"}:
            return False
        if self._has_clue or is_terraform(value) or console.is_error(value) or any(find_embedded(first)):
            return False
        lists = any(isinstance(item, list) for item in value.values())
        flat = not any(isinstance(item, dict | bool) for item in value.values())
        named_so = PurePath(self._file.name).name == "role_mapping.yml"
        return named_so or looks_like_role_file(value) or (self._expected and lists and flat)

    def _document(self, document: Document) -> Iterator[Item]:
        items = list(self._items(document, top=True))
        resources = [item for item in items if isinstance(item, Document)]
        if resources and not self._applied:
            what = "an ElasticsearchRole" if resources[0].value.get("kind") == ROLE.name else "a RoleMapping"
            cause = f"this file has {what}, but does not have a manifest's file extension"
            yield unread(resources[0], f"{cause}; name it with -f to read it.")
        elif resources:
            yield from [*document.flaws, *items]
        elif document.flaws and (items or self._has_clue):
            flaw = document.flaws[0]
            yield unread_at(flaw.file, flaw.line, flaw.problem.text)
        else:
            yield from items

    def _items(self, document: Document, *, top: bool) -> Iterator[Document | ForeignMapping]:
        value = document.value
        if isinstance(value, list):
            for item in document.children():
                yield from self._items(item, top=False) if isinstance(item.value, dict | list) else find_embedded(item)
        elif isinstance(value, dict) and str(value.get("kind")).endswith("List") and document.child("items"):
            yield from self._items(document.part("items"), top=False)
        elif self._file.kustomized and _is_local_config(document):
            return
        elif isinstance(value, dict) and _is_own_kind(value):
            yield _in_namespace(document, self._file.namespace)
        elif isinstance(value, dict) and top and not _is_object(value):
            yield from self._outside_kubernetes(document)
        else:
            yield from find_embedded(document)

    def _outside_kubernetes(self, document: Document) -> Iterator[ForeignMapping]:
        value = document.value
        if is_terraform(value):
            yield from read_terraform(document)
        elif console.is_error(value):
            if self._expected or "root_cause" in str(value["error"]):
                yield unread(
                    document, "this is an error response, not a list of mappings; check the command that saved it."
                )
        elif clues.is_body(value) or (self._expected and isinstance(value.get("enabled"), bool)):
            if self._name is None and self._file.name == STANDARD_INPUT and self._expected:
                yield unread(document, "this request body does not include the mapping's name; give --name.")
            else:
                yield found_in(document, self._name or PurePath(self._file.name).stem)
        elif self._is_response(value):
            yield from (found_in(document.part(name), name)._replace(literal=True) for name in value)
        elif embedded := list(find_embedded(document)):
            yield from embedded
        elif value and clues.ROLE_FILE.search(self._file.name):
            yield unread(
                document,
                f"the file's name suggests role mappings, but its input format is not known; {clues.ASK_THE_SERVER}",
            )

    def _is_response(self, value: dict[str, object]) -> bool:
        """Returns whether this is a response to GET _security/role_mapping."""
        objects = [item for item in value.values() if isinstance(item, dict)]
        stored = [item for item in objects if "enabled" in item and (clues.is_body(item) or self._expected)]
        return bool(stored) and "spec" not in value and (self._expected or len(objects) == len(value))


def _is_own_kind(value: dict[str, object]) -> bool:
    """Returns whether this is meant for this operator, even with a misspelt group. Others have a RoleMapping too."""
    group = str(value.get("apiVersion") or "").partition("/")[0].lower()
    near = group in ("", "v1") or difflib.get_close_matches(group[:80], [GROUP], 1, 0.75)
    return group == GROUP or (str(value.get("kind")) in KINDS and bool(near))
