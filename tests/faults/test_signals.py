"""Ctrl-C and SIGTERM give the result so far, and leave nothing running."""

import json
import signal
import socket

import pytest

from tests.faults.slow_market import ENDLESS, MARKET, ByHand, SlowRun
from tests.support.processes import PATIENCE_SECONDS, is_running


def assert_result_so_far(result):
    assert (result["status"], result["rounds"] >= 5) == ("stopped", True)
    assert sum(good["price"] for good in result["goods"].values()) == pytest.approx(3)
    assert result["unsettled"]


@pytest.mark.parametrize(
    ("number", "named", "paused"), [(signal.SIGTERM, "SIGTERM", []), (signal.SIGINT, "Ctrl-C", ["buyer-3"])]
)
def test_a_signal_ends_a_run(number, named, paused, processes, tmp_path):
    run = SlowRun(processes, tmp_path, *ENDLESS)
    workers = run.wait_for_rounds()
    for label in paused:
        workers[label].suspend()
    run.command.signal(number)
    result = run.command.result(status=1)
    assert_result_so_far(result)
    assert result["reason"] == f"interrupted by {named}"
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == result
    assert not any(map(is_running, workers.values()))


def test_a_second_signal_ends_a_run_whose_coordinator_is_paused(processes, tmp_path):
    run = SlowRun(processes, tmp_path, "--processes", "1", *ENDLESS)
    workers = run.wait_for_rounds()
    workers["coordinator"].suspend()
    run.command.signal(signal.SIGINT)
    run.command.signal(signal.SIGTERM)
    assert run.command.wait() == 3
    assert "before the coordinator gave a result" in run.command.stderr
    assert not any(map(is_running, workers.values()))


def test_a_signal_ends_a_coordinator_and_its_nodes_wait_for_the_next(processes):
    market, rounds = ByHand(processes, "--state", "state", *ENDLESS), 0
    for published, number in enumerate([signal.SIGINT, signal.SIGTERM], 1):
        if published > 1:
            market.start("coordinator").says(f"resuming from the checkpoint after round {rounds}\n")
        market.wait_for_rounds()
        market.nodes["coordinator"].signal(number)
        result = market.nodes["coordinator"].result(status=1)
        assert_result_so_far(result)
        assert (result["number"], result["rounds"] > rounds) == (published, True)
        rounds = result["rounds"]
    for name in ("cpu", "ann"):
        market.nodes[name].says(f"waiting for the coordinator at {market.address}: nothing is listening")
        market.nodes[name].signal(signal.SIGTERM)
        assert market.nodes[name].wait() == 0


@pytest.fixture
def silent():
    """It takes connections and never answers, like a paused process."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_SECONDS)
        yield server, f"127.0.0.1:{server.getsockname()[1]}"


def assert_stops_while_connecting(node, server):
    with server.accept()[0]:
        node.signal(signal.SIGTERM)
        assert node.wait() == 0


def test_a_signal_ends_a_node_that_is_still_connecting_to_the_coordinator(silent, processes):
    server, address = silent
    assert_stops_while_connecting(processes.start("good", "--coordinator", address), server)


def test_a_signal_ends_a_buyer_that_is_still_connecting_to_its_goods(silent, processes):
    server, address = silent
    market = ByHand(processes, nodes=[])
    processes.start("good", "--coordinator", market.address, "--advertise", address)
    assert_stops_while_connecting(
        processes.start("buyer", processes.file(MARKET), "--coordinator", market.address), server
    )
