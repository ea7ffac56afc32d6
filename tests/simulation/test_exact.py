"""The exact finish, with every node's real logic. The referee checks each round and each result."""

import re

import numpy as np
import pytest

from coordinator.exact.attempt import MOST_PROPOSALS
from coordinator.exact.finish import MOST_ATTEMPTS
from fisher_market import solve
from market_core.exact.proposing import proposals_for
from market_core.finish_step import FinishStep
from tests.simulation.exact_survey import finished_exactly
from tests.simulation.lies import LIES, liar
from tests.simulation.world import World
from tests.support.equilibrium import assert_equilibrium
from tests.support.markets import LIMITED_SHARED, SMALL_SHARED, shared_document

# Bob's near tie keeps the plain rounds going well past the first attempt.
MARKET = {
    "goods": {"cpu": {"supply": 4}, "gpu": {"supply": 2}, "tape": {"supply": 1}},
    "buyers": {
        "ann": {"budget": 3, "values": {"cpu": 1, "gpu": 3, "tape": 0.1}},
        "bob": {"budget": 3, "values": {"cpu": 1.001, "gpu": 3, "tape": 2}},
        "cyd": {"budget": 1, "values": {"cpu": 2, "gpu": [{"value": 9, "cap": 0.2}, {"value": 1}], "tape": 1}},
    },
}
WITH_A_FREE_GOOD = {
    "goods": {"gpu": {"supply": 3}, "cpu": {"supply": 100}},
    "buyers": {
        "ann": {"budget": 2, "values": {"gpu": 5, "cpu": 1}, "max_units": 3},
        "bob": {
            "tasks": {"fast": {"value": 6, "needs": {"gpu": 1, "cpu": 2}}, "slow": {"value": 1, "needs": {"cpu": 3}}},
            "max_units": 4,
        },
    },
}
EXACT = "accelerated+exact"


def steps(world):
    return [FinishStep(closed.finish_step) for closed, _, _ in world.referee.rounds]


def ordinary_tables(world):
    return [table for closed, table, _ in world.referee.rounds if not FinishStep(closed.finish_step).holds_others_still]


def packed(document, **settings):
    buyers = list(document["buyers"])
    return World(document, buyers=[buyers[::2], buyers[1::2]], goods=[list(document["goods"])], **settings)


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_random_markets_of_every_kind_end_exactly(first):
    assert max(finished_exactly(seed).rounds for seed in range(first, first + 20)) <= 30


@pytest.mark.parametrize("name", SMALL_SHARED + LIMITED_SHARED[:3])
def test_a_shared_market_ends_in_30_rounds(name):
    result = packed(document := shared_document(name), exact=True, tolerance=1e-9).finish()
    assert (result.method, result.rounds <= 30) == (EXACT, True)
    assert_equilibrium(document, result.to_dict(), 1e-9)


@pytest.mark.parametrize("tolerance", [0.5, 1e-3, 1e-12])
def test_the_prices_are_the_solver_s_and_the_zeros_are_true_whatever_the_tolerance(tolerance):
    result, expected = (world := World(MARKET, exact=True, tolerance=tolerance)).finish(), solve(MARKET)
    np.testing.assert_allclose(result.prices, expected.prices, rtol=1e-14)
    assert result.unit_goods.tolist() == expected.unit_goods.tolist()
    assert np.count_nonzero(world.referee.rounds[-1][1]) == len(expected.units) < 9
    assert len(steps(world)) == result.rounds + 1
    assert steps(world)[-1] is FinishStep.PROPOSAL


def test_a_free_good_has_the_price_0():
    result = World(WITH_A_FREE_GOOD, exact=True).finish()
    assert (result.method, result.price("cpu")) == (EXACT, 0.0)
    assert result.tasks["bob"] == pytest.approx(solve(WITH_A_FREE_GOOD).tasks["bob"], abs=1e-8)


def test_a_shortlist_has_only_ratios_and_leaves_out_what_is_far_from_the_margin():
    world, sent = World(MARKET, exact=True), {}
    world.tamper = lambda name, message: (
        message.report.HasField("shortlist") and sent.update({name: message.report.shortlist})
    )
    world.finish()
    assert (sent["ann"].goods, sent["ann"].values) == ([0, 1], [1 / 3, 1])
    assert (sent["cyd"].goods, sent["cyd"].values, sent["cyd"].caps) == ([0, 1], [2 / 9, 1], [np.inf, 0.2])


@pytest.mark.parametrize(("budget", "values"), [(1, [1.0]), (100, [7.0])])
def test_values_in_money_are_given_away_only_by_a_buyer_that_is_close_to_keeping_its_money(budget, values):
    document = {"goods": {"gpu": {}}, "buyers": {"ann": {"budget": budget, "keeps_money": True, "values": {"gpu": 7}}}}
    world, sent = World(document, exact=True), []
    world.tamper = lambda name, message: sent.extend(message.report.shortlist.values)
    assert world.finish().method == EXACT
    assert sent == values


def test_a_willing_buyer_sends_nothing_unless_the_market_asks():
    world, sent = World(MARKET), []
    for name in MARKET["buyers"]:
        world.processes[name].state._shares_rates = True
    world.tamper = lambda name, message: sent.append(message.report.HasField("shortlist"))
    assert world.finish().method == "accelerated"
    assert set(sent) == {False}


