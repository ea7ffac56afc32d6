"""Buyers for whom goods are complements: CES with ρ < 0, and Cobb-Douglas. They bid their best response."""

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from market_core.arrays import Flags, Floats, Groups, safe_exp, safe_log
from market_core.buyers.bundles import Bundles
from market_core.buyers.kind import Context, Evaluation, Kind, Margin
from market_core.buyers.reports import Reports
from market_core.market_arrays import MarketArrays
from market_core.proportional_response import log_rates
from market_core.segments import Prices


class BestResponse(Kind):
    """Its best bids are in proportion to weight · price^`price_exponents`. Utility doubles when the bundle does."""

    least_damping = 1.0  # a plain step lands on its best bids

    @classmethod
    def of(cls, market: MarketArrays, members: Flags, context: Context) -> Self:
        """Without one of its goods, the others are of no use."""
        lacking = np.bincount(market.segment_buyers[~market.tradable()], minlength=len(members)) > 0
        return super().of(market, members & ~lacking, context)

    @property
    @abstractmethod
    def price_exponents(self) -> Floats:
        """For each buyer."""

    @abstractmethod
    def log_weights(self, log_rates: Floats) -> Floats:
        """Of the best bids at these rates."""

    @abstractmethod
    def log_utilities(self, log_rates: Floats, log_bids: Floats) -> Floats: ...

    def best_log_bids(self, log_rates: Floats) -> Floats:
        weights = self.log_weights(log_rates)
        return weights + self.by_buyer.spread(self.log_budgets - self.by_buyer.log_sum_exp(weights))

    def evaluate(self, bids: Floats, prices: Prices) -> Evaluation:
        rates, log_bids, (money, stake) = log_rates(self, prices), safe_log(bids), self.stakes(prices)
        log_ideal = self.best_log_bids(rates)
        step, log_got = log_ideal - log_bids, self.log_utilities(rates, log_bids)
        loss = np.maximum(self.log_utilities(rates, log_ideal) - log_got, 0.0)
        reports = Reports(
            regret=-np.expm1(-loss),
            misspend=self.by_buyer.max(np.abs(bids - np.exp(log_ideal)) * self._harm(step) / stake),
            gap=self.budgets * loss,
            phi=self.budgets * (self.log_budgets - log_got),
            phi_weight=self.budgets,
            utility=safe_exp(log_got),
        )
        return Evaluation(reports, step, money, stake, log_got - self.log_budgets)

    def is_complete(self, bundles: Bundles) -> Flags:
        """Whether a bundle has some of each good. Without that it is worth nothing."""
        complete: Flags = bundles.by_bundle.sizes == self.by_buyer.sizes[bundles.rows]
        return complete

    def _harm(self, step: Floats) -> Floats | float:
        """How wrong the rate of a bid is that lies this far from the best, from 0 to 1."""
        return 1.0


class Complements(BestResponse):
    """Utility is (Σ (u·x)^ρ)^(1/ρ)."""

    @classmethod
    def members(cls, market: MarketArrays) -> Flags:
        return market.rho < 0

    @cached_property
    def rho(self) -> Floats:
        return self.market.rho[self.buyers]

    @property
    def price_exponents(self) -> Floats:
        return self.rho / (self.rho - 1)

    def log_weights(self, log_rates: Floats) -> Floats:
        return -log_rates * self.by_buyer.spread(self.price_exponents)

    def log_utilities(self, log_rates: Floats, log_bids: Floats) -> Floats:
        return _log_norms(self.by_buyer, log_rates + log_bids, self.rho)

    def log_utilities_of(self, bundles: Bundles, prices: Floats) -> Floats:
        logs = _log_norms(bundles.by_bundle, self.log_worths(bundles), self.rho[bundles.rows])
        return np.where(self.is_complete(bundles), logs, -np.inf)

    def explain(self, row: int, margin: Margin) -> str:
        return (
            f"Its goods are complements (rho {self.rho[row]:g}), "
            "so it buys some of each, and spends more where a unit of money earns less."
        )

    def _harm(self, step: Floats) -> Floats:
        return -np.expm1(-np.abs(step) * self.by_buyer.spread(1 - self.rho))


class CobbDouglas(BestResponse):
    """Utility is Π x^share, with x in units."""

    @classmethod
    def members(cls, market: MarketArrays) -> Flags:
        return market.has_shares

    @classmethod
    def check(cls, market: MarketArrays) -> None:
        if market.has_shares.any():
            excluded = (market.rho != 1) | market.keeps_money | market.has_steps()
            cls.refuse(market, market.has_shares & excluded, "shares cannot be combined with rho, caps or keeps_money")

    @cached_property
    def log_shares(self) -> Floats:
        logs = self.log_values - np.log(self.market.supplies[self.goods])
        return logs - self.by_buyer.spread(self.by_buyer.log_sum_exp(logs))

    @property
    def price_exponents(self) -> Floats:
        return np.zeros(len(self.buyers))

    def log_weights(self, log_rates: Floats) -> Floats:
        return self.log_shares

    def log_utilities(self, log_rates: Floats, log_bids: Floats) -> Floats:
        log_units = log_bids + log_rates - self.log_values + np.log(self.market.supplies[self.goods])
        return self.by_buyer.sum(np.exp(self.log_shares) * log_units)

    def log_utilities_of(self, bundles: Bundles, prices: Floats) -> Floats:
        logs = bundles.by_bundle.sum(np.exp(self.log_shares[bundles.options]) * np.log(bundles.units))
        return np.where(self.is_complete(bundles), logs, -np.inf)

    def explain(self, row: int, margin: Margin) -> str:
        return "It spends a fixed share of its budget on each of its goods, whatever the prices."

    def fixed_shares(self, row: int) -> Floats:
        return np.exp(self.log_shares[self.by_buyer.bounds[row] : self.by_buyer.bounds[row + 1]])


def _log_norms(groups: Groups, logs: Floats, rho: Floats) -> Floats:
    """The log of (Σ x^ρ)^(1/ρ), for ρ below 0."""
    least = -groups.max(-logs)
    return least + groups.log_sum_exp(groups.spread(rho) * (logs - groups.spread(least))) / rho
