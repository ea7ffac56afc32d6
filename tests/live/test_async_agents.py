"""Agents that are written with asyncio, and what `fisher-market buyer` prints."""

import asyncio
import sys

import pytest

from fisher_market import Agent, InputError, SystemFailure
from fisher_market.testing import TrialMarket
from tests.live.stage import MARKET, market_of, spending
from tests.support.processes import eventually, free_ports

ANN = MARKET["buyers"]["ann"]["values"]


class Asking(Agent):
    goods = ("cpu", "gpu")

    def __init__(self):
        self.loops, self.heard, self.ends = set(), asyncio.Queue(), []

    async def bid(self, quote):
        await asyncio.sleep(0)
        self.loops.add(asyncio.get_running_loop())
        return {"cpu": quote.budget / 4, "gpu": 3 * quote.budget / 4}

    async def on_result(self, outcome):
        await self.heard.put(outcome)

    async def on_end(self, error):
        self.ends.append(error)


async def test_outcomes_come_as_a_stream_and_the_block_s_end_leaves_the_market(stage):
    live, agent, seen = stage(), Agent(ANN), []
    async with agent.connect("ann", live.address) as outcomes:
        async for outcome in outcomes:
            seen.append((outcome.value_revision, round(outcome.allocation.get("gpu", 0))))
            if outcome.value_revision:
                break
            agent.update({"cpu": 1})
    assert seen == [(0, 2), (1, 0)]
    live.rest()


async def test_async_methods_run_on_the_callers_loop(stage):
    live, agent = stage(), Asking()
    async with agent.connect("bob", live.address):
        outcome = await agent.heard.get()
        assert spending(live.client.result(outcome.number), "bob") == pytest.approx({"cpu": 1, "gpu": 3})
    assert (agent.loops, agent.ends) == ({asyncio.get_running_loop()}, [None])


async def test_several_agents_share_a_loop_and_one_that_is_put_out_gets_the_error(stage):
    live = stage()

    async def take_part(name):
        async with Agent(MARKET["buyers"][name]["values"]).connect(name, live.address) as outcomes:
            return [outcome async for outcome in outcomes]

    tasks = {name: asyncio.create_task(take_part(name)) for name in MARKET["buyers"]}
    await asyncio.to_thread(live.equilibrium, MARKET)
    live.client.change(remove_buyers=["cat"])
    with pytest.raises(InputError, match="the operator removed buyer 'cat'"):
        await tasks.pop("cat")
    for task in tasks.values():
        task.cancel()
    await asyncio.wait(tasks.values())
    live.rest()


async def test_the_stream_ends_with_a_fixed_market(processes):
    server = processes.start("coordinator", processes.file(market_of("ann")), "--listen", "127.0.0.1:0")
    processes.start("good", "--coordinator", server.address)
    async with Agent(ANN).connect("ann", server.address) as outcomes:
        assert [outcome.status async for outcome in outcomes] == ["converged"]


async def test_a_connection_that_fails_raises_and_does_not_block_the_loop(stage):
    with pytest.raises(InputError, match="unknown buyer 'eve'"):
        async with Agent(ANN).connect("eve", stage().address):
            pytest.fail("it was let in")
    waiting = asyncio.create_task(Agent(ANN).connect("ann", f"127.0.0.1:{free_ports()}", timeout=0.5).__aenter__())
    await asyncio.sleep(0)
    assert not waiting.done()
    with pytest.raises(SystemFailure, match="no coordinator at"):
        await waiting


@pytest.mark.parametrize("end", [Agent.leave, lambda _: sys.exit()], ids=["leave", "exit"])
def test_an_async_agent_needs_no_loop_of_its_own_and_may_leave_from_a_method(end):
    class Brief(Asking):
        async def on_result(self, outcome):
            end(self)

    with TrialMarket(MARKET) as trial:
        brief = trial.join(Brief(), "brief", budget=4)
        assert brief.wait(60)
        assert (brief.ends, len(brief.loops)) == ([None], 1)
        assert "brief" not in trial.settle().buyers


def test_a_trial_raises_what_an_async_method_raised():
    class Failing(Agent):
        values = ANN

        async def on_result(self, outcome):
            raise KeyError("mine")

    with TrialMarket(MARKET) as trial, pytest.raises(KeyError, match="mine"):  # noqa: PT012
        trial.join(Failing(), "failing", budget=1)
        trial.settle()


def test_the_buyer_command_prints_what_it_won(stage, tmp_path):
    live = stage()
    (tmp_path / "team.py").write_text(
        "from fisher_market import Agent\n"
        "quiet = Agent({'cpu': 1})\n"
        "class Talking(Agent):\n"
        "    values = {'gpu': 1}\n"
        "    def on_result(self, outcome): print('mine', flush=True)\n"
    )
    ann = live.buyer_process("ann")
    eventually(lambda: ann.stdout == "Result 2 (converged): 'ann' gets 2 x 'gpu', 4 x 'cpu', and spends 6\n")
    bob, cat = (
        live.processes.start("buyer", "--strategy", f"team:{agent}", "--name", name, "--coordinator", live.address)
        for agent, name in (("quiet", "bob"), ("Talking", "cat"))
    )
    number = live.rest("ann", "bob", "cat").number
    eventually(lambda: f"Result {number} (converged): 'bob' gets 4 x 'cpu', and spends 4\n" in bob.stdout)
    eventually(lambda: f"Result {number} (converged): 'ann' gets 1.5 x 'gpu', and spends 6\n" in ann.stdout)
    cat.says("'cat' gets 0.5 x 'gpu'")
    assert set(eventually(lambda: cat.stdout.split())) == {"mine"}
