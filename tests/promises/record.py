"""`make record-release ARGS=COMMIT`: runs that commit on the real servers, and keeps what it did."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from rolemapper.models.addresses import address_hash
from tests.command import rolemapper
from tests.lab.lab import running_lab
from tests.lab.operator import clean_environment
from tests.lab.resources import Handle, manifest
from tests.lab.scene import ROOT, SRE, Scene, install
from tests.promises import surface
from tests.promises.releases import RELEASES, series
from tests.specs import users

INPUTS = Path(__file__).with_name("inputs")
USER = "--username ana --realm saml1 --group sre"
# Each is run with `-o json`, in a folder of the inputs, against what the operator has stored.
COMMANDS = [
    "validate -f good.yaml",
    "validate --strict -f good.yaml",
    "validate -f bad.yaml",
    "validate -f missing.yaml",
    f"explain -f good.yaml {USER}",
    "explain --username nobody",
    "test -f good.yaml --users users.yaml",
    "plan -f good.yaml -n <HOME> --operator-namespace <HOME> --users users.yaml",
    "plan -f good.yaml -n <HOME> --prune --exit-code",
    "export -n access",
    "export -f body.json --name pasted",
    "who viewer -f good.yaml",
    "diff --from good.yaml -f good.yaml --deny-gain superuser",
    "grant superuser --username ana --realm saml1 --until 2999-01-01T00:00:00Z --reason INC-42",
]


def store_resources(scene, team):
    """One of each kind of state that a user can leave behind."""
    logs = scene.connection(labels={"tier": "prod"}, tenants=[{"namespaces": [team], "roles": ["{namespace}_*"]}])
    route = {"connectionRef": {"name": "logs", "namespace": scene.home}}
    scene.by_hand("adopted")
    scene.by_hand("taken")
    nulls = manifest("bare-null", {"roles": ["viewer"], "rules": {"all": [SRE, {"field": {"metadata.left": None}}]}})
    scene.kubernetes.kubectl("-n", scene.home, "apply", "-f", scene.file("null.json", json.dumps(nulls)))
    reasons = {
        logs: "Connected",
        Handle(scene.kubernetes, scene.home, "bare-null"): "Created",
        scene.mapping("readers"): "Created",
        scene.mapping("odd-name", name="Site/Admins é", refresh="wait_for", enabled=False): "Created",
        scene.mapping("large", metadata={"why": "x" * 1100, "count": 1, "none": None}): "Created",
        scene.mapping("templated", roleTemplates=[{"template": {"source": "home_{{username}}"}}]): "Created",
        scene.mapping("retained", roles=["retained"], deletionPolicy="Retain"): "Created",
        scene.mapping("selecting", connectionSelector={"matchLabels": {"tier": "prod"}}): "Created",
        scene.mapping("tenant", team, roles=[f"{team}_reader"], **route): "Created",
        scene.mapping("adopted", adopt=True): "Updated",
        scene.mapping("taken"): "Conflict",
        scene.mapping("denied", team, roles=["superuser"], **route): "TenantDenied",
        scene.mapping("invalid", name="a,b"): "Invalid",
        scene.mapping("suspended", suspend=True): "Suspended",
        scene.mapping("expiring", expiresAt="2999-01-01T01:00:00+01:00"): "Created",
        scene.mapping("expired", expiresAt="2020-01-01T00:00:00Z"): "Expired",
        scene.mapping("sessions", rules=users("ana", "ben"), endSessions=True): "Created",
    }
    for handle, reason in reasons.items():
        handle.becomes(reason)
    return list(reasons)


def as_stored(handle):
    body = handle.get()
    kept = ("namespace", "name", "labels", "annotations", "finalizers")
    return body | {"metadata": {key: value for key, value in body["metadata"].items() if key in kept}}


def run_command(scene, command, folder, **variables):
    done = rolemapper(*command.split(), "-o", "json", cwd=folder, **scene.connection_variables(), **variables)
    return {"status": done.status, "output": done.json if done.out else None}


def record(scene, source):
    """The parts of a recording, and the values that belong to this lab alone."""
    path, team = {"PYTHONPATH": source / "operator"}, scene.namespace()
    described = subprocess.run(
        [sys.executable, "-P", surface.__file__, source / "charts/rolemapper"],
        env=clean_environment(**path),
        stdout=subprocess.PIPE,
        check=True,
    )
    operator = scene.new_operator(sweep=0.5, **path)
    operator.command = (sys.executable, "-m", "rolemapper", "run")
    operator.start()
    handles, url = store_resources(scene, team), scene.elasticsearch.url
    scene.await_sweeps(operator)
    commands = [command.replace("<HOME>", scene.home) for command in COMMANDS]
    parts = {
        "surface": json.loads(described.stdout),
        "constants": {},  # `rolemapper.api` has only classes and functions.
        "stored": {
            "resources": [as_stored(handle) for handle in handles],
            "mappings": scene.elasticsearch.mappings(),
            "metrics": series(operator),
        },
        "commands": {
            "files": {file.name: file.read_text() for file in sorted(INPUTS.iterdir())},
            "runs": {command: run_command(scene, command, INPUTS, **path) for command in commands},
        },
    }
    hashed = handles[0].status["addressHash"]
    assert hashed == address_hash([url]), "the address is hashed in another way now"
    parts["surface"]["address hash"] = {"https://a.example:9200": address_hash(["https://a.example:9200"])}
    return parts, {"HOME": scene.home, "TEAM": team, "URL": url, "ADDRESS": hashed}


def dumps(value, depth=3):
    """One line for each entry at this depth, so that a recording stays short and its changes can be read."""
    if not (depth and value and isinstance(value, dict | list)) or len(json.dumps(value)) < 120:
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, list):
        return "[\n" + ",\n".join(dumps(item, 0) for item in value) + "\n]"
    return "{\n" + ",\n".join(f"{json.dumps(key)}: {dumps(item, depth - 1)}" for key, item in value.items()) + "\n}"


def main(commit):
    def git(*arguments):
        return subprocess.run(["git", "-C", ROOT, *arguments], stdout=subprocess.PIPE, check=True).stdout

    folder = RELEASES / git("rev-parse", "--short=7", f"{commit}^{{commit}}").decode().strip()
    if folder.exists():
        sys.exit(f"{folder} exists, and a promise is not made twice; delete it if it was recorded wrongly.")
    with tempfile.TemporaryDirectory() as source, running_lab() as lab:
        subprocess.run(["tar", "-x", "-C", source], input=git("archive", commit, "operator", "charts"), check=True)
        install(lab.kubernetes)
        parts, places = record(Scene(lab), Path(source))
    folder.mkdir(parents=True)
    for part, content in parts.items():
        text = dumps(content)
        for name, value in places.items():
            text = text.replace(value, f"<{name}>")
        (folder / f"{part}.json").write_text(text + "\n")
    print(f"Recorded in {folder.relative_to(ROOT)}; commit it.")


if __name__ == "__main__":
    main(*sys.argv[1:] or ["HEAD"])
