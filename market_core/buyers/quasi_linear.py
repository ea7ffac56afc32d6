"""Quasi-linear buyers: values are money, and money that is kept is worth itself. They may have caps too."""

from dataclasses import replace
from typing import Self

import numpy as np

from market_core.arrays import Flags, Floats, Groups
from market_core.buyers.kind import Context, Margin, Parameter
from market_core.buyers.reports import Reports
from market_core.buyers.spending_constraints import SpendingConstraints
from market_core.market_arrays import MarketArrays
from market_core.proportional_response import log_rates
from market_core.segments import Prices


class QuasiLinear(SpendingConstraints):
    parameters = (Parameter("keeps_money", False, "keeps money"),)

    @classmethod
    def members(cls, market: MarketArrays) -> Flags:
        return market.keeps_money

    @classmethod
    def of(cls, market: MarketArrays, members: Flags, context: Context) -> Self:
        """Each buyer gets one more segment, for the money that it keeps."""
        spending = super().of(market, members, context)
        ends = spending.by_buyer.bounds[1:]
        return replace(
            spending,
            by_buyer=Groups(spending.by_buyer.sizes + 1),
            goods=np.insert(spending.goods, ends, spending.good_count),
            log_values=np.insert(spending.log_values, ends, 0.0),
            caps=np.insert(spending.caps, ends, np.inf),
        )

    @classmethod
    def idle_reports(cls, budgets: Floats) -> Reports:
        return super().idle_reports(budgets)._replace(phi=budgets, utility=budgets)

    def explain(self, row: int, margin: Margin) -> str:
        return f"{super().explain(row, margin)} Money that it keeps earns 1."

    def _acceptable_caps(self, prices: Floats, tolerance: float) -> Floats:
        """It takes no unit that is worth less than its price. At a tie, that is known only to the tolerance's root."""
        rates = log_rates(self, Prices(prices * self.market.supplies))
        return np.where(rates >= -np.sqrt(tolerance), self.caps, 0.0)

    def _reports(self, bids: Floats, advantage: Floats, log_marginal: Floats, stake: Floats) -> Reports:
        reports, kept = super()._reports(bids, advantage, log_marginal, stake), bids[self.by_buyer.bounds[1:] - 1]
        # Its values are money, so they scale with the budgets, and its φ term has no weight.
        return reports._replace(phi=reports.phi + kept, phi_weight=np.zeros(len(kept)))
