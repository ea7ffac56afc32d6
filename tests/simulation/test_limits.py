"""Limits under faults that are too narrow for random seeds to meet often. The referee checks every result."""

import pytest

from buyer_node.declining import check_limits_are_accepted
from fisher_market import InputError, as_market
from market_wire.v1.buyer_session_pb2 import Brief
from tests.simulation.network import kind_of
from tests.simulation.world import World

MARKET = {
    "goods": {"gpu": {"supply": 64}},
    "buyers": {"ann": {"budget": 3, "values": {"gpu": 1}, "max_units": 8}, "bob": {"values": {"gpu": 1}}},
}
ALONE = MARKET | {"buyers": {"ann": MARKET["buyers"]["ann"]}}


def lose_reports(world, sender):
    world.network.loses = lambda *sent: (sent[0].name, kind_of(sent[2])) == (sender, "report")


def test_a_limited_buyer_that_never_reported_takes_nothing():
    world = World(MARKET, max_rounds=0)
    lose_reports(world, "ann")
    result = world.finish()
    assert world.referee.rounds[-1][1][0, 0] > 0  # its bid stands
    assert (result.bundle("ann"), result.spent[0]) == ({}, 0)


def test_a_strategy_s_first_bid_is_limited_though_it_never_reports():
    world = World(ALONE, wants={"ann": {"gpu": 5}}, wants_are_limits=True, max_rounds=0)
    lose_reports(world, "ann")
    assert world.finish().bundle("ann") == {"gpu": 5}


def test_units_that_were_reported_under_a_higher_limit_are_not_given():
    world = World(ALONE, live=True, patience_seconds=3.0)
    world.run_for(20)
    assert world.referee.results[-1].bundle("ann")["gpu"] > 7
    lose_reports(world, "ann")
    world.change_values("ann", lambda: 0.5)
    world.run_until(lambda: world.referee.results[-1].value_revisions)
    assert world.referee.results[-1].bundle("ann") == {}


def test_a_strategy_that_returns_with_another_limit_on_a_free_good_gets_a_new_result():
    world = World(ALONE, wants={"ann": {"gpu": 8}}, wants_are_limits=True, live=True)
    world.run_for(20)
    world.crash("ann")
    world.wants["ann"] = {"gpu": 4}
    world.start("ann")
    world.run_for(20)
    assert [result.bundle("ann") for result in world.referee.results[-2:]] == [{"gpu": 8}, {"gpu": 4}]


def test_only_the_buyers_with_limits_are_named_when_the_coordinator_would_ignore_limits():
    with pytest.raises(InputError, match=r"^buyer 'ann' has limits or tasks"):
        check_limits_are_accepted(as_market(MARKET), Brief())
