"""A draw keeps to supplies and limits, rounds every share down or up, and gives each share on average."""

import numpy as np
import pytest

from fisher_market import as_market, solve
from market_core.generators import limited_market, sparse_market
from market_core.whole.lottery import drawn_units
from market_core.whole.request import rounded_down
from market_core.whole.shares import Shares
from tests.support.markets import random_document
from tests.whole.promises import any_document, assert_feasible, assert_rounded, exact_buyers, whole_of

DRAWS = 150
CLUSTER = {
    "goods": {"fast": {"supply": 2}, "slow": {"supply": 3}, "core": {"supply": 500}},
    "buyers": {
        f"job {index}": {
            "budget": 1 + index / 3,
            "tasks": {gpu: {"value": value, "needs": {gpu: 1, "core": 6}} for gpu, value in values.items()},
        }
        for index, values in enumerate({"fast": 2 + step / 2, "slow": 1} for step in range(7))
    },
}


def shares_of(document):
    market = rounded_down(as_market(document))
    return Shares.of(market, solve(market))


def assert_mean_is_the_share(shares, options):
    draws = np.array([drawn_units(shares, seed) for seed in range(DRAWS)])[:, options]
    fractions = shares.units[options] % 1
    assert (fractions > 0.05).any()
    spread = np.sqrt(fractions * (1 - fractions) / DRAWS)
    assert (np.abs(draws.mean(axis=0) - shares.units[options]) <= 4 * spread + 2 / DRAWS * (fractions > 0)).all()


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_every_draw_is_feasible_and_rounds_each_amount_and_total(first):
    for seed in range(first, first + 20):
        market = any_document(seed)
        result = solve(market, lottery=seed).to_dict()
        assert_feasible(market, result, *whole_of(result))
        assert_rounded(market, result, *whole_of(result))


@pytest.mark.parametrize("seed", [0, 2, 4, 7, 10])
def test_the_mean_of_the_draws_is_the_fractional_allocation(seed):
    shares = shares_of(document := any_document(seed))
    exact = [shares.market.buyers.index(name) for name in exact_buyers(document)]
    assert_mean_is_the_share(shares, np.isin(shares.valuation.buyers, exact))


def test_so_it_is_for_tasks_that_each_need_one_unit_of_what_is_scarce():
    assert_mean_is_the_share(shares_of(CLUSTER), slice(None))


def test_many_small_shares_together_are_drawn_without_bias():
    shares = shares_of(limited_market(3_000))
    mean, fractions = np.mean([drawn_units(shares, seed) for seed in range(30)], axis=0), shares.units % 1
    for chosen in (fractions > 0) & (fractions < 0.3), fractions > 0.7:
        spread = np.sqrt((fractions * (1 - fractions))[chosen].sum() / 30)
        assert abs((mean - shares.units)[chosen].sum()) < 4 * spread < 0.1 * chosen.sum()


@pytest.mark.parametrize("seed", range(8))
def test_a_draw_is_within_the_value_of_one_unit_of_each_buyers_utility(seed):
    market = random_document(seed, "ties", kinds=["linear"], most_goods=12)
    for spec in market["buyers"].values():
        spec["rho"] = 0.5  # so that each has many fractions
    result = solve(market, lottery=seed)
    for name, spec in market["buyers"].items():
        values, shares = spec["values"], result.bundle(name)
        change = sum(value * (result.whole[name].get(good, 0) - shares[good]) for good, value in values.items())
        assert abs(change) < max(values.values())


def test_a_good_that_sold_out_is_handed_out_in_full():
    market = sparse_market(3_000)
    handed_out = dict.fromkeys(market.goods, 0)
    for bundle in solve(market, lottery=1).whole.values():
        for good, units in bundle.items():
            handed_out[good] += units
    assert list(handed_out.values()) == market.supplies.tolist()


def test_where_only_one_of_two_tasks_fits_one_always_runs_and_each_has_its_turn():
    market = {"goods": {"gpu": {"supply": 3}}, "buyers": {name: {"needs": {"gpu": 2}} for name in "ab"}}
    winners = [[name for name, tasks in solve(market, lottery=seed).whole_tasks.items() if tasks] for seed in range(16)]
    assert {tuple(names) for names in winners} == {("a",), ("b",)}


def test_the_seed_decides_the_draw():
    draws = [solve(sparse_market(300), lottery=seed) for seed in (0, 0, 1)]
    assert draws[0].whole == draws[1].whole != draws[2].whole
    assert [draw.to_dict()["lottery"] for draw in draws] == [0, 0, 1]