@pytest.mark.parametrize("others", [{"unwilling": ["cyd"]}, {"wants": {"cyd": {"cpu": 0.25}}}], ids=["values", "bid"])
def test_a_buyer_that_shares_nothing_takes_part_and_the_result_says_that_it_is_not_exact(others):
    world = World(MARKET, exact=True, **others)
    result = world.finish()
    assert result.converged
    assert result.warnings == ("The result is not exact, since 1 buyer did not opt in with --share-rates",)
    assert FinishStep.PROPOSAL in steps(world)
    assert result.rounds <= World(MARKET, **others).finish().rounds + 2 * MOST_ATTEMPTS


def test_willing_buyers_that_lag_behind_the_others_are_helped_along():
    assert World(MARKET, exact=True, unwilling=["cyd"]).finish().rounds < World(MARKET).finish().rounds


def test_the_others_finish_exactly_against_the_frozen_bids_of_an_absent_buyer():
    world = World(MARKET, exact=True, patience_seconds=60.0)
    world.run_rounds(3)
    world.crash("cyd")
    result = world.finish()
    assert (result.status, result.method, list(result.unsettled)) == ("partial", EXACT, ["cyd"])
    assert result.regrets[:2].max() < 1e-14


@pytest.mark.parametrize("lie", LIES)
def test_a_spoilt_shortlist_costs_a_bounded_number_of_rounds_and_nothing_else(lie):
    """The rounds in between are those of a market without the finish."""
    plain, world = World(MARKET), World(MARKET, exact=True)
    world.tamper = liar("bob", LIES[lie])
    result, expected = world.finish(), plain.finish()
    assert (result.status, result.method) == ("converged", "accelerated")
    assert result.warnings[-1].startswith("The result is not exact, since")
    assert result.rounds <= expected.rounds + MOST_ATTEMPTS * (MOST_PROPOSALS + 2)
    np.testing.assert_allclose(ordinary_tables(world)[: expected.rounds + 1], ordinary_tables(plain), atol=1e-9)


@pytest.mark.parametrize(
    ("seconds", "answer", "why"), [(1e3, proposals_for, "ran out of time"), (0.1, lambda _: None, "failed")]
)
def test_the_rounds_go_on_without_the_solver(seconds, answer, why):
    world = World(MARKET, exact=True)
    world.solver_seconds, world.solve = lambda: seconds, answer
    result = world.finish()
    assert (result.status, result.warnings) == ("converged", (f"The result is not exact, since the solver {why}",))
    assert world.network.now < 15


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda proposal: proposal._replace(units=2 * proposal.units), "spends|past its max_units"),
        (lambda proposal: proposal._replace(units=proposal.units / 2), "spends only|its tasks need|better choice"),
        (lambda proposal: proposal._replace(units=-proposal.units), "gets -"),
        (lambda proposal: proposal._replace(prices=np.nan * proposal.prices), "has the price nan"),
        (lambda proposal: proposal._replace(prices=proposal.prices[1:]), "prices: expected"),
        (lambda proposal: proposal._replace(goods=proposal.goods + 9), "is not below"),
    ],
)
@pytest.mark.parametrize("document", [MARKET, WITH_A_FREE_GOOD], ids=["values", "limits"])
def test_a_buyer_does_not_place_an_unsound_proposal(document, spoil, complaint, caplog):
    world = World(document, exact=True)
    world.solve = lambda problem: list(map(spoil, proposals_for(problem)))
    assert world.finish().converged
    first = steps(world).index(FinishStep.PROPOSAL)
    assert np.array_equal(world.referee.rounds[first][1], world.referee.rounds[first - 1][1])
    assert re.search(f"turned down the proposed bids.*({complaint})", caplog.text)


def test_a_stop_in_the_finish_gives_the_result_so_far():
    world = World(MARKET, exact=True)
    world.solver_seconds = lambda: 5.0
    world.run_rounds(21)
    world.stop_clearing("told to stop")
    assert (world.finish().status, world.network.now < 2) == ("stopped", True)
    assert (
        World(MARKET, exact=True, tolerance=1e-2, max_rounds=World(MARKET, tolerance=1e-2).finish().rounds)
        .finish()
        .converged
    )


@pytest.mark.parametrize("victim", ["ann", "gpu+cpu", "coordinator"])
def test_a_crash_after_every_event_of_the_finish(victim):
    for events in range(200):
        world = World(WITH_A_FREE_GOOD, goods=[["gpu", "cpu"]], exact=True, tolerance=0.9, checkpoint_seconds=0)
        world.run_until(lambda world=world: world.coordinator.state.clearing.finish.is_under_way)
        for _ in range(events):
            world.step()
        if world.referee.results:
            break
        world.crash(victim)
        world.run_for(0.02)
        world.start(victim)
        assert world.finish().method == EXACT
    assert 25 < events < 199


@pytest.mark.parametrize("document", [MARKET, WITH_A_FREE_GOOD], ids=["values", "limits"])
def test_a_live_market_clears_a_change_in_six_rounds_and_a_restart_in_none(document):
    world = World(document, live=True, exact=True)
    world.run_for(20)
    changes = [
        lambda: world.change_terms(budgets={"ann": 30}),
        lambda: world.change_terms(supplies={"gpu": 1}),
        lambda: world.change_values("bob", lambda: world.rng.uniform(0.3, 3)),
        world.processes["ann"].leave,
        lambda: world.start("ann"),
    ]
    for change in changes:
        count = len(world.referee.results)
        change()
        world.run_for(20)
        ((method, rounds),) = [(result.method, result.rounds) for result in world.referee.results[count:]]
        assert (method, rounds <= 6) == (EXACT, True)
    last = world.referee.results[-1]
    for name in list(world.processes):
        world.crash(name)
        world.start(name)
        world.run_for(20)
    assert world.referee.results[-1] is last
