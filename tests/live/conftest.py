import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.live.stage import Stage
from tests.support.command import fisher_market

ROOT = Path(__file__).parents[2]


@pytest.fixture
def stage(processes):
    """Starts `serve` in a process of its own, with the options given."""
    with ExitStack() as stack:
        yield lambda *options, **choices: stack.enter_context(Stage(processes, *options, **choices))


@pytest.fixture(scope="session")
def certs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certs")
    buyers = [word for name in ("ann", "bob", "cat") for word in ("--buyer", name)]
    assert fisher_market("certs", folder, *buyers, "--good", "tape").returncode == 0
    return folder


@pytest.fixture(scope="session")
def plain_agent(tmp_path_factory):
    """The command that runs examples/plain_agent.py with nothing but generated stubs."""
    folder = tmp_path_factory.mktemp("stubs")
    protos = [path.relative_to(ROOT) for path in (ROOT / "proto").rglob("*.proto")]
    outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-Iproto", *outputs, *protos], cwd=ROOT, check=True)
    (folder / "fisher_market" / "__init__.py").touch()
    # Each of our other packages is shadowed by one that cannot be imported.
    for package in ("market_core", "market_wire", "buyer_node", "good_node", "coordinator"):
        (folder / f"{package}.py").write_text("raise ImportError")
    return ["env", f"PYTHONPATH={folder}", sys.executable, ROOT / "examples" / "plain_agent.py"]
