"""`make demo` and `make playground`: the operator on a real kube-apiserver and a real Elasticsearch."""

import argparse
import contextlib
import json
import shlex
import signal
import sys
from pathlib import Path

from tests.command import rolemapper
from tests.lab import build, parts
from tests.lab.lab import running_lab
from tests.lab.scene import ROOT, Scene, install

# The operator's own namespace has the same name as in the docs, so that their commands work in the playground.
NAMESPACE = "rolemapper"
# The first entry in docs/guides/teams.md.
TENANTS = [{"namespaces": ["team-*"], "roles": ["viewer", "{namespace}_*"]}]
ROLE_AND_MAPPING = """\
apiVersion: rolemapper.dev/v1
kind: ElasticsearchRole
metadata:
  name: logs-read
spec:
  indices:
    - names: ["logs-*"]
      privileges: [read, view_index_metadata]
---
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: logs-readers
spec:
  roles: [logs-read]
  rules:
    field: {groups: sre}
"""


def show(scene):
    def kubectl(*arguments, **options):
        print(f"\n$ kubectl {shlex.join(arguments)}")
        print(scene.kubernetes.kubectl("-n", scene.home, *arguments, **options).stdout, end="")

    def log_in(expected):
        roles = sorted(scene.roles())
        print(f"\nana, of the group sre, logs in to Elasticsearch and gets: {roles}")
        assert roles == expected

    name = "rolemapping/several-groups"
    log_in([])
    kubectl("apply", "-f", "examples/several-groups.yaml")
    kubectl("wait", "--for=condition=Ready", name)
    kubectl("get", "rolemappings")
    log_in(["ingest_admin"])

    explain = ("explain", "--username", "ana", "--realm", "saml1", "--group", "sre")
    print(f"\n$ rolemapper {shlex.join(explain)}\n{rolemapper(*explain, **scene.connection_variables()).out}", end="")

    edited = (ROOT / "examples/several-groups.yaml").read_text().replace("sre]", "sre*]")
    diff = ("diff", "--from", "examples/several-groups.yaml", "-f", "-", "--deny-gain", "*admin")
    caught = rolemapper(*diff, input=edited)
    print(f"\nSomeone proposes sre* in place of sre.\n\n$ rolemapper {shlex.join(diff)}\n{caught.out}", end="")
    assert caught.status == 1

    kubectl("patch", name, "--type=merge", "-p", '{"spec": {"roles": ["viewer"]}}')
    kubectl("wait", "--for=condition=Ready", name)
    kubectl("get", "rolemappings")
    log_in(["viewer"])
    kubectl("delete", name)
    log_in([])

    def search(expected):
        status = scene.elasticsearch.call_as("GET", "/logs-web/_search", "ana", groups=["sre"]).status_code
        print(f"\nana searches the index logs-web, and Elasticsearch responds with {status}.")
        assert status == expected

    print(f"\nThe operator manages roles too. Here is a role with its mapping:\n\n{ROLE_AND_MAPPING}", end="")
    scene.elasticsearch.json("PUT", "/logs-web", {"settings": {"number_of_replicas": 0}})
    kubectl("apply", "-f", "-", input=ROLE_AND_MAPPING)
    kubectl("wait", "--for=condition=Ready", "elasticsearchrole/logs-read", "rolemapping/logs-readers")
    kubectl("get", "elasticsearchroles")
    search(200)
    kubectl("delete", "elasticsearchrole/logs-read")
    search(403)
    scene.elasticsearch.json("DELETE", "/logs-web")


def write_shell_setup(scene):
    """Writes the file that points a shell at the playground, and returns its path."""
    folder = scene.lab.sandbox.path / f"playground-{scene.home}"
    tools, work = folder / "bin", folder / "work"
    tools.mkdir(parents=True)
    work.mkdir()
    (work / "examples").symlink_to(ROOT / "examples")
    (tools / "kubectl").symlink_to(parts.locate("kubectl"))
    (tools / "rolemapper").symlink_to(Path(sys.executable).with_name("rolemapper"))
    log_in = shlex.join(["env", f"PYTHONPATH={ROOT}", sys.executable, "-m", "tests.log_in"])
    (tools / "log-in").write_text(f'#!/bin/sh\nexec {log_in} "$@"\n')
    (tools / "log-in").chmod(0o755)

    certificate, key = map(str, scene.lab.certificates.admin)
    variables = {
        "KUBECONFIG": scene.kubeconfig(**{"client-certificate": certificate, "client-key": key}),
        "KUBECACHEDIR": folder / "cache",
        **scene.connection_variables(),
    }
    # The user's own settings could otherwise send a command to their real cluster.
    lines = ["unset $(env | grep -Eo '^(ELASTICSEARCH|ROLEMAPPER)_[A-Z_]+') KUBECONFIG"]
    lines += [f"export {name}={shlex.quote(str(value))}" for name, value in variables.items()]
    lines += [f'export PATH={shlex.quote(str(tools))}:"$PATH"', f"cd {shlex.quote(str(work))}"]
    (folder / "env.sh").write_text("\n".join(lines) + "\n")
    return folder / "env.sh"


def stay(scene, operator):
    print("\nThe playground is ready. To use it, run this in another terminal:\n")
    print(f"  source {shlex.quote(str(write_shell_setup(scene)))}\n")
    print("Then follow docs/tutorial.md. Press Ctrl-C here to stop the servers and delete their data.")
    print(f"The operator's log is {scene.lab.sandbox.path / operator.name}.log", flush=True)
    signal.pause()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stay", action="store_true", help="skip the demo, and leave everything running until Ctrl-C")
    options = parser.parse_args()
    print("Starting etcd, kube-apiserver, Elasticsearch and the operator on loopback.", flush=True)
    with contextlib.chdir(ROOT), running_lab() as lab:
        install(lab.kubernetes)
        lab.kubernetes.json("POST", "/api/v1/namespaces", {"metadata": {"name": NAMESPACE}})
        scene = Scene(lab, NAMESPACE)
        operator = scene.operator(sweep=30, ROLEMAPPER_LOG_FORMAT="text", ROLEMAPPER_TENANTS=json.dumps(TENANTS))
        if options.stay:
            with contextlib.suppress(KeyboardInterrupt):
                stay(scene, operator)
        else:
            show(scene)


if __name__ == "__main__":
    try:
        main()
    except build.LabError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
