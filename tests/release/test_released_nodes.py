"""Released buyers, goods, agents and commands work with today's coordinator."""

from dataclasses import replace

import pytest

from fisher_market import Agent, InputError
from tests.live.stage import MARKET, Stage, assert_best_responses, market_of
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
DECLINING = """
from fisher_market import Agent, Bid

class OneGpu(Agent):
    goods = ["gpu"]

    def bid(self, quote):
        return {"gpu": Bid(quote.budget, max_units=1)}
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
        assert released("result", "--json").result() | {"rule": "nash"} == replace(result, published_at=None).to_dict()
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


def test_released_agents_trade_beside_limits_and_reserves(release, processes, tmp_path):
    (tmp_path / "team.py").write_text(AGENT)
    market = MARKET | {"goods": {"cpu": {"supply": 40, "reserve": 1}, "gpu": {"supply": 2}}}
    with Stage(processes, market=market) as live:
        at = ("--coordinator", live.address)
        processes.start("buyer", processes.file(MARKET), "--name", "bob", *at, command=release.command)
        processes.start("buyer", "--strategy", "team:HalfAGpu", "--name", "cat", *at, command=release.command)
        live.join("ann", Agent(needs={"cpu": 2, "gpu": 1}, max_units=1))
        result = live.rest("ann", "bob", "cat", when=lambda result: result.converged)
        assert (result.price("cpu"), result.sold[0] < 10) == (1, True)
        assert 1 - 1e-5 < result.tasks["ann"]["task"] <= 1
        assert result.bundle("cat")["gpu"] == pytest.approx(0.5, rel=1e-4)
        assert_best_responses(result, "bob")


def test_a_released_good_is_given_no_good_with_a_reserve(release, processes):
    market = MARKET | {"goods": {"cpu": {"supply": 4}, "gpu": {"supply": 2, "reserve": 1}}}
    with Stage(processes, "--no-goods", market=market) as live:

        def released_good(*names):
            return processes.start("good", *names, "--coordinator", live.address, command=release.command)

        for refused in [released_good("gpu"), released_good()]:
            assert refused.wait() == 2
            assert "good 'gpu' has a reserve price, which this process's release would ignore" in refused.stderr

        holder = processes.start("good", "gpu", "--coordinator", live.address)
        holder.says("joined")
        released_good().says("joined")
        live.join("ann")
        live.rest("ann")
        with pytest.raises(InputError, match="good 'cpu' cannot have a reserve price while the process at"):
            live.client.change(reserves={"cpu": 1})

        holder.process.kill()  # its good must not fall to the released process
        live.server.says("lost good 'gpu'")
        live.client.change(budgets={"ann": 1})
        live.server.says("(?i)waiting for good 'gpu'")


def test_a_released_coordinator_is_given_no_limits_or_reserves(release, processes, tmp_path):
    (tmp_path / "team.py").write_text(DECLINING)
    with Stage(processes, command=release.command) as live:
        at = ("--coordinator", live.address)
        for node in [
            processes.start("buyer", processes.file(MARKET), "--name", "ann", "--max-units", 1, *at),
            processes.start("buyer", "--strategy", "team:OneGpu", "--name", "bob", *at),
            processes.start("set", "--reserve", "gpu", 1, *at),
        ]:
            assert node.wait() == 2
            assert "the coordinator's release" in node.stderr


def test_released_buyers_and_goods_take_part_in_a_market_that_finishes_exactly(release, processes):
    with Stage(processes, "--no-goods", "--exact") as live:
        processes.start("good", "--coordinator", live.address, command=release.command)
        live.buyer_process("ann", "--share-rates")
        live.buyer_process("bob", "--share-rates")
        assert live.equilibrium(market_of("ann", "bob")).method == "accelerated+exact"
        arguments = "buyer", processes.file(MARKET), "--name", "cat", "--coordinator", live.address
        processes.start(*arguments, command=release.command)
        assert live.equilibrium(MARKET).warnings == (
            "The result is not exact, since 1 buyer did not opt in with --share-rates",
        )
