"""Released buyers, goods, agents and commands work with today's coordinator."""

import pytest

from tests.live.stage import MARKET, Stage, assert_best_responses
from tests.support.equilibrium import assert_equilibrium
from tests.support.manual import run_examples
from tests.support.markets import random_document

AGENT = """
from fisher_market import Agent

class HalfAGpu(Agent):
    goods = ["cpu", "gpu"]

    def bid(self, quote):
        on_gpu = min(0.5 * quote.prices["gpu"], quote.budget)
        return {"gpu": on_gpu, "cpu": quote.budget - on_gpu}
"""
WANTING = """
from fisher_market import Agent

class Eight(Agent):
    goods, wanted = ["gpu"], 8

    def bid(self, quote):
        return {"gpu": min(self.wanted * quote.prices["gpu"], quote.budget)}

class Sixteen(Eight):
    wanted = 16
"""


def test_released_buyers_and_goods_clear_a_fixed_market_beside_new_ones(release, processes):
    market = random_document(1, "plain", most_buyers=12)
    buyers, goods, path = list(market["buyers"]), list(market["goods"]), processes.file(market)
    coordinator = processes.start("coordinator", path, "--listen", "127.0.0.1:0", "--json")
    at = ("--coordinator", coordinator.address)
    nodes = [
        processes.start("good", goods[0], *at),
        processes.start("good", *goods[1:], *at, command=release.command),
        processes.start("buyer", path, "--name", buyers[0], *at),
        processes.start("buyer", path, *(f"--name={name}" for name in buyers[1:]), *at, command=release.command),
    ]
    assert_equilibrium(market, coordinator.result())
    assert [node.wait() for node in nodes] == [0] * 4


def test_released_agents_and_commands_take_part_in_a_live_market(release, processes, tmp_path):
    (tmp_path / "team.py").write_text(AGENT)
    with Stage(processes, "--no-goods") as live:

        def released(*arguments):
            return processes.start(*arguments, "--coordinator", live.address, command=release.command)

        released("good")
        released("buyer", processes.file(MARKET), "--name", "ann", "--name", "bob")
        released("buyer", "--strategy", "team:HalfAGpu", "--name", "cat")
        live.rest("ann", "bob", "cat", when=lambda result: result.converged)
        assert released("set", "--supply", "cpu", 9, "--wait").wait() == 0
        result = live.client.result()
        assert (result.converged, result.sold[0]) == (True, 9)
        assert result.bundle("cat")["gpu"] == pytest.approx(0.5, rel=1e-4)
        assert_best_responses(result, "ann", "bob")
        assert released("result", "--json").result() == result.to_dict()
        assert released("status", "--json").result()["state"] == "idle"


@pytest.mark.parametrize("page", ["README.md", "docs/agents.md", "docs/files.md", "docs/solver.md"])
def test_the_examples_of_the_released_manual_still_run(release, page, tmp_path):
    run_examples(release.folder / page, tmp_path)


def test_a_released_agent_that_bids_a_tiny_price_up_is_not_taken_to_have_settled(release, processes, tmp_path):
    (tmp_path / "team.py").write_text(WANTING)
    with Stage(processes, market={"goods": {"gpu": {"supply": 64}}, "buyers": {"a": {}, "b": {}}}) as live:

        def released(*arguments):
            return processes.start(*arguments, "--coordinator", live.address, command=release.command)

        live.client.change(budgets={"a": 1000, "b": 100})
        released("buyer", "--strategy", "team:Eight", "--name", "a")
        released("buyer", "--strategy", "team:Sixteen", "--name", "b")
        live.rest("a", "b", when=lambda result: result.converged)
        assert released("set", "--supply", "gpu", 16, "--wait").wait() == 0
        result = live.client.result()
        assert (result.converged, result.price("gpu")) == (True, pytest.approx(12.5, rel=1e-4))

        # It must not wait for ever for a result that this change has no need of.
        assert released("set", "--supply", "gpu", 16, "--wait").wait() == 0
        assert live.client.result().number == result.number
