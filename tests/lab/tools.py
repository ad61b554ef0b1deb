"""What the lab needs of the machine. This runs before anything is installed, so it has only the standard library."""

import functools
import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

IMAGE_PYTHON = re.search(r"BASE_IMAGE=python:([\d.]+)", (Path(__file__).parents[2] / "Dockerfile").read_text())[1]
DESCRIPTIONS = {
    "python": "Python 3.11 or later, with its venv module",
    "go": "Go 1.21 or later",  # It fetches the version that go.mod names.
    "jdk": "a JDK, 17 or later",
    "maven": "Maven",
    "promtool": "promtool",
}
# By the program that marks a system: how to install, and its packages in the order above.
_INSTALLERS = {
    "brew": ("brew install", "python go openjdk maven prometheus"),
    "apt-get": ("sudo apt-get install", "python3-venv golang-go default-jdk-headless maven prometheus"),
    "dnf": ("sudo dnf install", "python3 golang java-latest-openjdk-devel maven prometheus"),
    "pacman": ("sudo pacman -S", "python go jdk-openjdk maven prometheus"),
    "zypper": ("sudo zypper install", "python3 go java-devel maven golang-github-prometheus-prometheus"),
    "apk": ("sudo apk add", "python3 go openjdk17-jdk maven prometheus"),
}


class LabError(Exception):
    pass


def conda():
    """micromamba, mamba or conda. A shell that has one as a function names its program in a variable."""
    names = ("micromamba", "mamba", os.environ.get("MAMBA_EXE"), "conda", os.environ.get("CONDA_EXE"))
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


def jdk():
    """Its home, if the one on PATH will do."""
    return _jdk(shutil.which("java")) if shutil.which("javac") else None


@functools.cache
def _jdk(java):
    said = _ask(java, "-XshowSettings:properties", "-version")
    home, version = (re.search(rf"java\.{name} = (.*)", said) for name in ("home", r"specification\.version"))
    return home[1] if home and version and float(version[1]) >= 17 else None


def image_python():
    """A shim of pyenv's is on PATH even when it leads nowhere, so its own folders are tried too."""
    name, pyenv = f"python{IMAGE_PYTHON}", Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    found = [shutil.which(name), *map(str, pyenv.glob(f"versions/*/bin/{name}"))]
    return next((path for path in found if _ask(path, "--version").startswith(f"Python {IMAGE_PYTHON}")), None)


def _ask(program, *arguments):
    if not program:
        return ""
    return subprocess.run([program, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout


def has(tool):
    if tool == "python":
        return sys.version_info >= (3, 11) and bool(sys.prefix != sys.base_prefix or find_spec("ensurepip"))
    if tool == "image-python":
        return bool(image_python())
    if tool == "go":
        version = re.search(r"go1\.(\d+)", _ask(shutil.which("go"), "version"))
        return bool(version) and int(version[1]) >= 21
    return bool(jdk() if tool == "jdk" else shutil.which({"maven": "mvn"}.get(tool, tool)))


def require(tools):
    """Names all that are missing, at once."""
    if not (missing := [tool for tool in DESCRIPTIONS if tool in tools and not has(tool)]):
        return
    lines = [f"The lab needs {'; '.join(DESCRIPTIONS[tool] for tool in missing)}."]
    if system := next(filter(shutil.which, _INSTALLERS), None):
        command, packages = _INSTALLERS[system]
        names = (name for index, name in enumerate(packages.split()) if list(DESCRIPTIONS)[index] in missing)
        lines += ["Install with:", f"  {command} {' '.join(names)}"]
    if "python" in missing:
        lines.append("If a newer Python has another name, give it: make demo PYTHON=python3.13")
    if set(missing) - {"python", "promtool"} and not conda():
        lines.append("Or, if those are too old, install micromamba: the lab then fetches Kubernetes, a JDK and Maven.")
    raise LabError("\n".join(lines))
