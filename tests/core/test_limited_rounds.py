"""The rounds in memory under limits, tasks, complements and reserves."""

import numpy as np
import pytest

from market_core.arrays import Groups
from market_core.buyers.limits import Limits
from market_core.dynamics.bidders import Method
from market_core.dynamics.schedule import Schedule, Turns
from market_core.solver import solve_market
from tests.support.equilibrium import assert_equilibrium, assert_within_limits, has_limits
from tests.support.limited_markets import limited_document
from tests.support.markets import market_of, shared_document
from tests.support.rounds import cleared


def assert_clears(document, **options):
    result = cleared(market_of(document), **options)
    assert result.converged
    assert_equilibrium(document, result.to_dict(), result.tolerance)
    return result


@pytest.mark.parametrize("name", ["gpu_jobs", "cluster", "seats"])
def test_the_shared_markets(name):
    assert_clears(shared_document(f"limits/{name}"), most_rounds=1_500)


@pytest.mark.parametrize("seed", [*range(28), 133, 175])  # the last two swing for ever without damping
def test_random_markets_reach_the_solver_s_utilities(seed):
    document = limited_document(seed)
    assert assert_clears(document).utilities == pytest.approx(solve_market(market_of(document)).utilities, rel=1e-2)


@pytest.mark.parametrize("options", [{"method": Method.PR}, {"schedule": Schedule(Turns.POISSON)}, {"tolerance": 1e-9}])
def test_plain_or_asynchronous_rounds_and_a_tight_tolerance(options):
    for seed in (0, 1, 2):
        assert_clears(limited_document(seed), **options)


@pytest.mark.parametrize("rounds", [0, 1, 7])
def test_limits_hold_exactly_in_a_result_that_stopped_short(rounds):
    for seed in range(28):
        document = limited_document(seed)
        result = cleared(market_of(document), most_rounds=rounds).to_dict()
        for name, buyer in document["buyers"].items():
            if has_limits(buyer):
                assert_within_limits(name, buyer, result["buyers"][name], bound=1e-15)


def test_fitted_units_use_the_least_multiplier_that_keeps_the_limit():
    rng = np.random.default_rng(0)
    by_buyer = Groups(rng.integers(1, 12, 500))
    count = by_buyer.bounds[-1]
    limits = Limits(by_buyer, rng.choice([1.0, 2.0, np.inf], count), rng.choice([1.0, 3.0, np.inf], 500))
    units, multipliers = limits.fit(rng.normal(0, 8, count), rng.lognormal(0, 2, count), rng.lognormal(0, 3, 500))
    totals, binds = by_buyer.sum(units), multipliers > 0
    assert (units <= limits.max_each * (1 + 1e-15)).all()
    assert (totals <= limits.max_units * (1 + 1e-9)).all()
    assert totals[binds] == pytest.approx(limits.max_units[binds], rel=1e-9)
    assert 100 < binds.sum() < 400
