"""Gives classes their old attributes, and lets functions take their old keyword arguments."""

import functools
import inspect
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

from rolemapper._compat.tables import MEMBERS, PARAMETERS


def add_old_members(module: ModuleType, path: str, resolve: Callable[[str], Any]) -> None:
    """Applies the tables to a module that has just been loaded."""
    for key, members in MEMBERS.items():
        if key.startswith(f"{path}:"):
            _add_to_class(getattr(module, key.partition(":")[2]), members, resolve)
    for key, renamed in PARAMETERS.items():
        if key.startswith(f"{path}:"):
            owner, _, name = key.partition(":")[2].rpartition(".")
            _accept_old_keywords(getattr(module, owner) if owner else module, name, renamed)


def _add_to_class(cls: type, members: Mapping[str, str], resolve: Callable[[str], Any]) -> None:
    for old, new in members.items():
        setattr(cls, old, _Borrowed(functools.partial(resolve, new)) if ":" in new else _Alias(new))
    constructor = "__new__" if issubclass(cls, tuple) else "__init__"
    parameters = inspect.signature(getattr(cls, constructor)).parameters
    if fields := {old: new for old, new in members.items() if new in parameters}:
        _accept_old_keywords(cls, constructor, fields)
        if issubclass(cls, tuple):
            _accept_old_keywords(cls, "_replace", fields)


def _accept_old_keywords(owner: object, name: str, renamed: Mapping[str, str]) -> None:
    original = inspect.getattr_static(owner, name)
    function = getattr(original, "__func__", original)

    @functools.wraps(function)
    def wrapper(*values: Any, **keywords: Any) -> Any:
        for old, new in renamed.items() if keywords else ():
            if old in keywords:
                keywords[new] = keywords.pop(old)
        return function(*values, **keywords)

    signature, old_names = inspect.signature(function), {new: old for old, new in renamed.items()}
    parameters = [item.replace(name=old_names.get(item.name, item.name)) for item in signature.parameters.values()]
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    setattr(owner, name, wrapper if original is function else type(original)(wrapper))


class _Alias:
    """An attribute that reads and writes another one."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Any:
        return getattr(owner, self._name, self) if instance is None else getattr(instance, self._name)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self._name, value)


class _Borrowed:
    """A method or a property that is defined in this package, and is imported when it is first used."""

    def __init__(self, load: Callable[[], Any]) -> None:
        self._load = load

    def __get__(self, instance: object, owner: type) -> Any:
        return self._load().__get__(instance, owner)
