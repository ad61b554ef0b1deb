"""The import hook. It creates the modules that have moved, and adds the old names to those that still exist."""

from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from rolemapper._compat.members import add_old_members
from rolemapper._compat.tables import MEMBERS, MOVED, PARAMETERS

_CHANGED = {key.partition(":")[0] for key in (*MOVED, *MEMBERS, *PARAMETERS)}
_CHANGED |= {
    module.rpartition(".")[0] for module in MOVED if ":" not in module
}  # The packages that have lost a module.


def resolve(path: str) -> Any:
    """Returns what `module` or `module:name` stands for, within this package."""
    module, _, name = path.partition(":")
    imported = import_module(f"rolemapper.{module}")
    return getattr(imported, name) if name else imported


class Finder:
    """Finds the modules that the tables mention, and leaves all others to Python."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "rolemapper" or module not in _CHANGED:
            return None
        spec = PathFinder.find_spec(name, path)
        # A folder that holds nothing but old bytecode looks like a namespace package, which has no origin.
        if spec and spec.origin:
            spec.loader = _OldNamesLoader(spec.loader)
            return spec
        is_package = any(other.startswith(f"{module}.") for other in _CHANGED)
        return ModuleSpec(name, _OldNamesLoader(None), is_package=is_package)


class _OldNamesLoader(Loader):
    """Runs a module's own loader, if it has one, and then adds the old names."""

    def __init__(self, loader: Loader | None) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.removeprefix("rolemapper.")
        if self._loader:
            self._loader.exec_module(module)
            add_old_members(module, path, resolve)
        vars(module)["__getattr__"] = lambda name: _successor(module, path, name)
        vars(module)["__dir__"] = lambda: sorted({*vars(module), *_old_names(path)})


def _old_names(path: str) -> list[str]:
    renamed = [key.partition(":")[2] for key in MOVED if key.startswith(f"{path}:")]
    return [*(vars(resolve(MOVED[path])) if path in MOVED else ()), *renamed]


def _successor(module: ModuleType, path: str, name: str) -> object:
    if moved := MOVED.get(f"{path}:{name}"):
        return resolve(moved)
    if name == "__all__":
        return [item for item in dir(module) if not item.startswith("_") and hasattr(module, item)]
    if f"{path}.{name}" in MOVED:  # An old submodule is imported under its old path, so that it has its old names.
        return resolve(f"{path}.{name}")
    if path in MOVED and not name.startswith("__"):
        return getattr(resolve(MOVED[path]), name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
