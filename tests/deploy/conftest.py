import os
import secrets
import shutil
import subprocess
import sys

import pytest

from fisher_market.deploy.source import ROOT
from tests.deploy.base_image import base_image, output
from tests.deploy.projects import Project, compose_tool


@pytest.fixture(scope="session")
def base():
    if sys.platform != "linux":
        pytest.skip("the base image is made of this machine's Python, so the container tests need Linux")
    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True).returncode:
        pytest.skip("Docker is not installed, or its engine does not answer this user")
    compose_tool()
    return base_image()


@pytest.fixture(scope="session")
def image(base):
    """The checkout's image. To spare the build, name one that is already built in FISHER_MARKET_IMAGE."""
    if built := os.environ.get("FISHER_MARKET_IMAGE"):
        yield built
        return
    tag = f"fisher-market-test:{secrets.token_hex(4)}"
    Project(ROOT, tag, base).compose("build")
    yield tag
    output("docker", "image", "rm", tag)


@pytest.fixture
def project(tmp_path, image, base):
    (folder := tmp_path / "deployment").mkdir()
    made = Project(folder, image, base)
    yield made
    made.close()
