"""Why each buyer gets what it does."""

import pytest

from coordinator.observer.digest import Digest
from coordinator.observer.reasons import Reasons
from market_core.solver import solve_market
from tests.observer.feeds import TEXTBOOK, clear
from tests.support.markets import market_of, random_document


def reasons_of(document):
    market = market_of(document)
    return Reasons(market, Digest(solve_market(market)))


def brief(reason):
    return [(choice.good, choice.rate, choice.spent, choice.cap, choice.binds) for choice in reason.choices]


def test_a_linear_buyer_spends_where_its_money_earns_most():
    reasons = reasons_of(TEXTBOOK)
    assert brief(reasons.of(0, 9)) == [("apples", "3", "2", "", False), ("bread", "1", "", "", False)]
    assert reasons.gains == pytest.approx([6 / (7 * 2 / 3) - 1, 3 / (4 / 3) - 1])
    assert [reasons.of(buyer, 9).gain for buyer in (0, 1)] == ["+29%", "+125%"]


def test_large_gains_are_multiples():
    reasons = reasons_of({"buyers": {f"b{index}": {"values": {f"g{index}": 1}} for index in range(40)}})
    assert reasons.of(0, 9).gain == "40×"


def test_only_caps_that_are_reached_bind():
    values = {"a": [{"value": 8, "cap": 1}, {"value": 1, "cap": 5}], "b": 4}
    reason = reasons_of({"goods": {"a": {"supply": 2}}, "buyers": {"ann": {"budget": 6, "values": values}}}).of(0, 9)
    assert brief(reason)[0] == ("a", "8", "1", "1", True)
    assert sorted(brief(reason)[1:]) == [("a", "1", "1", "5", False), ("b", "1", "4", "", False)]
    assert reason.summary.startswith("It fills 1 cap first")


def test_a_buyer_that_keeps_money_is_compared_with_paying_for_its_share():
    buyers = {"ann": {"budget": 4, "values": {"a": 1}}, "bob": {"budget": 4, "keeps_money": True, "values": {"a": 2}}}
    reasons = reasons_of({"buyers": buyers})
    assert brief(reasons.of(1, 9)) == [(None, "1", "4", "", False), ("a", "0.5", "", "", False)]
    assert reasons.gains[1] == pytest.approx(4 / (2 / 2 + 2) - 1)


def test_ces_gain_counts_like_units():
    buyers = {"ann": {"rho": 0.25, "values": {"a": 1}}, "bob": {"rho": 0.5, "values": {"b": 1}}}
    assert reasons_of({"buyers": buyers}).gains == pytest.approx([1, 1])  # each has twice its half


def test_what_it_buys_is_shown_before_what_it_passes_over():
    document = {"buyers": {"ann": {"values": {"a": [{"value": 9, "cap": 0.1}], "b": 2, "c": 1}}}}
    reason = reasons_of(document).of(0, 1)
    assert ([choice.good for choice in reason.choices], reason.choice_count) == (["b"], 3)


@pytest.mark.parametrize("seed", range(45))
def test_nobody_is_worse_off_than_with_a_proportional_share(seed):
    document = random_document(seed)
    result = clear(document)[1]
    reasons = Reasons(market_of(document), Digest(result))
    assert (reasons.gains >= -result.regret - 1e-9).all()
    for buyer, spent in enumerate(result.spent):
        assert not spent or any(choice.spent for choice in reasons.of(buyer, 99).choices)
