"""Break each path of the solver in turn: the next must take over, and the status must stay honest."""

import numpy as np
import pytest

from market_core.result import Status
from market_core.solver import attempts, solve_market
from market_core.solver.linear import NewtonSystem
from market_core.solver.screening import Estimate
from tests.solver.hard_markets import hard_document
from tests.support.equilibrium import assert_equilibrium
from tests.support.markets import market_of, random_document

SMALL = random_document(9, kinds=("linear", "capped"))


def singular(*_):
    raise np.linalg.LinAlgError


@pytest.fixture
def no_finish(monkeypatch):
    monkeypatch.setattr(attempts, "exact_bids", lambda *_: None)


def assert_solved_by(method, document):
    result = solve_market(market_of(document))
    assert (result.status, result.method) == (Status.CONVERGED, method)
    assert_equilibrium(document, result.to_dict(), 1e-9)


def test_wrong_screening_is_mended_without_opening_everything(monkeypatch):
    estimate = attempts.estimate_prices

    def mislead(segments, temperatures):
        log_prices, moves = estimate(segments, temperatures)
        return Estimate(log_prices + np.random.default_rng(0).normal(0, 0.1, len(moves)), 0 * moves)

    monkeypatch.setattr(attempts, "estimate_prices", mislead)
    monkeypatch.setattr(attempts, "_unscreened", lambda _: ())
    assert_solved_by("exact", hard_document(1, "degenerate", large=True))


@pytest.mark.usefixtures("no_finish")
@pytest.mark.parametrize("seed", range(9))
def test_without_a_finish_the_interior_point_stands(seed):
    assert_solved_by("interior-point", random_document(seed, "ties", most_buyers=20, most_goods=10))


@pytest.mark.usefixtures("no_finish")
def test_without_linear_algebra_the_rounds_take_over(monkeypatch):
    monkeypatch.setattr(NewtonSystem, "factor", singular)
    assert_solved_by("accelerated", SMALL)


@pytest.mark.parametrize("factor", [1.5, np.nan])
def test_a_finish_that_breaks_budgets_is_not_believed(monkeypatch, factor):
    finish = attempts.exact_bids
    monkeypatch.setattr(
        attempts, "exact_bids", lambda *given: None if (bids := finish(*given)) is None else bids * factor
    )
    assert_solved_by("accelerated", {"buyers": {"b": {"values": {"x": 1, "y": 3}}}})


@pytest.mark.usefixtures("no_finish")
def test_when_every_path_fails_the_status_says_so(monkeypatch):
    monkeypatch.setattr(NewtonSystem, "factor", singular)
    monkeypatch.setattr(attempts, "_MOST_ROUNDS", 3)
    result = solve_market(market_of(SMALL))
    assert result.status is Status.STOPPED
    assert result.unsettled
    assert "no method" in result.reason


def test_a_tolerance_below_rounding_stops_at_once():
    result = solve_market(market_of(hard_document(1, "plain", large=True)), 1e-30)
    assert (result.status, result.method) == (Status.STOPPED, "exact")
    assert "rounding" in result.reason
