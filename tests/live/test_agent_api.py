"""`Agent`, `buyer --strategy`, BuyerService and TrialMarket, as an agent's author meets them."""

import contextlib
import signal
import socket
import sys
import threading

import pytest
from grpc import StatusCode

from fisher_market import Agent, InputError, SystemFailure
from fisher_market.agents.loading import load_agent
from fisher_market.testing import TrialMarket
from market_wire.transport import Transport
from market_wire.v1.buyer_pb2 import GetBundleRequest, SetValuesRequest
from market_wire.v1.buyer_pb2_grpc import BuyerServiceStub
from tests.live.puppet import ending
from tests.live.stage import MARKET, Listener, Strategy, market_of
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.processes import eventually

RIVALS = {"goods": MARKET["goods"], "buyers": {**market_of("ann", "bob")["buyers"], "cat": {"budget": 2}}}
MODULE = """
from fisher_market import Agent

class Cat(Agent):
    goods = ["cpu", "gpu"]

    def bid(self, quote):
        worth = {"cpu": 2, "gpu": 7}
        gains = {good: worth[good] * (units or 1e-9) for good, units in quote.allocation.items()}
        return {good: quote.budget * gain / sum(gains.values()) for good, gain in gains.items()}

    def on_result(self, outcome):
        print(outcome.number, outcome.status, round(outcome.spent, 6), flush=True)

class Fussy(Agent):
    def __init__(self, seed):
        pass

class Helper:
    pass

if __name__ == "__main__":
    Cat().run("cat")
"""


@pytest.mark.parametrize(
    "buyer",
    [
        {"values": {"cpu": [{"value": 9, "cap": 0.5}, {"value": 1}], "gpu": 7}},
        {"values": {"cpu": 2, "gpu": 7}, "rho": 0.5},
        {"values": {"cpu": 0.5, "gpu": 3.5}, "keeps_money": True},
    ],
    ids=["caps", "CES", "keeps money"],
)
def test_an_agent_can_be_any_kind_of_buyer(buyer):
    with TrialMarket(RIVALS) as trial:
        trial.join(Agent(**buyer), "cat")
        market = {**RIVALS, "buyers": {**RIVALS["buyers"], "cat": {"budget": 2, **buyer}}}
        assert_equilibrium(market, trial.settle().to_dict())


def test_an_agent_hears_each_result_and_updates_from_any_thread():
    with TrialMarket(RIVALS) as trial:
        cat = trial.join(Listener({"cpu": 1}), "cat")
        first = trial.settle()
        cat.update({"cpu": 1.0})
        assert trial.settle().number == first.number  # the same values are no change

        threads = [threading.Thread(target=cat.update, args=[{"gpu": 1 + index, "cpu": 0}]) for index in range(20)]
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, threads))
        result, outcome = trial.settle(), cat.outcomes[-1]
    assert [heard.number for heard in cat.outcomes] == list(range(cat.outcomes[0].number, result.number + 1))
    assert (outcome.status, outcome.unsettled, outcome.budget) == ("converged", "", 2)
    assert (outcome.spent, outcome.value_revision) == (pytest.approx(2), result.value_revisions["cat"])
    assert outcome.prices == {good: result.price(good) for good in ("cpu", "gpu")}
    assert outcome.allocation == {"cpu": 0, **result.bundle("cat")}
    assert cat.threads == {"agent cat"}


def test_an_agent_that_blocks_in_on_result_goes_on_bidding(stage):
    live, release, cat = stage(), threading.Event(), Agent(MARKET["buyers"]["cat"]["values"])
    cat.on_result = lambda outcome: release.wait()
    live.join("cat", cat)
    live.rest("cat")
    live.join("ann")
    live.equilibrium(market_of("ann", "cat"))
    release.set()


@pytest.mark.parametrize("away", [False, True], ids=["coordinator up", "coordinator away"])
def test_new_values_for_an_unknown_good_are_refused_until_it_is_on_offer(stage, tmp_path, caplog, away):
    live = stage("--state", tmp_path / "state")
    cat = live.join("cat", Listener({"cpu": 1}))
    live.rest("cat")
    with pytest.raises(InputError, match="good 'cpu': the value is -1"):
        cat.update({"cpu": -1})
    assert cat.values == {"cpu": 1}
    with live.restarting() if away else contextlib.nullcontext():
        cat.update({"tpu": 1})
    eventually(lambda: "keeps its old values and goods: unknown good 'tpu'" in caplog.text)

    with live.restarting():  # the agent must not greet the next coordinator with what was refused
        pass
    revision = eventually(lambda: live.client.change(supplies={"cpu": 5}))
    result = live.rest("cat", when=lambda result: result.revision == revision and result.converged)
    assert result.bundle("cat") == {"cpu": 5}
    live.client.change(supplies={"tpu": 3})
    eventually(lambda: cat.outcomes[-1].allocation == {"tpu": 3})


def test_an_embedded_agent_is_told_of_its_end(stage):
    live, endings = stage(), []

    class Told(Listener):
        def on_end(self, error):
            endings.append((len(self.outcomes), error))

    with pytest.raises(InputError, match="has not been started"):
        Told({"cpu": 1}).wait()
    ann, cat = (live.join(name, Told({"cpu": 1})) for name in ("ann", "cat"))
    live.rest("ann", "cat")
    assert not cat.wait(timeout=0)
    live.client.change(remove_buyers=["cat"])
    with pytest.raises(InputError, match="the operator removed buyer 'cat'") as removal:
        cat.wait()
    assert endings == [(len(cat.outcomes), removal.value)]

    ann.leave()
    assert (ann.wait(), endings[1:]) == (True, [(len(ann.outcomes), None)])


