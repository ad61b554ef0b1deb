"""Builds the lab's programs from Go modules and Maven artifacts, each on first need, into a per-machine cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.lab.processes import Sandbox

HERE = Path(__file__).parent
KUBERNETES = "v1.37.2"
ELASTICSEARCH = "8.19.21"
PASSWORD = "lab-password"
JWT_KEY = "lab-jwt-key-lab-jwt-key-lab-jwt-key"
JWT_REALMS = ("saml1", "ldap1")

GO_PACKAGES = {
    "etcd": "go.etcd.io/etcd/server/v3",
    "kube-apiserver": "k8s.io/kubernetes/cmd/kube-apiserver",
    "kubectl": "k8s.io/kubernetes/cmd/kubectl",
    "helm": "helm.sh/helm/v4/cmd/helm",
    "kube-controller-manager": "k8s.io/kubernetes/cmd/kube-controller-manager",
}
MINUTES = {"kube-apiserver": 6, "kube-controller-manager": 2, "helm": 2}
CORE = ("elasticsearch", "etcd", "kube-apiserver", "kubectl")
PLUGIN_JARS = (
    "org.elasticsearch.plugin:lang-mustache-client:7.17.29",
    "com.github.spullara.mustache.java:compiler:0.9.14",
    "com.fasterxml.jackson.core:jackson-core:2.17.2",
)


class LabError(Exception):
    pass


def cache():
    return Path(os.environ.get("LAB_CACHE") or Path.home() / ".cache/rolemapper-lab")


def locate(part):
    if part == "elasticsearch":
        return cache() / part
    if part == "promtool" and (installed := shutil.which(part)):
        return Path(installed)
    assets = os.environ.get("KUBEBUILDER_ASSETS")
    if assets and (Path(assets) / part).exists():
        return Path(assets) / part
    return cache() / "bin" / part


def java_home():
    return str(Path(shutil.which("java")).resolve().parents[1])


def ensure(*parts):
    missing = [part for part in parts if not locate(part).exists()]
    _require_tools(parts, missing)
    for part in missing:
        print(
            f"lab: building {part}, once per machine (about {MINUTES.get(part, 1)} min on two cores)", file=sys.stderr
        )
        locate(part).parent.mkdir(parents=True, exist_ok=True)
        # Built aside and then moved, so that an interrupted build leaves nothing that looks finished.
        with Sandbox(parent=cache()) as work:
            special = {"elasticsearch": _assemble_elasticsearch, "promtool": _unpack_promtool}
            built = special[part](work) if part in special else _build_go(work, part)
            built.rename(locate(part))


def _require_tools(parts, missing):
    needed = {}
    if set(missing) & GO_PACKAGES.keys():
        needed["go"] = "Go 1.26 or later"
    if "elasticsearch" in parts:
        needed["java"] = "a JDK, 17 or later"
    if "elasticsearch" in missing:
        needed |= {"javac": "a JDK, 17 or later", "mvn": "Maven"}
    if "promtool" in missing:
        needed["apt-get"] = "promtool, which comes with Prometheus"
    if absent := dict.fromkeys(name for tool, name in needed.items() if not shutil.which(tool)):
        raise LabError(f"The lab needs tools that are not on PATH. Install {'; '.join(absent)}.")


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
    def fetch(goal, artifact, folder):
        _run(work, "mvn", "-B", "-q", f"dependency:{goal}", f"-Dartifact={artifact}", f"-DoutputDirectory={folder}")

    fetch("copy", f"org.elasticsearch.distribution.integ-test-zip:elasticsearch:{ELASTICSEARCH}:zip", work.path)
    shutil.unpack_archive(next(work.path.glob("*.zip")), work.path)
    home = work.path / f"elasticsearch-{ELASTICSEARCH}"
    for script in (home / "bin").iterdir():
        script.chmod(0o755)

    plugin, classes = home / "plugins/lab", work.path / "classes"
    for artifact in PLUGIN_JARS:
        fetch("copy", artifact, plugin)
    sources = (HERE / "plugin").glob("*.java")
    _run(work, "javac", "-proc:none", "--release", "17", "-cp", f"{home}/lib/*:{plugin}/*", "-d", classes, *sources)
    _run(work, "jar", "cf", plugin / "lab.jar", "-C", classes, ".")
    (plugin / "plugin-descriptor.properties").write_text(
        "name=lab\ndescription=lab\nversion=1\nclassname=lab.LabPlugin\njava.version=17\n"
        f"elasticsearch.version={ELASTICSEARCH}\n"
    )

    secrets = {"bootstrap.password": PASSWORD}
    secrets |= {f"xpack.security.authc.realms.jwt.{realm}.hmac_key": JWT_KEY for realm in JWT_REALMS}
    keystore, env = home / "bin/elasticsearch-keystore", os.environ | {"ES_JAVA_HOME": java_home()}
    _run(work, keystore, "create", env=env)
    for name, value in secrets.items():
        (work.path / "secret").write_text(value)
        _run(work, "sh", "-c", '"$0" add -x "$1" <secret', keystore, name, env=env)
    return home


if __name__ == "__main__":
    try:
        ensure(*(sys.argv[1:] or ["elasticsearch", "promtool", *GO_PACKAGES]))
        for part in sys.argv[1:]:
            print(locate(part))
    except LabError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
