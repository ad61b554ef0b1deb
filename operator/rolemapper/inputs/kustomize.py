"""Follows a kustomization, as far as that is possible without running kustomize.

A kustomization that only lists local files and folders and sets a namespace has a known output. Any other is reported
as not read, unless everything that it refers to can be seen and none of it concerns role mappings.
"""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from rolemapper.inputs import clues
from rolemapper.inputs.documents import Document, Malformed, sound_documents
from rolemapper.inputs.files import File, is_excluded, read_file, read_from_folder
from rolemapper.inputs.foreign import ForeignMapping
from rolemapper.inputs.formats import KINDS, Unrecognised, read_input
from rolemapper.inputs.parse import blame_characters, parse
from rolemapper.text.jsontext import quote

FILE_NAMES = ("kustomization.yaml", "kustomization.yml", "Kustomization")

_MAX_NESTING = 50
_HEADER = {"apiVersion": "kustomize.config.k8s.io/v1beta1", "kind": "Kustomization"}
_FOLLOWED = (*_HEADER, "metadata", "namespace", "resources", "bases")
# These use only the listed resources and local files. Any other field, such as helmCharts, may add anything.
_SELF_CONTAINED = (
    *("patches", "patchesStrategicMerge", "patchesJson6902", "replacements", "vars", "components"),
    *("labels", "commonLabels", "commonAnnotations", "namePrefix", "nameSuffix", "images", "imageTags", "replicas"),
    *("configMapGenerator", "secretGenerator", "generatorOptions"),
    *("configurations", "crds", "openapi", "buildMetadata", "sortOptions"),
)
_REMOTE = re.compile(r"://|\A(?:git::|[\w.-]+@[\w.-]+[:/]|github\.com[:/])", re.IGNORECASE)
_KIND = re.compile(rf"\b(?:{'|'.join(KINDS)})\b")


def find_kustomizations(folder: str) -> list[str]:
    """Returns the paths of the folder's kustomization files. kustomize requires exactly one."""
    return [str(path) for name in FILE_NAMES if (path := Path(folder, name)).is_file()]


