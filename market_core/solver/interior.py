"""A primal-dual interior-point method with Mehrotra's corrector, on the paper's own program.

With q the log prices and λ each buyer's marginal log rate, the optimum has, for each segment,

    q + λ − log u + w·log b = s − t,    b·s = 0,    (cap − b)·t = 0,

where w is a CES buyer's entropy weight. Each buyer's bids sum to its budget, and each good's to exp(q).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from market_core.arrays import Floats, safe_log
from market_core.solver.linear import NewtonSystem, Solve
from market_core.solver.program import Program, advantages, on_segments

_MOST_STEPS, _PATIENCE_STEPS = 150, 15
_LEAST_GAP = 1e-16
_REFINED_GAP = 1e-9  # below this, conductances so dwarf prices that a solution needs refining
_HEADROOM = 10.0  # bids that start too large shrink in a step or two; those that start too small crawl
_LARGEST_LOG_PRICE_STEP = 2.0  # exp(q) is far from linear beyond this


class Point(NamedTuple):
    bids: Floats
    log_prices: Floats
    log_marginals: Floats
    conductances: Floats  # how readily each bid moves: large on the segments that are partly filled
    emptiness: Floats  # s·stake/b, which grows without end on the segments that are empty at the optimum
    fullness: Floats  # the same for the room under the cap
    slacks: Floats  # s
    distance: float  # the mean of b·s/stake, unless the money is far from balanced


class _Direction(NamedTuple):
    amounts: Floats
    slacks: Floats
    log_prices: Floats
    log_marginals: Floats


def central_path(program: Program, log_prices: Floats, doubt: float, cautious: bool) -> Iterator[Point]:
    """The start, then points ever nearer the optimum, until it stalls. The log prices are wrong by about `doubt`."""
    path = _Path(program, log_prices, doubt)
    distances: list[float] = []
    while len(distances) < _MOST_STEPS:
        point = path.linearise()
        yield point
        distances.append(point.distance)
        stalled = len(distances) > _PATIENCE_STEPS and not point.distance < 0.9 * distances[-_PATIENCE_STEPS]
        if stalled or not _LEAST_GAP < path.gap < np.inf:
            return
        try:
            path.step(cautious)
        except np.linalg.LinAlgError:
            return


class _Path:
    """`amounts` are the bids followed by the room under each finite cap, and `slacks` are s followed by t."""

    def __init__(self, program: Program, log_prices: Floats, doubt: float) -> None:
        self.program, self.segments = program, program.segments
        segments, by_buyer = self.segments, self.segments.by_buyer
        self.count, self.capped = len(segments.goods), np.flatnonzero(np.isfinite(segments.caps))
        self.system = NewtonSystem(program)
        self.degrees = np.bincount(segments.goods, minlength=segments.good_count + 1)[:-1]
        self.buyer_stakes = np.minimum(by_buyer.spread(segments.budgets / by_buyer.sizes), segments.caps)

        self.log_prices = log_prices.copy()
        advantage, log_marginals = advantages(segments, log_prices)
        stakes = self._stakes(np.exp(log_prices))[: self.count]
        empty, full = np.maximum(-advantage, 0.0) + doubt, np.maximum(advantage, 0.0) + doubt
        bids = np.minimum(_HEADROOM * stakes * doubt / empty, segments.caps * (full / (empty + full)))
        if segments.has_entropy:  # these start from their best bids, kept away from 0 and within the price
            weights = program.entropy_weights
            logs = advantage / (weights + doubt)
            log_scales = segments.log_budgets - by_buyer.log_sum_exp(logs)
            ideal = np.exp(np.minimum(logs + by_buyer.spread(log_scales), on_segments(segments, log_prices)))
            bids = np.where(weights > 0, np.maximum(ideal, stakes * doubt), bids)
            empty = np.where(weights > 0, doubt * stakes / bids, empty)
            log_marginals -= by_buyer.max(weights) * log_scales
        room = (segments.caps - bids)[self.capped]
        self.amounts = np.concatenate((bids, room))
        self.slacks = np.concatenate(
            (empty, (full - doubt)[self.capped] + _HEADROOM * doubt * stakes[self.capped] / room)
        )
        self.log_marginals = log_marginals + doubt

    def linearise(self) -> Point:
        segments, count, capped = self.segments, self.count, self.capped
        bids, self.prices = self.amounts[:count], np.exp(self.log_prices)
        self.stakes, self.ratios = self._stakes(self.prices), self.slacks / self.amounts
        self.shortfall = self._across(self.log_marginals, self.log_prices) - segments.log_values
        resistances = self.ratios[:count].copy()
        resistances[capped] += self.ratios[count:]
        if segments.has_entropy:
            self.shortfall += self.program.entropy_weights * safe_log(bids)
            resistances += self.program.entropy_weights / bids
        self.conductances = 1 / resistances
        self.unspent = segments.budgets - np.bincount(self.program.owners, bids)
        self.unpaid = self.prices - self.program.held_money - segments.money_on_goods(bids)
        self.gap = self._mean_gap(self.amounts, self.slacks)

        imbalance = max(np.abs(self.unspent / segments.budgets).max(), np.abs(self.unpaid / self.prices).max())
        pressure, fullness = self.ratios * self.stakes, np.zeros(count)
        fullness[capped] = pressure[count:]
        distance = float(np.maximum(self.gap, 0.01 * imbalance))
        return Point(
            bids,
            self.log_prices,
            self.log_marginals,
            self.conductances,
            pressure[:count],
            fullness,
            self.slacks[:count],
            distance,
        )

    def step(self, cautious: bool) -> None:
        solve = self.system.factor(self.conductances, self.prices)
        accuracy = min(max(100 * self.gap, 1e-13), 1e-3)
        trial = self._direction(solve, np.zeros(len(self.amounts)), 10 * accuracy)
        length = min(1.0, self._longest(trial))
        reached = self._mean_gap(self.amounts + length * trial.amounts, self.slacks + length * trial.slacks)
        target = self.gap * min(1.0, max((reached / self.gap) ** 3, 0.2 if cautious else 1e-4))
        second_order = 0.0 if cautious else length * trial.amounts * trial.slacks
        move = self._direction(solve, (target * self.stakes - second_order) / self.amounts, accuracy)
        length = min(1.0, (0.9 if cautious else 0.99) * self._longest(move))
        self.amounts = self.amounts + length * move.amounts
        self.slacks = self.slacks + length * move.slacks
        self.log_prices = self.log_prices + length * move.log_prices
        self.log_marginals = self.log_marginals + length * move.log_marginals

    def _direction(self, solve: Solve, aims: Floats, accuracy: float) -> _Direction:
        """The Newton step towards amount·slack = amount·aim."""
        count, capped = self.count, self.capped
        push = aims[:count] - self.shortfall
        push[capped] -= aims[count:]
        bids = self.conductances * push
        buyer_moves, good_moves = np.zeros(len(self.unspent)), np.zeros(len(self.unpaid))
        for _ in range(1 if self.gap > _REFINED_GAP else 3):
            for_buyers, for_goods = solve(
                np.bincount(self.program.owners, bids) - self.unspent,
                self.segments.money_on_goods(bids) - self.unpaid - self.prices * good_moves,
                accuracy,
            )
            bids -= self.conductances * self._across(for_buyers, for_goods)
            buyer_moves += for_buyers
            good_moves += for_goods
        amounts = np.concatenate((bids, -bids[capped]))
        return _Direction(amounts, aims - self.slacks - self.ratios * amounts, good_moves, buyer_moves)

    def _longest(self, move: _Direction) -> float:
        steepest = max(
            -(move.amounts / self.amounts).min(),
            -(move.slacks / self.slacks).min(),
            np.abs(move.log_prices).max() / _LARGEST_LOG_PRICE_STEP,
        )
        return float(1 / max(steepest, 1e-3))

    def _stakes(self, prices: Floats) -> Floats:
        """The size that each amount would have if money were spread evenly, so that poor buyers count as much."""
        stakes = np.minimum(self.buyer_stakes, on_segments(self.segments, prices / self.degrees, np.inf))
        return np.concatenate((stakes, stakes[self.capped]))

    def _mean_gap(self, amounts: Floats, slacks: Floats) -> float:
        return float((amounts * slacks / self.stakes).sum()) / len(amounts)

    def _across(self, per_buyer: Floats, per_good: Floats) -> Floats:
        return per_buyer.take(self.program.owners) + on_segments(self.segments, per_good)
