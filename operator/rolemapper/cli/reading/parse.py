"""Tells JSON from YAML, as kubectl does: by the first character."""

import re
from collections.abc import Iterator

from rolemapper.cli.reading.documents import Document, Malformed
from rolemapper.cli.reading.files import File
from rolemapper.cli.reading.jsonlike import JsonReader
from rolemapper.cli.reading.yamltext import read_yaml

_LIKE_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')


def parse(file: File) -> Iterator[Document | Malformed]:
    try:
        text = file.text()
    except Malformed as malformed:
        yield malformed
        return
    if not _LIKE_JSON.match(text):
        yield from read_yaml(file.name, text)
        return
    try:
        yield from list(JsonReader(file.name, text).documents())
    except Malformed as malformed:
        as_yaml = list(read_yaml(file.name, text))
        yield from [malformed] if any(isinstance(item, Malformed) for item in as_yaml) else as_yaml
