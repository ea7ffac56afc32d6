"""A market in the paper's terms: money spread over segments, and values of whole supplies.

Only buyers that can spend appear. Kept money is one more segment, last among its buyer's, on an extra
good whose index is `good_count` and whose value and price are both 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from market_core.arrays import Flags, Floats, Groups, Indices, run_starts, totals
from market_core.market import Market


@dataclass(frozen=True, eq=False)
class Demand:
    good_count: int
    # One entry a buyer.
    buyers: Indices  # positions in the market
    budgets: Floats
    rho: Floats
    keeps_money: Flags
    by_buyer: Groups
    # One entry a segment.
    goods: Indices
    log_values: Floats
    caps: Floats

    @classmethod
    def of(cls, market: Market) -> Self:
        tradable = market.tradable()
        sizes = np.bincount(market.segment_buyers[tradable], minlength=len(market.buyers))
        buyers = np.flatnonzero(sizes)
        keeps_money = market.keeps_money[buyers]
        kept = slice(None) if tradable.all() else tradable  # a slice shares the market's memory
        goods, caps = market.segment_goods[kept], market.caps[kept]
        log_values = np.log(market.values[kept] * market.supplies[goods])
        if keeps_money.any():
            ends = np.cumsum(sizes[buyers])[keeps_money]
            goods = np.insert(goods, ends, len(market.goods))
            log_values, caps = np.insert(log_values, ends, 0.0), np.insert(caps, ends, np.inf)
        return cls(
            good_count=len(market.goods),
            buyers=buyers,
            budgets=market.budgets[buyers],
            rho=market.rho[buyers],
            keeps_money=keeps_money,
            by_buyer=Groups(sizes[buyers] + keeps_money),
            goods=goods,
            log_values=log_values,
            caps=caps,
        )

    def blocks(self, segments_each: int) -> Iterator[Self]:
        """Runs of whole buyers, each with about this many segments. They share this demand's memory."""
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
            rho=self.rho[buyers],
            keeps_money=self.keeps_money[buyers],
            by_buyer=Groups(sizes),
            goods=goods,
            log_values=self.log_values[segments],
            caps=self.caps[segments] if self.has_caps else np.broadcast_to(np.inf, len(goods)),
        )

    @cached_property
    def capped(self) -> Flags:
        """Buyers with a spending constraint."""
        return self.by_buyer.any(np.isfinite(self.caps))

    @cached_property
    def has_caps(self) -> bool:
        return bool(self.capped.any())

    @cached_property
    def has_ces(self) -> bool:
        return bool((self.rho < 1).any())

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
    def capped_tables(self) -> list[tuple[Indices, Indices, Flags]]:
        return self.by_buyer.tables(self.capped)

    @cached_property
    def by_pair(self) -> Groups | None:
        """The segments of each (buyer, good) pair, kept money included; None when every pair has just one."""
        starts = run_starts(self.goods)
        starts[self.by_buyer.starts] = True
        return None if starts.all() else Groups.starting_at(starts)

    @cached_property
    def _is_real_pair(self) -> Flags:
        goods = self.goods if self.by_pair is None else self.goods[self.by_pair.starts]
        return goods < self.good_count

    @property
    def segments_are_pairs(self) -> bool:
        return self.by_pair is None and not self.has_kept_money

    @property
    def pair_count(self) -> int:
        return int(np.count_nonzero(self._is_real_pair))

    def pairs(self) -> tuple[Indices, Indices]:
        """The buyer (as a position in the market) and the good of each pair that can carry a bid."""
        firsts = slice(None) if self.by_pair is None else self.by_pair.starts
        real = self._is_real_pair if self.has_kept_money else slice(None)
        return self.by_buyer.spread(self.buyers)[firsts][real], self.goods[firsts][real]

    def find_pairs(self, buyers: Indices, goods: Indices) -> tuple[Indices, Flags]:
        """Where each of these is among `pairs`, and whether it is there at all."""
        pair_buyers, pair_goods = self.pairs()
        keys, sought = pair_buyers * self.good_count + pair_goods, buyers * self.good_count + goods
        places = np.searchsorted(keys, sought)
        return places, np.append(keys, -1)[places] == sought

    def pairs_of(self, segments: Indices) -> Indices:
        """The positions in `pairs` that these rising segments belong to."""
        if self.segments_are_pairs:
            return segments
        return np.flatnonzero(self.pair_bids(np.bincount(segments, minlength=len(self.goods)).astype(np.float64)))

    def pair_bids(self, bids: Floats) -> Floats:
        """What the goods see: each buyer's total on each good, in the order of `pairs`."""
        summed = bids if self.by_pair is None else self.by_pair.sum(bids)
        return summed[self._is_real_pair] if self.has_kept_money else summed

    def segment_bids(self, pair_bids: Floats) -> Floats:
        """Undo `pair_bids`: each total fills its segments best first, and what is left over is kept."""
        bids = np.zeros(len(self._is_real_pair))
        bids[self._is_real_pair] = pair_bids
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
