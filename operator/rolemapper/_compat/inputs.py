"""What the readers of input files once offered, and no longer use."""

import os
from collections.abc import Iterator, Sequence

from rolemapper.inputs import files
from rolemapper.inputs.files import File

SUFFIXES = (".json", ".yaml", ".yml", ".txt", ".console", ".http", ".es")


def read_files(
    paths: Sequence[str], suffixes: Sequence[str] | None = files.MANIFEST_SUFFIXES, exclude: Sequence[str] = ()
) -> Iterator[File]:
    """Reads files, and folders to any depth. A file that is named twice is read once.

    With no `suffixes` every file of text in a folder is read. With them, hidden files and folders are left out.
    """
    named = {os.path.realpath(path) for path in paths if path != "-"}
    seen = set()
    for path in (path for path in paths if not files.is_excluded(path, exclude)):
        in_folder = files.is_folder(path)
        for name in files.list_folder(path, exclude, hidden=suffixes is None) if in_folder else [path]:
            identity = name if name == "-" else os.path.realpath(name)
            if identity in seen or (in_folder and identity in named):
                continue
            if not in_folder or (suffixes and files.has_suffix(name, suffixes)):
                seen.add(identity)
                yield files.read_file(name)._replace(named=not in_folder)
            elif suffixes is None and (file := files.read_from_folder(name, path)):
                seen.add(identity)
                yield file
