"""`fisher_market.solve`: the equilibrium, computed directly in this process."""

import time
from dataclasses import replace
from typing import Any

from fisher_market.api.completing import completed
from fisher_market.api.inputs import as_market, positive
from market_core.buyers.holding import Rule
from market_core.errors import InputError
from market_core.result import Result
from market_core.solver import solve_market
from market_core.whole.request import WholeUnits


def solve(
    values: Any,
    budgets: Any = None,
    supplies: Any = None,
    tol: float = 1e-9,
    *,
    rule: str = "nash",
    max_units: Any = None,
    max_each: Any = None,
    reserves: Any = None,
    whole: bool = False,
    lottery: int | None = None,
    periods: int | None = None,
    audit: bool = False,
) -> Result:
    """Find the equilibrium prices and allocation, exactly up to rounding.

    `values` is a market, a NumPy array, nested lists or dicts, a SciPy sparse matrix or a DataFrame, buyers by goods.
    `budgets` and `supplies` default to the market's own, or to 1. The result's status is `converged` only if
    every buyer's regret and misspend were measured to be at most `tol`. Bad input raises `InputError`.

    `max_units`, `max_each` and `reserves` are those of `as_market`. Where a limit binds, `rule` chooses between
    "nash", which always succeeds, and "equilibrium", which is free of envy.

    `whole=True` adds the best allocation in whole units as `result.whole`, and `lottery=SEED` a random one that is fair
    on average. `periods=N` adds a `result.schedule` that shares the units out over time. `audit=True` adds each buyer's
    gain and envy, as `result.fairness` and `result.whole_fairness`.
    """
    tolerance = positive("tol", tol)
    if rule not in list(Rule):
        raise InputError(f"rule must be one of {', '.join(Rule)}, not {rule!r}")
    whole_units = WholeUnits(whole, lottery, periods)
    market = as_market(values, budgets, supplies, max_units=max_units, max_each=max_each, reserves=reserves)
    started = time.perf_counter()
    result = solve_market(whole_units.market_for(market), tolerance, Rule(rule))
    return completed(replace(result, seconds=time.perf_counter() - started), market, whole_units, audit)
