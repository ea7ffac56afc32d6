"""Linear buyers: each unit of a good is worth the same. Utility is Σ u·x."""

from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, safe_exp, safe_log
from market_core.buyers.holding import Holding
from market_core.buyers.kind import HELD, Evaluation, Kind, Margin
from market_core.buyers.reports import Reports
from market_core.market_arrays import MarketArrays
from market_core.proportional_response import log_rates
from market_core.segments import Prices

_UNLISTED = 1e9  # puts a log rate below any real one


class Comparison(NamedTuple):
    """The bids beside the best that the budget could do. Utilities are in units of the marginal rate."""

    # One entry a segment.
    earned: Floats
    misspent: Floats
    # One entry a buyer.
    best_utility: Floats
    best_advantage: Floats  # the most that Σ b·advantage could be


class Linear(Kind):
    fits_program = has_dead_bids = rests_on_one_good = True

    @classmethod
    def members(cls, market: MarketArrays) -> Flags:
        return np.ones(len(market.buyers), dtype=bool)

    def evaluate(self, bids: Floats, prices: Prices) -> Evaluation:
        rates = log_rates(self, prices)
        log_marginal = self.log_marginal_rates(rates)
        advantage = rates - self.by_buyer.spread(log_marginal)
        money, stake = self.stakes(prices)
        return Evaluation(self._reports(bids, advantage, log_marginal, stake), advantage, money, stake, log_marginal)

    def shortfalls(self, holding: Holding, money: Floats, listed: Flags) -> Floats:
        rates = log_rates(self, prices := Prices(money))
        shortfalls = self.by_buyer.spread(self.log_marginal_rates(np.where(listed, rates, -_UNLISTED))) - rates
        is_held = self.segment_bids(self._payments(holding, money)) >= HELD * self.stakes(prices)[1]
        return np.where(is_held, np.minimum(shortfalls, 0.0), shortfalls)

    def explain(self, row: int, margin: Margin) -> str:
        return f"It does best by spending only where a unit of money earns the most, which is {margin.rate}."

    def _reports(self, bids: Floats, advantage: Floats, log_marginal: Floats, stake: Floats) -> Reports:
        by_buyer = self.by_buyer
        earned, misspent, best_utility, best_advantage = self._compare(bids, advantage)
        if self.by_pair is not None:
            misspent = self.by_pair.spread(self.by_pair.sum(misspent))
        got, gained = by_buyer.sum(earned), by_buyer.sum(bids * advantage)
        return Reports(
            regret=np.maximum(1 - got / best_utility, 0.0),
            misspend=by_buyer.max(misspent / stake),
            gap=np.maximum(best_advantage - gained, 0.0),
            phi=-gained - self.spendable * log_marginal,
            phi_weight=self.spendable,
            utility=safe_exp(safe_log(got) + log_marginal),
        )

    def _compare(self, bids: Floats, advantage: Floats) -> Comparison:
        earned = bids * np.exp(advantage)
        return Comparison(earned, bids - earned, self.spendable, np.zeros(len(self.buyers)))
