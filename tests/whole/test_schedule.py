"""Each period of a schedule is rounded as a draw is, and together they give each buyer its share."""

from collections import Counter
from itertools import pairwise

import pytest

from fisher_market import solve
from market_core.generators import sparse_market
from tests.support.markets import shared_document
from tests.whole.promises import (
    any_document,
    assert_feasible,
    assert_rounded,
    exact_buyers,
    periods_of,
    taken,
    units_of,
)
from tests.whole.test_lottery import CLUSTER


def assert_schedule(market, periods, exact=None):
    result = solve(market, periods=periods).to_dict()
    assert len(result["schedule"]) == periods
    got = {name: Counter() for name in market["buyers"]}
    for period in periods_of(result):
        assert_feasible(market, result, *period)
        assert_rounded(market, result, *period)
        for name, total in got.items():
            total.update(units_of(market, name, *period))
    for name, total in got.items():
        for key, share in taken(result["buyers"][name]).items():
            assert total[key] < periods * share + 1, (name, key)
            assert total[key] > periods * share - 1 or name not in (exact or exact_buyers(market)), (name, key)
    return result, got


def changes_in(schedule):
    """How often a buyer's amount of a good differs from that in the period before."""
    cells = [{(name, *held) for name, bundle in period.items() for held in bundle.items()} for period in schedule]
    return sum(len({cell[:2] for cell in before ^ after}) for before, after in pairwise(cells))


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_markets_of_all_kinds(first):
    for seed in range(first, first + 20):
        assert_schedule(any_document(seed), (1, 2, 5, 7, 24, 60)[seed // 2 % 6])


def test_tasks_that_each_need_one_unit_of_what_is_scarce_get_their_shares_too():
    assert_schedule(CLUSTER, 50, exact=list(CLUSTER["buyers"]))


def test_tasks_that_do_not_fit_together_take_turns_and_seldom_swap():
    market = {"goods": {"gpu": {"supply": 3}}, "buyers": {name: {"needs": {"gpu": 2}} for name in "ab"}}
    result, got = assert_schedule(market, 200)
    assert [got[name]["task"] for name in "ab"] == pytest.approx([100, 100], rel=0.06)
    assert all(result["schedule"])
    assert changes_in(result["schedule"]) <= 30


def test_in_a_real_cluster_tasks_lose_little_to_the_gaps():
    result, got = assert_schedule(shared_document("limits/cluster"), 168)
    due = sum(168 * sum(entry.get("tasks", {}).values()) for entry in result["buyers"].values())
    assert sum(got[name].total() for name, entry in result["buyers"].items() if "tasks" in entry) > 0.98 * due


def test_buyers_that_share_a_unit_each_have_it_once():
    schedule = solve([[1], [1], [1]], budgets=[3, 2, 1], periods=60).schedule
    assert sorted(Counter(name for period in schedule for name in period).values()) == [10, 20, 30]
    assert changes_in(schedule) == 4


@pytest.mark.parametrize("periods", [24, 500])
def test_however_many_periods_there_are_a_share_starts_and_stops_about_once(periods):
    result = solve(sparse_market(1_000), periods=periods)
    assert changes_in(result.schedule) <= 2.5 * (result.units % 1 > 1e-9).sum()