def test_a_trial_raises_what_the_agent_did_wrong():
    class Clumsy(Agent):
        def on_result(self, outcome):
            raise KeyError("tpu")

    with TrialMarket({"goods": MARKET["goods"], "buyers": {"cat": {}}}) as trial:
        for agent, mistake in [(Clumsy({"cpu": 1}), KeyError), (Strategy(lambda quote: 1 / 0), ZeroDivisionError)]:
            with trial.join(agent, "cat"), pytest.raises(mistake):
                trial.settle()
        for agent, complaint in [
            (Agent(), "needs either `values`"),
            (Agent([1, 2]), "must be a mapping"),
            (Agent({"gpus": 1}), "did you mean 'gpu'"),
            (type("Vague", (Agent,), {"bid": lambda self, quote: {}})(), "`goods` must list"),
        ]:
            with pytest.raises(InputError, match=complaint):
                trial.join(agent, "cat")
        with pytest.raises(InputError, match="already in a market"):
            trial.join(trial.join(Agent({"cpu": 1}), "cat"), "dan", budget=1)


def test_start_gives_up_on_a_coordinator_that_is_not_there():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(SystemFailure, match="no coordinator at"):
            Agent({"cpu": 1}).start("cat", f"127.0.0.1:{reserved.getsockname()[1]}", timeout=0.2)


def test_a_strategy_runs_from_the_command_line_and_from_its_own_script(stage, tmp_path, monkeypatch):
    live = stage()
    live.join("ann")
    live.join("bob")
    (tmp_path / "mine.py").write_text(MODULE)
    monkeypatch.setenv("FISHER_MARKET_COORDINATOR", live.address)
    for arguments, command, stop in [
        (
            ["buyer", "--strategy", "mine:Cat", "--name", "cat"],
            [sys.executable, "-Pm", "fisher_market"],
            signal.SIGTERM,
        ),
        (["mine.py"], [sys.executable], signal.SIGINT),
    ]:
        cat = live.processes.start(*arguments, command=command)
        result = live.rest("ann", "bob", "cat")
        assert_equilibrium(MARKET, result.to_dict(), tolerance=1e-4)  # a strategy only knows that it has stopped moving
        eventually(lambda cat=cat, result=result: f"{result.number} converged 2.0" in cat.stdout)
        cat.signal(stop)
        assert cat.wait() == 0
        live.equilibrium(market_of("ann", "bob"))


def test_an_agent_hears_the_result_of_a_fixed_market_before_it_ends(processes, tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    coordinator = processes.start("coordinator", "--listen", "127.0.0.1:0", processes.file(market_of("cat")))
    processes.start("good", "--coordinator", coordinator.address)
    cat = processes.start("buyer", "--strategy", "mine:Cat", "--name", "cat", "--coordinator", coordinator.address)
    assert (cat.wait(), cat.stdout, coordinator.wait()) == (0, "1 converged 2.0\n", 0)


def test_a_strategy_that_cannot_be_loaded_says_why(tmp_path, monkeypatch):
    (tmp_path / "my_agents.py").write_text(MODULE)
    (tmp_path / "broken_agent.py").write_text("\nimport missing_library\n")
    (tmp_path / "garbled_agent.py").write_text("def bid(:\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for reference, complaint in [
        ("my_agents", "must be MODULE:CLASS"),
        (".my_agents:Cat", "must be MODULE:CLASS"),
        ("my_agents.py:Cat", "try 'my_agents:Cat'"),
        ("nowhere:Cat", "No module named 'nowhere'$"),
        ("broken_agent:Cat", r"missing_library.*broken_agent.py, line 2"),
        ("garbled_agent:Cat", r"SyntaxError.*line 1"),
        ("my_agents:cat", "did you mean 'Cat'"),
        ("my_agents:Helper", "not a subclass of fisher_market.Agent"),
        ("my_agents:Fussy", r"cannot make Fussy\(\).*seed"),
    ]:
        with pytest.raises(InputError, match=complaint):
            load_agent(reference)
    done = fisher_market("buyer", "--strategy", "my_agents:Cat")
    assert (done.returncode, "needs one --name" in done.stderr) == (2, True)


def test_the_owner_reads_and_changes_a_buyer_over_its_own_service(stage):
    live, market = stage(), market_of("ann", "bob")
    live.join("bob")
    ann = live.buyer_process("ann")
    result = live.equilibrium(market)
    with Transport().blocking_channel(ann.address, "") as channel:
        service = BuyerServiceStub(channel)
        bundle = service.GetBundle(GetBundleRequest(buyer="ann"))
        assert (bundle.round, bundle.budget, bundle.prices["gpu"]) == (result.rounds, 6, result.price("gpu"))
        assert bundle.allocation["gpu"] == pytest.approx(result.bundle("ann")["gpu"])

        def set_values(*segments, buyer="ann"):
            return service.SetValues(SetValuesRequest(buyer=buyer, segments=segments))

        assert ending(lambda: set_values({"good": "tpu", "value": 1}))[0] == StatusCode.NOT_FOUND
        assert ending(lambda: set_values({"good": "cpu", "value": -1}))[0] == StatusCode.INVALID_ARGUMENT
        assert ending(lambda: set_values(buyer="bob"))[0] == StatusCode.NOT_FOUND
        revision = set_values({"good": "cpu", "value": 9, "cap": 1}, {"good": "gpu", "value": 2}).revision
    market["buyers"]["ann"]["values"] = {"cpu": [{"value": 9, "cap": 1}], "gpu": 2}
    live.equilibrium(market, when=lambda result: result.value_revisions == {"ann": revision})
