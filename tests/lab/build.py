"""Fetches or builds the lab's programs, each on first need, into a cache that outlasts the checkout."""

import argparse
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

from tests.lab import tools
from tests.lab.parts import (
    ALL,
    CORE,
    ELASTICSEARCH,
    GO_PACKAGES,
    KUBERNETES,
    cache,
    environment,
    is_there,
    java_home,
    locate,
    package,
)
from tests.lab.processes import Sandbox
from tests.lab.tools import LabError

HERE = Path(__file__).parent
PASSWORD = "lab-password"
JWT_KEY = "lab-jwt-key-lab-jwt-key-lab-jwt-key"
JWT_REALMS = ("saml1", "ldap1")

# On two cores.
BUILD_SECONDS = {"kube-apiserver": 360, "kube-controller-manager": 120, "helm": 120}
OTHER_SECONDS, FETCH_SECONDS, REPORT_SECONDS = 45, 15, 10
PLUGIN_JARS = (
    "org.elasticsearch.plugin:lang-mustache-client:7.17.29",
    "com.github.spullara.mustache.java:compiler:0.9.14",
    "com.fasterxml.jackson.core:jackson-core:2.17.2",
)


def plan(parts):
    """What is missing, in the order in which to get it. Raises `LabError` if this machine cannot."""
    if "elasticsearch" in parts:
        parts = ["jdk", *([] if is_there("elasticsearch") else ["maven"]), *parts]
    missing = {package(part) or part: part for part in parts if not is_there(part)}
    own = {part for part in parts if not package(part)}
    built = own & {*missing.values()}
    needed = {"python", *(own & {"jdk", "maven"})}
    if built & GO_PACKAGES.keys():
        needed.add("go")
    if "promtool" in built and not shutil.which("apt-get"):
        needed.add("promtool")
    tools.require(needed)
    if "image-python" in built:
        raise LabError(f"Install Python {tools.IMAGE_PYTHON}, which the image has, or micromamba, which can fetch it.")
    if (pins := [pin for pin, part in missing.items() if package(part)]) and not tools.conda():
        raise LabError(f"{', '.join(pins)} must come from conda-forge; install micromamba, or unset LAB_VERSIONS.")
    return list(missing.values())


def ensure(*parts):
    missing = plan(parts)
    for index, part in enumerate(missing):
        cache().mkdir(parents=True, exist_ok=True)
        with _progress(part, missing[index + 1 :]), Sandbox(parent=cache()) as work:
            if pin := package(part):
                _fetch(work, pin, locate(part))
            else:  # Built aside and then moved, so that an interrupted build leaves nothing that looks finished.
                special = {"elasticsearch": _assemble_elasticsearch, "promtool": _unpack_promtool}
                built = special[part](work) if part in special else _build_go(work, part)
                locate(part).parent.mkdir(exist_ok=True)
                built.rename(locate(part))


