"""Buyers and prices in the paper's terms: money spread over segments, and values of whole supplies.

A segment is a good, a buyer's value for it, and a cap on the money spent at that value. Without caps, a buyer has one
segment for each good that it values. Only buyers that can spend appear. Kept money is one more segment, last among its
buyer's, on an extra good whose index is `good_count` and whose log value and log price are both 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import Any, Self

import numpy as np

from market_core.arrays import TINY, Flags, Floats, Groups, Indices, members_of, run_starts, totals


class Prices:
    """The money on each good, extended by the good that stands for kept money."""

    def __init__(self, money: Floats) -> None:
        self.money = np.empty(len(money) + 1)
        np.maximum(money, TINY, out=self.money[:-1])
        self.money[-1] = 1.0
        self.logs = np.log(self.money)
        self.money[-1] = np.inf  # misspend on kept money is measured against the budget alone


@dataclass(frozen=True, eq=False)
class Segments:
    good_count: int
    # One entry a buyer.
    buyers: Indices  # positions in the market
    budgets: Floats
    entropy_weights: Floats  # of Σ b·log b in φ
    by_buyer: Groups
    # One entry a segment.
    goods: Indices
    log_values: Floats  # of the good's whole supply
    caps: Floats

    @staticmethod
    def joined(parts: Sequence["Segments"], good_count: int) -> "Segments":
        """The buyers of all the parts, in the market's order."""
        if len(parts) == 1:
            return parts[0]

        def column(name: str, dtype: type[Any] = np.float64) -> Any:
            return np.concatenate([np.empty(0, dtype), *map(attrgetter(name), parts)])

        buyers, by_buyer = column("buyers", np.intp), Groups(column("by_buyer.sizes", np.intp))
        per_buyer = buyers, column("budgets"), column("entropy_weights"), by_buyer
        unordered = Segments(good_count, *per_buyer, column("goods", np.intp), column("log_values"), column("caps"))
        order = np.argsort(buyers)
        return unordered.only(order, by_buyer.sizes[order], members_of(by_buyer.bounds, order))

    def blocks(self, segments_each: int) -> Iterator[Self]:
        """Runs of whole buyers, each with about this many segments. They share this one's memory."""
        bounds = self.by_buyer.bounds
        count = max(round(len(self.goods) / segments_each), 1)
        firsts = np.flatnonzero(run_starts(bounds[:-1] * count // max(len(self.goods), 1))).tolist()
        for first, end in pairwise([*firsts, len(self.buyers)]):
            yield self.only(slice(first, end), self.by_buyer.sizes[first:end], slice(bounds[first], bounds[end]))

    def only(self, buyers: Indices | slice, sizes: Indices, segments: Indices | slice) -> Self:
        """Some of the buyers, with this many of their segments each: one at least, and any kept money."""
        goods = self.goods[segments]
        return replace(
            self,
            buyers=self.buyers[buyers],
            budgets=self.budgets[buyers],
            entropy_weights=self.entropy_weights[buyers],
            by_buyer=Groups(sizes),
            goods=goods,
            log_values=self.log_values[segments],
            caps=self.caps[segments] if self.has_caps else np.broadcast_to(np.inf, len(goods)),
        )

    @cached_property
    def _has_a_cap(self) -> Flags:
        return self.by_buyer.any(np.isfinite(self.caps))

    @cached_property
    def has_caps(self) -> bool:
        return bool(self._has_a_cap.any())

    @cached_property
    def has_entropy(self) -> bool:
        return bool(self.entropy_weights.any())

    @cached_property
    def keeps_money(self) -> Flags:
        keeps: Flags = self.goods[self.by_buyer.bounds[1:] - 1] == self.good_count
        return keeps

    @cached_property
    def has_kept_money(self) -> bool:
        return bool(self.keeps_money.any())

    @cached_property
    def spendable(self) -> Floats:
        """Each buyer's budget, or the sum of its caps where that is less."""
        return np.minimum(self.budgets, self.by_buyer.sum(self.caps))

    @cached_property
    def log_caps(self) -> Floats:
        return np.log(self.caps)

    @cached_property
    def log_budgets(self) -> Floats:
        return np.log(self.budgets)

    @cached_property
    def _capped_tables(self) -> list[tuple[Indices, Indices, Flags]]:
        return self.by_buyer.tables(self._has_a_cap)

    @cached_property
    def by_pair(self) -> Groups | None:
        """The segments of each (buyer, good) pair, kept money included; None when every pair has just one."""
        starts = run_starts(self.goods)
        starts[self.by_buyer.starts] = True
        return None if starts.all() else Groups.starting_at(starts)

    @cached_property
    def pair_bounds(self) -> Indices:
        """Where each pair's segments start, followed by where the last one's end."""
        return np.arange(len(self.goods) + 1) if self.by_pair is None else self.by_pair.bounds

    @cached_property
    def caps_before(self) -> Floats:
        """The money that fills the better segments of the same pair."""
        before = np.zeros(len(self.goods))
        for _, segments, real in self.by_pair.tables(self.by_pair.sizes > 1) if self.by_pair else ():
            before[segments[:, 1:][real[:, 1:]]] = np.cumsum(self.caps[segments], axis=1)[:, :-1][real[:, 1:]]
        return before

    @cached_property
    def is_real_pair(self) -> Flags:
        """All but those of kept money."""
        goods = self.goods if self.by_pair is None else self.goods[self.by_pair.starts]
        return goods < self.good_count

    @property
    def segments_are_pairs(self) -> bool:
        return self.by_pair is None and not self.has_kept_money

    @property
    def pair_count(self) -> int:
        return int(np.count_nonzero(self.is_real_pair))

    def pairs(self) -> tuple[Indices, Indices]:
        """The buyer (as a position in the market) and the good of each pair that can carry a bid."""
        firsts = slice(None) if self.by_pair is None else self.by_pair.starts
        real = self.is_real_pair if self.has_kept_money else slice(None)
        return self.by_buyer.spread(self.buyers)[firsts][real], self.goods[firsts][real]

    def pairs_of(self, segments: Indices) -> Indices:
        """The positions in `pairs` that these rising segments belong to."""
        if self.segments_are_pairs:
            return segments
        return np.flatnonzero(self.pair_bids(np.bincount(segments, minlength=len(self.goods)).astype(np.float64)))

    def pair_bids(self, bids: Floats) -> Floats:
        """What the goods see: each buyer's total on each good, in the order of `pairs`."""
        summed = bids if self.by_pair is None else self.by_pair.sum(bids)
        return summed[self.is_real_pair] if self.has_kept_money else summed

    def segment_bids(self, pair_bids: Floats) -> Floats:
        """Undo `pair_bids`: each total fills its segments best first, and what is left over is kept."""
        bids = np.zeros(len(self.is_real_pair))
        bids[self.is_real_pair] = pair_bids
        if self.by_pair is not None:
            bids = self.by_pair.spread(bids)
            for _, segments, real in self.by_pair.tables(self.by_pair.sizes > 1):
                filled = np.minimum(np.cumsum(self.caps[segments], axis=1), bids[segments])
                bids[segments[real]] = np.diff(filled, axis=1, prepend=0.0)[real]
        if self.has_kept_money:
            unspent = np.maximum(self.budgets - self.by_buyer.sum(bids), 0.0)
            bids[self.goods == self.good_count] = unspent[self.keeps_money]
        return bids

    def money_on_goods(self, bids: Floats) -> Floats:
        """The paper's prices: the sum of the bids on each good."""
        return totals(self.goods, bids, self.good_count + 1)[:-1]

    def log_marginal_rates(self, log_rates: Floats) -> Floats:
        """The rate of the last segment that gets money when each budget fills the best segments first."""
        log_marginal = self.by_buyer.max(log_rates)
        for buyers, segments, real in self._capped_tables:
            rows = np.arange(len(buyers))
            ranked = segments[rows[:, None], np.argsort(np.where(real, -log_rates[segments], np.inf), axis=1)]
            outgoings = np.column_stack((self.budgets[buyers], self.caps[ranked[:, :-1]]))
            gets_money = real & (np.subtract.accumulate(outgoings, axis=1) > 0)
            log_marginal[buyers] = log_rates[ranked[rows, gets_money.sum(axis=1) - 1]]
        return log_marginal
