"""A base image made without a registry or an index: this machine's Python, with our dependencies and a few tools.

The real Dockerfile builds on it unchanged. It holds only what the project declares that it needs, and none of the
project. Docker keeps it between runs. Some storage drivers walk every file at each step of a build, so it is small.
"""

import hashlib
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from fisher_market.deploy.source import ROOT, version_and_dependencies

PYTHON = Path(sys._base_executable).resolve()
TOOLS = ("sh", "install", "tar")
WHEELS_COUNT_ON = ("libstdc++.so.6", "libgcc_s.so.1", "libz.so.1", "libdl.so.2", "libpthread.so.0", "librt.so.1")
UNUSED = re.compile(
    r"(^|/)(\.\.|site-packages|tests?|idlelib|tkinter|turtledemo|ensurepip|lib2to3|config-[^/]*|__pycache__)/"
    r"|EXTERNALLY-MANAGED|\.(pyi|pxd|h|a)$"
)
# Containers cannot write bytecode, so what they import is compiled beforehand.
OFTEN_IMPORTED = (
    "buyer_node.node, coordinator.node, coordinator.observer.dashboard, coordinator.observer.report, "
    "fisher_market.cli.tables, fisher_market.deploy.setup, good_node.service, market_wire.process, "
    "pip._internal.commands.install, hatchling.builders.wheel, runpy, scipy.sparse"
)
SETTINGS = f"ENV PATH={PYTHON.parent}:/usr/local/bin:/bin PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=false"


def base_image():
    distributions = _with_dependencies([*version_and_dependencies()[1], "hatchling", "pip"])
    versions = sorted((found.name, found.version) for found in distributions)
    recipe = repr((versions, sys.version, PYTHON, Path(__file__).read_bytes()))
    tag = f"fisher-market-test-base:{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
    if subprocess.run(["docker", "image", "inspect", tag], capture_output=True).returncode:
        with tempfile.TemporaryDirectory() as scratch:
            _fill(root := Path(scratch, "root"), distributions)
            with tarfile.open(archive := Path(scratch, "root.tar"), "w", format=tarfile.GNU_FORMAT) as tar:
                tar.add(root, ".", filter=_open_to_all)
            output("docker", "import", "--change", SETTINGS, archive, tag)
    return tag


def output(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _with_dependencies(requirements):
    found, wanted = {}, list(requirements)
    while wanted:
        requirement = Requirement(wanted.pop())
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            distribution = metadata.distribution(requirement.name)
            if distribution.name not in found:
                found[distribution.name] = distribution
                wanted += distribution.requires or ()
    return list(found.values())


def _fill(root, distributions):
    def inside(path):
        (place := root / Path(path).relative_to("/")).parent.mkdir(parents=True, exist_ok=True)
        return place

    library = Path(sysconfig.get_path("stdlib"))
    for part in library.iterdir():
        if not UNUSED.search(f"{part.name}/" if part.is_dir() else part.name):
            for file in part.rglob("*") if part.is_dir() else [part]:
                if file.is_file() and not UNUSED.search(str(file.relative_to(library))):
                    shutil.copy2(file, inside(file))
    site = Path(output(PYTHON, "-I", "-c", "import site; print(site.getsitepackages()[0])").strip())
    for distribution in distributions:
        for file in distribution.files:
            if not UNUSED.search(str(file)):
                shutil.copy2(file.locate(), inside(site / file))
    paths = {"PYTHONHOME": str(inside(sys.base_prefix)), "PYTHONPATH": f"{inside(site)}:{ROOT}"}
    output(PYTHON, "-S", "-c", f"import {OFTEN_IMPORTED}", env=paths)

    shutil.copy(PYTHON, inside(PYTHON))
    inside("/bin/python").symlink_to(PYTHON)
    tools = [shutil.which(tool) for tool in TOOLS]
    for tool in tools:
        shutil.copy(tool, inside(f"/bin/{Path(tool).name}"))
    linked = output("ldd", PYTHON, *tools, *(library / "lib-dynload").glob("*.so"))
    libraries = {Path(path) for path in re.findall(r"(/\S+) \(0x", linked)}
    beside_libc = next(path.parent for path in libraries if path.name == "libc.so.6")
    for shared in libraries | {beside_libc / name for name in WHEELS_COUNT_ON}:
        shutil.copy(shared, inside(shared))
    inside("/tmp").mkdir()


def _open_to_all(entry):
    """Python may lie in a home folder that other users cannot enter."""
    entry.uid = entry.gid = 0
    entry.mode = 0o1777 if entry.name == "./tmp" else 0o755
    return entry
