"""One fault at a time, as short scripts. The referee checks the guarantees after every round of each."""

from itertools import islice

import numpy as np
import pytest

from market_core.dynamics.in_memory import iterate
from market_core.result import Status
from tests.simulation.network import Weather, kind_of
from tests.simulation.world import SETTINGS, World
from tests.support.markets import market_of

MARKET = {
    "goods": {"cpu": {"supply": 4}, "gpu": {"supply": 2}},
    "buyers": {
        "ann": {"budget": 3, "values": {"cpu": 1, "gpu": 3}},
        "bob": {"budget": 2, "values": {"cpu": [{"value": 4, "cap": 0.5}, {"value": 2}], "gpu": 3}},
        "cyd": {"budget": 1, "rho": 0.5, "values": {"cpu": 2, "gpu": 1}},
    },
}
ANN, BOB = 0, 1  # rows of a table of bids
DEADLINE = SETTINGS.deadline_seconds


def under_way(**settings):
    world = World(MARKET, **settings)
    world.run_rounds(3)
    return world


def bids(world):
    return world.referee.rounds[-1][1]


def every_table(world):
    world.finish()
    return np.array([table for _, table, _ in world.referee.rounds])


def health(world):
    return {name: node.health for node in world.status.nodes for name in node.names if node.health != "up"}


def seconds_for(world, rounds):
    began = world.network.now
    world.run_rounds(rounds)
    return world.network.now - began


def lose(world, kind, sender, receiver):
    world.network.loses = lambda *sent: (sent[0].name, sent[1].name, kind_of(sent[2])) == (sender, receiver, kind)


