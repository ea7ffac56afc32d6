"""φ, the gap and the reference in markets that the paper does not cover."""

import copy
import math

import pytest

from coordinator.observer.charts import charts_of
from coordinator.observer.observer import Observer
from coordinator.observer.reference import Reference
from market_core.dynamics.bidders import Method
from market_core.errors import InputError
from tests.observer.feeds import clear, made_up_round, observe
from tests.support.limited_markets import limited_document
from tests.support.markets import market_of

ROUNDING = 1e-9
# The first buyer gets its 2 units, and the second 4 at the reserve.
DOCUMENT = {
    "goods": {"g": {"supply": 10, "reserve": 0.25}},
    "buyers": {"a": {"budget": 3, "values": {"g": 5}, "max_units": 2}, "b": {"needs": {"g": 2}}},
}


def reference_of(document):
    market = market_of(document)
    return Reference(market, clear(market, tolerance=1e-10)[1])


@pytest.mark.parametrize("seed", range(14))
def test_the_optimum_lies_between_phi_less_the_gap_and_phi_in_every_round(seed):
    market = market_of(limited_document(seed, most_buyers=8))
    rounds, best = clear(market, tolerance=1e-8, most_rounds=100)
    rounds += clear(market, Method.PR, most_rounds=10)[0]
    highest_floor = max(round.figures.phi - round.figures.gap for round in rounds)
    assert highest_floor <= min(round.figures.phi for round in rounds) + ROUNDING
    reference = Reference(market, best)
    for round in rounds:
        assert -best.gap - ROUNDING <= reference.measure(round)["phi_gap"] <= round.figures.gap + ROUNDING


def test_phi_is_the_eisenberg_gale_objective_with_the_reserves_as_costs():
    best = -3 / 4 * math.log(10 / (3 / 4)) - 1 / 4 * math.log(2 / (1 / 4)) + 6 * 0.25 / 4
    first = clear(DOCUMENT)[0][0]
    assert first.figures.phi - reference_of(DOCUMENT).measure(first)["phi_gap"] == pytest.approx(best)


@pytest.mark.parametrize(
    ("document", "known"),
    [(DOCUMENT, set()), ({"buyers": {"a": {"shares": {"g": 1, "h": 2}}, "b": {"values": {"g": 1}}}}, {"eta"})],
)
def test_the_measures_that_rest_on_the_paper_are_blank(document, known):
    row = reference_of(document).measure(clear(document)[0][1])
    assert {name for name, number in row.items() if not math.isnan(number)} == {"phi_gap", "zeta", "xi", *known}


@pytest.mark.parametrize(
    ("part", "name", "change"),
    [("buyers", "a", {"max_units": 2.1}), ("buyers", "b", {"needs": {"g": 1}}), ("goods", "g", {"reserve": 0.3})],
)
def test_the_feed_of_a_market_with_other_limits_or_reserves_is_refused(part, name, change):
    other = copy.deepcopy(DOCUMENT)
    other[part][name] |= change
    with pytest.raises(InputError, match=r"not the market that is being cleared: .*limits or reserves differ"):
        observe(Observer(None, reference_of(DOCUMENT)), clear(other)[0])


@pytest.mark.parametrize(
    ("market", "is_the_papers", "lines"), [(None, True, 2), (None, False, 1), (market_of(DOCUMENT), True, 1)]
)
def test_the_papers_bound_is_drawn_only_where_it_holds(market, is_the_papers, lines):
    rounds = [made_up_round(number, is_the_papers=is_the_papers) for number in range(3)]
    snapshot = observe(Observer(None, market=market), rounds).snapshot()
    assert len(charts_of(snapshot, 1e-6)["charts"][0]["series"]) == lines
