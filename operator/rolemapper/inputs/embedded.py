"""Finds mappings inside other configuration, such as an ECK policy, a Secret, Helm values or an Ansible task."""

import base64
import re
from collections.abc import Iterator
from typing import Any

from rolemapper.inputs import clues
from rolemapper.inputs.documents import Document
from rolemapper.inputs.foreign import ForeignMapping, Origin, found_in, unread
from rolemapper.inputs.rolefile import looks_like_role_file, read_role_file, read_roles, with_name_warning
from rolemapper.inputs.yamltext import read_yaml
from rolemapper.models.names import CONNECTION, GROUP, ROLE, ROLE_MAPPING

_ENCODED = {"Secret": "data", "ConfigMap": "binaryData"}


def find_embedded(document: Document) -> Iterator[ForeignMapping]:
    value = document.value
    if isinstance(value, str):
        if clue := clues.find_clue(value):
            yield unread(document, clue[1])
    elif clues.is_body(value):
        yield unread(document, clues.EMBEDDED_BODY)
    elif isinstance(value, dict | list) and _writes_mapping(value):
        yield unread(document, clues.CALLS_THE_API)
    elif isinstance(value, dict) and (advice := _changes_file(value)):
        yield unread(document, advice)
    elif isinstance(value, list):
        for item in document.children():
            yield from find_embedded(item)
    elif isinstance(value, dict) and value.get("kind") != "CustomResourceDefinition":
        for key in value:
            yield from _member(document, key)


def _writes_mapping(value: dict[str, Any] | list[Any]) -> bool:
    """Returns whether this calls the API with a separate URL, as a container's arguments or an Ansible task may."""
    texts = [item for item in (value.values() if isinstance(value, dict) else value) if isinstance(item, str)]
    if not any(clues.ENDPOINT.search(text) and "\n" not in text for text in texts):
        return False
    has_body = isinstance(value, dict) and value.keys() & {"body", "data", "src", "request_body"}
    return bool(has_body or clues.find_clue(" ".join(texts)))


def _changes_file(value: dict[str, Any]) -> str | None:
    """Returns advice for the user if this is a patch or a task that changes mappings defined elsewhere."""
    if isinstance(target := value.get("target"), dict) and target.get("kind") in (ROLE_MAPPING.name, ROLE.name):
        return f"this file patches {target['kind']}s; give the output of `kustomize build` instead."
    if isinstance(target, dict) and isinstance(value.get("patch"), str) and _may_select_mappings(target):
        return (
            "this patch may select a RoleMapping or a connection; give the patched manifests instead, "
            "or set the kind of its target if it is meant for something else."
        )
    path = value.get("dest") or value.get("path")
    has_content = value.keys() & {"content", "block", "line", "replace"}
    if has_content and isinstance(path, str) and clues.ROLE_FILE.search(path):
        return "this file writes a role_mapping.yml; give the generated file instead."
    return None


def _may_select_mappings(target: dict[str, Any]) -> bool:
    """Whether a kustomize patch with this target may change this operator's resources.

    The group and the kind are regular expressions, and one that is left out matches everything.
    """

    def may_match(key: str, *names: str) -> bool:
        options = str(target.get(key) or "").strip("^()$").split("|")
        return any(option in names or not re.fullmatch(r"[\w.-]+", option) for option in options)

    return may_match("group", GROUP) and may_match("kind", ROLE_MAPPING.name, ROLE.name, CONNECTION.name)


def _member(parent: Document, key: str) -> Iterator[ForeignMapping]:
    member = parent.part(key)
    if not member.value:
        return
    if key == "securityRoleMappings" or (key == "role_mappings" and _are_bodies(member.value)):
        if not isinstance(member.value, dict):
            yield unread(member, f"{key} is not an object of mappings by name; if it is a template, render it first.")
        else:
            yield from (found_in(member.part(name), name, Origin.ECK) for name in member.value)
    elif key == "es_role_mapping":
        yield from read_roles(member)
    elif _lists_mappings_of_roles(key, member.value):
        yield unread(member, clues.ROLE_FILE_BY_TOOL)
    elif key.partition(".")[0] in clues.TERRAFORM_TYPES:
        yield unread(member, "this Terraform format cannot be read; give the output of `terraform show -json`.")
    elif key == _ENCODED.get(str(parent.value.get("kind"))) and isinstance(member.value, dict):
        overridden = parent.value.get("stringData")
        for name in (name for name in member.value if not (isinstance(overridden, dict) and name in overridden)):
            yield from _encoded(name, member.part(name))
    else:
        yield from _file(key, member)


def _lists_mappings_of_roles(key: str, value: Any) -> bool:
    """Whether this is Puppet's Hiera data for roles with mappings, or a list of DNs in the same shape."""
    if key == "elasticsearch::roles" and isinstance(value, dict):
        return any(isinstance(role, dict) and role.get("mappings") for role in value.values())
    return key == "mappings" and looks_like_role_file({key: value})


def _are_bodies(value: Any) -> bool:
    return isinstance(value, dict) and any(map(clues.is_body, value.values()))


def _encoded(name: str, member: Document) -> Iterator[ForeignMapping]:
    try:
        text = base64.b64decode("".join(str(member.value).split()), validate=True).decode("utf-8-sig")
    except ValueError:
        if clues.ROLE_FILE.search(name):
            yield unread(member, f"{name} is not UTF-8 text in base64; if it is encrypted, decrypt it first.")
        return
    # Lines of the decoded text are not lines of the file, so everything is reported at the key.
    yield from (found._replace(place=member.place) for found in _file(name, Document(member.file, 1, text)))


def _file(name: str, member: Document) -> Iterator[ForeignMapping]:
    text = member.value
    if isinstance(text, dict) and clues.ROLE_FILE.search(name) and looks_like_role_file(text):
        yield from with_name_warning(read_roles(member), name)
    elif isinstance(text, str) and name.endswith((".yml", ".yaml")) and _is_role_file(name, text):
        first_line = member.line + 1 if "\n" in text else member.line  # A block of text starts below its key.
        yield from with_name_warning(read_role_file(member.file, text, first_line), name)
    else:
        yield from find_embedded(member)


def _is_role_file(name: str, text: str) -> bool:
    if clues.ROLE_FILE.search(name):
        return not clues.find_clue(text)
    first = next(read_yaml(name, text), None) if "=" in text else None
    return isinstance(first, Document) and looks_like_role_file(first.value)
