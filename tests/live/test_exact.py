"""The exact finish across processes, the solver's among them."""

import signal

import psutil
import pytest

import fisher_market as api
from fisher_market import Agent
from fisher_market.testing import TrialMarket
from tests.live.stage import MARKET, Strategy, market_of
from tests.support.equilibrium import assert_equilibrium
from tests.support.markets import shared_document, shared_path
from tests.support.processes import eventually, is_running
from tests.support.rounds import trace_of

EXACT = "accelerated+exact"
TEAM = """
from fisher_market import Agent

class Cat(Agent):
    values = {"cpu": 2, "gpu": 7}
"""


class Willing(Agent):
    share_rates = True


def solver_of(server):
    (solver,) = filter(is_running, psutil.Process(server.process.pid).children())
    return solver


@pytest.mark.parametrize("name", ["movies", "limits/sections"])
def test_run_finishes_a_shared_market_in_30_rounds(processes, tmp_path, name):
    run = processes.start("run", shared_path(name), "--exact", "--json", "--out", tmp_path)
    result, trace = run.result(), trace_of(tmp_path)
    assert_equilibrium(shared_document(name), result, 1e-9)
    assert (result["method"], result["rounds"] <= 30) == (EXACT, True)
    assert trace["finish_step"].tolist() == [0] * 20 + [1] + [2] * (result["rounds"] - 20)
    assert "proposed bids placed" in run.stderr


def test_a_stored_result_that_is_not_exact_is_finished_and_then_stands(tmp_path):
    results = [api.run(MARKET, state=tmp_path, processes=2, exact=exact) for exact in (False, True, True)]
    assert [(result.number, result.method) for result in results] == [(1, "accelerated"), (2, EXACT), (2, EXACT)]
    assert results[1].prices.tolist() == pytest.approx(api.solve(MARKET).prices.tolist(), rel=1e-14)
    with pytest.raises(api.InputError, match="exact must be True or False, not 'no'"):
        api.run(MARKET, exact="no")


def test_nodes_started_by_hand_share_rates_only_if_told_to(processes):
    path = processes.file(MARKET)
    for options, method in ((["--share-rates"], EXACT), ([], "accelerated")):
        coordinator = processes.start("coordinator", path, "--exact", "--json", "--listen", "127.0.0.1:0")
        processes.start("good", "--coordinator", coordinator.address)
        processes.start("buyer", path, *options, "--coordinator", coordinator.address)
        assert coordinator.result()["method"] == method
    assert "Warning: The result is not exact, since 3 buyers did not opt in with --share-rates" in coordinator.stderr


def test_each_kind_of_willing_agent_clears_a_change_in_a_handful_of_rounds(stage, processes, tmp_path):
    live, market = stage("--exact"), market_of("ann", "bob", "cat")
    (tmp_path / "team.py").write_text(TEAM)
    ann = live.join("ann", Willing(MARKET["buyers"]["ann"]["values"]))
    live.buyer_process("bob", "--share-rates")
    processes.start("buyer", "--strategy", "team:Cat", "--name", "cat", "--share-rates", "--coordinator", live.address)
    last = live.equilibrium(market)

    ann.update({"cpu": 4, "gpu": 1})
    market["buyers"]["ann"]["values"] = ann.values
    result = live.equilibrium(market, when=lambda result: result.number > last.number)
    assert (result.method, result.rounds <= 6) == (EXACT, True)
    assert_equilibrium(market, result.to_dict(), 1e-14)


def test_a_paused_or_killed_solver_holds_up_nothing_for_long_and_none_outlives_the_market(stage, processes):
    live = stage("--exact")
    (paused := solver_of(live.server)).send_signal(signal.SIGSTOP)
    live.join("ann", Agent(MARKET["buyers"]["ann"]["values"], share_rates=True))
    eventually(lambda: live.client.status().waiting_for == "waiting for the solver")
    assert live.equilibrium(market_of("ann")).warnings == ("The result is not exact, since the solver ran out of time",)
    eventually(lambda: not is_running(paused))

    for budget in (1, 2):
        revision = live.client.change(budgets={"ann": budget})
        assert live.rest("ann", when=lambda result, revision=revision: result.revision == revision).method == EXACT
        solver = solver_of(live.server)
        if budget == 1:
            solver.kill()
            eventually(lambda solver=solver: not is_running(solver))
    with live.restarting():
        eventually(lambda: not is_running(solver))


def test_an_agent_discloses_nothing_unless_it_says_true(caplog):
    class Released(Agent):
        share_rates = "a name that it already used"

    class Bidding(Strategy):
        share_rates = True

    with TrialMarket(market_of("ann", "bob"), exact=True) as market:
        assert market.settle().method == EXACT
        market.join(Released({"cpu": 1}), "cat", budget=1)
        market.join(Bidding(lambda quote: {"gpu": 0.5}), "dan", budget=1)
        result = market.settle()
    assert (result.status, result.warnings) == (
        "converged",
        ("The result is not exact, since 2 buyers did not opt in with --share-rates",),
    )
    assert "Bidding has a bid method, and so has no rates to share" in caplog.text
