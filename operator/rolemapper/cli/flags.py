"""Gives a command one flag for each setting, so that the two cannot drift apart."""

import functools
import inspect
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

import typer

from rolemapper.settings import SECRETS, Settings

S = TypeVar("S", bound=Settings)
Command = Callable[..., None]


@dataclass(frozen=True)
class Lazy(Generic[S]):
    """Settings that are checked only if they turn out to be needed."""

    model: type[S]
    flags: dict[str, object]

    def load(self) -> S:
        return self.model.load(os.environ, self.flags)


def with_settings(command: Command) -> Command:
    """Replaces each parameter of type `Lazy[SomeSettings]` by the flags of those settings."""
    signature = inspect.signature(command)
    models: dict[str, type[Settings]] = {
        name: parameter.annotation.__args__[0]
        for name, parameter in signature.parameters.items()
        if getattr(parameter.annotation, "__origin__", None) is Lazy
    }

    @functools.wraps(command)
    def wrapper(*values: Any, **arguments: Any) -> None:
        arguments = dict(zip((item.name for item in own), values, strict=False), **arguments)
        for name, model in models.items():
            flags = {field: arguments.pop(f"{name}_{field}", None) for field in model.model_fields}
            arguments[name] = Lazy(model, flags)
        command(**arguments)

    own = [item for item in signature.parameters.values() if item.name not in models]
    parameters = own + [flag for name, model in models.items() for flag in _flags(name, model)]
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _flags(name: str, model: type[Settings]) -> Iterator[inspect.Parameter]:
    for field, info in model.model_fields.items():
        if field in SECRETS:  # Anyone on the machine can read a command line.
            continue
        flag, switch = model.flag(field), info.annotation is bool
        default = f" Default: {info.default}." if info.default else ""
        variables = [
            model.variable(name) for name in (field, field.removesuffix("_file")) if name in model.model_fields
        ]
        option = typer.Option(
            f"{flag}/--no-{flag[2:]}" if switch else flag,
            help=f"{info.description}{default} Environment variable: {' or '.join(dict.fromkeys(variables))}.",
            metavar=None if switch else "FILE" if field.endswith(("_file", "kubeconfig")) else "<str>",
            show_default=False,
        )
        annotation = Annotated[bool | None, option] if switch else Annotated[str | None, option]
        yield inspect.Parameter(f"{name}_{field}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
