"""Why each buyer gets what it does."""

from dataclasses import replace

import numpy as np
import pytest

from market_core.solver import solve_market
from tests.observer.feeds import TEXTBOOK, clear
from tests.observer.reports import data_of, rows_of
from tests.support.markets import market_of, random_document


def solved(document):
    market = market_of(document)
    return data_of(market, solve_market(market))


def choices(data, place):
    return rows_of(data, data["reasons"]["choices"], place, "item", "rate", "spent", "cap", "binds")


def test_a_linear_buyer_spends_where_its_money_earns_most():
    data = solved(TEXTBOOK)
    assert choices(data, 0) == [("apples", 3, 2, None, None), ("bread", 1, 0, None, None)]
    assert data["reasons"]["summaries"][0].endswith("earns the most, which is 3.")
    assert data["buyers"]["fractional"]["audit"]["gain"] == ["+29%", "+125%"]


def test_large_gains_are_multiples():
    data = solved({"buyers": {f"b{index}": {"values": {f"g{index}": 1}} for index in range(40)}})
    assert data["buyers"]["fractional"]["audit"]["gain"][0] == "40×"


def test_only_caps_that_are_reached_bind():
    values = {"a": [{"value": 8, "cap": 1}, {"value": 1, "cap": 5}], "b": 4}
    data = solved({"goods": {"a": {"supply": 2}}, "buyers": {"ann": {"budget": 6, "values": values}}})
    assert set(choices(data, 0)) == {("a", 8, 1, 1, 1), ("a", 1, 1, 5, None), ("b", 1, 4, None, None)}
    assert data["reasons"]["summaries"][0].startswith("It fills 1 cap first")


def test_kept_money_is_one_of_the_choices():
    buyers = {"ann": {"budget": 4, "values": {"a": 1}}, "bob": {"budget": 4, "keeps_money": True, "values": {"a": 2}}}
    assert choices(solved({"buyers": buyers}), 1) == [(None, 1, 4, None, None), ("a", 0.5, 0, None, None)]


def test_what_it_buys_is_kept_before_the_best_of_what_it_passes_over():
    values = {f"g{index}": 1 + index for index in range(40)}
    rival = {"budget": 39_000, "rho": 0.5, "values": dict.fromkeys(values, 1)}
    data = solved({"buyers": {"ann": {"values": values}, "rival": rival}})
    assert [row[0] for row in choices(data, 0)] == [f"g{index}" for index in range(39, 9, -1)]
    assert [bool(row[2]) for row in choices(data, 0)] == [True] + [False] * 29
    assert data["reasons"]["choices"]["counts"] == [40, 40]


def test_the_market_may_name_its_buyers_and_goods_in_another_order():
    result = solve_market(market_of(TEXTBOOK))
    backwards = {"goods": {"bread": {}, "apples": {}}, "buyers": dict(reversed(TEXTBOOK["buyers"].items()))}
    assert data_of(market_of(backwards), result) == data_of(market_of(TEXTBOOK), result)


def test_a_good_without_a_price_gives_no_rates():
    market = market_of(TEXTBOOK)
    data = data_of(market, replace(solve_market(market), prices=np.array([2.0, 0.0])))
    assert data["reasons"]["summaries"][0] == "No bid stands on bread, so it has no price yet."
    assert choices(data, 0) == []


@pytest.mark.parametrize("seed", range(45))
def test_every_buyer_that_spends_is_shown_on_what(seed):
    document = random_document(seed)
    result = clear(document)[1]
    data = data_of(market_of(document), result)
    for place, spent in enumerate(result.spent):
        assert not spent or any(row[2] for row in choices(data, place))
