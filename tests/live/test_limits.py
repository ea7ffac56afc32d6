"""Limits, tasks and reserves in a live market."""

import copy
import math
import signal

import grpc
import pytest

from fisher_market import Agent, Bid, InputError, Operator
from fisher_market.testing import TrialMarket
from market_wire.v1.buyer_pb2 import GetBundleRequest, Segment, SetValuesRequest, Task
from market_wire.v1.buyer_pb2_grpc import BuyerServiceStub
from market_wire.v1.buyer_session_pb2 import DecliningBuyer
from tests.live.puppet import ending
from tests.live.stage import Strategy
from tests.live.test_no_repeats import checked_again
from tests.support.equilibrium import assert_within_limits
from tests.support.processes import eventually

TASKS = {"fast": {"value": 3, "needs": {"gpu": 1, "cpu": 2}}, "slow": {"value": 1, "needs": {"cpu": 3}}}
MARKET = {
    "goods": {"cpu": {"supply": 40}, "gpu": {"supply": 4, "reserve": 0.25}},
    "buyers": {
        "ann": {"budget": 6, "tasks": TASKS, "max_units": 6},
        "bob": {"budget": 4, "values": {"cpu": 1, "gpu": 5}, "max_units": 3},
        "cat": {"budget": 2, "values": {"cpu": 2, "gpu": 3}},
    },
}
IDLE = {"goods": {"gpu": {"supply": 64}, "cpu": {"supply": 100}}, "buyers": {"me": {"budget": 10}}}


def without(market, *buyers):
    return market | {"buyers": {name: buyer for name, buyer in market["buyers"].items() if name not in buyers}}


class Hearing(Agent):
    def on_result(self, outcome):
        self.outcome = outcome


def test_a_bid_for_eight_of_sixty_four_idle_gpus_gets_eight_for_nothing():
    with TrialMarket(IDLE) as trial:
        wanted = {"gpu": 8}
        agent = trial.join(Strategy(lambda quote: {"gpu": Bid(quote.budget, wanted["gpu"])}), "me")
        result = trial.settle()
        assert (result.converged, result.bundle("me")) == (True, {"gpu": 8})
        assert result.price("gpu") < 1e-9

        trial.operator.set(reserves={"gpu": 0.5})
        result = trial.settle()
        assert (result.price("gpu"), result.bundle("me"), result.spent[0]) == (0.5, {"gpu": 8}, 4)

        wanted["gpu"] = 30  # more than its money buys
        agent.update()
        assert trial.settle().bundle("me") == pytest.approx({"gpu": 20})


@pytest.mark.parametrize("arguments", [(1, -1), (1, math.nan), ("1", 1), (1, None)])
def test_a_malformed_bid_is_an_error(arguments):
    with pytest.raises(InputError, match="a Bid's"):
        Bid(*arguments)


def test_an_agent_changes_its_limits_and_its_kind():
    agent = Hearing({"gpu": 1})
    agent.update(max_units=8)  # before it starts
    with TrialMarket(IDLE) as trial:
        trial.join(agent, "me")

        def bundle():
            result = trial.settle()
            assert result.converged
            return pytest.approx(result.bundle("me"), rel=1e-5)

        assert bundle() == {"gpu": 8}
        agent.update(tasks=TASKS, max_each={"fast": 5})
        assert bundle() == {"gpu": 5, "cpu": 19}
        assert agent.outcome.tasks == pytest.approx({"fast": 5, "slow": 3}, rel=1e-5)
        with pytest.raises(InputError, match="'max_each' names 'fast'"):
            agent.update(needs={"gpu": 2})
        agent.update(needs={"gpu": 2, "cpu": 1}, max_each=math.inf)
        assert bundle() == {"gpu": 16, "cpu": 8}
        agent.update(shares={"gpu": 1, "cpu": 3}, max_units=math.inf)
        assert bundle() == {"gpu": 64, "cpu": 100}
        assert (agent.outcome.prices["cpu"], agent.outcome.tasks) == (pytest.approx(0.075), {})
        agent.update({"cpu": 1})
        assert bundle() == {"cpu": 100}


