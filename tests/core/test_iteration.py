"""Properties of the rounds, on seeded markets that aim at the awkward cases."""

import tracemalloc

import numpy as np
import pytest

from market_core.buyers.population import Population
from market_core.dynamics.bidders import Bidders, Method
from market_core.dynamics.in_memory import iterate
from market_core.dynamics.progress import Fallback
from market_core.generators import sparse_market
from market_core.market import Market
from market_core.measures.figures import Figures
from market_core.result import Result
from tests.support.equilibrium import assert_equilibrium, shared_checker
from tests.support.markets import FLAVOURS, data_folder, market_of, random_document, shared_document, worked_examples
from tests.support.rounds import cleared, first_steps


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_random_markets_reach_equilibrium(flavour):
    for seed in range(25):
        document = random_document(seed, flavour)
        result = cleared(market_of(document))
        assert result.converged, seed
        assert_equilibrium(document, result.to_dict())


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize("flavour", FLAVOURS)
def test_every_round_keeps_budgets_and_caps(flavour, method):
    for seed in range(5):
        market = market_of(random_document(seed, flavour))
        segments = Population(market).segments
        pair_caps = segments.pair_bids(segments.caps)
        for step in first_steps(market, 30, method):
            spent = np.bincount(segments.pairs()[0], step.pair_bids, len(market.buyers))[segments.buyers]
            assert (step.pair_bids > 0).all()
            assert (step.pair_bids <= pair_caps * (1 + 1e-12)).all()
            assert (spent <= segments.budgets * (1 + 1e-12)).all()
            must_spend = ~segments.keeps_money
            np.testing.assert_allclose(spent[must_spend], segments.spendable[must_spend], rtol=1e-12)


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_regret_and_misspend_are_those_of_the_shared_checker(flavour):
    data_folder()
    for seed in range(10):
        document = random_document(seed, flavour)
        market = market_of(document)
        result = Result.of_bids(market, first_steps(market, 4)[-1].pair_bids, tolerance=1e-6, method="", rounds=3)
        theirs, _ = shared_checker()(document, result.to_dict())
        assert max(result.regret, result.misspend) == pytest.approx(theirs, abs=1e-9), seed


def test_exact_prices_do_not_end_the_rounds_while_the_bids_are_wrong():
    market = Market.build("ab", "xy", [0, 0, 1, 1], [0, 1, 0, 1], [1, 1, 1, 3], budgets=[1, 2])
    step = first_steps(market, 2, Method.PR)[1]
    np.testing.assert_allclose(step.money, [1, 2])
    assert step.figures.regret == pytest.approx(0.25)


def test_kept_cash_does_not_hide_a_wrong_price():
    market = Market.build("ab", "x", [0, 1], [0, 0], [1, 0.5], budgets=1e6, keeps_money=True)
    wrong = Result.of_bids(market, np.array([1.0, 0.5]), tolerance=1e-6, method="", rounds=0)
    assert wrong.regret < 1e-6 < 0.1 < wrong.misspend
    assert cleared(market).prices[0] == pytest.approx(1, abs=1e-5)


def test_the_floor_does_not_swamp_a_good_that_is_honestly_cheap():
    market = Market.build("a", "xy", [0, 0], [0, 1], [1, 1e-40])
    np.testing.assert_allclose(cleared(market).prices, [1, 1e-40], rtol=1e-5)


def test_how_buyers_are_grouped_changes_no_bit(monkeypatch):
    market = market_of(random_document(3, "plain", most_buyers=200, most_goods=12))
    together = first_steps(market, 40)[-1]
    monkeypatch.setattr("market_core.dynamics.bidders._BLOCK_SEGMENTS", 1)
    assert first_steps(market, 40)[-1].pair_bids.tolist() == together.pair_bids.tolist()


