"""`make generate`: writes the files that are derived from the models and from the chart."""

import json
import re
import subprocess
from pathlib import Path

from rolemapper.schema.crds import definitions, to_yaml
from rolemapper.schema.editors import manifest_schema
from tests.lab import build

ROOT = Path(__file__).parents[1]
CHART = ROOT / "charts/rolemapper"

# With no values to edit, the plain manifests take their settings from two optional Secrets.
DEPLOY_VALUES = {
    "crds": {"enabled": False},
    "extraEnvFrom": [{"secretRef": {"name": "rolemapper-env", "optional": True}}],
    "extraVolumes": [{"name": "files", "secret": {"secretName": "rolemapper-files", "optional": True}}],
    "extraVolumeMounts": [{"name": "files", "mountPath": "/etc/rolemapper/files", "readOnly": True}],
}


def from_models():
    header = "# Generated from the models by `make generate`.\n"
    return {
        **{f"crds/{crd['spec']['names']['plural']}.yaml": header + to_yaml(crd) for crd in definitions()},
        "charts/rolemapper/files/crds.yaml": header + to_yaml(*definitions()),
        "docs/manifest.schema.json": json.dumps(manifest_schema(), indent=2) + "\n",
    }


def from_chart():
    build.ensure("helm")
    command = [build.locate("helm"), "template", "rolemapper", CHART, "--namespace=rolemapper", "--values=-"]
    rendered = subprocess.run(command, input=json.dumps(DEPLOY_VALUES), capture_output=True, text=True, check=True)
    files = {}
    for template, text in re.findall(r"# Source: \S+/(\S+)\n(.*?)(?=\n---\n|\Z)", rendered.stdout, re.DOTALL):
        path = f"deploy/{template}"
        files.setdefault(path, "# Generated from the chart by `make generate`.\n")
        files[path] += "---\n" + re.sub(r".*/managed-by: Helm\n", "", text).strip() + "\n"
    return files


if __name__ == "__main__":
    for source in (from_models, from_chart):
        for name, content in source().items():
            (ROOT / name).write_text(content)