def test_a_subclass_s_own_attributes_are_not_limits(caplog):
    class Scheduler(Agent):
        tasks, needs, shares, max_units, max_each = ("a", "b"), "coffee", 7, 1, 1

    with TrialMarket(IDLE) as trial:
        agent = trial.join(Scheduler({"gpu": 1}), "me")
        assert trial.settle().bundle("me") == {"gpu": 64}
        agent.update(max_units=2)
        assert trial.settle().bundle("me") == pytest.approx({"gpu": 2}, rel=1e-5)
    assert (agent.tasks, agent.max_units) == (("a", "b"), 1)
    assert "ignores" not in caplog.text


def test_an_agent_with_a_bid_method_is_told_to_return_a_bid_for_a_limit():
    agent = Strategy(lambda quote: {})
    agent.update(max_units=1)
    with pytest.raises(InputError, match=r"takes no max_units; .* return a Bid"):
        agent.start("me", "127.0.0.1:1")


def test_the_limits_of_frozen_buyers_hold_when_their_bids_come_to_buy_more(stage, tmp_path):
    live = stage("--patience", 1, "--deadline", 2, "--state", tmp_path / "state", market=MARKET)
    paused, killed, _ = live.buyer_process("ann"), live.buyer_process("bob"), live.join("cat")
    before = live.equilibrium(MARKET)
    paused.signal(signal.SIGSTOP)
    killed.process.kill()
    with live.restarting():
        pass
    with Operator(live.address) as operator:
        result = operator.cleared(operator.set(supplies={"cpu": 4000, "gpu": 400}, reserves={"gpu": 0}))
    assert (result.status, result.tasks) == ("partial", {})
    assert result.price("cpu") < before.price("cpu") / 10
    assert result.unsettled["ann"].endswith("its tasks may be incomplete")
    assert "tasks" not in result.unsettled["bob"]
    assert_within_limits("bob", MARKET["buyers"]["bob"], result.to_dict()["buyers"]["bob"])
    for name in ("ann", "bob"):
        assert result.bundle(name) == pytest.approx(before.bundle(name), rel=1e-12)


def test_a_buyer_with_tasks_that_restarts_causes_a_result_only_if_it_differs(stage):
    live = stage(market=(market := copy.deepcopy(MARKET)))
    ann, _, _ = live.buyer_process("ann"), live.join("bob", Agent({"cpu": 1, "gpu": 5}, max_units=3)), live.join("cat")
    before = live.equilibrium(market)
    assert min(before.tasks["ann"].values()) > 1  # so its bid on cpu is for two tasks
    assert live.client.result(buyers=["bob"]).tasks == {}

    epoch = live.client.status().epoch
    ann.process.kill()
    ann.wait()
    ann = live.buyer_process("ann")
    assert checked_again(live, epoch).result_number == before.number

    ann.process.kill()
    ann.wait()
    market["buyers"]["ann"]["tasks"]["quick"] = market["buyers"]["ann"]["tasks"].pop("fast")
    live.buyer_process("ann")
    assert "quick" in live.equilibrium(market, when=lambda result: result.number > before.number).tasks["ann"]


def test_the_operator_sets_shows_and_loses_reserves(stage, processes, tmp_path):
    live = stage("--state", tmp_path / "state", market=(market := copy.deepcopy(without(MARKET, "ann", "bob"))))
    live.join("cat")
    live.equilibrium(market)
    assert live.command("set", "--reserve", "cpu", 3, "--wait").returncode == 0
    market["goods"]["cpu"]["reserve"] = 3
    assert live.equilibrium(market).price("cpu") == 3
    assert '"cpu": {"supply": 40, "reserve": 3}' in live.command("set").stdout
    for good, price, cause in (("gpus", 1, "did you mean 'gpu'"), ("gpu", -1, "the reserve is -1")):
        refused = live.command("set", "--reserve", good, price)
        assert (refused.returncode, cause in refused.stderr) == (2, True)

    with live.restarting():
        market["goods"] = {"cpu": {"supply": 40}, "gpu": {"supply": 4, "reserve": 2}}
        other = processes.start("serve", processes.file(market), "--state", tmp_path / "state", "--listen=127.0.0.1:0")
        assert other.wait() == 2
        assert "set --reserve cpu 0 --reserve gpu 2\n" in other.stderr
    live.client.change(remove_goods=["gpu"])
    live.client.change(supplies={"gpu": 4})
    assert dict(live.client.terms().reserves) == {"cpu": 3}


