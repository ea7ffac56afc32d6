"""The arrays that a market is stored in. The kinds of buyer read these, and `Market` adds the checks."""

from dataclasses import dataclass

import numpy as np

from market_core.arrays import Flags, Floats, Indices, owners_of, run_starts


@dataclass(frozen=True, eq=False, repr=False)
class MarketArrays:
    """A segment is (good, value per unit, cap on the money spent). Every value and cap is positive.

    Buyer i owns the segments from `bounds[i]` up to `bounds[i + 1]`, ordered by good and then best first.
    """

    buyers: tuple[str, ...]
    goods: tuple[str, ...]
    budgets: Floats
    supplies: Floats
    rho: Floats
    keeps_money: Flags
    bounds: Indices
    segment_goods: Indices
    values: Floats
    caps: Floats

    @property
    def segment_buyers(self) -> Indices:
        return owners_of(self.bounds)

    def tradable(self) -> Flags:
        """The segments on which money can be spent: the buyer has a budget and the good a supply."""
        return np.repeat(self.budgets > 0, np.diff(self.bounds)) & (self.supplies > 0)[self.segment_goods]

    def pairs(self) -> tuple[Indices, Indices]:
        """The buyer and the good of each distinct pair that has a segment."""
        owners = self.segment_buyers
        first = run_starts(owners, self.segment_goods)
        return owners[first], self.segment_goods[first]
