"""A live market starts each clearing from the bids of the last."""

import numpy as np
import pytest

from market_core.dynamics.bidders import Method
from market_core.dynamics.momentum import MOST_WARM_ROUNDS
from tests.simulation.world import World
from tests.support.limited_markets import limited_document
from tests.support.markets import market_of, shared_document
from tests.support.rounds import cleared, first_steps

MARKET = {
    "buyers": {"ann": {"values": {"x": 2, "y": 1}}, "bob": {"values": {"x": 1, "y": 2}}},
    "goods": {"x": {}, "y": {}},
}


def at_rest(document, **settings):
    world = World(document, buyers=[list(document["buyers"])], goods=[list(document["goods"])], live=True, **settings)
    world.run_for(20)
    return world


def after(world, **change):
    world.change_terms(**change)
    world.run_for(20)
    result = world.referee.results[-1]
    assert result.converged
    return result


@pytest.mark.parametrize("name", ["courses", "adwords_quasilinear", "limits/seats"])
def test_a_small_change_takes_half_the_rounds_of_a_cold_start(name):
    world = at_rest(shared_document(name))
    results = [
        after(world, budgets={buyer: 1.01 * budget}) for buyer, budget in list(world.terms[0].budgets.items())[:3]
    ]
    assert np.mean([result.rounds for result in results]) <= cleared(market_of(world.market_of(results[-1]))).rounds / 2


@pytest.mark.parametrize("exact", [False, True], ids=["from the floor", "from zero"])
def test_a_dead_bid_comes_back_when_it_is_worth_having(exact):
    world = at_rest(MARKET, tolerance=1e-12, exact=exact)
    assert world.referee.results[-1].bundle("ann").get("y", 0) < 1e-11
    world.solve = lambda _: None  # so it is left to the rounds
    result = after(world, budgets={"ann": 2.2})
    assert result.bundle("ann") == pytest.approx({"x": 1, "y": 1 / 16})
    assert result.rounds < 2 * cleared(market_of(world.market_of(result)), tolerance=1e-12).rounds


def test_the_paper_s_method_starts_from_an_even_split_as_its_bound_requires():
    world = at_rest(MARKET, method=Method.PR)
    known = len(world.referee.rounds)
    market = market_of(world.market_of(after(world, budgets={"ann": 3})))
    tables = [table.ravel() for _, table, _ in world.referee.rounds[known:]]
    np.testing.assert_allclose(tables, [step.pair_bids for step in first_steps(market, len(tables), Method.PR)])


def test_a_warm_start_that_leads_nowhere_is_given_up():
    """With this second unit of a good, the old bids let every price collapse, and 6,000 rounds do not mend that."""
    world = at_rest(limited_document(40))
    result = after(world, supplies={"g2": 2})
    assert result.rounds == MOST_WARM_ROUNDS + cleared(market_of(world.market_of(result))).rounds
