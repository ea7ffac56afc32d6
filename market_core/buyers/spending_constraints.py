"""Buyers with spending constraints: a value holds only up to a cap on the money spent at it."""

import numpy as np

from market_core.arrays import TINY, Flags, Floats, count_in_groups, safe_exp
from market_core.buyers.kind import Margin
from market_core.buyers.linear import Comparison, Linear
from market_core.market_arrays import MarketArrays


class SpendingConstraints(Linear):
    rests_on_one_good, pays = False, True

    @classmethod
    def members(cls, market: MarketArrays) -> Flags:
        return count_in_groups(market.bounds, np.flatnonzero(np.isfinite(market.caps))) > 0

    def most_whole_units(self, prices: Floats, tolerance: float) -> Floats:
        with np.errstate(over="ignore"):
            money = self.pair_bids(self._acceptable_caps(prices, tolerance)) * (1 + tolerance)
            return money / np.maximum(prices[self.pairs()[1]], TINY)

    def explain(self, row: int, margin: Margin) -> str:
        if not margin.rate:
            return "Every one of its caps binds, so it can spend no more."
        if margin.binding_caps:
            return f"It fills {margin.binding_caps} first; beyond them, a unit of money earns at most {margin.rate}."
        return super().explain(row, margin)

    def _acceptable_caps(self, prices: Floats, tolerance: float) -> Floats:
        return self.caps

    def _compare(self, bids: Floats, advantage: Floats) -> Comparison:
        if not self.has_caps:
            return super()._compare(bids, advantage)
        rates = safe_exp(advantage)
        due = np.where(advantage > 0, self.caps, 0.0)  # segments above the marginal rate should be full
        return Comparison(
            earned=bids * rates,
            misspent=np.abs(bids - due) * (1 - np.exp(-np.abs(advantage))),
            best_utility=self.spendable + self.by_buyer.sum(due * (rates - 1)),
            best_advantage=self.by_buyer.sum(due * advantage),
        )