def test_memory_follows_the_values_and_not_buyers_times_goods():
    count = 20_000  # a dense array would take 3.2 GB
    owners = np.repeat(np.arange(count), 2)
    names = list(map(str, range(count)))
    market = Market.build(names, names, owners, (owners + np.tile([0, 1], count)) % count, 1.0 + owners % 3)
    tracemalloc.start()
    first_steps(market, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * len(market.values)


def test_a_restarted_buyer_takes_up_the_bids_that_stand():
    market = market_of(random_document(5, "plain"))
    standing = first_steps(market, 200)[-1]
    restarted = Bidders(market, Method.ACCELERATED)
    restarted.adopt(standing.pair_bids)
    restarted.observe(standing.money)
    assert restarted.reports().error.max() < 1e-6
    np.testing.assert_allclose(restarted.propose().applied_to(standing.pair_bids), standing.pair_bids, atol=1e-4)


def test_a_buyer_that_never_counted_meets_a_price_of_zero():
    market = Market.build("a", "xy", [0, 0], [0, 1], [1, 3], budgets=4)
    bidders = Bidders(market, Method.ACCELERATED)
    bidders.adopt(np.zeros(2))
    bidders.observe(np.zeros(2))
    assert bidders.reports().regret.tolist() == [1]
    np.testing.assert_allclose(bidders.propose().amounts, [2, 2])


def test_momentum_gives_way_to_plain_rounds_only_while_nothing_improves():
    def plain_rounds(errors):
        fallback, plain = Fallback(), []
        for number, error in enumerate(errors):
            fallback.record(Figures(1.0, 0.0, error, error, 0.0, 0.0))
            plain += [] if fallback.momentum else [number]
        return plain

    assert plain_rounds([0.1] * 1_000) == list(range(400, 500))
    assert plain_rounds(1 / np.arange(1, 5_000)) == []


@pytest.mark.parametrize("name", ["gpus", "courses", "adwords"])
def test_acceleration_needs_at_most_a_fifth_of_the_rounds(name):
    market = market_of(shared_document(name))
    accelerated = cleared(market)
    assert accelerated.converged
    assert not cleared(market, Method.PR, most_rounds=5 * accelerated.rounds).converged


def test_strides_halve_the_rounds_where_bids_are_small_beside_their_prices(monkeypatch):
    market = sparse_market(5_000)
    striding = cleared(market)
    assert striding.converged
    monkeypatch.setattr(
        "market_core.dynamics.momentum._strides", lambda segments, bids, evaluation, *_: (evaluation.step, np.inf)
    )
    assert not cleared(market, most_rounds=2 * striding.rounds).converged


def test_a_crowd_of_like_buyers_learns_not_to_stride_together():
    """Each of them alone could take huge steps. Unless caution grows, they keep the prices trembling for ever."""
    rng, (buyers, goods) = np.random.default_rng(0), np.divmod(np.arange(3_000), 3)
    values = (1 + goods) * (1 + 1e-4 * rng.random(3_000))
    assert cleared(
        Market.build(list(map(str, range(1_000))), "xyz", buyers, goods, values), most_rounds=4_000
    ).converged


def test_plain_rounds_give_the_published_prices_round_by_round():
    compared = 0
    for example in worked_examples():
        published = example["published"]
        expected = published.get("pr_prices_by_round") or published.get("pr_price_of_good_1_by_round") or {}
        for step in iterate(market_of(example["market"]), Method.PR):
            if step.round > max(map(int, expected), default=-1):
                break
            if (prices := np.atleast_1d(expected.get(str(step.round), []))).size:
                np.testing.assert_allclose(step.money[: len(prices)], prices, atol=5e-5)
                compared += 1
    assert compared == 9


def test_rounding_is_not_taken_for_an_overshoot_while_a_bid_revives_from_the_floor():
    """Each false overshoot would halve the streak, and a near tie would then take millions of rounds."""
    count, rng = 200, np.random.default_rng(0)
    names, (buyers, goods) = list(map(str, range(count))), np.divmod(np.arange(2 * count), 2)
    market = Market.build(names, "xy", buyers, goods, 1.0, budgets=rng.lognormal(3, 1, count))
    bidders = Bidders(market, Method.ACCELERATED)
    for number in range(1_500):
        bidders.propose()
        bidders.commit()
        bidders.observe(np.array([1e9, 2e9 if number < 100 else 1e9 * (1 - 2e-6)]))
    assert bidders.reports().error.max() < 1e-6
