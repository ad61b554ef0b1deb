"""Prints or saves the manifests of `rolemapper export`, and says where they will go."""

import json
from collections import Counter
from collections.abc import Sequence

from rolemapper.cli.folder import file_name, write_files
from rolemapper.cli.output import ExportFormat, remark, say_json, to_yaml
from rolemapper.inputs.adoption import Exported
from rolemapper.inputs.destination import describe_destination
from rolemapper.inputs.errors import CannotRun
from rolemapper.models.names import ROLE_MAPPING, Kind
from rolemapper.text.jsontext import printable
from rolemapper.text.words import count


def show(
    items: Sequence[Exported],
    format: ExportFormat,
    server: str | None,
    output_dir: str | None,
    kind: Kind = ROLE_MAPPING,
) -> None:
    """Prints the manifests or writes them to `output_dir`, and then sums them up on standard error."""
    written = None
    if output_dir is not None:
        written = write_files(output_dir, _as_files(items, format, server, kind))
    elif format is ExportFormat.JSON:
        say_json({"apiVersion": "v1", "kind": "List", "items": [item.manifest for item in items]})
    else:
        for item in items:
            print(_as_yaml(item, server, kind), end="")
    for warning in dict.fromkeys(text for item in items for text in item.warnings):
        remark(f"warning: {warning}")
    remark(f"Exported {count(len(items), kind.noun)}" + (f" from {server}." if server else "."))
    if written is not None:
        unchanged = f", and left {count(len(items) - written, 'identical file')}" if written < len(items) else ""
        remark(f"Wrote {count(written, 'file')} to {output_dir}{unchanged}.")
    for destination, number in Counter(describe_destination(item.manifest) for item in items).items():
        remark(f"{count(number, kind.noun)} will go to {destination}.")


def _as_yaml(item: Exported, server: str | None, kind: Kind) -> str:
    comments = [f"Exported from {server}."] if server else []
    comments.append(f"This {kind.noun} will go to {describe_destination(item.manifest)}.")
    comments += (f"Warning: {text}" for text in item.warnings)
    return "---\n" + "".join(f"# {printable(text)}\n" for text in comments) + to_yaml(item.manifest)


def _as_files(items: Sequence[Exported], format: ExportFormat, server: str | None, kind: Kind) -> dict[str, str]:
    files = {}
    for item in items:
        name = file_name(item.manifest, format.value)
        if name in files:
            raise CannotRun(
                f"--output-dir: {kind.name} {item.manifest['metadata']['name']} is defined twice in the input, "
                "so no file was written; rename one, or leave it out with --exclude."
            )
        is_json = format is ExportFormat.JSON
        files[name] = json.dumps(item.manifest, indent=2) + "\n" if is_json else _as_yaml(item, server, kind)
    return files
