"""Finds the files that `-f` names, and decodes them."""

import codecs
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from rolemapper.cli.errors import CannotRun
from rolemapper.cli.reading.documents import Malformed

MAX_FILE_BYTES = 32 * 2**20
MANIFEST_SUFFIXES = (".yaml", ".yml", ".json")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class File(NamedTuple):
    name: str
    content: bytes

    def text(self) -> str:
        """Raises `Malformed`."""
        encoding = self._encoding()
        try:
            text = self.content.decode(encoding)
        except UnicodeDecodeError as error:
            line = self.content[: error.start].decode(encoding, errors="ignore").count("\n") + 1
            raise Malformed(line, f"this is not valid {encoding.upper()}; save the file as UTF-8.") from None
        # `cat` leaves the mark of each file that it joins.
        return text.replace("\r\n", "\n").replace("\r", "\n").replace("\n\ufeff", "\n").lstrip("\ufeff")

    def _encoding(self) -> str:
        if marked := next((name for mark, name in _MARKS.items() if self.content.startswith(mark)), None):
            return marked
        start = self.content[:2]
        return "utf-8" if len(start) < 2 or start.count(0) != 1 else "utf-16-le" if start[0] else "utf-16-be"


def read_files(paths: Sequence[str], suffixes: Sequence[str] = MANIFEST_SUFFIXES) -> Iterator[File]:
    """A folder is searched to any depth, but for hidden names. A file that is named twice is read once."""
    seen = set()
    for path in paths:
        for name in _within(path, suffixes) if path != "-" and os.path.isdir(path) else [path]:  # noqa: PTH112
            if (identity := name if name == "-" else os.path.realpath(name)) not in seen:
                seen.add(identity)
                yield _read(name)


def _within(folder: str, suffixes: Sequence[str]) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise CannotRun(f"{error.filename}: cannot be read ({error.strerror}); check its permissions.")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        wanted = (name for name in sorted(names) if name.lower().endswith(tuple(suffixes)) and not name.startswith("."))
        yield from (str(Path(parent, name)) for name in wanted)


def _read(name: str) -> File:
    try:
        if name == "-":
            name, content = "<stdin>", sys.stdin.buffer.read(MAX_FILE_BYTES + 1) if sys.stdin else b""
        else:
            with Path(name).open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise CannotRun(f"{name}: cannot be read ({error.strerror}); check the path.") from None
    if len(content) > MAX_FILE_BYTES:
        raise CannotRun(f"{name}: is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB; split it.")
    return File(name, content)