@contextmanager
def _progress(part, rest):
    def expected(name):
        return FETCH_SECONDS if package(name) else BUILD_SECONDS.get(name, OTHER_SECONDS)

    def clock(seconds):
        return f"{int(seconds) // 60}:{int(seconds) % 60:02}"

    doing = f"fetching {package(part)} from conda-forge" if package(part) else f"building {part}"
    after = f"; then {', '.join(rest)}, about {clock(sum(map(expected, rest)))}" if rest else ""
    began, done = time.monotonic(), threading.Event()

    def report():
        print(
            f"lab: {doing}, {clock(time.monotonic() - began)} of about {clock(expected(part))}{after}", file=sys.stderr
        )

    def keep_reporting():
        while not done.wait(REPORT_SECONDS):
            report()

    report()
    threading.Thread(target=keep_reporting, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _fetch(work, pin, program):
    """An environment cannot be moved, so a mark says that it is whole."""
    shutil.rmtree(folder := environment(pin), ignore_errors=True)
    _run(work, tools.conda(), "create", "--yes", "--prefix", folder, "--override-channels", "-c", "conda-forge", pin)
    if not program.exists():
        raise LabError(f"conda-forge's {pin} has no {program.name}; correct the pin in tests/lab/parts.py.")
    (folder / "complete").touch()


def _run(work, *command, **options):
    process = work.spawn("build", command, stdin=subprocess.PIPE, **options)
    process.stdin.close()
    if process.wait():
        raise LabError(f"{command[0]} failed while building the lab:\n{work.log('build')[-3000:]}")


def _build_go(work, name):
    # Without the stamp the programs report v0.0.0, which fails a chart's kubeVersion check.
    stamp = f"-X k8s.io/component-base/version.gitVersion={KUBERNETES}"
    flags = ["-buildvcs=false", "-gcflags", "all=-dwarf=false", "-ldflags", f"-s -w {stamp}"]
    env = os.environ | {"GOGC": "300", "GOTMPDIR": str(work.path)}
    _run(work, "go", "-C", HERE / "go", "build", *flags, "-o", work.path / name, GO_PACKAGES[name], env=env)
    return work.path / name


def _unpack_promtool(work):
    """From Debian's package, without installing it: that would need root, and start a server."""
    (work.path / "lists/partial").mkdir(parents=True)
    apt = ["apt-get", "-o", f"Dir::State::Lists={work.path}/lists", "-o", f"Dir::Cache={work.path}/cache"]
    _run(work, *apt, "update")
    _run(work, "sh", "-c", '"$@" download promtool || "$@" download prometheus', "sh", *apt)
    _run(work, "dpkg-deb", "--extract", next(work.path.glob("*.deb")), work.path)
    return work.path / "usr/bin/promtool"


def _assemble_elasticsearch(work):
    jdk, env = Path(java_home()) / "bin", os.environ | dict.fromkeys(("JAVA_HOME", "ES_JAVA_HOME"), java_home())

    def fetch(artifact, folder):
        options = (f"-Dartifact={artifact}", f"-DoutputDirectory={folder}")
        _run(work, locate("maven"), "-B", "-q", "dependency:copy", *options, env=env)

    fetch(f"org.elasticsearch.distribution.integ-test-zip:elasticsearch:{ELASTICSEARCH}:zip", work.path)
    shutil.unpack_archive(next(work.path.glob("*.zip")), work.path)
    home = work.path / f"elasticsearch-{ELASTICSEARCH}"
    for script in (home / "bin").iterdir():
        script.chmod(0o755)

    plugin, classes = home / "plugins/lab", work.path / "classes"
    for artifact in PLUGIN_JARS:
        fetch(artifact, plugin)
    sources = (HERE / "plugin").glob("*.java")
    _run(
        work, jdk / "javac", "-proc:none", "--release", "17", "-cp", f"{home}/lib/*:{plugin}/*", "-d", classes, *sources
    )
    _run(work, jdk / "jar", "cf", plugin / "lab.jar", "-C", classes, ".")
    (plugin / "plugin-descriptor.properties").write_text(
        "name=lab\ndescription=lab\nversion=1\nclassname=lab.LabPlugin\njava.version=17\n"
        f"elasticsearch.version={ELASTICSEARCH}\n"
    )

    secrets = {"bootstrap.password": PASSWORD}
    secrets |= {f"xpack.security.authc.realms.jwt.{realm}.hmac_key": JWT_KEY for realm in JWT_REALMS}
    keystore = home / "bin/elasticsearch-keystore"
    _run(work, keystore, "create", env=env)
    for name, value in secrets.items():
        (work.path / "secret").write_text(value)
        _run(work, "sh", "-c", '"$0" add -x "$1" <secret', keystore, name, env=env)
    return home


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(ALL)}, whose paths are printed; default: all")
    parser.add_argument("--check", choices=("core", "all"), help="only say which tools are missing")
    options = parser.parse_args()
    if options.check:
        plan(CORE if options.check == "core" else ALL)
        return
    ensure(*(options.parts or ALL))
    for part in options.parts:
        print(locate(part))


if __name__ == "__main__":
    try:
        main()
    except LabError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
