"""A kind of buyer is one class: with it alone, the rounds, the solver and the measures take a new kind."""

import dataclasses
import inspect

import numpy as np
import pytest

from fisher_market import Agent
from market_core.buyers import KINDS, PARAMETERS
from market_core.buyers.kind import Evaluation, Kind
from market_core.buyers.population import Population
from market_core.buyers.reports import Reports
from market_core.dynamics.bidders import Bidders, Method
from market_core.market import Market
from market_core.solver import solve_market
from market_wire.v1.buyer_pb2 import SetValuesRequest
from tests.support.markets import market_of, random_document
from tests.support.rounds import cleared


class Leontief(Kind):
    """It runs one task, which needs several goods together. Its values stand for the units needed."""

    least_damping = 1.0  # its step lands on its best bids

    @classmethod
    def members(cls, market):
        return np.array([name.startswith("job") for name in market.buyers])

    def evaluate(self, bids, prices):
        by_buyer, (money, stake) = self.by_buyer, self.stakes(prices)
        supplies = self.market.supplies[self.goods]
        needs, unit_prices = np.exp(self.log_values) / supplies, money / supplies
        costs = needs * unit_prices
        affordable, tasks = self.budgets / by_buyer.sum(costs), -by_buyer.max(-bids / costs)
        regret = np.maximum(1 - tasks / affordable, 0.0)
        reports = Reports.filled(len(tasks), np.nan)._replace(regret=regret, misspend=regret, utility=tasks)
        return Evaluation(reports, np.log(costs / bids), money, stake, np.log(affordable / self.budgets))

    def explain(self, row, margin):
        return "It buys what its task needs."


@pytest.fixture
def leontief():
    KINDS.insert(0, Leontief)
    yield
    KINDS.remove(Leontief)


def cluster(**more):
    """The example of Ghodsi et al., and a disk that there is plenty of."""
    jobs = {"job a": {"values": {"cpu": 1, "ram": 4, "disk": 1}}, "job b": {"values": {"cpu": 3, "ram": 1}}}
    goods = {"cpu": {"supply": 9}, "ram": {"supply": 18}, "disk": {"supply": 100}}
    return market_of({"goods": goods, "buyers": more | jobs})


@pytest.mark.parametrize("clear", [cleared, lambda market: cleared(market, Method.PR), solve_market])
def test_a_new_kind_whose_tasks_need_several_goods_clears_with_a_free_good(leontief, clear):
    result = clear(cluster())
    assert result.converged
    assert result.utilities == pytest.approx([45 / 11, 18 / 11], rel=1e-4)
    assert result.price("disk") < 1e-12


def test_a_new_kind_mixes_with_the_others(leontief):
    result = cleared(cluster(linear={"values": {"cpu": 1}}, ces={"rho": 0.5, "values": {"cpu": 1, "ram": 1}}))
    assert result.converged
    assert result.bundle("job b")["cpu"] == pytest.approx(3 * result.bundle("job b")["ram"], rel=1e-5)


@pytest.mark.parametrize("parameter", PARAMETERS, ids=lambda parameter: parameter.name)
def test_each_typed_interface_declares_the_parameter_with_its_default(parameter):
    assert parameter.name in {field.name for field in dataclasses.fields(Market)}
    assert inspect.signature(Market.build).parameters[parameter.name].default == parameter.default
    assert getattr(Agent, parameter.name, None) == (None if parameter.is_explicit else parameter.default)
    assert parameter.name in inspect.signature(Agent).parameters
    assert parameter.name in SetValuesRequest.DESCRIPTOR.fields_by_name


@pytest.mark.parametrize("seed", range(9))
def test_kinds_that_alternate_bid_in_the_markets_order(seed):
    market = market_of(random_document(seed, most_buyers=30))
    population, bidders = Population(market), Bidders(market, Method.ACCELERATED)
    np.testing.assert_array_equal(population.pairs(), population.segments.pairs())
    buyers, goods = population.pairs()
    assert (np.diff(buyers * len(market.goods) + goods) > 0).all()
    bids = np.zeros(len(goods))
    for _ in range(80):
        changes = bidders.propose()
        assert changes.places is None or (np.diff(changes.places) > 0).all()
        bids = changes.applied_to(bids)
        bidders.commit()
        bidders.observe(np.bincount(goods, bids, len(market.goods)))
    assert (np.bincount(buyers, bids, len(market.buyers)) <= market.budgets * (1 + 1e-12)).all()
