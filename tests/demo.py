"""`make demo`: the operator on a real kube-apiserver and a real Elasticsearch, with real logins."""

import argparse
import contextlib
import shlex
import signal
import sys

from tests.command import rolemapper
from tests.lab import build, parts
from tests.lab.lab import running_lab
from tests.lab.scene import ROOT, Scene, install


def show(scene):
    def kubectl(*arguments):
        print(f"\n$ kubectl {shlex.join(arguments)}")
        print(scene.kubernetes.kubectl("-n", scene.home, *arguments).stdout, end="")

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


def stay(scene, operator):
    scene.kubernetes.kubectl("config", "set-context", "--current", f"--namespace={scene.home}")
    variables = {"KUBECONFIG": scene.kubernetes.kubeconfig, **scene.connection_variables()}
    print("\nIt is all still running. Ctrl-C removes it. In another terminal:\n")
    print(f'export PATH="{parts.locate("kubectl").parent}:{sys.prefix}/bin:$PATH"')
    print(*(f"export {name}={shlex.quote(str(value))}" for name, value in variables.items()), sep="\n")
    print("kubectl apply -f examples/ && kubectl wait --for=condition=Ready rolemappings --all")
    print("kubectl get rolemappings")
    print("rolemapper explain --username ana --realm saml1 --group sre")
    print(f"tail {scene.lab.sandbox.path / operator.name}.log", flush=True)
    signal.pause()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stay", action="store_true", help="leave everything running until Ctrl-C")
    options = parser.parse_args()
    print("Starting etcd, kube-apiserver, Elasticsearch and the operator on loopback.", flush=True)
    with contextlib.chdir(ROOT), running_lab() as lab:
        install(lab.kubernetes)
        scene = Scene(lab)
        operator = scene.operator(sweep=30, ROLEMAPPER_LOG_FORMAT="text")
        show(scene)
        if options.stay:
            with contextlib.suppress(KeyboardInterrupt):
                stay(scene, operator)


if __name__ == "__main__":
    try:
        main()
    except build.LabError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
