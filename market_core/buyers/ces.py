"""CES buyers: each further unit of a good is worth less. Utility is Σ (u·x)^ρ, and bids go as (b·u/p)^ρ."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from market_core.arrays import Flags, Floats, safe_exp, safe_log
from market_core.buyers.bundles import Bundles
from market_core.buyers.kind import Context, Evaluation, Kind, Margin, Parameter
from market_core.buyers.reports import Reports
from market_core.errors import InputError
from market_core.market_arrays import MarketArrays
from market_core.proportional_response import log_rates
from market_core.segments import Prices

_LEAST_RHO = 1e-12  # below this, bids no longer depend on prices within rounding
_LOWEST_RHO = -1e6  # of complements, which share this parameter


class CES(Kind):
    parameters = (Parameter("rho", 1.0, "rho, ρ"),)
    fits_program = True

    @classmethod
    def members(cls, market: MarketArrays) -> Flags:
        return market.rho < 1

    @classmethod
    def check(cls, market: MarketArrays) -> None:
        rho = market.rho
        for index in np.flatnonzero(~((rho >= _LOWEST_RHO) & (rho <= 1)) | (rho == 0))[:1]:
            allowed = (
                "cannot be 0; to spend a fixed share of its budget on each good, give it 'shares' in place of 'values'"
                if rho[index] == 0
                else f"must be between {_LOWEST_RHO:g} and 1"
            )
            raise InputError(f"buyer {market.buyers[index]!r}: rho is {rho[index]:g}, but {allowed}")
        if (rho < 1).any():
            cause = "rho below 1 cannot be combined with caps, several values for one good, or keeps_money"
            cls.refuse(market, (rho < 1) & (market.keeps_money | market.has_steps()), cause)

    @classmethod
    def of(cls, market: MarketArrays, members: Flags, context: Context) -> Self:
        buyers = super().of(market, members, context)
        return replace(buyers, entropy_weights=1 / np.maximum(buyers.rho, _LEAST_RHO) - 1)

    @cached_property
    def rho(self) -> Floats:
        return self.market.rho[self.buyers]

    @property
    def least_damping(self) -> Floats:
        return 1 - self.rho  # a longer step would pass the best bids

    def evaluate(self, bids: Floats, prices: Prices) -> Evaluation:
        """Its best bids have a closed form, and everything is measured from them."""
        by_buyer, rho, log_bids = self.by_buyer, self.rho, safe_log(bids)
        rates = log_rates(self, prices)
        log_best_rate = by_buyer.max(rates)
        advantage, segment_rho = rates - by_buyer.spread(log_best_rate), by_buyer.spread(rho)
        entropy_weights = (1 - rho) / rho

        log_weights = advantage / by_buyer.spread(entropy_weights)
        log_total = by_buyer.log_sum_exp(log_weights)
        log_ideal = log_weights + by_buyer.spread(self.log_budgets - log_total)
        log_excess = log_bids - log_ideal
        step = (segment_rho - 1) * log_excess

        log_got = by_buyer.log_sum_exp(segment_rho * (advantage + log_bids))
        log_best = rho * self.log_budgets + (1 - rho) * log_total
        misspent = np.abs(bids - np.exp(log_ideal)) * -np.expm1(-np.abs(step))
        linear_phi = -by_buyer.sum(bids * advantage) - self.budgets * log_best_rate
        money, stake = self.stakes(prices)
        reports = Reports(
            regret=-np.expm1(np.minimum(log_got - log_best, 0.0) / rho) + 0.0,
            misspend=by_buyer.max(misspent / stake),
            gap=np.maximum(entropy_weights * by_buyer.sum(bids * log_excess), 0.0),
            phi=linear_phi + entropy_weights * by_buyer.sum(bids * log_bids),
            phi_weight=self.budgets / rho,
            utility=safe_exp(log_got + rho * log_best_rate),
        )
        return Evaluation(reports, step, money, stake, log_best_rate)

    def log_utilities_of(self, bundles: Bundles, prices: Floats) -> Floats:
        by_bundle, rho = bundles.by_bundle, self.rho[bundles.rows]
        return by_bundle.log_sum_exp(by_bundle.spread(rho) * self.log_worths(bundles)) / rho

    def explain(self, row: int, margin: Margin) -> str:
        return f"Each further unit of a good is worth less to it (rho {self.rho[row]:g}), so it spreads its money."
