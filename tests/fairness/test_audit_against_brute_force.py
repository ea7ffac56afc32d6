"""On seeded markets with every kind of buyer, the audit finds what comparing all the pairs finds."""

from dataclasses import replace
from functools import cache

import pytest

from market_core.audit import allowance, audited
from market_core.buyers.holding import Rule
from market_core.solver import solve_market
from tests.fairness.allocations import allocating, reversed_order, shaken
from tests.fairness.oracle import Oracle
from tests.support.limited_markets import limited_document
from tests.support.markets import market_of, random_document

SEEDS = range(21)


@cache
def solved(seed):
    document = limited_document(seed, most_buyers=7) if seed % 3 else random_document(seed // 3)
    market = market_of(document)
    result = solve_market(market, rule=Rule.NASH if seed % 4 else Rule.EQUILIBRIUM)
    return document, market, replace(result, tolerance=0.0)  # the oracle excuses nothing


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-6, nan_ok=True)


def assert_agrees(document, result, whole=False):
    oracle, fairness = Oracle(document, result, whole), result.whole_fairness if whole else result.fairness
    assert not fairness.left_out
    for place, name in enumerate(result.buyers):
        assert fairness.envy[place] == close(oracle.envy(name)), name
        assert fairness.gains[place] == close(oracle.gain(name)), name
        assert (fairness.envied[place] >= 0) == (fairness.envy[place] > 0)
        if fairness.envied[place] >= 0:
            worths = {other: oracle.worth(name, other) for other in result.buyers if oracle.budgets[other]}
            del worths[name]
            assert worths[result.buyers[fairness.envied[place]]] == pytest.approx(max(worths.values()))
        if whole:
            assert fairness.envy_beyond_one_unit[place] == close(oracle.envy_beyond_one_unit(name)), name


@pytest.mark.parametrize("seed", SEEDS)
def test_a_solved_market(seed):
    document, market, result = solved(seed)
    assert_agrees(document, audited(market, result))


@pytest.mark.parametrize("seed", SEEDS)
def test_an_allocation_far_from_equilibrium_in_another_order(seed):
    document, market, result = solved(seed)
    result = reversed_order(allocating(result, *shaken(document, result, seed, whole=False)))
    assert_agrees(document, audited(market, result))


@pytest.mark.parametrize("seed", SEEDS)
def test_one_buyer_short_of_its_equilibrium_bundle(seed):
    """The prices still vouch for the others."""
    document, market, result = solved(seed)
    bundles, tasks = {name: result.bundle(name) for name in result.buyers}, dict(result.tasks)
    for amounts in bundles, tasks:
        if "b0" in amounts:
            amounts["b0"] = {key: 0.7 * units for key, units in amounts["b0"].items()}
    assert_agrees(document, audited(market, allocating(result, bundles, tasks)))


@pytest.mark.parametrize("seed", SEEDS)
def test_whole_units(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(allowance, "_CHUNK_STEPS", 1)
    document, market, result = solved(seed)
    whole, whole_tasks = shaken(document, result, seed, whole=True)
    result = replace(reversed_order(result), whole=whole, whole_tasks=whole_tasks)
    assert_agrees(document, audited(market, result), whole=True)
