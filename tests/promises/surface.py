"""What a program can depend on in the rolemapper that is on the path. It must work on every release, so it imports
nothing of the tests, and nothing of rolemapper's that a release has not promised."""

import dataclasses
import enum
import importlib
import inspect
import json
import sys
from pathlib import Path

import pydantic
import typer.main
import yaml

from rolemapper import settings
from rolemapper.cli.main import app
from rolemapper.schema.crds import definitions


def parameters(function):
    """As `name`, `name=` if it may be left out, and with `*` before one that goes only by keyword."""
    marks = {
        inspect.Parameter.KEYWORD_ONLY: "*",
        inspect.Parameter.VAR_POSITIONAL: "...",
        inspect.Parameter.VAR_KEYWORD: "**",
    }
    try:
        found = inspect.signature(function).parameters.values()
    except (ValueError, TypeError):  # An exception that takes whatever its base does.
        return ""
    return " ".join(marks.get(item.kind, "") + item.name + "=" * (item.default is not item.empty) for item in found)


def signatures(thing):
    """Its own under "", and those of its public members. What is not called has None."""
    if not inspect.isclass(thing):
        return {"": parameters(thing)}
    if issubclass(thing, enum.Enum):
        return dict.fromkeys(thing.__members__)
    own = {name for base in thing.__mro__ if base.__module__.startswith("rolemapper") for name in vars(base)}
    if issubclass(thing, pydantic.BaseModel):
        found = dict.fromkeys(thing.model_fields)
    else:
        found = {"": parameters(thing)}
        found |= (
            dict.fromkeys(field.name for field in dataclasses.fields(thing)) if dataclasses.is_dataclass(thing) else {}
        )
    for name in sorted(name for name in own if not name.startswith(("_", "model_"))):
        member = getattr(thing, name, None)
        found[name] = parameters(member) if inspect.isroutine(member) else None
    return found


def promised(thing):
    """Returns the signatures that the API promises for one of its names.

    Only the API itself creates its dataclasses, so their constructors are left out. So are the fields that their `repr`
    hides, and those that start with an underscore.
    """
    found = signatures(thing)
    if dataclasses.is_dataclass(thing):
        hidden = {"", *(field.name for field in dataclasses.fields(thing) if not field.repr)}
        found = {name: taken for name, taken in found.items() if name not in hidden and not name.startswith("_")}
    return found


def modules():
    """Returns the Python names that a new release promises. The earlier recordings hold more, and stay as they are."""
    api = importlib.import_module("rolemapper.api")
    return {api.__name__: {name: promised(getattr(api, name)) for name in api.__all__}}


def flags():
    root = typer.main.get_command(app)
    return {
        name: {
            flag: {"required": option.required, "repeats": option.multiple, "default": str(option.default)}
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in {"": root, **root.commands}.items()
    }


def variables():
    models = (settings.ElasticsearchSettings, settings.OperatorSettings)
    return {model.variable(name): str(field.default) for model in models for name, field in model.model_fields.items()}


def fields(schema, root=None, path=""):
    """Each path of a JSON schema, with its type and default."""
    root = root or schema
    if "$ref" in schema:
        schema = root["definitions"][schema["$ref"].rpartition("/")[2]]
    found = {path: f"{schema.get('type', 'any')} {json.dumps(schema.get('default'))}"} if path else {}
    for name, child in schema.get("properties", {}).items():
        found |= fields(child, root, f"{path}.{name}".lstrip("."))
    return found | (fields(schema["items"], root, f"{path}[]") if "items" in schema else {})


def describe(chart):
    return {
        "flags": flags(),
        "variables": variables(),
        "resource fields": {
            crd["metadata"]["name"]: {
                item["name"]: fields(item["schema"]["openAPIV3Schema"]) for item in crd["spec"]["versions"]
            }
            for crd in definitions()
        },
        "chart values": fields(json.loads((chart / "values.schema.json").read_text())),
        "chart defaults": yaml.safe_load((chart / "values.yaml").read_text()),
    }


if __name__ == "__main__":
    json.dump(describe(Path(sys.argv[1])) | {"modules": modules()}, sys.stdout)
