"""The first path through a large market with limits: each buyer steps as far as it can, and hopeless tasks close."""

import pytest

from fisher_market import solve
from market_core.generators import limited_market, task_market
from market_core.solver.limits import attempts, screening
from tests.support.equilibrium import assert_equilibrium
from tests.support.limited_markets import limited_document


@pytest.fixture
def changes(monkeypatch):
    """Leaves the solver no other path. Lists how many tasks opened at each change, and the share that was then open."""
    seen, open_only = [], screening.ScreenedTerms._open_only

    def recorded(terms, wanted, *rest):
        seen.append(((wanted & ~terms._is_open).sum(), wanted.mean()))
        open_only(terms, wanted, *rest)

    monkeypatch.setattr(screening.ScreenedTerms, "_open_only", recorded)
    monkeypatch.setattr(attempts, "_WORTH_SCREENING", 0)
    monkeypatch.setitem(attempts._PLANS, "nash", [])
    return seen


@pytest.mark.parametrize("make", [limited_market, task_market])
def test_most_tasks_close_and_the_utilities_are_those_of_the_plain_path(make, request):
    expected = solve(make(3_000))
    changes = request.getfixturevalue("changes")
    assert (result := solve(make(3_000))).converged
    assert result.utilities == pytest.approx(expected.utilities, rel=1e-5)
    assert changes[-1][1] < 0.5


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 7, 8, 9])
def test_it_clears_markets_of_all_kinds(changes, seed):
    document = limited_document(seed, most_buyers=200, most_goods=20)
    assert_equilibrium(document, solve(document).to_dict(), 1e-9)


@pytest.mark.parametrize("make", [limited_market, task_market])
def test_tasks_that_closed_too_soon_open_again(make, changes, monkeypatch):
    monkeypatch.setattr(screening, "_BAND", 0.5)
    assert solve(make(3_000)).converged
    assert sum(opened for opened, _ in changes) > 0


def test_if_it_fails_the_plain_path_takes_over(monkeypatch):
    monkeypatch.setattr("market_core.solver.limits.path.BoldPath.patience_steps", 1)
    assert solve(limited_market(6_000)).converged
