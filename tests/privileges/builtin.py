"""`make builtin`: writes the table of built-in roles, privileges and restricted indices, from the lab's server."""

import json
import string
import subprocess
from pathlib import Path

from rolemapper.models.stored_role import StoredRole
from tests.lab import parts
from tests.lab.lab import running_elasticsearch

ROOT = Path(__file__).parents[2]
TABLE = ROOT / "operator/rolemapper/analysis/privileges/builtin.json"
HAS_PRIVILEGES = "/_security/user/_has_privileges"


def read_table(server):
    roles = {
        name: role for name, role in server.json("GET", "/_security/role").items() if role["metadata"].get("_reserved")
    }
    names, actions = server.json("GET", "/_security/privilege/_builtin"), _actions()
    return {
        "version": parts.ELASTICSEARCH,
        "restricted": _restricted(server),
        **{
            kind: {name: sorted(actions.get((kind, name), ())) for name in names[kind]} for kind in ("index", "cluster")
        },
        "roles": {name: StoredRole.normalise(roles[name] | {"description": None}) for name in sorted(roles)},
    }


def _actions():
    home, java = parts.locate("elasticsearch"), Path(parts.java_home(), "bin/java")
    jars = f"{home}/lib/*:{home}/modules/x-pack-core/*"
    command = [java, "-XX:TieredStopAtLevel=1", "-cp", jars, ROOT / "tests/lab/PrivilegeActions.java"]
    actions = {}
    for line in subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines():
        kind, name, pattern = line.split()
        actions.setdefault((kind, name), []).append(pattern)
    return actions


def _restricted(server):
    """Finds the restricted names one character at a time, by asking what a role with `read` on `*` covers."""
    server.json("PUT", "/_security/role/reads-all", {"indices": [{"names": ["*"], "privileges": ["read"]}]})
    server.json("PUT", "/_security/user/reads-all", {"password": "reads-all", "roles": ["reads-all"]})

    def covered(names, *, with_restricted):
        asked = {"index": [{"names": names, "privileges": ["read"], "allow_restricted_indices": with_restricted}]}
        response = server.json("POST", HAS_PRIVILEGES, asked, auth=("reads-all", "reads-all"))
        return {name for name, privileges in response["index"].items() if privileges["read"]}

    found, prefixes = [], [""]
    while names := [prefix + char for prefix in prefixes for char in f"{string.ascii_lowercase}{string.digits}._-"]:
        ordinary = covered([*names, *(f"{name}*" for name in names)], with_restricted=True)
        # Without the restricted names, a pattern that has no others is empty, and counts as not covered.
        mixed = covered([f"{name}*" for name in names if f"{name}*" not in ordinary] or ["x"], with_restricted=False)
        prefixes = [name for name in names if f"{name}*" in mixed]
        found += [f"{name}*" for name in names if f"{name}*" not in ordinary | mixed]
        found += [name for name in prefixes if name not in ordinary]
    for kind in ("user", "role"):
        server.json("DELETE", f"/_security/{kind}/reads-all")
    return sorted(found)


def to_text(table):
    """Returns JSON with one line for each role and each privilege, so that a new version makes a readable diff."""

    def section(value):
        if not isinstance(value, dict):
            return json.dumps(value)
        return "{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in value.items()) + "\n }"

    return "{\n" + ",\n".join(f' "{key}": {section(value)}' for key, value in table.items()) + "\n}\n"


if __name__ == "__main__":
    with running_elasticsearch() as elasticsearch:
        TABLE.write_text(to_text(read_table(elasticsearch)))
