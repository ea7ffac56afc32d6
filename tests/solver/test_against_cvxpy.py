"""Prices agree with CVXPY on Eisenberg-Gale and on both programs of the paper."""

import math

import cvxpy as cp
import pytest

from benchmarks.peers import EVERY_SCALING, Scaling, eisenberg_gale, run_peer, spending_program
from market_core.buyers.population import Population
from market_core.generators import dense_market
from market_core.solver import solve_market
from tests.support.markets import KINDS, market_of, random_document

CASES = {
    "Eisenberg-Gale": (eisenberg_gale, ("linear",)),
    "the linear program of the paper": (spending_program, ("linear",)),
    "its program with spending constraints": (spending_program, ("capped",)),
    "every kind of buyer": (spending_program, KINDS),
}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("case", CASES)
def test_prices_agree(case):
    model, kinds = CASES[case]
    for seed, scaling in enumerate(EVERY_SCALING):
        market = market_of(random_document(seed, "plain", kinds))
        segments = Population(market).segments
        problem, read_bids = model(segments, scaling)
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        theirs = segments.money_on_goods(read_bids()) / market.supplies
        assert solve_market(market).prices == pytest.approx(theirs, rel=1e-4), (seed, scaling)


def test_a_peer_is_measured_and_is_stopped_at_its_time_limit():
    scaling = Scaling("max", "mean", "one")
    finished = run_peer(dense_market(5, 5), "CLARABEL", scaling, 60)
    assert not finished.failure
    assert 0 < finished.regret < 1e-3
    stopped = run_peer(dense_market(), "SCS", scaling, 0.01)
    assert stopped.failure == "time limit"
    assert math.isnan(stopped.regret)
