"""What an operator's machine and habits do to `serve`: readers of its state, limits, ports and edited files."""

import copy
import json
import resource
import shlex
import signal
import socket
import sqlite3
from contextlib import ExitStack, closing

import pytest

from coordinator.storage.database import FILE_NAME
from tests.live.stage import MARKET, market_of
from tests.support.command import fisher_market
from tests.support.processes import eventually, free_ports


def test_results_are_published_while_another_program_reads_the_state(stage, tmp_path):
    live = stage("--state", tmp_path / "state")
    live.join("ann")
    before = live.rest("ann")
    with closing(sqlite3.connect(tmp_path / "state" / FILE_NAME, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        count = "SELECT count(*) FROM results"
        assert reader.execute(count).fetchone() == (before.number,)
        for budget in (1, 2, 3):
            last = live.client.first_to_include(live.client.change(budgets={"ann": budget}))
        assert (reader.execute(count).fetchone(), last.number) == ((before.number,), before.number + 3)
        with live.restarting():
            pass
        assert live.client.result(last.number).spent[0] == pytest.approx(3)


def test_a_program_that_locks_the_state_for_writing_is_waited_for(stage, tmp_path):
    live = stage("--state", tmp_path / "state")
    with closing(sqlite3.connect(tmp_path / "state" / FILE_NAME, isolation_level=None)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        change = live.processes.start("set", "--budget", "ann", 1, "--coordinator", live.address)
        live.server.says("waiting for another program to end its transaction")
    assert (change.wait(), live.client.terms().budgets[0]) == (0, 1)


def serve_with_few_files(processes, hard):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, hard))

    return processes.start("serve", "--listen", "127.0.0.1:0", preexec_fn=limit)


def hold_connections(stack, address, count):
    host, port = address.split(":")
    for _ in range(count):
        stack.enter_context(socket.create_connection((host, int(port))))


def test_a_low_limit_on_open_files_is_raised(processes):
    server = serve_with_few_files(processes, hard=1024)
    with ExitStack() as stack:
        hold_connections(stack, server.address, 100)
        assert processes.client(server.address).status().live
    assert "open files" not in server.stderr


def test_a_limit_that_cannot_be_raised_is_named_when_it_is_reached(processes):
    server = serve_with_few_files(processes, hard=64)
    server.says("joined the market")  # its own goods need files too
    with ExitStack() as stack:
        hold_connections(stack, server.address, 100)
        server.says("at its limit of 64 open files; raise it with `ulimit -n`")
    assert eventually(processes.client(server.address).status).live


def has_ipv6_loopback():
    try:
        with socket.socket(socket.AF_INET6) as trial:
            trial.bind(("::1", 0))
    except OSError:
        return False
    return True


@pytest.mark.parametrize("holder", ["127.0.0.1", "[::1]"])
def test_a_port_that_is_taken_at_either_address_of_localhost_is_refused(processes, holder):
    if holder == "[::1]" and not has_ipv6_loopback():
        pytest.skip("this machine has no IPv6")
    port = free_ports()
    first = processes.start("serve", "--listen", f"{holder}:{port}").address
    second = processes.start("serve", "--listen", f"localhost:{port}")
    assert (second.wait(), f"the port is in use at {first}" in second.stderr) == (3, True)


def test_an_edited_file_gets_advice_that_works(stage, tmp_path):
    live, edited = stage("--state", tmp_path / "my state"), copy.deepcopy(MARKET)
    live.join("ann")
    before = live.rest("ann")
    edited["buyers"] = {"ann": edited["buyers"]["ann"] | {"budget": 7.5}, "bob": edited["buyers"]["bob"], "$(d) e": {}}
    command = ("serve", live.processes.file(edited), "--state", tmp_path / "my state", "--listen", live.address)
    live.server.signal(signal.SIGTERM)
    live.server.wait()
    refusal = fisher_market(*command)
    resume, *changes = (shlex.split(line)[1:] for line in refusal.stderr.splitlines() if line.startswith("  "))
    assert (refusal.returncode, [change[0] for change in changes]) == (2, ["set", "remove"])

    live.server = live.processes.start(*resume, "--listen", live.address)
    assert eventually(lambda: live.client.result(before.number)).to_dict() == before.to_dict()
    assert [live.command(*change).returncode for change in changes] == [0, 0]
    live.server.signal(signal.SIGTERM)
    live.server.wait()

    live.server = live.processes.start(*command)  # the file and the state agree now
    terms = eventually(live.client.terms)
    assert dict(zip(terms.buyers, terms.budgets, strict=True)) == {"ann": 7.5, "bob": 4, "$(d) e": 1}


def test_a_buyer_that_reads_a_result_without_its_name_is_told_to_give_it(stage, certs):
    live = stage(certs=certs)
    live.join("ann")
    live.equilibrium(market_of("ann"))
    done = live.command("result", party="buyer-ann")
    assert (done.returncode, "only its own part of a result, so give its name (--buyer" in done.stderr) == (2, True)
    assert list(json.loads(live.command("result", "--buyer", "ann", "--json", party="buyer-ann").stdout)["buyers"]) == [
        "ann"
    ]


def test_watch_ends_on_sigint_even_as_a_background_job(stage):
    live = stage()
    watcher = live.processes.start(
        "watch", "--coordinator", live.address, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN)
    )
    eventually(lambda: watcher.stdout)
    watcher.signal(signal.SIGINT)
    assert watcher.wait() == 0
