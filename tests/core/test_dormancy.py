"""Leaving dead segments out of the work must change nothing that can be seen."""

import numpy as np
import pytest

from market_core.dormancy import Dormancy
from market_core.market import Market
from market_core.response import Bidders, Method
from tests.support.markets import FLAVOURS, market_of, random_document
from tests.support.rounds import first_steps


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_the_rounds_are_those_with_every_segment_awake(flavour, monkeypatch):
    market = market_of(random_document(1, flavour, most_buyers=30, most_goods=8))
    dropping = first_steps(market, 100)
    monkeypatch.setattr(Dormancy, "drop_the_dead", lambda *_: None)
    for step, expected in zip(dropping, first_steps(market, 100), strict=True):
        np.testing.assert_allclose(step.money, expected.money, rtol=1e-9)
        assert step.figures.error == pytest.approx(expected.figures.error, abs=1e-9)


def test_a_dormant_segment_is_seen_as_soon_as_its_good_is_cheap_enough():
    bidders = Bidders(Market.build("a", "xy", [0, 0], [0, 1], [10, 1]), Method.PR)

    def play(money):
        bids = bidders.propose()
        bidders.commit()
        return bids, bidders.observe(np.array(money)).regret[0]

    for _ in range(40):
        play([1.0, 1.0])
    # The floor follows the price, so only a dormant bid stays as it was while its price moves.
    assert play([1.0, 0.5])[0][1] == play([1.0, 0.25])[0][1] < 1e-17
    assert play([1.0, 0.05])[1] == pytest.approx(0.5)
    assert [play([1.0, 0.05]) for _ in range(100)][-1][0][1] == pytest.approx(1)
