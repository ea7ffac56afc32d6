import math

import numpy as np
import pytest

from market_core.buyers.population import Population
from market_core.errors import InputError
from market_core.market import Market
from tests.support.markets import market_of, random_document


def build(**changes):
    arguments = {"buyers": ["ann", "bo"], "goods": ["x", "y"], "segment_buyers": [0, 1], "segment_goods": [0, 1]}
    return Market.build(**arguments | {"values": [1, 2]} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": [1, -2]}, "buyer 'bo', good 'y': the value is -2, but cannot be negative"),
        ({"values": [math.nan, 2]}, "buyer 'ann', good 'x': the value is nan, but must be a number"),
        ({"values": [1, math.inf]}, "buyer 'bo', good 'y': the value is inf, but must be finite"),
        ({"values": [1, 1e200]}, "must be 0 or between 1e-60 and 1e\\+60"),
        ({"caps": [-1, 1]}, "buyer 'ann', good 'x': the cap is -1"),
        ({"budgets": [1, -1]}, "buyer 'bo': the budget is -1"),
        ({"budgets": [1, 2, 3]}, "expected 2 budgets"),
        ({"supplies": [math.inf, 1]}, "good 'x': the supply is inf"),
        ({"buyers": ["ann", "ann"]}, "buyer 'ann' appears twice"),
        ({"goods": ["x", ""]}, "good number 2 needs a name"),
        ({"goods": ["x", "\ud800"]}, "not valid Unicode"),
        ({"rho": [0, 1]}, "buyer 'ann': rho is 0"),
        ({"rho": [1, 0.5], "caps": [1, 1]}, "buyer 'bo': rho below 1 cannot be combined"),
        ({"rho": 0.5, "keeps_money": [True, False]}, "buyer 'ann': rho below 1 cannot be combined"),
        ({"segment_goods": [0, 2]}, "segment_goods must be positions"),
        ({"segment_buyers": [-1, 1]}, "segment_buyers must be positions"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        build(**changes)


def test_segments_are_ordered_by_buyer_then_good_then_best_first():
    market = build(segment_buyers=[1, 0, 0, 0, 0], segment_goods=[0, 1, 0, 0, 1], values=[5, 4, 2, 3, 0])
    assert market.bounds.tolist() == [0, 3, 4]
    assert market.segment_goods.tolist() == [0, 0, 1, 0]
    assert market.values.tolist() == [3, 2, 4, 5]


def test_what_is_allowed_but_odd_is_a_warning():
    assert (
        market_of(random_document(0, "unwanted")).warnings()[0]
        == "These goods have no supply, so their price is 0: 'sold out'"
    )
    assert build(budgets=[0, 1]).warnings() == [
        "No buyer with a budget wants these goods, so they stay unsold at price 0: 'x'",
        "These buyers have no budget, so they get nothing: 'ann'",
    ]
    assert build().warnings() == []


def test_a_buyer_s_share_of_a_market_holds_nothing_of_the_others():
    own = build(budgets=[3, 4]).only(np.array([1]))
    assert (own.buyers, own.goods, own.values.tolist(), own.budgets.tolist()) == (("bo",), ("y",), [2], [4])


def test_the_fingerprint_changes_with_anything():
    changes = [
        {},
        {"values": [1, 3]},
        {"budgets": 2},
        {"supplies": 2},
        {"caps": 2},
        {"rho": 0.5},
        {"goods": ["x", "z"]},
    ]
    assert len({build(**change).fingerprint() for change in changes}) == len(changes)
    assert build().fingerprint() == build().fingerprint()


def test_a_total_fills_its_segments_best_first_and_the_rest_is_kept():
    steps = [{"value": 1}, {"value": 9, "cap": 2}, {"value": 5, "cap": 3}]
    segments = Population(
        market_of({"buyers": {"a": {"budget": 10, "keeps_money": True, "values": {"x": steps, "y": 1}}}})
    ).segments
    bids = segments.segment_bids(np.array([4.0, 1.0]))
    assert bids.tolist() == [2, 2, 0, 1, 5]
    assert segments.pair_bids(bids).tolist() == [4, 1]
