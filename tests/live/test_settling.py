"""An agent with a `bid` method has settled only when it gets what it is bidding for, however small its bids are."""

import pytest

from fisher_market import Agent
from fisher_market.testing import TrialMarket


class Wants(Agent):
    goods = ("gpu",)

    def __init__(self, units):
        self.units = units

    def bid(self, quote):
        return {"gpu": min(self.units * quote.prices["gpu"], quote.budget)}


@pytest.mark.parametrize("money", [1e-6, 1, 1e9])
def test_a_price_that_fell_to_nothing_rises_again_when_the_supply_shrinks(money):
    with TrialMarket({"goods": {"gpu": {"supply": 64}}, "buyers": {"rich": {}, "poor": {}}}) as trial:
        trial.join(Wants(8), "rich", budget=1000 * money)
        trial.join(Wants(16), "poor", budget=100 * money)
        glut = trial.settle()
        assert (glut.converged, glut.price("gpu") < 1e-10 * money) == (True, True)

        trial.operator.set(supplies={"gpu": 16})
        result = trial.settle()
    assert (result.converged, result.price("gpu")) == (True, pytest.approx(12.5 * money, rel=1e-4))
    assert [result.bundle(name)["gpu"] for name in ("rich", "poor")] == pytest.approx([8, 8], rel=1e-4)


def test_a_small_need_of_a_rich_agent_is_met_exactly():
    with TrialMarket({"goods": {"gpu": {"supply": 16}}, "buyers": {"rival": {"values": {"gpu": 1}}}}) as trial:
        trial.join(Wants(4), "rich", budget=1e9)
        result = trial.settle()
    assert (result.converged, result.bundle("rich")["gpu"]) == (True, pytest.approx(4, rel=1e-4))


def test_a_sound_strategy_is_not_blamed_for_the_swings_that_momentum_causes():
    rival = {"budget": 4.55, "values": {"gpu": 0.85}, "keeps_money": True}
    with TrialMarket({"goods": {"gpu": {"supply": 2}}, "buyers": {"rival": rival}}) as trial:
        for units in (1.6, 1.9):
            with trial.join(Wants(units), "job", budget=4.5):
                result = trial.settle()
            assert (result.converged, result.bundle("job")["gpu"]) == (True, pytest.approx(units, rel=1e-4))
