"""Writes the plain manifests from the chart. `make generate` runs it, with the path of Helm."""

import json
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
CHART = ROOT / "charts/rolemapper"

# With no values to edit, the plain manifests take their settings from two optional Secrets.
DEPLOY_VALUES = {
    "crds": {"enabled": False},
    "extraEnvFrom": [{"secretRef": {"name": "rolemapper-env", "optional": True}}],
    "extraVolumes": [{"name": "files", "secret": {"secretName": "rolemapper-files", "optional": True}}],
    "extraVolumeMounts": [{"name": "files", "mountPath": "/etc/rolemapper/files", "readOnly": True}],
}


def from_chart(helm: Path) -> dict[str, str]:
    command = [str(helm), "template", "rolemapper", str(CHART), "--namespace=rolemapper", "--values=-"]
    rendered = subprocess.run(command, input=json.dumps(DEPLOY_VALUES), capture_output=True, text=True, check=True)
    files: dict[str, str] = {}
    for template, text in re.findall(r"# Source: \S+/(\S+)\n(.*?)(?=\n---\n|\Z)", rendered.stdout, re.DOTALL):
        path = f"deploy/{template}"
        files.setdefault(path, "# Generated from the chart by `make generate`.\n")
        files[path] += "---\n" + re.sub(r".*/managed-by: Helm\n", "", text).strip() + "\n"
    return files


if __name__ == "__main__":
    for name, content in from_chart(Path(sys.argv[1])).items():
        (ROOT / name).write_text(content)
