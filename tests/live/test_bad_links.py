"""Links that are slow, cut or hung up on. Each takes a while, since the waits that it tests are real."""

import json
import signal
import socket
import threading

import pytest

from tests.live.stage import MARKET, market_of
from tests.support.hosts import FAR, NEAR, linked_hosts
from tests.support.processes import eventually

ADDRESS = f"{NEAR}:7400"


@pytest.fixture
def hosts():
    with linked_hosts() as linked:
        yield linked


def serve(hosts, processes, market):
    server = processes.start("serve", processes.file(market), "--listen", ADDRESS, "--insecure", command=hosts.on(NEAR))
    server.says("result 1")
    return server


def test_a_large_result_comes_through_a_slow_link(hosts, processes):
    goods = {f"{index:04}" + "x" * 996: {} for index in range(1600)}
    serve(hosts, processes, {"goods": goods, "buyers": {}})
    hosts.shape("tbf", "rate", "1mbit", "burst", "10kb", "latency", "400ms")
    result = processes.start("result", "--json", "--coordinator", ADDRESS, command=hosts.on(FAR)).result()
    assert list(result["goods"]) == list(goods)


def test_agents_come_back_after_a_partition_in_which_the_market_gave_them_up(hosts, processes, plain_agent):
    server = serve(hosts, processes, MARKET)
    where = ("--coordinator", ADDRESS)
    processes.start("buyer", processes.file(MARKET), "--name", "ann", "--dial-out", *where, command=hosts.on(FAR))
    bob = processes.start(ADDRESS, "bob", json.dumps({"cpu": 3, "gpu": 2}), command=hosts.on(FAR, plain_agent))

    def on_the_near_side(*arguments):
        return processes.start(*arguments, *where, command=hosts.on(NEAR))

    def has_cleared(revision):
        (reading := on_the_near_side("result", "--json")).wait()
        result = json.loads(reading.stdout)
        heard = f'"result": {result["number"]},' in bob.stdout
        found = result["status"], result.get("revision", 0), len(result["buyers"])
        return heard and found == ("converged", revision, 2)

    eventually(lambda: has_cleared(0))
    hosts.shape("pfifo", "limit", "0")  # which drops everything, and tells nobody
    server.says("lost buyer 'ann'")
    server.says("lost buyer 'bob'")
    assert on_the_near_side("set", "--budget", "bob", 5).wait() == 0
    hosts.shape("pfifo", "limit", "1000")
    eventually(lambda: has_cleared(1))


def test_a_second_process_takes_the_name_of_a_paused_one(stage):
    live = stage()
    paused = live.buyer_process("ann")
    live.equilibrium(market_of("ann"))
    paused.signal(signal.SIGSTOP)
    second = live.buyer_process("ann")
    live.server.says("does not answer, and another process wants its name")
    eventually(lambda: second.address in [node.address for node in live.client.status().nodes])
    revision = live.client.change(budgets={"ann": 1})
    assert live.rest("ann", when=lambda result: result.revision == revision).converged


def test_a_port_that_hangs_up_as_in_a_restart_is_not_blamed_on_tls(processes, certs):
    with socket.create_server(("127.0.0.1", 0)) as port:

        def hang_up():
            with port.accept()[0] as connection:
                connection.recv(4096)

        threading.Thread(target=hang_up, daemon=True).start()
        where = ("--coordinator", f"127.0.0.1:{port.getsockname()[1]}", "--identity", certs / "buyer-ann")
        ann = processes.start("buyer", processes.file(MARKET), "--name", "ann", *where)
        ann.says("it hung up; it may be stopping or starting")
    assert "TLS failed" not in ann.stderr
