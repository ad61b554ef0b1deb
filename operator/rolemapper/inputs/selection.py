"""Chooses the files that kubectl, Argo CD or Flux would apply for the paths given with `-f`.

A folder with a kustomization applies only that kustomization's output. Other input formats in such a folder, such as a
script, take effect by other means, so they are still read.
"""

import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from rolemapper.inputs.documents import Document
from rolemapper.inputs.files import File, is_excluded, is_folder, is_generated, list_folder, read_file, read_from_folder
from rolemapper.inputs.foreign import ForeignMapping, unread, unread_at
from rolemapper.inputs.formats import Item, Unrecognised, describe_contents, is_kubernetes, read_input
from rolemapper.inputs.kustomize import FILE_NAMES, Build
from rolemapper.inputs.parse import parse
from rolemapper.inputs.roles.formats import read_roles

_ARGO_SKIP = b"+argocd:skip-file-rendering"
_GITOPS_GROUPS = (b"kustomize.toolkit.fluxcd.io/", b"argoproj.io/")


class Skipped(NamedTuple):
    """A file that is known to add no mappings, although the user may have expected it to."""

    file: str
    reason: str

    def __str__(self) -> str:
        return f"{self.file}: skipped: {self.reason}"


def select_files(paths: Sequence[str], exclude: Sequence[str] = ()) -> Iterator[File | ForeignMapping | Skipped]:
    """Yields the files to read, the places whose effect is not known, and the manifests that are not applied."""
    substitution, with_variables = None, []
    for item in _Selection(paths, exclude).select():
        yield item
        if isinstance(item, File):
            for post_build in filter(None, (spec.child("postBuild") for spec in _gitops_specs(item))):
                substitution = post_build.place
            if b"${" in item.content:
                with_variables.append(item)
    for resource in (resource for file in with_variables if substitution for resource in read_input(file)):
        if isinstance(resource, Document) and "${" in str(resource.value):
            cause = f"this file has a ${...} variable, which Flux's postBuild at {substitution} may replace"
            fix = "give the output of `flux build kustomization` instead."
            yield unread(resource, f"{cause}; {fix}")


def read_items(file: File) -> Iterator[Item | Skipped]:
    """Reads one selected file. A file that was named and gives no mapping or role is always reported."""
    items = list(read_input(file))
    roles = list(read_roles(file))
    yield from (*items, *roles)
    if file.named and not items and not any(role.name for role in roles):
        yield without_mappings(file)
    elif _ARGO_SKIP in file.content and not (file.named or file.kustomized) and _holds_applied_mappings(file):
        cause = f"Argo CD skips a file that contains {_ARGO_SKIP.decode()}, but kubectl and Flux apply it"
        fix = "leave it out with --exclude, or name it with -f."
        yield unread_at(file.name, 1, f"{cause}; {fix}")


def without_mappings(file: File) -> Skipped | ForeignMapping:
    """Reports a file that was named and gave no mapping."""
    if contents := describe_contents(file):
        return Skipped(file.name, f"{contents}.")
    cause = "this file is in no known input format, so it may define role mappings that cannot be read"
    fix = "if it defines none, do not name it, or leave it out with --exclude."
    return Unrecognised(f"{file.name}:1", None, error=f"{cause}; {fix}")


def _holds_applied_mappings(file: File) -> bool:
    return is_kubernetes(file) and any(read_input(file))


