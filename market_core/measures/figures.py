"""From the buyers' reports to the whole market's measures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from market_core.arrays import Floats, safe_log
from market_core.buyers.reports import Reports
from market_core.market_arrays import MarketArrays


class Summary(NamedTuple):
    """All that the figures need of some buyers' reports, in their own money."""

    # The largest among those that reported.
    regret: float = math.nan
    misspend: float = math.nan
    # Sums, which are unknown if any of their terms is.
    gap: float = math.nan
    phi: float = math.nan
    phi_weight: float = math.nan
    weighted_regret: float = math.nan  # by budget
    weighted_log_utility: float = math.nan  # by phi_weight

    @classmethod
    def of(cls, reports: Reports, budgets: Floats) -> Self:
        with np.errstate(over="ignore", invalid="ignore"):  # outside agents can report any number
            return cls(
                regret=float(np.fmax.reduce(reports.regret)) if len(budgets) else 0.0,
                misspend=float(np.fmax.reduce(reports.misspend)) if len(budgets) else 0.0,
                gap=float(reports.gap.sum()),
                phi=float(reports.phi.sum()),
                phi_weight=float(reports.phi_weight.sum()),
                weighted_regret=float((reports.regret * budgets).sum()),
                weighted_log_utility=float((reports.phi_weight * safe_log(reports.utility)).sum()),
            )

    @classmethod
    def joined(cls, parts: Sequence["Summary"]) -> Self:
        regrets, misspends, *terms = zip(*parts, strict=True)
        return cls(float(np.fmax.reduce(regrets)), float(np.fmax.reduce(misspends)), *map(sum, terms))

    @property
    def error(self) -> float:
        """Unknown if either is."""
        return float(np.maximum(self.regret, self.misspend))


@dataclass(frozen=True)
class Figures:
    """The whole market's measures, with all money scaled so that the budgets sum to 1. NaN means unknown."""

    phi: float
    gap: float  # at least φ − φ*
    regret: float  # the largest, which is the paper's ζ
    misspend: float  # the largest
    mean_regret: float  # weighted by budget, which is the paper's ξ
    psi: float  # the Eisenberg-Gale objective; it means something only without caps and kept money

    @classmethod
    def of(cls, reports: Reports, budgets: Floats) -> Self:
        return cls.of_summary(Summary.of(reports, budgets), budgets)

    @classmethod
    def of_summary(cls, summary: Summary, budgets: Floats) -> Self:
        money = float(budgets.sum()) or 1.0
        return cls(
            phi=(summary.phi - summary.phi_weight * math.log(money)) / money,
            gap=summary.gap / money,
            regret=summary.regret,
            misspend=summary.misspend,
            mean_regret=summary.weighted_regret / money,
            psi=-summary.weighted_log_utility / money,
        )

    def with_reserves(self, market: MarketArrays, payments: Floats) -> Self:
        """Add to both objectives what the units sold would have cost at their reserves, which no buyer knows."""
        if not market.reserves.any():
            return self
        cost = float(np.minimum(payments, market.reserves * market.supplies).sum()) / (
            float(market.budgets.sum()) or 1.0
        )
        return replace(self, phi=self.phi + cost, psi=self.psi + cost)

    @property
    def error(self) -> float:
        return max(self.regret, self.misspend)
