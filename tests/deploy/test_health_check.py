"""The containers' health check, against real nodes."""

import signal
import subprocess
import sys

from fisher_market.deploy.health import node_is_serving
from tests.support.command import fisher_market
from tests.support.processes import eventually


def test_a_node_is_healthy_only_while_it_is_in_the_market(processes, tmp_path):
    fisher_market("certs", tmp_path, "--good", "x", check=True)
    identity = str(tmp_path / "good-x")
    coordinator = processes.start(
        "serve",
        processes.file({"goods": {"x": {}}, "buyers": {}}),
        "--no-goods",
        "--listen",
        "127.0.0.1:0",
        "--identity",
        tmp_path / "coordinator",
    )
    good = processes.start("good", "x", "--coordinator", coordinator.address, "--identity", identity)
    port = int(good.address.rpartition(":")[2])

    def check():
        command = [sys.executable, "-X", "importtime", "-m", "fisher_market.deploy.health", "grpc", str(port)]
        return subprocess.run(command, env={"FISHER_MARKET_IDENTITY": identity}, capture_output=True, text=True)

    eventually(lambda: node_is_serving(port, identity), "the good to serve")
    assert (healthy := check()).returncode == 0
    assert not {"numpy", "grpc"} & set(healthy.stderr.split())

    coordinator.signal(signal.SIGKILL)
    eventually(lambda: not node_is_serving(port, identity), "the good to stop serving")
    assert (alone := check()).returncode == 1
    assert "is not serving" in alone.stderr

    good.signal(signal.SIGKILL)
    good.wait()
    assert f"no answer on port {port}" in check().stderr
