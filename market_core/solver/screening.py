"""Rough prices, found cheaply, and the segments that such prices leave in doubt.

Each buyer spreads its money in proportion to exp(advantage / temperature). At one temperature, balancing buyers and
goods in turn is Sinkhorn's matrix scaling. The temperature then falls, and ever fewer segments matter.
Nothing here needs to be right: a wrong guess is found and mended later, and only costs time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import TINY, Flags, Floats, count_in_groups, safe_log
from market_core.segments import Segments
from market_core.solver.program import Program, advantages, on_segments

_REACH = 3.0  # in temperatures, at each end of a segment; further from the margin it gets next to no money
_MOST_SWEEPS = 30
_MOST_REPEATS = 20  # of temperatures at which prices were still on the move
_CALM = 0.1  # sweeping stops once no good's bids move by more than this share
_LARGEST_LOG = 200.0


class Estimate(NamedTuple):
    log_prices: Floats
    moves: Floats  # how far each log price has just moved, which hints at how wrong it still is


class Screen(NamedTuple):
    log_prices: Floats  # lowered where a good would have found no buyer
    is_open: Flags
    is_full: Flags


def estimate_prices(segments: Segments, temperatures: Sequence[float]) -> Estimate:
    even_bids = np.minimum(segments.by_buyer.spread(segments.budgets / segments.by_buyer.sizes), segments.caps)
    log_prices, moves = safe_log(segments.money_on_goods(even_bids)), np.ones(segments.good_count)
    pending, repeats = list(temperatures), 0
    while pending:
        temperature = pending[0]
        doubts = _REACH * temperature + moves
        start, is_open, is_full = screen(segments, log_prices, doubts)
        program = Program.of(segments, is_open, is_full)
        balanced = program.whole_log_prices(segments, _balance(program, start[program.goods], temperature))
        pull = np.abs(balanced - log_prices)
        moves = np.minimum(pull, 4 * doubts)
        # Beyond its doubt a price meets segments that were left out, so it is not trusted to go much further.
        log_prices = np.clip(balanced, start - 2 * doubts, start + 2 * doubts)
        if pull.max() > min(20 * temperature, 4.0) and repeats < _MOST_REPEATS:
            repeats += 1
        else:
            pending.pop(0)
            if (log_prices == balanced).all():  # or some price is heading for segments that were left out
                segments = _without_the_rest(segments, is_open | is_full)
    return Estimate(log_prices, moves)


def screen(segments: Segments, log_prices: Floats, doubts: Floats) -> Screen:
    """Which segments could be partly filled, and which must be full, if each log price is right to within its doubt."""
    by_buyer = segments.by_buyer
    advantage, _ = advantages(segments, log_prices)
    margins = on_segments(segments, doubts)
    margins += by_buyer.spread(by_buyer.max(margins * (advantage >= 0)))
    is_open = advantage >= -margins
    if segments.has_entropy:
        is_open |= by_buyer.spread(segments.entropy_weights > 0)
    unsold = np.bincount(segments.goods[is_open], minlength=segments.good_count + 1) == 0
    unsold[-1] = False
    if unsold.any():
        theirs = np.flatnonzero(unsold.take(segments.goods))
        goods, best = segments.goods[theirs], np.full(segments.good_count, -np.inf)
        np.maximum.at(best, goods, advantage[theirs])
        is_open[theirs] = advantage[theirs] >= best[goods] - margins[theirs]
        log_prices = log_prices + np.where(np.isfinite(best), best, 0.0)
    is_full = advantage > margins
    return Screen(log_prices, is_open & ~is_full, is_full)


def _without_the_rest(segments: Segments, alive: Flags) -> Segments:
    if np.count_nonzero(alive) > 0.7 * len(alive):
        return segments  # not worth a copy
    places = np.flatnonzero(alive)
    return segments.only(slice(None), count_in_groups(segments.by_buyer.bounds, places), places)


def _balance(program: Program, log_prices: Floats, temperature: float) -> Floats:
    segments, by_buyer = program.segments, program.segments.by_buyer
    if not len(by_buyer):
        return log_prices
    advantage, _ = advantages(segments, log_prices)
    # Spreading around the stake, not evenly, keeps a cheap good's price from being biased by its cheapness.
    log_stakes = np.minimum(on_segments(segments, log_prices, np.inf), by_buyer.spread(segments.log_budgets))
    if segments.has_caps:
        log_stakes = np.minimum(log_stakes, segments.log_caps)
    response = temperature / (temperature + program.entropy_weights) if segments.has_entropy else 1.0
    log_weights = np.clip(response * (advantage / temperature + log_stakes), -_LARGEST_LOG, _LARGEST_LOG)
    is_plain = not (segments.has_caps or segments.has_entropy)
    bids = _ScaledBids(segments, log_weights) if is_plain else _GeneralBids(program, log_weights, response)

    buyer_shifts, good_shifts = np.zeros(len(by_buyer)), np.zeros(segments.good_count + 1)
    overshoot = 1.0
    for _ in range(_MOST_SWEEPS):
        spent, moving = bids.by_buyer(buyer_shifts, good_shifts)
        buyer_shifts += overshoot * _shift(segments.log_budgets, spent, moving, 1e-3)
        money, moving = bids.by_good(buyer_shifts, good_shifts)
        shift = _shift(log_prices - temperature * good_shifts[:-1], money + program.held_money, moving, temperature)
        good_shifts[:-1] += overshoot * shift
        if np.abs(shift).max() < _CALM:
            break
        overshoot = 2 / (1 + temperature**0.5)  # the best over-relaxation when the slowest mode is this soft
    return log_prices - temperature * good_shifts[:-1]


def _shift(log_target: Floats, total: Floats, moving: Floats | None, stiffness: float) -> Floats:
    """A Newton step on the log of a total of which only a part moves (None: all). Where that is little, a short one."""
    total = total + TINY
    miss = log_target - np.log(total)
    if moving is None:
        return miss
    limit = np.maximum(np.abs(miss), 1.0)
    return np.clip(miss / (stiffness + moving / total), -limit, limit)


class _ScaledBids:
    """Without caps and CES, the bids are one matrix scaled by row and by column."""

    def __init__(self, segments: Segments, log_weights: Floats) -> None:
        shape = (len(segments.by_buyer), segments.good_count + 1)
        self._weights: csr_array[np.float64] = csr_array(
            (np.exp(log_weights), segments.goods, segments.by_buyer.bounds), shape=shape
        )
        self._transposed = self._weights.T

    def by_buyer(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, None]:
        return _exp(buyer_shifts) * np.asarray(self._weights @ _exp(good_shifts)), None

    def by_good(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, Floats]:
        money = (_exp(good_shifts) * np.asarray(self._transposed @ _exp(buyer_shifts)))[:-1]
        return money, money


class _GeneralBids:
    """Each method gives the total bids, and the part of them that moves with the shift."""

    def __init__(self, program: Program, log_weights: Floats, response: Floats | float) -> None:
        self._segments, self._log_weights, self._response = program.segments, log_weights, response

    def by_buyer(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, Floats]:
        bids, moving = self._bids(buyer_shifts, good_shifts)
        return self._segments.by_buyer.sum(bids), self._segments.by_buyer.sum(moving)

    def by_good(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, Floats]:
        bids, moving = self._bids(buyer_shifts, good_shifts)
        moving *= self._response
        return self._segments.money_on_goods(bids), self._segments.money_on_goods(moving)

    def _bids(self, buyer_shifts: Floats, good_shifts: Floats) -> tuple[Floats, Floats]:
        logs = good_shifts.take(self._segments.goods)
        logs *= self._response
        logs += self._segments.by_buyer.spread(buyer_shifts)
        logs += self._log_weights
        bids = _exp(logs)
        # A smooth minimum with the cap, so that no buyer or good is left with nothing that moves.
        excess = np.divide(bids, self._segments.caps, out=logs)
        excess += 1
        bids /= excess
        return bids, np.divide(bids, excess, out=excess)


def _exp(logs: Floats) -> Floats:
    bounded = np.minimum(logs, _LARGEST_LOG)
    return np.exp(bounded, out=bounded)
