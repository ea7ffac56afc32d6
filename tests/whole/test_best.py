"""`whole=True` against exhaustive search. `python -m tests.whole.survey` tries many more seeds."""

import math
import statistics

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from fisher_market import solve
from tests.support.markets import random_document, shared_document
from tests.whole.promises import any_document, assert_feasible, whole_of
from tests.whole.small_markets import best_merit, small_document, welfare_ratio


@pytest.fixture
def without_exchanges(monkeypatch):
    """As for most buyers of a huge market, whom the integer programs reach only once, or with few candidates."""
    monkeypatch.setattr("market_core.whole.best.search.with_exchanges", lambda _, units: units)


def sparse_values(seed, buyers, goods):
    rng = np.random.default_rng(seed)
    return rng.integers(1, 100, (buyers, goods)) * (rng.random((buyers, goods)) < 2.5 / goods)


def held_in(result):
    return np.array([[result.whole[buyer].get(good, 0) for good in result.goods] for buyer in result.buyers])


def assert_no_envy_beyond_one_unit(values, result):
    held = held_in(result)
    for own, bundle in zip(values, held, strict=True):
        assert ((held @ own) - (own * (held > 0)).max(axis=1) <= own @ bundle).all()


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_it_serves_the_most_buyers_and_all_but_reaches_the_best_nash_welfare(first):
    documents = map(small_document, range(first, first + 50))
    ratios = [welfare_ratio(document, solve(document, whole=True)) for document in documents]
    assert statistics.mean(ratios) >= 0.999
    assert 0.98 <= min(ratios) <= max(ratios) <= 1 + 1e-12


def test_a_buyer_that_holds_everything_makes_room_for_a_task():
    assert welfare_ratio(small_document(760), solve(small_document(760), whole=True)) == pytest.approx(1)


def test_the_exhaustive_search_is_right_and_can_find_fault():
    values = {"a": {"x": 8, "y": 2}, "b": {"x": 6, "y": 5}}
    buyers = {name: {"budget": 1, "values": own} for name, own in values.items()}
    document = {"goods": {"x": {"supply": 1}, "y": {"supply": 1}}, "buyers": buyers}
    assert best_merit(document) == (2, pytest.approx(math.log(40)))
    result = solve(document, whole=True)
    result.whole.update(a={"y": 1}, b={"x": 1})
    assert welfare_ratio(document, result) == pytest.approx(math.sqrt(12 / 40))


@pytest.mark.parametrize("first", range(0, 60, 15))
def test_markets_of_all_kinds_keep_to_supplies_limits_and_real_money(first):
    for seed in range(first, first + 15):
        market = any_document(seed)
        result = solve(market, whole=True).to_dict()
        assert_feasible(market, result, *whole_of(result))
        for name, buyer in market["buyers"].items():
            costs = {
                good: units * result["goods"][good]["price"] for good, units in result["buyers"][name]["whole"].items()
            }
            steps = {good: listed for good, listed in buyer.get("values", {}).items() if isinstance(listed, list)}
            caps = {good: sum(step.get("cap", math.inf) for step in listed) for good, listed in steps.items()}
            if buyer.get("keeps_money") or any("cap" in step for listed in steps.values() for step in listed):
                assert sum(costs.values()) <= buyer["budget"] * (1 + 1e-8)
                assert all(cost <= caps.get(good, math.inf) * (1 + 1e-8) for good, cost in costs.items())


@pytest.mark.parametrize("seed", range(6))
def test_linear_buyers_with_equal_budgets_envy_by_one_unit_at_most(seed):
    values = np.random.default_rng(seed).integers(0, 30, (6, 14))
    assert_no_envy_beyond_one_unit(values, solve(values, supplies=1 + seed % 3, whole=True))


@pytest.mark.usefixtures("without_exchanges")
@pytest.mark.parametrize("seed", range(12))
def test_the_most_are_served_and_envy_is_within_one_unit_even_without_exchanges(seed):
    values = sparse_values(seed, 60, (20, 50, 90)[seed % 3])
    result = solve(values, supplies=1 + seed % 2, whole=True)
    most = (maximum_bipartite_matching(csr_array(values.repeat(1 + seed % 2, axis=1)), "column") >= 0).sum()
    assert sum(map(bool, result.whole.values())) == most
    assert_no_envy_beyond_one_unit(values, result)


def test_buyers_in_several_batches_come_near_to_one_program(monkeypatch):
    def welfare():
        result = solve(values, supplies=3, max_each=1, max_units=2, whole=True)
        return statistics.geometric_mean((values * held_in(result)).sum(axis=1))

    values = np.random.default_rng(0).integers(1, 100, (120, 60))
    together = welfare()
    monkeypatch.setattr("market_core.whole.best.exchanges._WHOLE_MARKET", 0)
    monkeypatch.setattr("market_core.whole.best.exchanges._BATCH", 60)
    assert welfare() == pytest.approx(together, rel=0.01)


@pytest.mark.parametrize("value", [0.001, 1, 1000])
def test_of_two_like_buyers_the_richer_gets_the_only_unit(value):
    assert held_in(solve([[value], [value]], budgets=[1, 3], whole=True)).tolist() == [[0], [1]]


def test_a_buyer_that_keeps_money_takes_no_unit_at_a_loss():
    buyers = {
        "thrifty": {"budget": 50, "keeps_money": True, "values": {"x": 1}},
        "keen": {"budget": 9, "values": {"x": 1}},
    }
    assert solve({"goods": {"x": {"supply": 3}}, "buyers": buyers}, whole=True).whole == {
        "thrifty": {},
        "keen": {"x": 3},
    }


def test_the_same_market_gives_the_same_allocation():
    market = random_document(1, "ties")
    assert solve(market, whole=True).whole == solve(market, whole=True).whole


@pytest.mark.parametrize("name", ["seats", "sections", "cluster"])
def test_in_the_shared_markets_everyone_is_served(name):
    market = shared_document(f"limits/{name}")
    result = solve(market, whole=True).to_dict()
    assert_feasible(market, result, *whole_of(result))
    assert all(entry["whole"] for entry in result["buyers"].values())
