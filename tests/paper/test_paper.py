"""Birnbaum, Devanur and Xiao, claim by claim, and then the places where the printed paper is wrong."""

import math
from itertools import pairwise

import cvxpy
import numpy as np
import pytest

import fisher_market as api
from market_core.buyers.population import Population
from market_core.dynamics.bidders import Method
from market_core.dynamics.schedule import Schedule, Turns
from market_core.market import Market
from market_core.proportional_response import share_out
from market_core.result import Result
from tests.paper.notation import Linear, kl
from tests.support.command import fisher_market
from tests.support.equilibrium import assert_equilibrium
from tests.support.markets import KINDS, market_of, random_document
from tests.support.rounds import cleared, first_steps, trace_of

SLACK = 1e-11
seeds = pytest.mark.parametrize("seed", range(6))


def generic_minimum(objective, constraints):
    problem = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
    problem.solve(cvxpy.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem.value


def plain_rounds_over_grpc(document, processes, folder, rounds):
    options = ["--method", "pr", "--reference", "--processes", 2, "--max-rounds", rounds, "--tol", 1e-14]
    fisher_market("run", processes.file(document), "--out", folder, "--json", *options)
    return trace_of(folder)


# Section 1.2: the convex programs.


@seeds
@pytest.mark.parametrize("kind", ["linear", "capped"], ids=["theorem 1", "theorem 2"])
def test_an_optimum_of_the_program_is_an_equilibrium(kind, seed):
    document = random_document(seed, "plain", [kind])
    market = market_of(document)
    segments = Population(market).segments
    b = cvxpy.Variable(len(segments.goods), nonneg=True)
    by_buyer, by_good = (
        np.equal.outer(np.unique(labels), labels) for labels in (segments.by_buyer.owners, segments.goods)
    )
    phi = -segments.log_values @ b - cvxpy.sum(cvxpy.entr(by_good @ b))
    generic_minimum(phi, [by_buyer @ b == segments.spendable, b <= np.minimum(segments.caps, segments.budgets.max())])
    result = Result.of_bids(market, segments.pair_bids(b.value), tolerance=1e-4, method="", rounds=0)
    assert_equilibrium(document, result.to_dict(), 1e-4)


# Sections 1.3 and 2: gradient descent with a Bregman divergence.


@seeds
def test_theorem_3_and_lemmas_4_5_8(seed):
    market = Linear.random(seed)
    best, rounds = market.optimum(), market.rounds(150)
    excess = np.array([market.phi(b) - market.phi(best) for b in rounds])
    distance = np.array([kl(best, b) for b in rounds])
    assert (excess[1:] <= distance[0] / np.arange(1, len(rounds))).all(), "Theorem 3"
    assert excess[1:].sum() <= distance[0], "Lemma 4"
    assert (np.diff(excess) <= SLACK).all(), "Lemma 5"
    assert (excess[1:] <= -np.diff(distance) + SLACK).all(), "Lemma 8"


@seeds
def test_lemma_9_and_corollary_10(seed):
    market, rng = Linear.random(seed), np.random.default_rng(seed)
    for now, following in pairwise(market.rounds(10)):
        z = market.any_bids(rng)
        stepped = market.tangent(following, now) + kl(following, now)
        assert stepped <= market.tangent(z, now) + kl(z, now) - kl(z, following) + SLACK


# Section 3: proportional response is that descent.


@seeds
def test_theorem_6_a_round_is_equation_8_and_the_kl_step(seed):
    market = Linear.random(seed)
    rounds = market.rounds(4)
    np.testing.assert_allclose(rounds[0], np.outer(market.budgets, np.ones(market.u.shape[1])) / market.u.shape[1])
    now, following = rounds[2:]
    gained = market.u * now / now.sum(axis=0)
    np.testing.assert_allclose(following, market.budgets[:, None] * gained / gained.sum(axis=1, keepdims=True))

    a = cvxpy.Variable(now.shape)
    gradient = 1 - np.log(market.u / now.sum(axis=0))
    step = cvxpy.sum(cvxpy.multiply(gradient, a) + cvxpy.rel_entr(a, now))
    generic_minimum(step, [cvxpy.sum(a, axis=1) == market.budgets])
    np.testing.assert_allclose(following, a.value, atol=1e-5)


@seeds
def test_lemmas_7_and_11(seed):
    market, rng = Linear.random(seed), np.random.default_rng(seed)
    for _ in range(20):
        a, b = market.any_bids(rng), market.any_bids(rng)
        assert market.phi(b) == pytest.approx(market.tangent(b, a) + kl(b.sum(axis=0), a.sum(axis=0))), "Lemma 11"
        assert market.phi(b) <= market.tangent(b, a) + kl(b, a), "Lemma 7"


def one_capped_buyer(caps):
    goods = [str(good) for good in range(len(caps))]
    return Population(Market.build("a", goods, [0] * len(caps), range(len(caps)), 1.0, caps)).segments


@pytest.mark.parametrize("seed", range(12))
def test_theorem_12_capping_is_the_kl_step_under_caps(seed):
    rng = np.random.default_rng(seed)
    caps, bids, rates = rng.uniform(0.16, 0.3, 7), rng.dirichlet(np.ones(7)), rng.lognormal(0, 1, 7)
    a = cvxpy.Variable(7)
    generic_minimum((1 - np.log(rates)) @ a + cvxpy.sum(cvxpy.rel_entr(a, bids)), [cvxpy.sum(a) == 1, a <= caps])
    capped = np.exp(share_out(one_capped_buyer(caps), np.log(bids * rates)))
    assert np.isclose(capped, caps).any()
    np.testing.assert_allclose(capped, a.value, atol=1e-5)


# Section 4: convergence.


@seeds
def test_lemmas_13_14_18_19_20(seed):
    market = Linear.random(seed)
    best, rounds = market.optimum(), market.rounds(150)
    start, p_best = kl(best, rounds[0]), best.sum(axis=0)
    phi = np.array([market.phi(b) - market.phi(best) for b in rounds])
    psi = np.array([market.psi(b) - market.psi(best) for b in rounds])
    forward, backward = np.array([(kl(b.sum(axis=0), p_best), kl(p_best, b.sum(axis=0))) for b in rounds]).T
    assert start <= math.log(market.u.size), "Lemma 13"
    assert psi[1:].sum() + backward[:-1].sum() <= start, "Lemma 14"
    assert (forward <= phi + SLACK).all(), "Lemma 18"
    assert (psi <= phi + SLACK).all(), "Lemma 19"
    assert (forward + backward).sum() <= start + phi[0], "Lemma 20"


@seeds
def test_lemmas_15_16_17_21_which_are_behind_bounds_18_to_20(seed):
    market = Linear.random(seed)
    best, (n, m) = market.optimum(), market.u.shape
    p_best, least_budget = best.sum(axis=0), market.budgets.min()
    assert p_best.min() >= market.u.min() * least_budget / m, "Lemma 17"
    assert p_best.min() >= market.u.min() / n, "Lemma 21"
    for b in market.rounds(60):
        p = b.sum(axis=0)
        eta, divergence = np.abs(p / p_best - 1).max(), kl(p, p_best)
        assert eta > 1 or eta**2 <= 16 * divergence / p_best.min() + SLACK, "Lemma 15"
        distance = market.psi(b) - market.psi(best) + divergence + SLACK
        assert market.regrets(b).max() ** 2 <= 256 * distance / (p_best.min() * least_budget**2), "Lemma 16"
        xi = market.budgets @ market.regrets(b)
        assert xi <= np.log(p_best / p).max() + market.phi(b) - market.phi(best) + SLACK, "the proof of Lemma 22"


def test_bounds_13_to_17_and_21_on_a_networked_run(processes, tmp_path):
    market = Linear.random(4)
    values = [{f"g{good}": value for good, value in enumerate(row)} for row in market.u.tolist()]
    buyers = {f"b{buyer}": {"budget": market.budgets[buyer], "values": row} for buyer, row in enumerate(values)}
    trace = plain_rounds_over_grpc({"buyers": buyers}, processes, tmp_path, 100)
    excess, log_mn, t = trace["phi_gap"], math.log(market.u.size), trace["round"][1:]
    assert (excess[1:] <= log_mn / t).all(), "(13)"
    assert excess[1:].sum() <= log_mn, "(14)"
    assert (np.diff(trace["phi"]) <= SLACK).all(), "(15)"
    assert (trace["kl"] <= excess + SLACK).all(), "(16)"
    assert (trace["psi_gap"] <= excess + SLACK).all(), "(17)"

    # The trace has no prices, so those of (21) come from rounds that every column shows to be the same.
    best, rounds = market.optimum(), market.rounds(101)
    p_best = best.sum(axis=0)
    for column, definition in {
        "phi_gap": lambda b: market.phi(b) - market.phi(best),
        "psi_gap": lambda b: market.psi(b) - market.psi(best),
        "kl": lambda b: kl(b.sum(axis=0), p_best),
        "eta": lambda b: np.abs(b.sum(axis=0) / p_best - 1).max(),
        "zeta": lambda b: market.regrets(b).max(),
        "xi": lambda b: market.budgets @ market.regrets(b),
    }.items():
        np.testing.assert_allclose(trace[column], list(map(definition, rounds)), atol=SLACK, err_msg=column)
    np.testing.assert_allclose(trace["pr_bound"][1:], log_mn / t)
    zhang = trace["psi_gap"] + [kl(p_best, b.sum(axis=0)) for b in rounds]
    assert (np.minimum.accumulate(zhang)[1:] <= kl(best, rounds[0]) / t).all(), "(21)"


def test_bounds_13_to_16_hold_on_a_networked_run_of_every_kind(processes, tmp_path):
    trace = plain_rounds_over_grpc(random_document(62, "plain", most_buyers=6, most_goods=3), processes, tmp_path, 100)
    excess = trace["phi_gap"]
    assert (excess[1:] <= trace["pr_bound"][1:]).all(), "(13), with m counting segments"
    assert excess[1:].sum() <= trace["pr_bound"][1], "(14)"
    assert (np.diff(trace["phi"]) <= SLACK).all(), "(15)"
    assert (trace["kl"] <= excess + SLACK).all(), "(16), with the terms for kept money"
    assert np.isnan(trace["psi_gap"]).all(), "(17) does not hold here"


@pytest.mark.parametrize("kind", KINDS)
def test_phi_falls_and_the_gap_bounds_its_distance_from_the_optimum(kind):
    for seed in range(6):
        market = market_of(random_document(seed, "plain", [kind]))
        least = api.solve(market).phi
        for method in Method:
            phi, gap = np.array([(step.figures.phi, step.figures.gap) for step in first_steps(market, 40, method)]).T
            assert (phi - least >= -SLACK).all()
            assert (phi - least <= gap + SLACK).all()
            assert method is Method.ACCELERATED or (np.diff(phi) <= SLACK).all()


@pytest.mark.parametrize("rho", [0.3, 0.6, 0.9])
def test_under_ces_the_rate_is_linear(rho):
    """Section 1.4. The divergence from the optimum shrinks by rho or better in every round."""
    dense = Linear.random(1)
    rows, columns = np.indices(dense.u.shape).reshape(2, -1)
    market = Market.build(
        dense.market.buyers, dense.market.goods, rows, columns, dense.u.ravel(), budgets=dense.budgets, rho=rho
    )
    optimum = api.solve(market)
    best = (optimum.allocation.toarray() * optimum.prices).ravel()
    distance = np.array([kl(best, step.pair_bids) for step in first_steps(market, 60, Method.PR)])
    assert (distance[1:] <= rho * distance[:-1] + SLACK).all()
    assert distance[-1] < 1e-3 * distance[0]


# Section 5: the asynchronous dynamics.


@pytest.mark.parametrize("schedule", ["round-robin", "poisson"])
def test_asynchronous_plain_response_reaches_the_solver_s_prices(schedule):
    document = random_document(62, "plain", most_buyers=6, most_goods=3)
    result = api.run(document, tol=1e-8, method="pr", schedule=schedule, seed=7, processes=2)
    assert_equilibrium(document, result.to_dict(), 1e-8)
    np.testing.assert_allclose(result.prices, api.solve(document).prices, rtol=1e-3)
    in_memory = cleared(market_of(document), Method.PR, Schedule(Turns(schedule), seed=7), tolerance=1e-8)
    assert (result.rounds, result.prices.tolist()) == (in_memory.rounds, in_memory.prices.tolist())
    assert result.rounds > 1.5 * cleared(market_of(document), Method.PR, tolerance=1e-8).rounds


# Where the printed paper is wrong.


def test_capping_s_first_step_as_printed_overspends():
    caps, weights = np.array([0.3, 0.6, 0.6]), np.array([1.0, 1.0, 1.0])
    as_printed = weights / weights.sum() * caps.sum()
    assert as_printed.sum() == pytest.approx(1.5)
    np.testing.assert_allclose(np.exp(share_out(one_capped_buyer(caps), np.log(weights))), [0.3, 0.35, 0.35])


@pytest.mark.parametrize("caps", [[0.25, 0.75], [0.1, 0.2, 0.7], [0.2, 0.3]])
def test_caps_that_leave_nothing_to_share_out_are_simply_spent(caps):
    np.testing.assert_allclose(np.exp(share_out(one_capped_buyer(caps), 5.0 * np.arange(len(caps)))), caps)


def test_section_3_1_needs_equality_or_money_goes_unspent():
    spent = cvxpy.Variable(nonneg=True)  # one buyer, with a budget of 1, and one good of value 1
    generic_minimum(-cvxpy.entr(spent), [spent <= 1])
    assert spent.value == pytest.approx(1 / math.e, abs=1e-4)
    assert api.solve([[1]]).spent.tolist() == [1]


def test_the_gradient_s_sign_as_printed_in_section_3_climbs_phi():
    market = Linear.random(0)
    now, following = market.rounds(2)
    weights = now * np.exp(1 - np.log(market.u / now.sum(axis=0)))
    as_printed = market.budgets[:, None] * weights / weights.sum(axis=1, keepdims=True)
    assert market.phi(as_printed) > market.phi(now) > market.phi(following)


def test_equation_12_with_its_arguments_as_printed_is_another_step():
    market = Linear.random(0)
    now, following = market.rounds(2)
    as_printed = [market.tangent(now, a) + kl(a, now) for a in (now, following)]
    assert as_printed[0] < as_printed[1], "staying put would beat the round that PR makes"


def test_lemma_4_and_bound_14_hold_from_round_1_and_not_from_0():
    market = Linear(np.array([[100, 1]]) / 101, np.ones(1))
    best, rounds = market.optimum(), market.rounds(20)
    excess = np.array([market.phi(b) - market.phi(best) for b in rounds])
    assert excess[1:].sum() <= kl(best, rounds[0]) <= math.log(2) < excess.sum()


def test_lemma_21_needs_every_value_positive():
    prices = api.solve(np.eye(2), budgets=[0.001, 0.999]).prices
    least_positive_value, n = 1, 2
    assert prices.min() == pytest.approx(0.001)
    assert prices.min() < least_positive_value / n


@pytest.mark.parametrize("kind", ["capped", "quasi-linear"])
def test_bound_17_fails_with_caps_or_kept_money(kind):
    def breaks_it(seed):
        market = market_of(random_document(seed, "plain", [kind]))
        optimum, weights = api.solve(market), market.budgets / market.budgets.sum()
        for step in first_steps(market, 40, Method.PR):
            now = Result.of_bids(market, step.pair_bids, tolerance=1, method="", rounds=0)
            if weights @ np.log(optimum.utilities / now.utilities) > step.figures.phi - optimum.phi + 1e-6:
                return True
        return False

    assert any(map(breaks_it, range(20)))
