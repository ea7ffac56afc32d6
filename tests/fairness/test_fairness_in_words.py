"""The line that gives the audit's verdict."""

import math
from dataclasses import replace

import numpy as np
import pytest

from coordinator.observer.fairness_in_words import fairness_verdict
from market_core.fairness import Fairness
from market_core.result import Status
from market_core.solver import solve_market
from tests.fairness.allocations import allocating
from tests.support.markets import market_of

BUDGETS = {"ann": 1, "bob": 1, "cy": 2}
RESULT = solve_market(
    market_of({"buyers": {name: {"budget": b, "values": {"cake": 1}} for name, b in BUDGETS.items()}})
)
ALL_IS_WELL = "No buyer envies another, or would do better with a proportional share of every good."


def found(envy=(0, 0, 0), envied=(1, 2, 0), gains=(0, 0, 0), beyond=None, left_out=""):
    envy = np.array(envy, dtype=float)
    beyond = beyond and np.array(beyond, dtype=float)
    return Fairness(np.array(gains, dtype=float), envy, np.where(envy > 0, envied, -1), beyond, left_out)


def verdict(fairness, **changes):
    return fairness_verdict(replace(RESULT, fairness=fairness, **changes))


def test_there_is_no_verdict_without_an_audit_or_an_allocation():
    assert fairness_verdict(RESULT) == ""
    assert fairness_verdict(allocating(replace(RESULT, status=Status.STOPPED, fairness=found()), {})) == ""


@pytest.mark.parametrize(
    ("fairness", "expected"),
    [
        (found(), ALL_IS_WELL),
        (
            found([0.707, 0.2, 0], gains=[-0.1, 0, math.nan]),
            "2 of 3 buyers envy another: at worst, ann values the bundle of bob at 1.71 times its own. "
            "1 buyer would do better with a proportional share of every good.",
        ),
        (
            found([0, 0.0004, 0]),
            "1 of 3 buyers envies another: bob values the bundle of cy, scaled to its own budget, 0.04% above its own.",
        ),
        (
            found([math.nan, 0, math.inf], left_out="Some were left out."),
            "1 of 3 buyers envies another: cy gets nothing of use, and would rather have the bundle of ann. "
            "Some were left out.",
        ),
        (
            found([0, math.nan, 0], left_out="Some were left out."),
            "No buyer that was examined envies another. Some were left out.",
        ),
    ],
)
def test_the_fractional_allocation(fairness, expected):
    assert verdict(fairness) == expected


@pytest.mark.parametrize(
    ("beyond", "extent"),
    [
        ([0, 0, 0], ", but never by more than one unit"),
        ([0.1, 0, 0], ", 1 by more than one unit"),
        ([math.nan] * 3, ""),
    ],
)
def test_whole_units(beyond, extent):
    assert verdict(found(), whole_fairness=found([1, 0.5, 0], beyond=beyond)) == (
        f"{ALL_IS_WELL} In whole units, 2 of 3 buyers envy another{extent}: "
        "at worst, ann values the bundle of bob at 2 times its own."
    )


def test_a_draw_with_the_seed_0():
    assert verdict(found(), whole_fairness=found(beyond=[0, 0, 0]), lottery=0) == (
        f"{ALL_IS_WELL} In this draw, no buyer envies another. A draw is fair on average, not each time."
    )


def test_the_other_rule_is_named_only_where_it_would_remove_the_envy():
    envy, remedy = found([1, 0, 0]), "solve --rule equilibrium"
    assert remedy in verdict(envy, limits_bind=True)
    assert remedy not in verdict(envy)
    assert remedy not in verdict(envy, limits_bind=True, status=Status.STOPPED)
    assert remedy not in verdict(envy, limits_bind=True, rule="equilibrium")
    assert remedy not in verdict(found(), limits_bind=True, whole_fairness=found([1, 0, 0], beyond=[0, 0, 0]))


def test_names_cannot_break_the_line():
    assert "a\\nn values the bundle of \\x1b[2J at" in verdict(found([1, 0, 0]), buyers=("a\nn", "\x1b[2J", "cy"))