@pytest.mark.parametrize("packing", [{}, {"buyers": [["ann", "cyd"], ["bob"]], "goods": [["cpu", "gpu"]]}])
def test_without_faults_the_rounds_are_the_iteration_in_memory(packing):
    tables = every_table(World(MARKET, **packing))
    expected = [step.pair_bids.reshape(3, 2) for step in islice(iterate(market_of(MARKET)), len(tables))]
    np.testing.assert_allclose(tables, expected, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("seed", range(3))
def test_repeated_stale_reordered_and_foreign_messages_change_no_bit(seed):
    world = World(MARKET, seed=seed)
    world.network.weather = Weather(duplication=1.0, reordering=0.5, forgery=1.0)
    assert np.array_equal(every_table(world), every_table(World(MARKET)))
    assert min(world.network.faults[fault] for fault in ("duplication", "reordering", "forgery")) > 50


def test_a_buyer_known_to_be_down_costs_no_deadline_and_its_bids_stand():
    world = under_way()
    world.crash("ann")
    before = bids(world)
    assert seconds_for(world, 5) < DEADLINE / 10
    assert np.array_equal(bids(world)[ANN], before[ANN])
    assert not np.array_equal(bids(world)[BOB], before[BOB])
    assert health(world) == {"ann": "missing"}


def test_a_buyer_that_cannot_reach_a_good_costs_one_deadline_only():
    world = under_way()
    world.network.loses = lambda sender, receiver, _: (sender.name, receiver.name) == ("ann", "gpu")
    assert DEADLINE <= seconds_for(world, 6) < DEADLINE * 1.1
    assert health(world) == {"ann": "late"}
    world.heal()
    assert world.finish().converged


def test_a_buyer_that_dies_having_reached_one_of_its_goods_counts_at_none():
    world = under_way()
    before, cpu = bids(world), world.processes["cpu"].state
    lose(world, "bids", "ann", "gpu")
    world.run_until(lambda: cpu._placed.all())
    world.crash("ann")
    world.run_rounds(1)
    assert world.referee.rounds[-1][0].counted == 2
    assert np.array_equal(bids(world)[ANN], before[ANN])


def test_the_status_blames_the_slow_buyer_and_not_its_goods():
    world = under_way()
    lose(world, "open", "coordinator", "bob")
    world.run_for(DEADLINE * 0.9)
    assert health(world) == {"bob": "late"}
    assert world.status.waiting_for == "waiting for buyer 'bob' at bob:1"


def test_a_slow_buyer_counts_if_it_makes_the_deadline():
    world = under_way()
    world.pause("bob", DEADLINE * 0.8)
    assert seconds_for(world, 2) < DEADLINE * 0.9
    assert np.array_equal(every_table(world), every_table(World(MARKET)))


def test_buyers_are_not_late_because_a_good_was():
    world, unread = under_way(), []
    ann, gpu = world.processes["ann"], world.processes["gpu"]
    world.network.loses = lambda *sent: sent[:2] == (ann, gpu) and not unread.append(sent[2])
    world.pause("gpu", DEADLINE + 0.5)
    world.run_for(DEADLINE + 0.6)  # it has answered the coordinator, and comes to ann's bids only now
    gpu.receive(next(call for call in gpu.calls if call.client is ann), *unread)
    world.heal()
    assert np.array_equal(every_table(world), every_table(World(MARKET)))


def test_the_round_waits_for_a_good_and_says_so():
    world = under_way()
    world.pause("gpu", 2.5)
    world.run_for(1.5)
    assert (world.status.state, world.status.waiting_for) == ("waiting", "waiting for good 'gpu' at gpu:1")
    world.crash("gpu")
    world.run_for(100)
    assert (len(world.referee.rounds), world.status.waiting_for) == (3, "waiting for good 'gpu'")
    world.start("gpu", new_address=True)
    assert world.finish().converged


def test_a_wait_for_a_good_that_runs_out_gives_the_last_checkpoint_and_its_name():
    world = under_way(wait_seconds=30, checkpoint_seconds=0)
    world.run_rounds(1)
    world.crash("gpu")
    result = world.finish()
    assert (result.status, result.missing_goods) == (Status.STOPPED, ("gpu",))
    assert result.reason == "waited 30 s for good 'gpu'"
    assert result.rounds >= 2
    np.testing.assert_allclose(result.prices * [4, 2], world.referee.rounds[result.rounds][1].sum(axis=0))


def test_a_wait_for_a_good_that_is_connected_but_silent_runs_out_too():
    world = under_way(wait_seconds=7)
    lose(world, "closed", "gpu", "coordinator")
    assert world.finish().missing_goods == ("gpu",)
    assert world.network.now < 7.5


def test_a_wait_for_a_buyer_that_runs_out_gives_a_partial_result_and_its_name():
    world = under_way(patience_seconds=3)
    world.crash("bob")
    result = world.finish()
    assert (result.status, dict(result.unsettled)) == (Status.PARTIAL, {"bob": "absent; its figures are unknown"})
    assert result.spent[BOB] == pytest.approx(2)


def test_buyers_that_were_cut_off_with_the_goods_may_follow_them_back():
    world = under_way(patience_seconds=60)
    world.crash("ann", "bob", "cyd", "cpu", "gpu")
    world.run_for(100)
    for name in ("cpu", "gpu", "ann", "bob", "cyd"):
        world.start(name)
        world.run_for(1)
    assert world.finish().converged


def test_a_restarted_buyer_recovers_its_bids_from_the_goods():
    world = under_way()
    world.crash("bob")
    world.run_rounds(2)
    world.start("bob", new_address=True)
    state = world.processes["bob"].state
    world.run_until(lambda: state.holdings.round >= 0)
    assert np.array_equal(state.holdings.bids, bids(world)[BOB])
    assert world.finish().converged


def test_a_stop_that_greets_a_restarted_coordinator_leaves_its_stored_result_standing():
    world = World(MARKET, tolerance=1e-2)
    world.finish()
    world.crash("coordinator")
    world.start("coordinator")
    world.stop_clearing("too soon to matter")
    world.run_for(5)
    assert (world.status.state, world.status.result_number) == ("finished", 1)


def test_a_live_market_clears_again_for_a_straggler_that_returned_in_the_last_round():
    world = under_way(live=True, patience_seconds=3)
    bob, clearing, held_back = world.processes["bob"], world.coordinator.state.clearing, []
    lose(world, "bids", "bob", "gpu")
    world.run_until(lambda: clearing.epoch.placement.buyer_shards[BOB].session.late)
    world.network.loses = lambda *sent: kind_of(sent[2]) == "ready" and not held_back.append(sent[2])
    world.run_until(lambda: clearing.stragglers.frozen is not None)
    world.pause("gpu", 0.1)  # holds up the partial result, which is on its way
    world.heal()
    bob.attendance.send(bob, held_back[-1])
    world.run_for(10)
    assert [result.status for result in world.referee.results[-2:]] == [Status.PARTIAL, Status.CONVERGED]


@pytest.mark.parametrize(
    "victims", [["ann"], ["gpu"], ["coordinator"], ["coordinator", "ann", "bob+cyd", "cpu", "gpu"]]
)
def test_a_crash_after_every_event_of_a_round(victims):
    """The round ends in a checkpoint, so that its steps are covered too."""
    for events in range(100):
        world = World(MARKET, buyers=[["ann"], ["bob", "cyd"]], tolerance=1e-2, checkpoint_seconds=0)
        world.run_rounds(1)
        for _ in range(events):
            world.step()
        if len(world.referee.rounds) > 1:
            break
        world.crash(*victims)
        world.run_for(0.02)
        for name in victims:
            world.start(name, new_address=name != "coordinator")
        assert world.finish().converged
    assert 15 < events < 99
