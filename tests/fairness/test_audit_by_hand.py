"""Audits that can be checked by hand, and what is known of the shared markets."""

import math
from dataclasses import replace

import numpy as np
import pytest

from market_core.audit import audited
from market_core.buyers.holding import Rule
from market_core.result import Status
from market_core.solver import solve_market
from tests.fairness.allocations import allocating
from tests.support.limited_markets import limited_document
from tests.support.markets import market_of, random_document, shared_document
from tests.support.rounds import cleared


def solved(supplies, **buyers):
    market = market_of({"goods": {good: {"supply": units} for good, units in supplies.items()}, "buyers": buyers})
    return market, solve_market(market)


def of_whole(market, result, whole, **tasks):
    return audited(market, replace(result, whole=whole, whole_tasks=tasks)).whole_fairness


def test_trade_gains_each_buyer_more_than_half_of_everything():
    result = audited(*solved({"tea": 1, "jam": 1}, a={"values": {"tea": 3, "jam": 1}}, b={"values": {"jam": 1}}))
    assert result.fairness.gains == pytest.approx([3 / 2 - 1, 1 / 0.5 - 1])
    assert (result.fairness.envy.tolist(), result.fairness.envied.tolist()) == ([0, 0], [-1, -1])
    assert result.fairness.envy_beyond_one_unit is None
    assert result.whole_fairness is None
    assert repr(result.fairness) == "Fairness(2 buyers, 0 envious)"


def test_a_bundle_is_scaled_by_budgets_after_the_unit_is_taken_out():
    market, result = solved({"seat": 7}, rich={"budget": 3, "values": {"seat": 1}}, poor={"values": {"seat": 1}})
    fairness = of_whole(market, result, {"rich": {"seat": 4}, "poor": {"seat": 3}})
    assert fairness.envy == pytest.approx([3 * 3 / 4 - 1, 0])
    assert fairness.envy_beyond_one_unit == pytest.approx([3 * 2 / 4 - 1, 0])
    assert fairness.envied.tolist() == [1, -1]
    assert repr(fairness) == "Fairness(2 buyers, 1 envious, 1 beyond one unit)"


def test_only_what_is_within_a_buyer_s_limits_counts():
    values = {"new": 3, "old": 2}
    market, result = solved({"new": 5, "old": 1}, one={"values": values, "max_units": 1}, any={"values": values})
    fairness = of_whole(market, result, {"one": {"old": 1}, "any": {"new": 5}})
    assert fairness.envy[0] == fairness.envy_beyond_one_unit[0] == pytest.approx(3 / 2 - 1)


def test_the_unit_that_is_taken_out_need_not_be_the_most_valuable():
    """Without one of its two maps, the other's bundle is as good as before."""
    values = {"map": 5, "pen": 3, "cup": 4}
    market, result = solved({"map": 2, "pen": 1, "cup": 1}, a={"values": values, "max_each": 1}, b={"values": values})
    fairness = of_whole(market, result, {"a": {"cup": 1}, "b": {"map": 2, "pen": 1}})
    assert (fairness.envy[0], fairness.envy_beyond_one_unit[0]) == pytest.approx((8 / 4 - 1, 5 / 4 - 1))


def test_a_buyer_with_nothing_has_infinite_envy_of_the_bundle_that_it_likes_best():
    buyer = {"values": {"car": 2, "boat": 5}}
    market, result = solved({"car": 1, "boat": 1}, a=buyer, b=buyer, c=buyer)
    fairness = of_whole(market, result, {"a": {}, "b": {"car": 1}, "c": {"boat": 1}})
    assert fairness.envy == pytest.approx([math.inf, 5 / 2 - 1, 0])
    assert (fairness.envied.tolist(), fairness.gains[0]) == ([2, 2, -1], -1)
    assert not fairness.envy_beyond_one_unit.any()


def test_a_buyer_that_keeps_money_pays_for_what_it_would_take_and_declines_the_rest():
    market, result = solved(
        {"cheap": 1, "dear": 1},
        saver={"budget": 10, "values": {"cheap": 5, "dear": 1}, "keeps_money": True},
        other={"budget": 10, "values": {"cheap": 1, "dear": 1}},
    )
    result = allocating(replace(result, prices=np.array([2.0, 8.0])), {"other": {"cheap": 1, "dear": 1}})
    assert audited(market, result).fairness.envy[0] == pytest.approx((10 + 5 - 2) / 10 - 1)


