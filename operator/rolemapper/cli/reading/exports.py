"""Role mappings as kept outside Kubernetes: API answers and bodies, console text, role_mapping.yml."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from rolemapper.cli.reading.documents import Document, Malformed
from rolemapper.cli.reading.files import File
from rolemapper.cli.reading.jsonlike import JsonReader
from rolemapper.cli.reading.yamltext import read_yaml
from rolemapper.evaluator import dn
from rolemapper.models.jsontext import quote
from rolemapper.models.rules import KEYS, as_list

SUFFIXES = (".json", ".yaml", ".yml", ".txt", ".console", ".http", ".es")

_REQUEST_HERE = re.compile(r"(GET|PUT|POST|DELETE|HEAD|PATCH)[ \t]+([^\s:]\S*)", re.IGNORECASE)
_REQUEST = re.compile(rf"^[ \t]*{_REQUEST_HERE.pattern}", re.IGNORECASE | re.MULTILINE)
_MAPPING_PATH = re.compile(r"(?:^|/)(?:_security|_xpack/security)/role_mapping/([^/?]+)/?(?:\?|$)")


class Found(NamedTuple):
    place: str
    name: str | None
    body: Any = None
    trouble: str | None = None  # Why it cannot be converted.
    caution: str | None = None


def find_mappings(file: File, name: str | None, realms: Sequence[str]) -> list[Found]:
    """`name` is for a lone body, and `realms` for a role_mapping.yml. Raises `Malformed`."""
    text = file.text()
    if not text.strip():  # As a failed download leaves it. A cluster with no mappings answers {}.
        raise Malformed(1, "this is empty; check the command that was to fill it.")
    reader = JsonReader(file.name, text, console=True)
    if reader.peek() == "{":
        return [found for document in reader.documents() for found in _from_document(document, name, realms)]
    if _REQUEST.search(text):
        return _from_console(reader)
    found: list[Found] = []
    for document in read_yaml(file.name, text):
        if isinstance(document, Malformed):
            raise document
        found += _from_document(document, name, realms)
    return found


def _is_body(value: Any) -> bool:
    return isinstance(rules := value.get("rules"), dict) and bool(rules.keys() & KEYS)


def _from_document(document: Document, name: str | None, realms: Sequence[str]) -> Iterator[Found]:
    value, place = document.value, f"{document.file}:{document.line}"
    if value is None:
        return
    if document.flaws:
        raise Malformed(document.flaws[0].line, document.flaws[0].problem.text)
    if not isinstance(value, dict) or {"apiVersion", "kind"} <= value.keys() or {"error", "status"} <= value.keys():
        forms = "the answer to GET _security/role_mapping, one mapping's body, console text or a role_mapping.yml"
        raise Malformed(document.line, f"this holds no role mappings; give {forms}.")
    if _is_body(value) or isinstance(value.get("enabled"), bool):
        if name is None and document.file == "<stdin>":
            raise Malformed(document.line, "a lone body has no name; give --name.")
        yield Found(place, name or Path(document.file).stem, value)
        return
    for key, item in value.items():
        place = f"{document.file}:{document.line_of((key,))}"
        yield from [Found(place, key, item)] if isinstance(item, dict) else _from_role(place, key, item, realms)


def _from_role(place: str, role: str, entries: Any, realms: Sequence[str]) -> Iterator[Found]:
    """An entry of role_mapping.yml matches the user's own DN and each group's, and knows no patterns."""
    name, names = f"file-{role}", []  # Prefixed, so that adopting cannot overwrite an API mapping named after the role.
    for entry in as_list(entries) if entries is not None else []:
        if isinstance(entry, str) and dn.normalise(entry):
            names.append(re.sub(r"\\[^*]|\\?(\*)", lambda found: "\\2a" if found[1] else found[0], entry))
        else:
            yield Found(
                place, name, trouble=f"{quote(entry, 80)} is not a DN, so Elasticsearch ignores it; it is left out."
            )
    if not names:
        return
    rules: Any = {"any": [{"field": {"dn": names}}, {"field": {"groups": names}}]}
    caution = (
        "role_mapping.yml applies only to the realms that read it, but this applies to all; name them with --realm."
    )
    if realms:
        rules = {"all": [{"field": {"realm.name": list(realms)}}, rules]}
    yield Found(place, name, {"enabled": True, "roles": [role], "rules": rules}, caution=None if realms else caution)


def _from_console(reader: JsonReader) -> list[Found]:
    """The mappings that running the requests in order would leave."""
    found: dict[object, Found] = {}
    while reader.peek():
        place, name = f"{reader.file}:{reader.line}", None
        try:
            if not (request := _REQUEST_HERE.match(reader.text, reader.at)):
                raise Malformed(reader.line, "a request such as PUT _security/role_mapping/NAME should come next.")
            reader.advance(request.end())
            method, path = request[1].upper(), _MAPPING_PATH.search(request[2])
            name = unquote(path[1]) if path and method != "GET" else None
            bodies = list(_bodies(reader))
            if name and method == "DELETE":
                found.pop(name, None)
            elif name:
                found[name] = _from_request(place, name, bodies)
        except Malformed as malformed:
            found[name or place] = Found(f"{reader.file}:{malformed.line}", name, trouble=malformed.text)
            if not _REQUEST_HERE.match(reader.text, reader.at):
                following = _REQUEST.search(reader.text, reader.at)
                reader.advance(following.start() if following else len(reader.text))
    return list(found.values())


def _bodies(reader: JsonReader) -> Iterator[Document]:
    while reader.peek() == "{":
        yield reader.document()


def _from_request(place: str, name: str, bodies: list[Document]) -> Found:
    if len(bodies) != 1:
        return Found(place, name, trouble="the request needs exactly one JSON body.")
    if flaws := bodies[0].flaws:
        raise Malformed(flaws[0].line, flaws[0].problem.text)
    if "${" in name:
        return Found(place, name, trouble="its name holds a console variable; fill that in.")
    return Found(place, name, bodies[0].value)
