"""Clear a market in this process."""

from market_core.iteration import iterate
from market_core.market import Market
from market_core.result import Result


def solve_market(market: Market, tolerance: float = 1e-9) -> Result:
    step = next(step for step in iterate(market) if step.figures.error <= tolerance / 2 or step.round >= 50_000)
    return Result.of_bids(market, step.pair_bids, tolerance=tolerance, method="accelerated", rounds=step.round)
