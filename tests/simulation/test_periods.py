"""Periods and the quiet time, as short scripts and under random faults."""

from dataclasses import replace
from datetime import timedelta

import pytest

from coordinator.publisher import Publisher
from coordinator.storage.store import Store
from coordinator.storage.usage_log import UsageLog
from tests.simulation.periods import PeriodicChaos, check_the_books
from tests.simulation.referee import Broken
from tests.simulation.test_planted_faults import plant
from tests.simulation.test_scenarios import MARKET
from tests.simulation.world import World

MINUTE = timedelta(minutes=1)
SEEDS, SEEDS_A_TEST = 60, 20


def periodic(**settings):
    """In its second period, which is the first of full length."""
    world = World(MARKET, live=True, every=MINUTE, whole=True, quiet_seconds=1.0, **settings)
    next_result(world), next_result(world)
    return world


def next_result(world):
    results, count = world.referee.results, len(world.referee.results)
    world.run_until(lambda: len(results) > count)
    return results[-1]


def test_everyone_who_starts_with_the_market_has_a_part_in_its_first_period():
    first, second = periodic().referee.results
    assert set(first.buyers) == set(MARKET["buyers"])
    assert (first.period.number, first.period.end) == (1, second.period.start)
    assert (second.period.start.second, second.period.end - second.period.start) == (0, MINUTE)


def test_a_period_without_news_gets_the_same_allocation_and_costs_no_round():
    world = periodic()
    rounds, before = len(world.referee.rounds), world.referee.results[-1]
    result = next_result(world)
    assert (len(world.referee.rounds), result.units.tolist()) == (rounds, before.units.tolist())
    assert (result.number, result.period.number) == (3, 3)
    assert result.published_at - result.period.start < timedelta(milliseconds=1)


def test_each_period_tries_again_for_a_buyer_that_the_last_went_without():
    world = periodic(patience_seconds=3.0)
    world.network.loses = lambda *parts: any(getattr(part, "name", "") == "cyd" for part in parts)
    world.change_terms({"ann": 9})
    assert next_result(world).unsettled.keys() == {"cyd"}
    world.heal()
    assert next_result(world).converged


def test_changes_gather_until_the_period_ends_even_through_a_restart():
    world = periodic()
    world.change_terms({"ann": 9})
    world.change_values("bob", lambda: 2.0)
    world.run_for(10)
    world.crash("coordinator")
    world.start("coordinator")
    world.run_for(10)
    assert (len(world.referee.results), world.status.changes_waiting) == (2, True)
    assert world.coordinator.state.revision_covered_by(world.referee.results[-1]) == 0
    result = next_result(world)
    assert (result.period.number, result.revision, result.value_revisions) == (3, 1, {"bob": 1})
    assert not world.status.changes_waiting


def test_a_buyer_that_leaves_is_let_go_at_once_and_holds_its_share_until_the_period_ends():
    world = periodic()
    world.processes["cyd"].leave()
    world.run_for(1)
    assert not world.processes["cyd"].alive
    assert "cyd" in world.referee.results[-1].buyers
    assert "cyd" not in next_result(world).buyers


def test_periods_that_pass_while_the_coordinator_is_down_are_counted():
    world = periodic()
    world.crash("coordinator")
    world.run_for(200)
    world.start("coordinator")
    assert (next_result(world).period.number, world.referee.results[-1].period.missed_before) == (5, 2)
    assert "2 periods before 2030-01-02T00:03:00Z got no result" in world.status.events[0].text
    check_the_books(world)


def test_a_clock_that_goes_back_repeats_no_period_and_says_why_nothing_is_published():
    world = periodic()
    world.clock_offset -= 3 * MINUTE
    world.run_for(100)
    assert len(world.referee.results) == 2
    assert "The clock has gone back to before period 2" in world.status.warnings[0]
    assert (next_result(world).period.number, world.status.warnings) == (3, ())
    check_the_books(world)


def test_a_clearing_that_a_shutdown_cuts_short_does_not_take_up_its_period():
    world = periodic()
    world.change_terms({"ann": 9})
    world.run_rounds(2)
    world.coordinator.state.shut_down("told to stop", world.network.now)
    world.run_until(lambda: world.coordinator.state.idle)
    world.crash("coordinator")
    world.start("coordinator")
    result = next_result(world)
    assert (result.number, result.period.number, result.converged) == (3, 3, True)


def test_the_length_may_change_and_periods_may_be_turned_off_and_on():
    world = periodic()

    def restarted(every):
        world.settings = replace(world.settings, every=every)
        world.crash("coordinator")
        world.start("coordinator")
        return next_result(world)

    longer = restarted(5 * MINUTE).period
    assert (longer.number, longer.start.minute, longer.end.minute, longer.missed_before) == (3, 1, 5, 0)
    assert restarted(None).period is None
    again = restarted(MINUTE)
    assert (again.period.number, again.period.start) == (4, again.published_at)


@pytest.mark.parametrize(("gap_seconds", "sizes"), [(0.6, [3]), (1.5, [1, 2, 3])])
def test_buyers_that_join_within_the_quiet_time_clear_together(gap_seconds, sizes):
    world = World(MARKET, live=True, quiet_seconds=1.0)
    world.crash(*MARKET["buyers"])
    next_result(world)
    for name in MARKET["buyers"]:
        world.start(name)
        world.run_for(gap_seconds)
    world.run_for(10)
    assert [len(result.buyers) for result in world.referee.results[1:]] == sizes


def test_a_stream_of_new_buyers_cannot_hold_up_a_result_for_ever():
    buyers = {f"b{number}": {"budget": 1, "values": {"cpu": 1}} for number in range(60)}
    world = World({"goods": {"cpu": {"supply": 1}}, "buyers": buyers}, live=True, quiet_seconds=1.0)
    world.crash(*buyers)
    next_result(world)
    for name in buyers:
        world.start(name)
        world.run_for(0.5)
    assert len(world.referee.results) >= 3


@pytest.mark.parametrize("first", range(0, SEEDS, SEEDS_A_TEST))
def test_the_guarantees_hold_and_the_books_add_up(first):
    for seed in range(first, first + SEEDS_A_TEST):
        try:
            PeriodicChaos(seed).run()
        except Exception as error:
            error.add_note(f"Replay it with: python -m tests.simulation {seed} --periods")
            raise


@pytest.mark.parametrize("seed", [176, 227, 569])
def test_a_result_that_stops_before_new_terms_are_cleared_is_rounded_by_its_own_supplies(seed):
    check_the_books(PeriodicChaos(seed).run())


PLANTED = {
    "a restart forgets the last period": (Store.recover, "if carried is None", "if True", "Periods"),
    "missed periods are not counted": (Publisher.completed, "period.missed_before if", "0 if", "Periods"),
    "remainders are not carried": (Publisher.completed, "supplies, remainders)", "supplies, remainders * 0)", "Whole"),
    "an hour's record keeps only its last result": (UsageLog.add, "last.followed_by(span)", "span", "Usage"),
}


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught(fault, monkeypatch):
    *change, guarantee = PLANTED[fault]
    plant(monkeypatch, *change)
    with pytest.raises(Broken, match=f"^{guarantee}"):
        [PeriodicChaos(seed).run() for seed in range(SEEDS)]
