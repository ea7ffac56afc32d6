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
OVER = 1.8
_LARGEST_LOG = 200.0


STAGES = [(0.5, 10), (0.15, 15), (0.05, 20), (0.015, 30), (0.005, 30)]
TRUST = 2.0
GROW = 1.0
NEST = 1
from dataclasses import replace
from market_core.arrays import Groups


def rough_log_prices(whole, plan=None):
    return list(stages(whole, plan))[-1][1:3]


def stages(whole, plan=None):
    by_buyer = whole.by_buyer
    log_prices = safe_log(whole.money_on_goods(np.minimum(by_buyer.spread(whole.budgets / by_buyer.sizes), whole.caps)))
    moves = np.full(whole.good_count, 1.0)
    for temperature, sweeps in plan or STAGES:
        doubts = REACH / 2 * temperature + GROW * moves
        start, is_open, is_full = screen(whole, log_prices, doubts)
        inner = is_open if is_full is None else is_open | is_full
        program = Program.of(whole, is_open, is_full)
        in_play = start[program.goods]
        if len(program.segments):
            in_play = _balance(program, in_play, temperature, sweeps)
        step = program.whole_log_prices(whole, in_play) - start
        moves = np.minimum(np.abs(start + step - log_prices), 4 * doubts)
        log_prices = start + np.clip(step, -TRUST * doubts, TRUST * doubts)
        if NEST and np.count_nonzero(inner) < 0.7 * len(inner):
            k = np.flatnonzero(inner)
            whole = replace(whole, by_buyer=Groups(np.diff(np.searchsorted(k, whole.by_buyer.bounds))), goods=whole.goods[k], log_values=whole.log_values[k], caps=whole.caps[k])
        yield temperature, log_prices, moves, len(program.segments)


def screen(whole: Demand, log_prices: Floats, doubts: Floats) -> tuple[Floats, Flags, Flags | None]:
    """The prices, lowered where a good would find no buyer; the segments in doubt; and those that are full."""
    by_buyer = whole.by_buyer
    advantage, _ = advantages(whole, log_prices)
    margins = on_segments(whole, doubts)
    margins += by_buyer.spread(by_buyer.max(margins * (advantage >= 0)))
    is_open = advantage >= -margins
    if whole.has_ces:
        is_open |= by_buyer.spread(whole.rho < 1)
    unsold = np.bincount(whole.goods[is_open], minlength=whole.good_count + 1) == 0
    unsold[-1] = False
    if unsold.any():
        theirs = np.flatnonzero(unsold.take(whole.goods))
        goods, best = whole.goods[theirs], np.full(whole.good_count, -np.inf)
        np.maximum.at(best, goods, advantage[theirs])
        is_open[theirs] = advantage[theirs] >= best[goods] - margins[theirs]
        log_prices = log_prices + np.where(np.isfinite(best), best, 0.0)
    if not whole.has_caps:
        return log_prices, is_open, None
    is_full = advantage > margins
    return log_prices, is_open & ~is_full, is_full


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
