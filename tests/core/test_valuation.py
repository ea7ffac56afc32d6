"""A valuation gives any bundle the utility that a result would report for it."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from market_core.result_in_market import holding_in
from market_core.solver import solve_market
from market_core.valuation import Valuation
from tests.support.limited_markets import limited_document
from tests.support.markets import market_of, random_document


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("document", [random_document, limited_document])
def test_a_buyers_own_bundle_has_the_utility_in_the_result(document, seed):
    market = market_of(document(seed))
    result = solve_market(market)
    valuation = Valuation(market, result.prices)
    units = valuation.units_in(holding_in(market, valuation.population, result))
    utilities = np.exp(valuation.log_utilities(valuation.bundles_of(units)))
    reported = np.where(market.keeps_money, result.utilities - result.kept, result.utilities)
    assert utilities ** np.where(market.rho > 0, market.rho, 1) == pytest.approx(reported, rel=1e-7, abs=1e-9)


def test_caps_count_at_the_prices_and_a_missing_complement_makes_a_bundle_worthless():
    buyers = {
        "capped": {"values": {"x": [{"value": 5, "cap": 4}, {"value": 1, "cap": 2}]}},
        "mixer": {"shares": {"x": 1, "y": 1}},
    }
    valuation = Valuation(market_of({"buyers": buyers}), np.array([2.0, 1.0]))
    assert valuation.buyers.tolist() == [1, 1, 0]
    bundles = csr_array([[0, 0, 1.0], [0, 0, 2.5], [0, 0, 9], [4, 9, 0], [4, 0, 0], [0, 0, 0]])
    assert np.exp(valuation.log_utilities(bundles)) == pytest.approx([5, 10.5, 11, 6, 0, 0])