def test_of_whole_units_only_whole_tasks_count():
    """Seven cores run 2⅓ large tasks, worth 9⅓, but in whole numbers one large and two small ones, worth 9."""
    tasks = {"large": {"value": 4, "needs": {"core": 3}}, "small": {"value": 2.5, "needs": {"core": 2}}}
    market, result = solved({"core": 9}, job={"tasks": tasks}, other={"values": {"core": 1}})
    bundles, running = {"job": {"core": 2}, "other": {"core": 7}}, {"small": 1}
    assert audited(market, allocating(result, bundles, {"job": running})).fairness.envy[0] == pytest.approx(
        28 / 3 / 2.5 - 1
    )
    fairness = of_whole(market, result, bundles, job=running)
    assert (fairness.envy[0], fairness.envy_beyond_one_unit[0]) == pytest.approx((9 / 2.5 - 1, 8 / 2.5 - 1))


def test_a_buyer_that_has_overpaid_would_rather_have_a_bundle_that_it_could_decline():
    saver = {"budget": 10, "values": {"tea": 1}, "keeps_money": True}
    market, result = solved({"tea": 1}, saver=saver, other={"values": {"tea": 1}})
    fairness = audited(market, allocating(replace(result, prices=np.array([3.0])), {"saver": {"tea": 1}})).fairness
    assert (fairness.envy[0], fairness.envied[0]) == pytest.approx((10 / (10 + 1 - 3) - 1, 1))


def test_a_buyer_that_runs_the_wrong_task_may_envy_a_smaller_bundle():
    tasks = {"good": {"value": 9, "needs": {"core": 1}}, "poor": {"needs": {"core": 1}}}
    market, result = solved({"core": 3}, job={"tasks": tasks}, other={"values": {"core": 1}})
    fairness = of_whole(market, result, {"job": {"core": 2}, "other": {"core": 1}}, job={"poor": 2})
    assert fairness.envy[0] == pytest.approx(9 / 2 - 1)


def test_envy_beyond_one_unit_may_be_of_another_bundle_than_the_favourite():
    budgets = {"me": 4, "poor": 1, "also poor": 1, "rich": 8}
    market, result = solved({"seat": 9}, **{name: {"budget": b, "values": {"seat": 1}} for name, b in budgets.items()})
    fairness = of_whole(
        market, result, {name: {"seat": units} for name, units in zip(budgets, (1, 1, 1, 6), strict=True)}
    )
    assert (fairness.envy[0], fairness.envy_beyond_one_unit[0]) == pytest.approx((4 * 1 - 1, 5 / 2 - 1))


def test_what_a_reserve_leaves_unsold_is_in_nobody_s_share():
    market = market_of({"goods": {"gpu": {"supply": 10, "reserve": 1}}, "buyers": {"a": {"values": {"gpu": 1}}}})
    assert audited(market, solve_market(market)).fairness.gains.tolist() == [0]


@pytest.mark.parametrize(("tolerance", "envy"), [(1e-6, 0), (1e-8, 5e-7)])
def test_a_difference_within_the_tolerance_is_not_envy(tolerance, envy):
    market, result = solved({"cake": 2}, a={"values": {"cake": 1}}, b={"values": {"cake": 1}})
    result = allocating(replace(result, tolerance=tolerance), {"a": {"cake": 1 - 2.5e-7}, "b": {"cake": 1 + 2.5e-7}})
    assert audited(market, result).fairness.envy == pytest.approx([envy, 0], rel=1e-3)


@pytest.mark.parametrize("document", [*map(random_document, range(4)), limited_document(24), limited_document(54)])
def test_the_rounds_end_as_free_of_envy_as_the_solver(document):
    market = market_of(document)
    assert not audited(market, solve_market(market)).fairness.envy.any()
    assert not audited(market, cleared(market)).fairness.envy.any()


@pytest.mark.parametrize("seed", range(8))
def test_a_blank_result_has_no_envy(seed):
    market = market_of(limited_document(seed))
    nothing = np.zeros(len(market.goods))
    blank = allocating(replace(solve_market(market), status=Status.STOPPED, prices=nothing, sold=nothing), {})
    result = audited(market, replace(blank, whole={buyer: {} for buyer in market.buyers}))
    for fairness in result.fairness, result.whole_fairness:
        assert not fairness.envy.any()
        assert not (fairness.gains > 0).any()


def test_a_market_in_which_nobody_can_buy():
    market, result = solved({"cake": 1}, penniless={"budget": 0, "values": {"cake": 1}})
    fairness = of_whole(market, result, {"penniless": {}})
    assert (fairness.envy.tolist(), np.isnan(fairness.gains).tolist(), fairness.left_out) == ([0], [True], "")


def test_gpu_jobs_have_envy_under_nash_and_none_under_equilibrium():
    market = market_of(shared_document("limits/gpu_jobs"))
    assert 1 + audited(market, solve_market(market)).fairness.envy.max() == pytest.approx(1.71, abs=0.005)
    assert not audited(market, solve_market(market, rule=Rule.EQUILIBRIUM)).fairness.envy.any()
