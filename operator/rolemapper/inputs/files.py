"""Finds the files that `-f` names, and decodes them."""

import codecs
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from rolemapper.inputs.clues import find_clue, is_prose
from rolemapper.inputs.documents import Malformed
from rolemapper.inputs.errors import CannotRun

MAX_FILE_BYTES = 32 * 2**20
MANIFEST_SUFFIXES = (".yaml", ".yml", ".json")
STANDARD_INPUT = "<stdin>"

_TOOL_FOLDERS = frozenset(
    {".hg", ".svn", ".jj", ".terraform", ".terragrunt-cache", ".venv", ".tox", ".nox", ".direnv", ".idea", ".cache"}
    | {".mypy_cache", ".pytest_cache", ".ruff_cache", ".npm", ".yarn", ".gradle", ".m2"}
)
_MANIFEST_KEYS = (re.compile(rb"apiVersion[\"']?\s*+:"), re.compile(rb"kind[\"']?\s*+:"))
_OVERLAP = 4096
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class File(NamedTuple):
    """The name and the bytes of an input file, and how it was selected."""

    name: str
    content: bytes
    named: bool = True  # The user named it. Otherwise it was found in a folder.
    kustomized: bool = False  # A kustomization lists it as a resource.
    namespace: str | None = None  # The namespace that the kustomization sets.

    @property
    def is_stream(self) -> bool:
        """Whether the content came through a pipe, so that its real name is not known."""
        return self.name == STANDARD_INPUT or self.name.startswith(("/dev/fd/", "/dev/stdin", "/proc/self/fd/"))

    def text(self) -> str:
        """Returns the decoded content with Unix line endings, or raises `Malformed`."""
        encoding = self._encoding()
        try:
            text = self.content.decode(encoding)
        except UnicodeDecodeError as error:
            line = self.content[: error.start].decode(encoding, errors="ignore").count("\n") + 1
            raise Malformed(line, f"this is not valid {encoding.upper()}; save the file as UTF-8.") from None
        # `cat` leaves the byte order mark of each file that it joins.
        return text.replace("\r\n", "\n").replace("\r", "\n").replace("\n\ufeff", "\n").lstrip("\ufeff")

    def _encoding(self) -> str:
        if marked := next((name for mark, name in _MARKS.items() if self.content.startswith(mark)), None):
            return marked
        start = self.content[:2]
        return "utf-8" if len(start) < 2 or start.count(0) != 1 else "utf-16-le" if start[0] else "utf-16-be"


def read_path(path: str) -> Iterator[File]:
    """Reads a file, or the YAML and JSON files in a folder to any depth. Hidden files and folders are left out."""
    if not is_folder(path):
        yield read_file(path)
        return
    first: dict[str, str] = {}  # By real path, because a link may lead to a file that was already read.
    for name in list_folder(path, (), hidden=False):
        if has_suffix(name) and first.setdefault(os.path.realpath(name), name) == name:
            yield read_file(name)._replace(named=False)


def is_folder(path: str) -> bool:
    return path != "-" and os.path.isdir(path)  # noqa: PTH112


def is_generated(name: str, folder: str) -> bool:
    """Whether a file that was found in this folder is in a subfolder that a tool fills, such as .venv."""
    return not _TOOL_FOLDERS.isdisjoint(Path(name).parts[len(Path(folder).parts) : -1])


def read_from_folder(name: str, folder: str) -> File | None:
    """Reads a file that was found in this folder. Returns None if it cannot define mappings."""
    if is_generated(name, folder):
        # These folders hold thousands of other people's files. Only a manifest among them would be applied.
        file = _read_if_text(name) if name.endswith(MANIFEST_SUFFIXES) else None
        return file if file and all(key.search(file.content.replace(b"\0", b"")) for key in _MANIFEST_KEYS) else None
    return read_file(name)._replace(named=False) if has_suffix(name) else _read_if_text(name)


def has_suffix(name: str, suffixes: Sequence[str] = MANIFEST_SUFFIXES) -> bool:
    return name.lower().endswith(tuple(suffixes)) and not Path(name).name.startswith(".")


def is_excluded(path: str, patterns: Sequence[str]) -> bool:
    """Returns whether a pattern matches the file or a folder above it, by name or by the end of its path."""
    parts = Path(path).parts if patterns else ()
    runs = ["/".join(parts[start:end]).replace("//", "/") for end in range(len(parts) + 1) for start in range(end)]
    return any(fnmatchcase(run, os.path.normpath(pattern)) for pattern in patterns for run in runs)


def list_folder(folder: str, exclude: Sequence[str], *, hidden: bool = True) -> Iterator[str]:
    """Lists the files in a folder, to any depth. `.git` is left out, since no commit can put a file there."""

    def refuse(error: OSError) -> None:
        raise CannotRun(f"{error.filename}: cannot be read ({error.strerror}); check its permissions.")

    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (identity := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(identity)
        visible = (name for name in folders if name != ".git" and (hidden or not name.startswith(".")))
        folders[:] = sorted(name for name in visible if not is_excluded(str(Path(parent, name)), exclude))
        paths = (str(Path(parent, name)) for name in sorted(names))
        yield from (path for path in paths if not is_excluded(path, exclude))


def _read_if_text(name: str) -> File | None:
    """Reads a file, unless it is binary. One that is too large is an error only if it seems to hold mappings."""
    if not Path(name).is_file():  # Reading a named pipe might never end.
        return None
    with _reading(name), Path(name).open("rb") as stream:
        file = File(name, stream.read(MAX_FILE_BYTES + 1), named=False)
        if b"\0" in file.content[:8000] and not file.content.startswith(tuple(_MARKS)):
            return None
        if len(piece := file.content) <= MAX_FILE_BYTES:
            return file
        while len(piece) > _OVERLAP and not is_prose(name):
            if find_clue(piece.decode(errors="replace")):
                raise _too_large(name)
            piece = piece[-_OVERLAP:] + stream.read(MAX_FILE_BYTES)
    return None


def read_file(name: str) -> File:
    with _reading(name):
        if name == "-":
            name, content = STANDARD_INPUT, sys.stdin.buffer.read(MAX_FILE_BYTES + 1) if sys.stdin else b""
        else:
            with Path(name).open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise _too_large(name)
    return File(name, content)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CannotRun(f"{name}: cannot be read ({error.strerror}); check the path.") from None


def _too_large(name: str) -> CannotRun:
    return CannotRun(f"{name}: is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB; split it.")
