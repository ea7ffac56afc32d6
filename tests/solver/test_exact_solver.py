"""The solver's answers: shared, published, planted and random markets.

FISHER_MARKET_SOLVER_SEEDS=2000 runs the whole random campaign; the default is a sample.
"""

import json
import os
from dataclasses import replace

import numpy as np
import pytest

from fisher_market.api.solving import solve
from market_core.errors import InputError
from market_core.generators import capped_market, dense_market, sparse_market
from market_core.solver import solve_market
from tests.solver.hard_markets import hard_document, planted
from tests.support.equilibrium import assert_equilibrium
from tests.support.markets import LARGE_SHARED, SMALL_SHARED, market_of, random_document, shared_document, shared_path

SEEDS = int(os.environ.get("FISHER_MARKET_SOLVER_SEEDS", "90"))
BATCHES = [range(first, min(first + 45, SEEDS)) for first in range(0, SEEDS, 45)]


def solved(document):
    result = solve_market(market_of(document))
    assert result.converged, result.reason
    assert_equilibrium(document, result.to_dict(), 1e-9)
    return result


@pytest.mark.parametrize("name", SMALL_SHARED + LARGE_SHARED)
def test_shared_market(name):
    assert solved(shared_document(name)).method == "exact"


def test_published_prices():
    examples = json.loads(shared_path("worked_examples").read_text(encoding="utf-8"))
    compared = 0
    for example in examples:
        result, decimals = solved(example["market"]), example["published_decimals"]
        if prices := example["published"].get("prices"):
            assert result.prices == pytest.approx(prices, rel=0, abs=1e-9 if decimals is None else 0.5 / 10**decimals)
            compared += 1
    assert compared >= 5


@pytest.mark.parametrize("make", [random_document, hard_document])
@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_random_markets(make, seeds):
    for seed in seeds:
        print("seed", seed)
        assert solved(make(seed)).method != "accelerated"


@pytest.mark.parametrize("seed", [557, 1997, 6236])
def test_rounding_beside_a_cap_that_dwarfs_the_price(seed):
    result = solved(random_document(seed, "extreme"))
    assert result.method == "exact"
    assert result.misspend < 1e-12


def test_a_degenerate_tie_gives_whole_prices_and_true_zeros():
    result = solve([[2, 1], [1, 2]], budgets=[2, 1])
    assert result.prices.tolist() == [2, 1]
    assert result.allocation.toarray().tolist() == [[1, 0], [0, 1]]
    assert result.allocation.nnz == 2
    assert result.seconds > 0


def test_a_buyer_that_splits_its_money_leaves_whole_prices():
    result = solve([[6, 3], [1, 5]], budgets=[2.5, 0.5])
    assert result.prices.tolist() == [2, 1]
    assert result.allocation.toarray().tolist() == [[1, 0.5], [0, 0.5]]


@pytest.mark.parametrize("size", [5, 30, 300])
@pytest.mark.parametrize("seed", range(3))
def test_planted_prices_are_found(seed, size):
    document, prices = planted(np.random.default_rng(seed), size, size)
    result = solved(document)
    assert result.prices == pytest.approx(prices, rel=1e-13)
    assert result.units.min() > 1e-9


@pytest.mark.parametrize("market", [dense_market(120, 200), sparse_market(30_000), capped_market(20_000)], ids=repr)
def test_generated_markets_finish_exactly_and_linear_ones_on_a_forest(market):
    result = solve_market(market, 1e-12)
    assert (result.converged, result.method) == (True, "exact")
    if np.isinf(market.caps).all():
        assert len(result.units) < len(market.buyers) + len(market.goods)


def test_screening_follows_prices_that_must_fall_far():
    market = sparse_market(100_000)
    result = solve_market(replace(market, keeps_money=np.ones(len(market.buyers), dtype=bool)))
    assert result.converged
    assert result.rounds < 60  # a screen that loses track of them costs over a hundred Newton steps


@pytest.mark.parametrize("scale", [1e-50, 1e50])
def test_prices_follow_the_unit_of_money(scale):
    market = market_of(random_document(0, kinds=("linear", "ces")))
    scaled = solve_market(market.with_terms(budgets=market.budgets * scale))
    assert scaled.prices == pytest.approx(solve_market(market).prices * scale, rel=1e-9, abs=0)


def test_a_market_in_which_nothing_can_be_bought():
    result = solved({"goods": {"g": {}}, "buyers": {"b": {"budget": 0, "values": {"g": 1}}}})
    assert result.prices.tolist() == [0]
    assert result.warnings


@pytest.mark.parametrize("tol", [0, -1, float("nan"), float("inf"), "1e-9", None, True])
def test_a_bad_tolerance_is_refused(tol):
    with pytest.raises(InputError, match="tol must be a positive number"):
        solve([[1]], tol=tol)
