"""Each role started by hand, with nothing but what is its own."""

from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import free_ports

MARKET = {
    "goods": {"x": {"supply": 2}, "y": {"supply": 5}},
    "buyers": {
        "ann": {"budget": 3, "values": {"x": 4, "y": 1}},
        "bo": {"budget": 1, "values": {"y": [{"value": 3, "cap": 0.5}, {"value": 1}], "x": 3}},
    },
}
ROSTER = {
    "goods": MARKET["goods"],
    "buyers": {name: {"budget": buyer["budget"]} for name, buyer in MARKET["buyers"].items()},
}


def own_values(name):
    return {"buyers": {name: {"values": MARKET["buyers"][name]["values"]}}}


def test_roles_start_in_any_order_and_say_for_whom_they_wait(processes, tmp_path):
    at = ["--coordinator", address := f"127.0.0.1:{free_ports()}"]
    early = [
        processes.start("buyer", processes.file(own_values("ann")), *at),
        processes.start("good", "y", *at),
        observer := processes.start("observer", "--out", tmp_path / "seen", "--json", *at),
    ]
    for node in early:
        node.says(f"coordinator at {address}: nothing is listening there yet")

    coordinator = processes.start("coordinator", processes.file(ROSTER), "--listen", address, "--json")
    coordinator.says("waiting for good 'x'; buyer 'bo'\n")
    observer.says("good 'x'")
    late = [processes.start("good", "x", *at), processes.start("buyer", processes.file(own_values("bo")), *at)]

    result = coordinator.result()
    assert_equilibrium(MARKET, result)
    assert observer.result() == result
    assert [node.wait() for node in early + late] == [0] * 5
    assert len((tmp_path / "seen" / "trace.csv").read_text().splitlines()) == 1 + result["rounds"] + 1


def test_a_node_that_the_market_does_not_know_is_told_so(processes):
    coordinator = processes.start("coordinator", processes.file(ROSTER), "--listen", "127.0.0.1:0")
    at = ["--coordinator", coordinator.address]
    stranger = fisher_market("buyer", processes.file({"buyers": {"cy": {"values": {"x": 1}}}}), *at)
    assert stranger.returncode == 2
    assert "unknown buyer 'cy'" in stranger.stderr
    misspelt = fisher_market("good", "xx", *at)
    assert misspelt.returncode == 2
    assert "unknown good 'xx'" in misspelt.stderr
    assert "did you mean 'x'" in misspelt.stderr

    second = fisher_market("coordinator", processes.file(ROSTER), "--listen", coordinator.address)
    assert second.returncode == 3
    assert "the port is in use" in second.stderr
