"""Leaving dead segments out of the work must change nothing that can be seen."""

import numpy as np
import pytest

from market_core.buyers.population import Population
from market_core.dynamics.active_set.block import ActiveSetBlock
from market_core.dynamics.bidders import Bidders, Method
from market_core.generators import capped_market, sparse_market
from market_core.market import Market
from market_core.measures.figures import Summary
from tests.support.markets import FLAVOURS, market_of, random_document
from tests.support.rounds import first_steps


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_the_rounds_are_those_with_every_segment_active(flavour, monkeypatch):
    market = market_of(random_document(1, flavour, most_buyers=30, most_goods=8))
    dropping = first_steps(market, 100)
    monkeypatch.setattr(ActiveSetBlock, "_drop_the_dead", lambda *_: None)
    for step, expected in zip(dropping, first_steps(market, 100), strict=True):
        np.testing.assert_allclose(step.money, expected.money, rtol=1e-9)
        assert step.figures.error == pytest.approx(expected.figures.error, abs=1e-9)


@pytest.mark.parametrize("make", [sparse_market, capped_market])
def test_reading_only_the_near_segments_misses_none(make, monkeypatch):
    market = make(3_000)
    sparing = first_steps(market, 120)[-1]
    monkeypatch.setattr("market_core.dynamics.active_set.reactivation._NEAR", np.inf)
    assert first_steps(market, 120)[-1].pair_bids.tolist() == sparing.pair_bids.tolist()


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_reports_and_their_summary_are_those_of_the_bids(flavour):
    market = market_of(random_document(2, flavour, most_buyers=30, most_goods=8))
    bidders, population = Bidders(market, Method.ACCELERATED), Population(market)
    bids = np.zeros(population.segments.pair_count)
    for _ in range(70):
        bids = bidders.propose().applied_to(bids)
        bidders.commit()
        bidders.observe(money := np.bincount(population.pairs()[1], bids, len(market.goods)))
    expected = population.evaluate(bids, money)
    np.testing.assert_allclose(bidders.reports().utility, expected.utility, rtol=1e-9)
    np.testing.assert_allclose(bidders.reports().error, expected.error, atol=1e-9)
    np.testing.assert_allclose(bidders.summary(), Summary.of(bidders.reports(), market.budgets), rtol=1e-12)


def test_a_resting_buyer_bids_nothing_new_until_another_good_is_cheap_enough():
    bidders, bids = Bidders(Market.build("a", "xy", [0, 0], [0, 1], [10, 1]), Method.ACCELERATED), np.zeros(2)

    def play(money):
        changes = bidders.propose()
        bidders.commit()
        bidders.observe(np.array(money))
        bids[:] = changes.applied_to(bids)
        return len(changes.amounts), bidders.reports().regret[0]

    for _ in range(40):
        play([1.0, 1.0])
    assert play([1.0, 0.25]) == (0, 0)
    assert play([1.0, 0.05]) == (0, pytest.approx(0.5))
    assert {play([1.0, 0.05])[0] for _ in range(100)} >= {2}
    assert bids[1] == pytest.approx(1)


def test_prices_that_creep_wake_a_buyer_in_the_very_round_that_they_cross():
    bidders = Bidders(Market.build("a", "xy", [0, 0], [0, 1], [10, 1]), Method.ACCELERATED)
    for price in [*[1.0] * 40, *np.geomspace(1, 0.1001, 1_000), 0.0999]:
        assert price == 1 or bidders.reports().regret[0] < 1e-15
        bidders.propose()
        bidders.commit()
        bidders.observe(np.array([1.0, price]))
    assert bidders.reports().regret[0] == pytest.approx(0.001)


@pytest.mark.parametrize("advantage", [1e-4, 1e-3, 1e-2])
def test_a_buyer_that_wakes_after_a_long_sleep_barely_overshoots_the_price(advantage):
    """Were the overshoot many times the advantage that woke it, sleepers would wake each other in an avalanche."""
    bidders, bids = Bidders(Market.build("a", "xy", [0, 0], [0, 1], [100, 1]), Method.ACCELERATED), np.zeros(2)
    highest = 0.0
    for number in range(1_400):
        bids = bidders.propose().applied_to(bids)
        bidders.commit()
        others = 2.0 if number < 1_000 else 1 - advantage  # their money on y, where 1 would make it a tie
        bidders.observe(np.array([100.0, others + bids[1]]))
        highest = max(highest, bids[1]) if number >= 1_000 else 0.0
    assert advantage <= highest < 4 * advantage
