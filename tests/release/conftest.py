"""The released code, taken from the repository's history. These tests hold today's code to what it promised."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

RELEASE = "5c9f72b"
ROOT = Path(__file__).parents[2]


class Release:
    def __init__(self, folder):
        self.folder = folder
        # With -P, the working folder does not come before PYTHONPATH.
        self.python = ["env", f"PYTHONPATH={folder}", sys.executable, "-P"]
        self.command = [*self.python, "-m", "fisher_market"]

    def output(self, *arguments):
        done = subprocess.run([*self.python, *map(str, arguments)], capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout


def lend_the_charts(folder):
    """The release takes uPlot's files from the package uplot-python. Today's code ships the same ones."""
    shutil.copytree(ROOT / "coordinator/observer/assets/uplot", folder / "uplot/static")
    (record := folder / "uplot_python-1.1.1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: uplot-python\nVersion: 1.1.1\n")


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        verdict = pytest.fail if os.environ.get("CI") else pytest.skip
        verdict(f"this clone lacks the release {RELEASE}; `git fetch --unshallow` brings it")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    lend_the_charts(folder)
    released = Release(folder)
    assert released.output("-c", "import coordinator; print(coordinator.__file__)").startswith(str(folder))
    return released
