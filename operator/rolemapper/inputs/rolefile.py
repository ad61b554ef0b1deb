"""Reads role_mapping.yml, which Elasticsearch parses as settings and not as data.

An entry matches the user's own DN and each group's, and knows no patterns.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import PurePath
from typing import Any

from rolemapper.evaluator import dn
from rolemapper.inputs.documents import Document, Malformed
from rolemapper.inputs.foreign import ForeignMapping, Origin, unread, unread_at
from rolemapper.inputs.yamltext import read_yaml
from rolemapper.models.rules import as_list
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import quote
from rolemapper.text.variables import find_variable

ANY_REALM = (
    "role_mapping.yml applies only to the realms that read it, but this mapping applies to every realm; name the "
    "realms with --realm."
)

_DIRECTORY_NAME = re.compile(r"(?:\A|,) *(?:cn|ou|dc|uid|o) *=", re.IGNORECASE)
_SETTING = re.compile(r"dn\Z|base|bind|subject|issuer|filter", re.IGNORECASE)
_LAST_PART = re.compile(r"(?:dc|ou|o|c)=[^,]*", re.IGNORECASE)
_JOINED = re.compile(r" - [\"']?(?:cn|uid|ou)=", re.IGNORECASE)
_DEFAULT_NAME = re.compile(r"role_mapping\.yml(?:\.(?:j2|tpl|tmpl|template))?")
_REFUSED = "so Elasticsearch refuses the whole file"
_NOT_A_PATTERN = (
    "looks like a pattern, but role_mapping.yml does not support wildcards or regular expressions. The value "
    "matches only that exact DN, and is converted as one. For a pattern, write a RoleMapping."
)


def looks_like_role_file(value: Any) -> bool:
    """Returns whether at least half of the values are DNs, not counting settings such as `bind_dn`."""
    if not isinstance(value, dict):
        return False
    entries = [(key, entry) for key, item in value.items() for entry in as_list(item)]
    names = [key for key, entry in entries if isinstance(entry, str) and _DIRECTORY_NAME.search(entry)]
    return 2 * sum(not _SETTING.search(key) for key in names) >= len(entries) > 0


def with_name_warning(mappings: Iterable[ForeignMapping], name: str) -> Iterator[ForeignMapping]:
    """Adds a warning to each mapping of a file or a key that Elasticsearch does not read by default."""
    text = (
        f"{quote(name, 80)} was read as a role_mapping.yml, but Elasticsearch reads only that exact name by default, "
        "so it may never have granted anything; check that a realm's files.role_mapping setting names it."
    )
    is_default = _DEFAULT_NAME.fullmatch(PurePath(name).name)
    notes = () if is_default else (SpecWarning((), text, Code.FILE_NAME),)
    return (found._replace(notes=(*notes, *found.notes)) for found in mappings)


def read_role_file(file: str, text: str, first_line: int = 1) -> Iterator[ForeignMapping]:
    documents = list(read_yaml(file, text, as_settings=True, first_line=first_line))
    try:
        for document in documents:
            if isinstance(document, Malformed):
                raise document
            if document is not documents[0]:
                raise Malformed(document.line, f"this starts a second document, {_REFUSED}; remove the ---.")
            document.sound()
    except Malformed as malformed:
        yield unread_at(file, malformed.line, malformed.text)
        return
    if documents and isinstance(documents[0], Document):
        yield from read_roles(documents[0])


def read_roles(document: Document) -> Iterator[ForeignMapping]:
    if document.value is None:
        return
    if not isinstance(document.value, dict):
        yield unread(document, "this file does not map roles to lists of DNs; if it is encrypted, decrypt it first.")
    elif invalid := next(_invalid_entries(document), None):
        yield unread(invalid, f"this is empty, or is not one DN, {_REFUSED}; write a list of DNs in quotes, or [].")
    else:
        for role in document.value:
            yield from _role(role, document.part(role))


def _invalid_entries(document: Document) -> Iterator[Document]:
    for child in document.children():
        if child.value is None or (isinstance(document.value, list) and isinstance(child.value, dict | list)):
            yield child
        yield from _invalid_entries(child)


def _role(role: str, document: Document) -> Iterator[ForeignMapping]:
    # Prefixed, so that adopting cannot overwrite an API mapping named after the role.
    found = ForeignMapping(document.place, f"file-{role}", origin=Origin.FILE, exact=True)
    value = document.value
    texts = [role, *(entry for entry in as_list(value) if isinstance(entry, str))]
    if any(text.startswith(("$ANSIBLE_VAULT", "ENC[")) for text in texts):
        yield found._replace(error="part of this entry is encrypted; decrypt the file first.", exact=False)
    elif variable := next(filter(None, map(find_variable, texts)), None):
        reason = f"this entry depends on the variable {quote(variable, 80)}; replace the variable with its value."
        yield found._replace(error=reason, exact=False)
    elif "." in role or (isinstance(value, dict) and value):
        yield _dotted(found, role, value)
    elif isinstance(value, str) and "," in value:
        pieces = [literal for piece in value.split(",") if (literal := _literal(piece.strip()))]
        reason = (
            f"{quote(value, 120)} looks like one DN, but Elasticsearch splits a value that is not in a list at "
            f"its commas, so that group does not have {quote(role, 80)}. To grant the role, make the DN an item "
            "of a list, with a dash."
        )
        yield found._replace(body=_body(role, pieces) if pieces else None, error=reason)
    elif _is_split(document):
        reason = (
            f"{quote(value, 120)} looks like whole DNs, but in brackets YAML splits them at their commas, so "
            f"those groups do not have {quote(role, 80)}. To grant the role, put each DN in quotes."
        )
        yield found._replace(body=_body(role, list(filter(None, map(_literal, map(str, value))))), error=reason)
    elif value not in ("", {}):
        yield from _entries(found, role, document.children() if isinstance(value, list) else [document])


def _is_split(document: Document) -> bool:
    entries = document.children() if isinstance(document.value, list) else []
    return any(one.line == other.line and _LAST_PART.fullmatch(str(other.value)) for one, other in pairwise(entries))


def _dotted(found: ForeignMapping, role: str, value: Any) -> ForeignMapping:
    names = [f"{role}.{key}" for key in value] if isinstance(value, dict) and value else [role]
    if any(re.fullmatch(r"[^.]*\.[0-9]+", name) for name in names):
        reason = "Elasticsearch reads a number after a dot as a position in a list; write a plain list."
        return found._replace(error=reason, exact=False)
    return found._replace(
        error=f"this entry was meant to grant {quote(names[0], 80)}, but in this file Elasticsearch drops a "
        "role with a dot in its name, so nobody has it. To grant it, write a RoleMapping."
    )


def _entries(found: ForeignMapping, role: str, entries: list[Document]) -> Iterator[ForeignMapping]:
    literals, notes = [], []
    for entry in entries:
        shown, text = quote(entry.value, 80), entry.value if isinstance(entry.value, str) else ""
        if _JOINED.search(text):
            reason = f"{shown} is one value to YAML, so neither group has the role; indent its dashes alike."
            yield found._replace(place=entry.place, error=reason)
        elif not (literal := _literal(text)):
            why = (
                ", and role_mapping.yml does not support wildcards or aliases"
                if "*" in text or text.startswith("/")
                else ""
            )
            reason = f"{shown} is not a DN{why}, so Elasticsearch ignores it; it is left out."
            yield found._replace(place=entry.place, error=reason)
        else:
            literals.append(literal)
            if literal != text:
                notes.append(SpecWarning((), f"{shown} {_NOT_A_PATTERN}", Code.FILE_WILDCARD))
    if literals:
        yield found._replace(body=_body(role, literals), caution=ANY_REALM, notes=tuple(notes), exact=False)


def _literal(entry: str) -> str | None:
    """Returns the DN, escaped so that a rule does not take it for a pattern, or None if it is not a DN."""
    escaped = re.sub(r"\\[^*/]|\\?(\*|/\Z)", lambda found: f"\\{ord(found[1]):02x}" if found[1] else found[0], entry)
    return escaped if (normal := dn.normalise(entry)) and dn.normalise(escaped) == normal else None


def _body(role: str, names: list[str]) -> dict[str, Any]:
    rules = {"any": [{"field": {"dn": names}}, {"field": {"groups": names}}]}
    return {"enabled": True, "roles": [role], "rules": rules}
