"""Rough prices, found cheaply, and the segments that such prices leave in doubt.

Each buyer spreads its money in proportion to exp(advantage / temperature). At one temperature, balancing buyers and
goods in turn is Sinkhorn's matrix scaling. The temperature then falls, and ever fewer segments matter.
Nothing here needs to be right: a wrong guess is found and mended later, and only costs time.
"""

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import TINY, Flags, Floats, safe_log
from market_core.demand import Demand
from market_core.solver.program import Program, advantages, on_segments

REACH = 6.0  # in temperatures; a segment further from the margin gets next to no money
OVER = 1.6
_LARGEST_LOG = 200.0


def rough_log_prices(whole: Demand, stages: list[tuple[float, int]]) -> Floats:
    """Each stage is a temperature and a number of sweeps."""
    by_buyer = whole.by_buyer
    log_prices = safe_log(whole.money_on_goods(np.minimum(by_buyer.spread(whole.budgets / by_buyer.sizes), whole.caps)))
    for temperature, sweeps in stages:
        log_prices, is_open, is_full = screen(whole, log_prices, REACH * temperature)
        program = Program.of(whole, is_open, is_full)
        in_play = log_prices[program.goods]
        if len(program.segments):
            in_play = _balance(program, in_play, temperature, sweeps)
        log_prices = program.whole_log_prices(whole, in_play)
    return log_prices


def screen(whole: Demand, log_prices: Floats, margin: float) -> tuple[Floats, Flags, Flags | None]:
    """The prices, lowered where a good would find no buyer; the segments in doubt; and those that are full."""
    advantage, _ = advantages(whole, log_prices)
    is_open = advantage >= -margin
    if whole.has_ces:
        is_open |= whole.by_buyer.spread(whole.rho < 1)
    best = np.full(whole.good_count + 1, -np.inf)
    np.maximum.at(best, whole.goods, advantage)
    cut = np.where(np.isfinite(best), np.minimum(best, 0.0), 0.0)[:-1]
    is_open |= advantage >= on_segments(whole, cut - margin)
    if whole.has_ces:
        cut[np.bincount(whole.goods[whole.by_buyer.spread(whole.rho < 1)], minlength=whole.good_count) > 0] = 0.0
    if not whole.has_caps:
        return log_prices + cut, is_open, None
    is_full = advantage > margin
    return log_prices + cut, is_open & ~is_full, is_full


def _balance(program: Program, log_prices: Floats, temperature: float, sweeps: int) -> Floats:
    demand, by_buyer = program.demand, program.demand.by_buyer
    advantage, _ = advantages(demand, log_prices)
    # Spreading around the stake, not evenly, keeps a cheap good's price from being biased by its cheapness.
    log_stakes = np.minimum(on_segments(demand, log_prices, np.inf), by_buyer.spread(demand.log_budgets))
    if demand.has_caps:
        log_stakes = np.minimum(log_stakes, demand.log_caps)
    response = temperature / (temperature + program.entropy_weights) if demand.has_ces else 1.0
    log_weights = np.clip(response * (advantage / temperature + log_stakes), -_LARGEST_LOG, _LARGEST_LOG)
    spread = (
        _Spread(program, log_weights, response) if demand.has_caps or demand.has_ces else _Scaled(demand, log_weights)
    )

    buyer_shifts, good_shifts = np.zeros(len(by_buyer)), np.zeros(demand.good_count + 1)
    for sweep in range(sweeps):
        over = OVER if 0 < sweep < sweeps - 1 else 1.0
        spent, moving = spread.by_buyer(buyer_shifts, good_shifts)
        buyer_shifts += over * _shift(demand.log_budgets, spent, moving, 1e-3)
        money, moving = spread.by_good(buyer_shifts, good_shifts)
        wanted = log_prices - temperature * good_shifts[:-1]
        good_shifts[:-1] += over * _shift(wanted, money + program.held_money, moving, temperature)
    return log_prices - temperature * good_shifts[:-1]


def _shift(log_target: Floats, total: Floats, moving: Floats | None, stiffness: float) -> Floats:
    """A Newton step on the log of a total of which only a part moves. Where that part is small, a short one."""
    total = total + TINY
    miss = log_target - np.log(total)
    if moving is None:
        return miss
    limit = np.maximum(np.abs(miss), 1.0)
    return np.clip(miss / (stiffness + moving / total), -limit, limit)


class _Scaled:
    """Without caps and CES, bids are a fixed matrix scaled by row and by column."""

    def __init__(self, demand: Demand, log_weights: Floats) -> None:
        shape = (len(demand.by_buyer), demand.good_count + 1)
        self._weights = csr_array((np.exp(log_weights), demand.goods, demand.by_buyer.bounds), shape=shape)
        self._transposed = self._weights.T

    def by_buyer(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, None]:
        return _exp(buyer_shifts) * (self._weights @ _exp(good_shifts)), None

    def by_good(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, Floats]:
        money = (_exp(good_shifts) * (self._transposed @ _exp(buyer_shifts)))[:-1]
        return money, money


class _Spread:
    """The general case. Each method gives the total bids, and the part of them that moves with the shift."""

    def __init__(self, program: Program, log_weights: Floats, response: Floats | float) -> None:
        self._program, self._log_weights, self._response = program, log_weights, response

    def by_buyer(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, Floats]:
        bids, moving = self._bids(buyer_shifts, good_shifts)
        return np.bincount(self._program.owners, bids), np.bincount(self._program.owners, moving)

    def by_good(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, Floats]:
        bids, moving = self._bids(buyer_shifts, good_shifts)
        demand = self._program.demand
        return demand.money_on_goods(bids), demand.money_on_goods(moving * self._response)

    def _bids(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, Floats]:
        demand = self._program.demand
        shifts = buyer_shifts.take(self._program.owners) + self._response * good_shifts.take(demand.goods)
        wished = _exp(self._log_weights + shifts)
        # A smooth minimum with the cap, so that no buyer or good is left with nothing that moves.
        below_cap = 1 / (1 + wished / demand.caps)
        bids = wished * below_cap
        return bids, bids * below_cap


def _exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, _LARGEST_LOG))
