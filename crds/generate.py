"""Writes the CRDs and the editors' schema from the models. `make generate` runs it."""

import json
from pathlib import Path

from rolemapper.schema.crds import definitions, to_yaml
from rolemapper.schema.editors import manifest_schema

ROOT = Path(__file__).parents[1]


def from_models() -> dict[str, str]:
    header = "# Generated from the models by `make generate`.\n"
    return {
        **{f"crds/{crd['spec']['names']['plural']}.yaml": header + to_yaml(crd) for crd in definitions()},
        "charts/rolemapper/files/crds.yaml": header + to_yaml(*definitions()),
        "docs/manifest.schema.json": json.dumps(manifest_schema(), indent=2) + "\n",
    }


if __name__ == "__main__":
    for name, content in from_models().items():
        (ROOT / name).write_text(content)