def test_the_buyer_service_takes_every_key_and_shows_what_is_taken(stage):
    live = stage(market=IDLE | {"buyers": {"me": {"budget": 10, "values": {"gpu": 1}}}})
    tasks = [Task(name=name, **task) for name, task in TASKS.items()]
    with grpc.insecure_channel(live.buyer_process("me").address) as channel:
        service = BuyerServiceStub(channel)
        live.rest("me")

        def bundle_after(**keys):
            revision = service.SetValues(SetValuesRequest(buyer="me", **keys)).revision
            result = live.rest("me", when=lambda result: result.value_revisions == {"me": revision})
            bundle = service.GetBundle(GetBundleRequest(buyer="me"))
            assert dict(bundle.allocation) == pytest.approx(result.bundle("me"))
            assert dict(bundle.tasks) == result.tasks.get("me", {})
            return pytest.approx(dict(bundle.tasks or bundle.allocation), rel=1e-5)

        assert bundle_after(segments=[Segment(good="gpu", value=1)], max_each=3) == {"gpu": 3}
        assert bundle_after(tasks=tasks, max_units=8, max_each_by_name={"fast": 5}) == {"fast": 5, "slow": 3}
        assert bundle_after(needs={"gpu": 2, "cpu": 1}) == {"task": 32}
        assert bundle_after(shares={"gpu": 1, "cpu": 3}) == {"gpu": 64, "cpu": 100}
        for keys, cause in (
            ({"needs": {"gpu": 1}, "tasks": tasks}, "'tasks' cannot be combined with 'needs'"),
            ({"tasks": tasks, "max_each_by_name": {"fats": 1}}, "did you mean 'fast'"),
            ({"tasks": tasks * 2}, "task 'fast' appears twice"),
            ({"tasks": [Task(name="idle")]}, "its needs are empty"),
            ({"needs": {"gpu": 1}, "max_units": -1}, "max_units is -1"),
            ({"shares": {"gpu": 1}, "max_units": 1}, "exclude shares"),
        ):
            code, reason = ending(lambda keys=keys: service.SetValues(SetValuesRequest(buyer="me", **keys)))
            assert (code, cause in reason) == (grpc.StatusCode.INVALID_ARGUMENT, True), reason


def test_an_outside_agent_declines_and_its_figures_are_checked(stage):
    live, declining = stage(market=IDLE), [DecliningBuyer(tasks=["train"])]

    def refusal(**figures):
        with live.puppet("me", declining=declining) as puppet:
            puppet.keep_bidding(lambda _: {"gpu": 1}, **figures)
            code, reason = puppet.call.code(), puppet.call.details()
        assert code == grpc.StatusCode.INVALID_ARGUMENT
        return reason

    assert "max_units: expected 2 numbers" in refusal(tasks=[1])
    assert "tasks: expected 1 numbers" in refusal(max_units=[1, 1])
    assert "cannot be negative or NaN" in refusal(max_units=[1, math.nan], tasks=[1])
    assert "must be finite" in refusal(max_units=[1, 1], tasks=[math.inf])
    with live.puppet("me", declining=[DecliningBuyer(buyer=1)]) as puppet:
        assert "rising positions" in puppet.call.details()

    puppet = live.puppet("me", declining=declining)
    puppet.keep_bidding(lambda _: {"cpu": 1, "gpu": 1}, max_units=[math.inf, 8], tasks=[4])
    result = live.rest("me", when=lambda result: result.converged)
    assert (result.bundle("me"), result.tasks) == ({"cpu": 100, "gpu": 8}, {"me": {"train": 4}})
    assert result.spent[0] == 1 + 8 / 64
    assert eventually(lambda: puppet.brief.least_budget) == 10