class _Selection:
    """Selects the files for one list of paths. Its sets and the keys of its dicts hold real paths."""

    def __init__(self, paths: Sequence[str], exclude: Sequence[str]) -> None:
        self._paths = [path for path in dict.fromkeys(paths) if not is_excluded(path, exclude)]
        self._listings = {path: list(list_folder(path, exclude)) for path in self._paths if is_folder(path)}
        self._given_folders = {os.path.realpath(path) for path in self._listings}
        self._named = {os.path.realpath(path) for path in self._paths if path not in self._listings}
        found = [
            (name, folder)
            for folder, names in self._listings.items()
            for name in names
            if Path(name).name in FILE_NAMES and Path(name).is_file() and not is_generated(name, folder)
        ]
        named = [path for path in self._paths if Path(path).name in FILE_NAMES and path not in self._listings]
        self._kustomizations = {_folder_of(name): name for name in (*named, *(name for name, _ in found))}
        starts = [*named, *(name for name, _ in found if not self._kustomization_above(Path(name).parent))]
        self._builds = self._outermost([Build(name, exclude) for name in {_folder_of(s): s for s in starts}.values()])
        self._built_folders = {folder for build in self._builds for folder in build.folders}
        self._supporting = {name for build in self._builds for name in build.supporting}
        self._deployed = {parts for build in self._builds for file in build.resources for parts in _gitops_paths(file)}
        self._exclude = exclude
        self._seen: set[str] = set()

    def _kustomization_above(self, path: Path) -> str | None:
        """Returns the nearest kustomization above a file or a folder, within the folder that was given."""
        for step in (path, *path.parents) if self._kustomizations else ():
            real = os.path.realpath(step)
            if step != path and real in self._kustomizations:
                return self._kustomizations[real]
            if real in self._given_folders:
                break
        return None

    def _is_given(self, build: Build) -> bool:
        return os.path.realpath(build.folder) in self._given_folders

    def _outermost(self, builds: list[Build]) -> list[Build]:
        """Leaves out each base that another build includes. Of the builds in a cycle, one remains."""
        kept: list[Build] = []
        included: set[str] = set()
        for build in sorted(builds, key=lambda build: -len(build.folders)):
            if self._is_given(build) or os.path.realpath(build.folder) not in included:
                kept.append(build)
                included |= build.folders
        return sorted(kept, key=lambda build: (not self._is_given(build), build.path))

    def select(self) -> Iterator[File | ForeignMapping | Skipped]:
        yield from self._from_builds()
        unlisted = []
        for file, real in self._other_files():
            self._deployed.update(_gitops_paths(file) if self._builds else ())
            kustomization = None if file.named else self._kustomization_above(Path(file.name))
            if real in self._supporting and is_kubernetes(file):  # A patch is not a whole resource.
                if file.named:
                    yield Skipped(file.name, "it is part of a kustomization.")
            elif kustomization and self._would_apply_mappings(file):
                unlisted.append((file.name, kustomization))
            else:
                self._seen.add(real)
                yield file
        # These come last, because any file may point at their folders.
        yield from (self._unlisted(name, kustomization) for name, kustomization in unlisted)

    def _other_files(self) -> Iterator[tuple[File, str]]:
        """Yields each file that has not been selected yet, with its real path."""
        for path in self._paths:
            for name in self._listings.get(path, [path]):
                real = name if name == "-" else os.path.realpath(name)
                if real in self._seen or (path in self._listings and real in self._named):
                    continue
                if file := read_from_folder(name, path) if path in self._listings else read_file(name):
                    yield file, real

    def _would_apply_mappings(self, file: File) -> bool:
        if Path(file.name).name in FILE_NAMES:
            build = Build(file.name, self._exclude)
            return build.has_mappings or bool(build.unread())
        return _holds_applied_mappings(file)

    def _from_builds(self) -> Iterator[File | ForeignMapping | Skipped]:
        first: dict[str, Build] = {}
        emitted: set[tuple[str, str | None]] = set()
        for build in self._builds:
            error = build.unread()
            for file in build.resources:
                real = os.path.realpath(file.name)
                other = first.setdefault(real, build)
                nested = build.folders <= other.folders or other.folders <= build.folders
                if other is not build and not (self._is_given(build) and nested and (real, file.namespace) in emitted):
                    error = error or (_shared(file, build, other) if any(read_input(file)) else None)
                elif (real, file.namespace) not in emitted:
                    emitted.add((real, file.namespace))
                    yield file._replace(named=real in self._named)
            if error:
                yield error
            elif os.path.realpath(build.path) in self._named and not build.has_mappings:
                yield Skipped(build.path, "its resources hold no role mappings.")
        self._seen.update(first, (name for name in self._supporting if Path(name).name in FILE_NAMES))

    def _unlisted(self, name: str, kustomization: str) -> ForeignMapping | Skipped:
        if Path(name).name in FILE_NAMES:
            cause = "no kustomization that was read includes this one, but it may be applied on its own"
            fix = f"add -f {shlex.quote(str(Path(name).parent))}, or leave it out with --exclude."
            return unread_at(name, 1, f"{cause}; {fix}")
        for folder in Path(name).parents:
            if (real := os.path.realpath(folder)) in self._built_folders or real in self._given_folders:
                break
            if any(Path(real).parts[-len(parts) :] == parts for parts in self._deployed):
                cause = "no kustomization that was read lists it, but a Flux Kustomization or an Argo CD Application"
                return unread_at(name, 1, f"{cause} points at its folder; add -f {shlex.quote(str(folder))}.")
        if any(_folder_of(kustomization) in build.folders and build.unread() for build in self._builds):
            return Skipped(name, f"{kustomization} decides whether it is applied, and could not be followed.")
        if _folder_of(kustomization) in self._built_folders:
            return Skipped(name, f"{kustomization} does not list it as a resource, so it is not applied.")
        return Skipped(name, f"the kustomization above {Path(kustomization).parent} does not include that folder.")


def _shared(file: File, build: Build, other: Build) -> ForeignMapping:
    """Reports two overlays of one base. They usually go to different clusters, and the input does not say which."""
    cause = f"this kustomization and {other.path} both include {file.name}, and which of them is applied is not known"
    fix = f"give one at a time, such as -f {shlex.quote(build.folder)}."
    return unread_at(build.path, 1, f"{cause}; {fix}")


def _folder_of(name: str) -> str:
    return os.path.realpath(Path(name).parent)


def _gitops_specs(file: File) -> Iterator[Document]:
    """Yields the spec of each resource in a file that has a Flux Kustomization or an Argo CD Application."""
    for document in parse(file) if any(group in file.content for group in _GITOPS_GROUPS) else ():
        if isinstance(document, Document) and (spec := document.child("spec")):
            yield spec


def _gitops_paths(file: File) -> Iterator[tuple[str, ...]]:
    """Yields the parts of each path that a Flux Kustomization or an Argo CD Application in the file applies."""
    for spec in _gitops_specs(file):
        for source in filter(None, (spec, spec.child("source"), *spec.children("sources"))):
            if (path := source.child("path")) and (parts := Path(str(path.value).lstrip("/")).parts):
                yield parts