class Build:
    """The files that `kustomize build` would read for one kustomization, and whether its output is known."""

    def __init__(self, path: str, exclude: Sequence[str]) -> None:
        self.path, self.folder = path, str(Path(path).parent)
        self.resources: list[File] = []
        # The next two hold real paths.
        self.folders: set[str] = set()  # Its own folder, and every kustomization's that it includes.
        self.supporting: set[str] = set()  # Its kustomization files, patches and the files of generators.
        self._exclude = exclude
        self._seen: set[tuple[str, str | None]] = set()
        self._obstacle: tuple[str, str] | None = None  # The place and the cause of the first obstacle.
        self._has_unseen_input = False
        self._mentions_mappings = False
        self._is_component = False
        self._follow(path, None, ())

    @cached_property
    def has_mappings(self) -> bool:
        """Whether any of the input that can be seen concerns role mappings."""
        return self._mentions_mappings or any(any(read_input(file)) for file in self.resources)

    def unread(self) -> ForeignMapping | None:
        """Returns the reason why the output is not known, unless the output cannot hold role mappings."""
        if self._obstacle is None:
            return None
        place, cause = self._obstacle
        command = f"kustomize build {shlex.quote(self.folder)} | rolemapper ... -f -"
        reason = f"{cause}, so the output of this kustomization is not known; run `{command}` instead"
        if self._is_component:
            cause = "this is a kustomize Component, which has no output of its own"
            reason = f"{cause}; build the overlay that uses it, and give that output instead"
        if self.has_mappings:
            return ForeignMapping(place, None, error=f"{reason}.")
        if self._has_unseen_input:
            return Unrecognised(place, None, error=f"{reason}, or use --exclude if it has no role mappings.")
        return None

    def _block(self, place: str, cause: str, *, unseen: bool = True) -> None:
        """Records why the output is not known. `unseen` means that some of the input is hidden too."""
        if self._obstacle is None or (unseen and not self._has_unseen_input):
            self._obstacle = place, cause
        self._has_unseen_input |= unseen

    def _follow(self, path: str, namespace: str | None, parents: tuple[str, ...]) -> None:
        folder = str(Path(path).parent)
        self.folders.add(real := os.path.realpath(folder))
        self.supporting.add(os.path.realpath(path))
        if len(find_kustomizations(folder)) > 1:
            self._block(f"{path}:1", "its folder has more than one kustomization file")
        if (document := self._load(path)) is None:
            return
        self._check_fields(document, folder)
        self._is_component |= not parents and document.value.get("kind") == "Component"
        own = document.value.get("namespace")
        namespace = namespace or (own if own and isinstance(own, str) else None)  # The outermost one wins.
        for entries in filter(None, map(document.child, ("resources", "bases", "components"))):
            if not (isinstance(entries.value, list) and all(isinstance(item, str) for item in entries.value)):
                self._block(entries.place, "this is not a list of paths")
                continue
            for entry in entries.children():
                self._include(entry, folder, namespace, (*parents, real))

    def _load(self, path: str) -> Document | None:
        file = read_file(path)._replace(named=False)
        self._mentions_mappings |= any(read_input(file))
        try:
            documents = list(sound_documents(parse(file)))
            if len(documents) != 1 or not isinstance(documents[0].value, dict):
                raise Malformed(1, "it must hold exactly one YAML object.")
        except Malformed as malformed:
            [finding] = blame_characters(file, [malformed.finding(path)])
            cause = f"the file is invalid ({finding.problem.text.removesuffix('.')})"
            self._block(f"{path}:{malformed.line}", cause)
            return None
        return documents[0]

    def _check_fields(self, document: Document, folder: str) -> None:
        for key, value in document.value.items():
            if value in (None, "", [], {}) and key in (*_FOLLOWED, *_SELF_CONTAINED):
                continue
            place = document.part(key).place
            if key not in _FOLLOWED:
                self._block(place, f"it uses {quote(key, 60)}", unseen=key not in _SELF_CONTAINED)
                for text in _strings(value):
                    self._inspect(text, folder)
            elif (key in _HEADER and value != _HEADER[key]) or (key == "namespace" and not isinstance(value, str)):
                self._block(place, f"its {key} is {quote(value, 60)}", unseen=False)

    def _inspect(self, text: str, folder: str) -> None:
        """Looks for role mappings in a string from a field that is not followed, and in the file that it may name."""
        key, _, source = text.rpartition("=")  # A generator names a file as PATH or as KEY=PATH.
        self._mentions_mappings |= bool(_KIND.search(text) or any(map(clues.ROLE_FILE.search, (key, source))))
        if "\0" in source or not os.path.isfile(name := _join(folder, source)):  # noqa: PTH113
            return
        if (real := os.path.realpath(name)) not in self.supporting and not is_excluded(name, self._exclude):
            self.supporting.add(real)
            file = read_from_folder(name, str(Path(name).parent))
            self._mentions_mappings |= bool(file and any(read_input(file)))

    def _include(self, entry: Document, folder: str, namespace: str | None, parents: tuple[str, ...]) -> None:
        """Follows one entry of `resources`, `bases` or `components`."""
        shown = quote(entry.value, 120)
        if _REMOTE.search(entry.value):
            self._block(entry.place, f"{shown} is a remote resource")
        elif "\0" in entry.value or entry.value.startswith("/"):
            self._block(entry.place, f"{shown} is not a relative path")
        elif is_excluded(name := _join(folder, entry.value), self._exclude):
            return
        elif (real := os.path.realpath(name)) in parents:
            self._block(entry.place, f"including {shown} makes a cycle", unseen=False)
        elif (real, namespace) in self._seen:
            self._block(entry.place, f"{shown} is included twice", unseen=False)
        elif len(parents) >= _MAX_NESTING:
            self._block(entry.place, "its kustomizations are nested too deeply")
        else:
            self._seen.add((real, namespace))
            self._read(entry, name, namespace, parents)

    def _read(self, entry: Document, name: str, namespace: str | None, parents: tuple[str, ...]) -> None:
        if os.path.isfile(name):  # noqa: PTH113
            self.resources.append(read_file(name)._replace(named=False, kustomized=True, namespace=namespace))
        elif not os.path.isdir(name):  # noqa: PTH112
            self._block(entry.place, f"{quote(entry.value, 120)} does not exist")
        elif not (paths := find_kustomizations(name)):
            self._block(entry.place, f"the folder {quote(entry.value, 120)} has no kustomization file")
        elif not is_excluded(paths[0], self._exclude):
            self._follow(paths[0], namespace, parents)


def _join(folder: str, entry: str) -> str:
    """Returns the shortest path to an entry. After a symbolic link, `..` leads to the parent of the link's target."""
    joined = str(Path(folder, entry))
    short, real = os.path.normpath(joined), os.path.realpath(joined)
    return short if os.path.realpath(short) == real else real


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
