"""Writes manifests to the folder of `--output-dir`: all of them or none, and never over an existing file."""

import hashlib
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from rolemapper.inputs.errors import CannotRun
from rolemapper.text.jsontext import Json

_LONGEST_STEM = 120
_MOST_CONFLICTS_SHOWN = 10


def file_name(manifest: Json, extension: str) -> str:
    """Returns `KIND_NAMESPACE_NAME.EXTENSION` for a valid manifest.

    Kubernetes names have no capitals, slashes or underscores, so two resources never get the same file, even where
    case is ignored. The kind keeps a mapping's name from making a special file, such as kustomization.yaml or con.yaml.
    """
    metadata = manifest["metadata"]
    stem = "_".join(filter(None, (manifest["kind"].lower(), metadata.get("namespace"), metadata["name"])))
    if len(stem) > _LONGEST_STEM:
        stem = f"{stem[:_LONGEST_STEM]}_{hashlib.sha256(stem.encode()).hexdigest()[:16]}"
    return f"{stem}.{extension}"


def write_files(path: str, texts: Mapping[str, str]) -> int:
    """Writes each text under its name, and returns how many files are new. An identical file is left as it is."""
    if not path:
        raise CannotRun("--output-dir is blank; fill it in, or check the variable that it came from.")
    folder = Path(path)
    contents = {name: text.encode() for name, text in texts.items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        new = _new_files(folder, contents)
        if new:
            _create_all(folder, new)
    except OSError as error:
        place = error.filename2 or error.filename or path
        raise CannotRun(
            f"--output-dir: {place} cannot be written ({error.strerror}), so no file was written; "
            "fix that, or give another folder."
        ) from None
    return len(new)


def _new_files(folder: Path, contents: Mapping[str, bytes]) -> dict[str, bytes]:
    """Returns the files that do not exist yet. Raises `CannotRun` if anything else is in the place of one."""
    # Case is ignored on every system, since the folder may be checked out on one that ignores it.
    existing = [path for path in sorted(folder.iterdir()) if path.name.casefold() in contents]
    conflicts = [
        f"--output-dir: {path} exists, and differs from the exported file."
        for path in existing
        if not (path.is_file() and path.read_bytes() == contents.get(path.name))
    ]
    if conflicts:
        hidden = len(conflicts) - _MOST_CONFLICTS_SHOWN
        raise CannotRun(
            *conflicts[:_MOST_CONFLICTS_SHOWN],
            *([f"And {hidden} more."] if hidden > 0 else []),
            "No file was written. Remove the files that differ, or export to an empty folder and compare the two.",
        )
    names = {path.name for path in existing}
    return {name: content for name, content in contents.items() if name not in names}


def _create_all(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Writes every file under a temporary name first, so that a full disk cannot leave a truncated rule behind."""
    created: list[Path] = []
    with tempfile.TemporaryDirectory(dir=folder, prefix=".rolemapper-") as staging:
        for name, content in contents.items():
            Path(staging, f"{name}.part").write_bytes(content)
        try:
            for name in contents:
                _publish(Path(staging, f"{name}.part"), folder / name, created)
        except BaseException:
            for path in created:
                path.unlink(missing_ok=True)
            raise


def _publish(source: Path, target: Path, created: list[Path]) -> None:
    """Gives a file its final name and adds it to `created`. Unlike a rename, this fails if the name is taken."""
    try:
        os.link(source, target)
        created.append(target)
    except OSError:  # Some file systems have no hard links. If the name is taken, this fails as well.
        target.touch(exist_ok=False)
        created.append(target)
        source.replace(target)
