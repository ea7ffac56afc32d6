"""SIGKILL and SIGSTOP of real processes in mid-round."""

import signal
import time

import pytest

from tests.faults.slow_market import ENDLESS, MARKET, SlowRun
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually, is_running
from tests.support.rounds import trace_of

EVERYONE = ["coordinator", "good-1", "good-2", "buyer-3", "buyer-4"]
VICTIMS = [["buyer-3"], ["good-1"], ["coordinator"], EVERYONE]
LONGER_THAN_THE_KEEPALIVE_SECONDS = 5.5


def assert_cleared(run, folder):
    result = run.command.result()
    assert_equilibrium(MARKET, result)
    assert trace_of(folder / "out")["round"].tolist() == list(range(result["rounds"] + 1))


@pytest.mark.parametrize("victims", VICTIMS, ids="+".join)
def test_run_restarts_what_is_killed_and_finds_the_equilibrium(victims, processes, tmp_path):
    run = SlowRun(processes, tmp_path)
    workers = run.wait_for_rounds()
    for label in victims:
        workers[label].kill()
    assert_cleared(run, tmp_path)
    for label in victims:
        assert f"process {label} was killed by SIGKILL; starting it again" in run.command.stderr


def test_run_starts_everything_again_if_the_process_that_forks_them_is_killed(processes, tmp_path):
    run = SlowRun(processes, tmp_path)
    workers = run.wait_for_rounds()
    workers["coordinator"].parent().kill()
    assert_cleared(run, tmp_path)
    assert run.command.stderr.count("was killed by SIGKILL; starting it again") == len(EVERYONE)
    assert not any(map(is_running, workers.values()))


@pytest.mark.parametrize("victims", VICTIMS, ids="+".join)
def test_the_equilibrium_is_found_after_a_pause(victims, processes, tmp_path):
    run = SlowRun(processes, tmp_path)
    workers = run.wait_for_rounds()
    for label in victims:
        workers[label].suspend()
    time.sleep(LONGER_THAN_THE_KEEPALIVE_SECONDS)
    assert run.command.process.poll() is None, "the pause came too late to matter"
    for label in victims:
        workers[label].resume()
    assert_cleared(run, tmp_path)


def test_the_same_command_resumes_after_everything_is_killed(processes, tmp_path):
    first = SlowRun(processes, tmp_path, "--state", "state")
    workers = first.wait_for_rounds()
    workers["buyer-3"].suspend()
    time.sleep(1.1)  # a checkpoint is due each second
    workers["buyer-3"].resume()
    early = first.trace_lines()[:10]
    first.wait_for_rounds(5)
    workers["good-1"].suspend()
    first.command.signal(signal.SIGKILL)
    eventually(lambda: not any(map(is_running, workers.values())), "the end of every worker, even the paused one")

    second = SlowRun(processes, tmp_path, "--state", "state")
    assert_cleared(second, tmp_path)
    assert second.trace_lines()[:10] == early, "these rounds, with their times, should come from the stored state"


def test_run_gives_up_on_a_process_that_keeps_dying(processes, tmp_path):
    run, killed = SlowRun(processes, tmp_path, "--processes", "1", *ENDLESS), set()
    run.wait_for_rounds()

    def kill_until_it_ends():
        if run.command.process.poll() is not None:
            return True
        if (worker := run.command.workers().get("nodes-1")) and worker not in killed:
            killed.add(worker)
            worker.kill()
        return False

    eventually(kill_until_it_ends)
    assert run.command.wait() == 3
    assert "process nodes-1 was killed by SIGKILL, and has died 10 times in a row" in run.command.stderr


@pytest.mark.skipif(not hasattr(signal, "SIGRTMIN"), reason="this system has no real-time signals")
def test_a_process_killed_by_a_signal_without_a_name_is_started_again(processes, tmp_path):
    run = SlowRun(processes, tmp_path)
    run.wait_for_rounds()["buyer-3"].send_signal(signal.SIGRTMIN + 3)
    assert_equilibrium(MARKET, run.command.result())
    assert f"process buyer-3 was killed by signal {signal.SIGRTMIN + 3}; starting it again" in run.command.stderr
