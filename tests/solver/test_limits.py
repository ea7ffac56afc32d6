"""The solver under limits, tasks, complements and reserves. `python -m tests.solver.survey` tries many more seeds."""

import json

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.peers import Scaling, nash_program
from fisher_market import InputError, as_market, solve
from market_core.buyers.population import Population
from market_core.generators import limited_market, task_market
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.limited_markets import LIMITED, limited_document
from tests.support.markets import shared_document

SHARED = ("gpu_jobs", "cluster", "seats", "sections")
TIE = {"buyers": {"a": {"values": {"x": 1, "y": 1}, "max_units": 1}, "b": {"values": {"x": 9, "y": 1}, "max_units": 1}}}


def assert_solves(document, rule="nash"):
    result = solve(document, rule=rule)
    assert (result.status, result.rule) == ("converged", rule)
    assert_equilibrium(document, result.to_dict(), 1e-9)
    return result


@pytest.mark.parametrize("name", SHARED)
def test_the_shared_markets(name):
    assert assert_solves(shared_document(f"limits/{name}")).limits_bind


@pytest.mark.parametrize("name", SHARED[:3])
def test_the_shared_markets_have_an_efficient_equilibrium(name):
    assert not any(
        "efficient" in warning for warning in assert_solves(shared_document(f"limits/{name}"), "equilibrium").warnings
    )


@pytest.mark.parametrize("first", range(0, 84, 14))
def test_random_markets_of_all_kinds(first):
    for seed in range(first, first + 14):
        assert_solves(limited_document(seed))


@pytest.mark.parametrize("seed", [19, 60, 80])  # the first needs a late path; the others have a price below 1e-40
def test_numbers_of_wide_scales(seed):
    assert solve(limited_document(seed, "wide", most_buyers=150, most_goods=40)).converged


@pytest.mark.parametrize("seed", [*range(14), 17, 80])  # the paths of the last two turn back
def test_random_markets_have_an_equilibrium(seed):
    assert_solves(limited_document(seed), "equilibrium")


def test_the_example_of_ghodsi_et_al():
    buyers = {"a": {"needs": {"cpu": 1, "ram": 4}}, "b": {"needs": {"cpu": 3, "ram": 1}}}
    result = assert_solves({"goods": {"cpu": {"supply": 9}, "ram": {"supply": 18}}, "buyers": buyers})
    assert [result.tasks[name]["task"] for name in "ab"] == pytest.approx([45 / 11, 18 / 11], rel=1e-10)


def test_what_nobody_can_use_is_free_or_stays_at_its_reserve():
    goods = {"gpu": {"supply": 64}, "disk": {"supply": 10, "reserve": 0.5}}
    result = assert_solves(
        {"goods": goods, "buyers": {"a": {"values": {"gpu": 1}, "max_units": 8}, "b": {"values": {"disk": 1}}}}
    )
    assert (result.prices.tolist(), result.sold.tolist(), result.kept.tolist()) == ([0, 0.5], [8, 2], [1, 0])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("flavour", ["plain", "ties", "free goods", "exact limits"])
def test_utilities_agree_with_cvxpy(flavour):
    for seed in range(5):
        market = as_market(limited_document(seed, flavour, LIMITED))
        (buyers,) = Population(market).kinds
        problem, read = nash_program(buyers, Scaling("max", "mean", "one"))
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        assert solve(market).utilities == pytest.approx(buyers.limits.by_buyer.sum(buyers.values * read()[0]), rel=1e-4)


def test_a_buyer_that_does_not_mind_leaves_the_good_that_another_wants():
    assert assert_solves(TIE, "equilibrium").utilities == pytest.approx([1, 9])


def possible_gain(market, utilities):
    """The most that utilities could rise in all, each relative to itself, while none falls."""
    (buyers,) = Population(market).kinds
    limits, count = buyers.limits, len(buyers.values)
    owned = np.equal.outer(np.arange(len(utilities)), limits.by_buyer.owners)
    needs = np.zeros((len(market.goods), count))
    needs[buyers.goods, buyers.segment_tasks] = buyers.need_units
    gains, limited = owned * buyers.values / utilities[:, None], np.isfinite(limits.max_units)
    rows = np.vstack((needs, owned[limited], -gains))
    bounds = np.concatenate((market.supplies, limits.max_units[limited], np.full(len(utilities), 1e-9 - 1)))
    return -linprog(-gains.sum(axis=0), rows, bounds, bounds=[(0, most) for most in limits.max_each]).fun - len(
        utilities
    )


@pytest.mark.parametrize("rule", ["nash", "equilibrium"])
@pytest.mark.parametrize("flavour", ["matching", "ties"])
def test_nobody_can_gain_unless_another_loses(flavour, rule):
    for seed in range(8):
        market = as_market(limited_document(seed, flavour, LIMITED)).with_terms(reserves=0)
        assert possible_gain(market, solve(market, rule=rule).utilities) < 1e-5, seed


def test_the_test_of_efficiency_can_fail():
    assert possible_gain(as_market(TIE), np.array([1, 6.79])) > 0.3


def test_without_an_equilibrium_the_result_is_that_of_nash_and_says_so(monkeypatch):
    document = shared_document("limits/gpu_jobs")
    monkeypatch.setattr("market_core.solver.limits.path.TurningPath.patience_steps", 1)
    result = solve(document, rule="equilibrium")
    assert (result.status, result.rule) == ("stopped", "nash")
    assert "no competitive equilibrium was found" in result.reason
    assert_equilibrium(document, result.to_dict(), 1e-9)


@pytest.mark.parametrize("make", [limited_market, task_market])
def test_many_goods_by_iteration_and_by_sparse_factors(make, monkeypatch):
    market = make(1_500)
    expected = solve(market)
    monkeypatch.setattr("market_core.solver.limits.price_system._FEW_GOODS", 0)
    monkeypatch.setattr("market_core.solver.limits.price_system._STEPS_A_GOOD", 1)
    monkeypatch.setattr("market_core.solver.limits.price_system._MOST_DENSE_GOODS", 0)
    monkeypatch.setattr("market_core.solver.limits.price_system._DENSE_SHARE", 1)
    assert (result := solve(market)).converged
    assert result.utilities == pytest.approx(expected.utilities, rel=1e-5)


@pytest.mark.parametrize(
    "terms", [{"max_units": 100}, {"max_units": 250, "max_each": 1, "supplies": 2}, {"max_each": 1, "supplies": 2}]
)
def test_few_buyers_and_many_goods_take_few_steps(terms):
    result = solve(np.random.default_rng(0).uniform(0.1, 1, (3, 600)), **terms)
    assert (result.converged, result.rounds < 50) == (True, True)


def test_limits_for_every_buyer_and_the_rule_from_the_command_line(tmp_path):
    (path := tmp_path / "seats.csv").write_text("student,art,law\nann,5,1\nbo,4,3\n")
    done = fisher_market("solve", path, "--max-units", 1, "--rule", "equilibrium", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["rule"], result["limits_bind"]) == (0, "equilibrium", True)
    assert [sum(buyer["allocation"].values()) for buyer in result["buyers"].values()] == pytest.approx([1, 1])
    with pytest.raises(InputError, match="rule must be one of nash, equilibrium"):
        solve(TIE, rule="fair")
