"""Everything works in processes that lack what Windows or macOS lacks. bare/sitecustomize.py takes it away."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.faults.slow_market import ENDLESS, SlowRun
from tests.live.stage import MARKET, Stage, market_of
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually, is_running

AGENT = """
import sys
from fisher_market import Agent

Agent({"cpu": 1, "gpu": 5}).run("ann", sys.argv[1])
"""
TRIAL = """
import json
from fisher_market import Agent
from fisher_market.testing import TrialMarket

with TrialMarket({"bob": {"cpu": 3, "gpu": 2}}, budgets={"bob": 4}, supplies={"cpu": 4, "gpu": 2}) as market:
    market.join(Agent({"cpu": 1, "gpu": 5}), "ann", budget=6)
    print(json.dumps(market.settle().to_dict()))
"""


@pytest.fixture(autouse=True)
def bare(monkeypatch):
    if sys.platform == "linux":  # the others need no imitation
        monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("bare")), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")  # of output to a file or a pipe, on Windows in the West


def python(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def workers_of(run):
    """By label, which is the last word of the command line."""
    children = psutil.Process(run.command.process.pid).children(recursive=True)
    return {words[-1]: child for child in children if "fisher_market.launch.exec_main" in (words := child.cmdline())}


def test_solve_prints_and_writes_a_name_that_the_output_s_encoding_lacks(processes, tmp_path):
    market = {"goods": MARKET["goods"], "buyers": {"Σοφία": MARKET["buyers"]["ann"], "bob": MARKET["buyers"]["bob"]}}
    done = fisher_market("solve", processes.file(market), "--out", tmp_path / "out")
    assert (done.returncode, r"\u03a3" in done.stdout) == (0, True)
    assert_equilibrium(market, json.loads((tmp_path / "out/result.json").read_bytes()))
    assert "Σοφία" in (tmp_path / "out/allocation.csv").read_text("utf-8")


def test_a_table_that_is_open_in_another_program_is_named_and_kept(processes, tmp_path):
    (out := tmp_path / "out").mkdir()
    with (out / "prices.csv").open("w"):
        done = fisher_market("solve", processes.file(MARKET), "--out", out)
    assert done.returncode == 2
    assert "prices.csv: cannot be written: it is open in another program" in done.stderr
    assert (out / "prices.csv").read_text() == ""
    assert not [*out.glob("*.part"), *out.glob("result.json")]


def test_a_run_finishes_exactly_and_stores_its_state(processes, tmp_path):
    run = processes.start("run", processes.file(MARKET), "--exact", "--processes", 2, "--state", "state", "--json")
    assert_equilibrium(MARKET, run.result(), tolerance=1e-12)
    assert sorted(path.name for path in (tmp_path / "state").iterdir())[:2] == ["lock", "market.sqlite"]


def test_a_run_restarts_a_worker_and_ctrl_c_gives_the_result_so_far(processes, tmp_path):
    run = SlowRun(processes, tmp_path, "--processes", "1", *ENDLESS)
    run.wait_for_rounds()
    workers_of(run)["nodes-1"].kill()
    run.command.says("process nodes-1 .*; starting it again")
    run.wait_for_rounds()
    workers = workers_of(run)
    assert workers.keys() == {"coordinator", "nodes-1"}

    run.command.signal(signal.SIGINT)
    assert run.command.result(status=1)["reason"] == "interrupted by Ctrl-C"
    assert not any(map(is_running, workers.values()))


def test_the_workers_end_when_the_launcher_is_killed(processes, tmp_path):
    run = SlowRun(processes, tmp_path, "--processes", "1", *ENDLESS)
    run.wait_for_rounds()
    workers = workers_of(run)
    assert len(workers) == 2
    run.command.process.kill()
    eventually(lambda: not any(map(is_running, workers.values())), "the end of every worker")


def test_a_worker_s_error_reaches_the_caller_of_run(tmp_path):
    (tmp_path / "market.sqlite").write_text("not a database")
    done = python(f"import fisher_market; fisher_market.run([[2, 1], [1, 3]], processes=1, state={str(tmp_path)!r})")
    assert done.stderr.count("Traceback") == 1
    assert "InputError" in done.stderr
    assert "market.sqlite is damaged" in done.stderr


def test_a_live_market_holds_its_state_serves_an_agent_and_is_backed_up(processes, tmp_path):
    with Stage(processes, "--state", "state") as live:
        second = fisher_market("serve", "--state", tmp_path / "state", "--listen", "127.0.0.1:0")
        assert (second.returncode, "is in use by another coordinator" in second.stderr) == (2, True)
        assert "the port is in use" in fisher_market("serve", "--listen", live.address).stderr

        ann = processes.start("-c", AGENT, live.address, command=[sys.executable])
        result = live.equilibrium(market_of("ann"))
        assert live.command("backup", tmp_path / "copy").returncode == 0
        assert not list((tmp_path / "state").glob("backup*"))
        ann.signal(signal.SIGINT)
        assert ann.wait() == 0

        live.server.process.kill()  # which must not leave the state locked
        live.server.wait()
        live.start()
        assert eventually(lambda: live.client.result(result.number)).to_dict() == result.to_dict()

    restored = processes.start("serve", "--state", "copy", "--listen", "127.0.0.1:0")
    assert processes.client(restored.address).result(result.number).to_dict() == result.to_dict()
    restored.signal(signal.SIGINT)
    assert restored.wait() == 0


def test_a_trial_market_settles():
    done = python(TRIAL)
    assert done.stderr == ""
    assert_equilibrium(market_of("bob", "ann"), json.loads(done.stdout))
