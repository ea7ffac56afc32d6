"""Slips of an agent's author or an operator are pointed out, and what the commands print is true."""

import signal

import pytest

from fisher_market import Agent, InputError
from fisher_market.agents.agent_checks import check_agent
from fisher_market.testing import TrialMarket
from tests.live.stage import MARKET
from tests.support.command import fisher_market


@pytest.mark.parametrize("name", ["bid", "on_result"])
def test_a_method_that_yields_is_refused(name):
    async def method(self, news):
        yield

    agent = type("Eager", (Agent,), {"values": {"cpu": 1}, name: method})()
    with TrialMarket(MARKET) as trial, pytest.raises(InputError, match=f"Eager.{name} must not yield"):
        trial.join(agent, "eager", budget=1)


def test_ignored_attributes_get_a_warning(caplog):
    check_agent(type("Hasty", (Agent,), {"budget": 5, "keep_money": True, "results": []})())
    budget, near_miss = caplog.messages
    assert "Hasty.budget" in budget
    assert "Hasty.keep_money (did you mean 'keeps_money'?)" in near_miss


def test_an_operator_is_told_what_is_so(stage):
    live = stage()
    live.join("ann")
    live.rest("ann")
    assert live.command("set", "--budget", "anne", 4, "--budget", "bob", 2).stderr == (
        "'anne' is a new buyer (did you mean 'ann'?)\n"
    )
    assert f"Goods: {len(MARKET['goods'])} up" in live.command("status").stdout
    assert ["Good", "Price", "Sold"] in map(str.split, live.command("result", "--buyer", "ann").stdout.splitlines())


def test_an_empty_market_starts_and_stops_tidily(processes):
    server = processes.start("serve", "--listen", "127.0.0.1:0")
    server.says("joined the market")
    assert "()" not in fisher_market("status", "--coordinator", server.address).stdout
    server.signal(signal.SIGTERM)
    assert server.wait() == 0
    assert "waiting for the coordinator" not in server.stderr
