"""What roles add to the cost of `who` and `diff`, in CPU time and memory, start-up and reading included."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from rolemapper.cli.output import to_yaml
from tests.bench.proofs import mapping_spec
from tests.lab.operator import clean_environment
from tests.lab.resources import manifest


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def _role(index, name, widened):
    """Every role has indices of its own. A tenth also share `logs-*`, each with its own query."""
    names = [f"/team{index}-[a-z]+-<1-99>/" if index % 4 == 3 else f"team{index}-*"]
    entries = [{"names": names + [f"shared{index % 50}-*"] * widened, "privileges": ["read", "view_index_metadata"]}]
    if index % 10 == 0:
        entries.append({"names": ["logs-*"], "privileges": ["read"], "query": {"term": {"team": index}}})
    if index % 2 == 0:
        entries.append({"names": [f"team{index}-app"], "privileges": ["write"]})
    return manifest(f"r{index}", {"name": name, "indices": entries}, kind="ElasticsearchRole")


def write_inputs(folder, size):
    """Writes the mappings and the roles with none, one and all of them changed."""
    shared = [f"role-{index}" for index in range(50)]
    names = [*shared, *(f"space{index}_ops" if index % 10 == 9 else f"own-{index}" for index in range(size))][:size]
    for changed in (0, 1, size):
        mappings = (manifest(f"m{index}", mapping_spec(index, index < changed)) for index in range(size))
        roles = (_role(index, name, index < changed) for index, name in enumerate(names))
        for kind, items in (("mappings", mappings), ("roles", roles)):
            Path(folder, f"{kind}-{changed}.yaml").write_text("---\n".join(map(to_yaml, items)))


def _cost(folder, arguments, repeats):
    """Returns the least of several runs, which is the one that other work disturbed least."""
    costs = []
    for _ in range(repeats):
        command = [sys.executable, "-m", "rolemapper", *arguments.split(), "-o", "json"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(command, cwd=folder, env=clean_environment(), **quiet)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, arguments
        costs.append(Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
    return min(costs)


def measure(size, repeats):
    """Yields each measure's name, its cost with the roles, and the cost that it is compared with."""
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(folder, size)
        files = "-f mappings-0.yaml -f roles-0.yaml"
        who = _cost(folder, f"who {files}", repeats)
        for pattern in ("team8-*", "*"):
            yield f"`who --index '{pattern}'`", _cost(folder, f"who --index {pattern} {files}", repeats), who
        for changed, name in ((1, "one mapping and one role"), (size, "every mapping and role")):
            alone = f"diff --from mappings-0.yaml -f mappings-{changed}.yaml"
            both = f"{alone} --from roles-0.yaml -f roles-{changed}.yaml --no-other-roles"
            yield f"`diff` with {name} changed", _cost(folder, both, repeats), _cost(folder, alone, repeats)
