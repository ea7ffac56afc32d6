"""Nodes started by hand: coming back, holding a name, and what the status and the logs say meanwhile."""

import json
import signal
import socket

from tests.faults.slow_market import ENDLESS, MARKET, ByHand
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually


def test_a_buyer_and_a_good_come_back_at_new_addresses(processes):
    market = ByHand(processes, "--stay")
    coordinator = market.nodes["coordinator"]
    market.wait_for_rounds()
    for role, name in (("buyer", "ann"), ("good", "gpu")):
        address = market.nodes[name].address
        market.kill(name)
        coordinator.says(f"lost {role} '{name}' at {address}: its process ended, or the network between us failed")
    assert market.health() == {"ann": "missing", "gpu": "missing"}
    assert market.client.status().waiting_for == "waiting for good 'gpu'; buyer 'ann'"

    addresses = {name: market.start(name).address for name in ("ann", "gpu")}
    eventually(lambda: market.client.status().state == "finished")
    assert_equilibrium(MARKET, market.client.result().to_dict())
    assert addresses.items() <= {(node.names[0], node.address) for node in market.client.status().nodes}


def test_two_live_processes_cannot_hold_one_name(processes):
    market = ByHand(processes, nodes=["cpu", "ann"])
    holders = dict(market.nodes)
    eventually(lambda: market.health() == {"gpu": "missing", "bob": "missing"})
    for role, name, second in [("good", "cpu", market.start("cpu")), ("buyer", "ann", market.start("ann"))]:
        assert second.wait() == 2
        assert f"{role} '{name}' is held by a live process at {holders[name].address}" in second.stderr
    assert {node.address for node in market.client.status().nodes} == {
        "",
        holders["cpu"].address,
        holders["ann"].address,
    }


def test_the_rounds_go_on_without_a_paused_buyer_until_it_is_back(processes):
    market = ByHand(processes, "--deadline", "0.5", *ENDLESS)
    market.wait_for_rounds()
    ann, coordinator = market.nodes["ann"], market.nodes["coordinator"]
    ann.signal(signal.SIGSTOP)
    coordinator.says(rf"buyer 'ann' at {ann.address} did not .* deadline: it may be slow, paused or cut off")
    market.wait_for_rounds()
    assert market.health()["ann"] in ("late", "missing")  # the latter once the keepalive ends its call
    ann.signal(signal.SIGCONT)
    eventually(lambda: not market.health(), "everyone to be up")


def test_the_status_shows_who_is_late_or_missing_and_the_logs_say_why(processes):
    market = ByHand(processes, "--deadline", "0.5", "--patience", "600", nodes=["cpu", "ann"])
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))  # ours, and it never listens
        nowhere = f"127.0.0.1:{deaf.getsockname()[1]}"
        processes.start("good", "gpu", "--coordinator", market.address, "--advertise", nowhere)
        market.start("bob")
        market.nodes["ann"].says(f"cannot reach the goods at {nowhere}: nothing is listening .* --advertise")
        eventually(lambda: market.health() == {"ann": "late", "bob": "late"})
        market.kill("bob")
        eventually(lambda: market.health() == {"ann": "late", "bob": "missing"})
        text = fisher_market("status", "--coordinator", market.address).stdout
        status = json.loads(fisher_market("status", "--coordinator", market.address, "--json").stdout)
    rows = [line.split()[:4] for line in text.splitlines()]
    assert ["late", "buyer", "ann", market.nodes["ann"].address] in rows
    assert ["missing", "buyer", "bob"] in rows
    assert "Goods: 2 up" in text
    assert [node["health"] for node in status["nodes"]] == ["up", "up", "late", "missing"]


def test_a_wait_that_runs_out_names_the_missing(processes):
    result = processes.start(
        "coordinator", processes.file(MARKET), "--listen", "127.0.0.1:0", "--wait", "0.5", "--json"
    ).result(status=1)
    assert (result["status"], result["reason"]) == ("stopped", "waited 0.5 s for good 'cpu', 'gpu'")
    assert result["missing_goods"] == ["cpu", "gpu"]
    assert result["unsettled"] == dict.fromkeys(["ann", "bob"], "absent; its figures are unknown")
