"""The audit's work stays in proportion to the market, and it says what that made it leave out."""

from dataclasses import replace

import numpy as np
import pytest

from market_core.audit import allowance, audited
from market_core.buyers.holding import Rule
from market_core.generators import capped_market, limited_market, sparse_market
from market_core.solver import solve_market
from tests.support.markets import market_of, shared_document


@pytest.fixture
def allow(monkeypatch):
    def steps_a_need(steps):
        monkeypatch.setattr(allowance, "_LEAST_STEPS", 0)
        monkeypatch.setattr(allowance, "_STEPS_A_NEED", steps)
        monkeypatch.setattr(allowance, "_CHUNK_STEPS", 1)

    return steps_a_need


def rounded(result):
    def whole(amounts):
        return {name: float(round(units)) for name, units in amounts.items() if round(units)}

    return replace(result, whole={buyer: whole(result.bundle(buyer)) for buyer in result.buyers})


@pytest.mark.parametrize("market", [sparse_market(2000), capped_market(2000), limited_market(300)], ids=repr)
def test_at_an_equilibrium_the_prices_spare_every_buyer_the_search(market, allow):
    allow(0)
    assert not audited(market, solve_market(market, rule=Rule.EQUILIBRIUM)).fairness.envy.any()


def test_what_is_beyond_the_allowance_is_unknown_and_the_rest_is_right(allow):
    market = limited_market(2000)
    result = rounded(solve_market(market))
    full = audited(market, result).whole_fairness
    allow(10)
    cut = audited(market, result).whole_fairness
    unknown = np.isnan(cut.envy)
    assert 0 < unknown.sum() < len(unknown)
    assert cut.left_out.startswith(f"To stay quick, the audit left out the envy of {unknown.sum()} buyers")
    assert (cut.envied[unknown] == -1).all()
    assert np.isnan(cut.envy_beyond_one_unit[unknown]).all()
    for found, true in (cut.envy, full.envy), (cut.envy_beyond_one_unit, full.envy_beyond_one_unit):
        assert found[~np.isnan(found)] == pytest.approx(true[~np.isnan(found)])
    assert repr(cut).endswith(", incomplete)")


def test_linear_programs_count_against_the_allowance(allow):
    tasks = {"large": {"value": 3, "needs": {"core": 2}}, "small": {"needs": {"core": 1}}}
    market = market_of({"buyers": {"job": {"tasks": tasks}, "other": {"values": {"core": 1}}}})
    result = solve_market(market)
    assert audited(market, result).fairness.gains.tolist() == [0, 0]
    allow(10)
    fairness = audited(market, result).fairness
    assert np.isnan(fairness.gains).tolist() == [True, False]
    assert fairness.left_out == "To stay quick, the audit left out the gain of 1 buyer."


@pytest.mark.parametrize("name", ["limits/sections", "household", "movies"])
def test_the_large_shared_markets_are_audited_in_full(name):
    market = market_of(shared_document(name))
    result = audited(market, rounded(solve_market(market)))
    assert (result.fairness.left_out, result.whole_fairness.left_out) == ("", "")
