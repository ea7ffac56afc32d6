"""A fractional allocation, and the bounds that whole units must keep to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from market_core.arrays import Flags, Floats, totals
from market_core.market import Market
from market_core.result import Result
from market_core.result_in_market import holding_in, in_markets_order
from market_core.valuation import Valuation

SUM_ERROR = 1e-12  # by which fractional needs, such as ten tenths, may add up to more than a supply
_ALL_BUT_WHOLE = 1e-9
_LOOSEST = 1e-6  # of a result's tolerance, as far as whole units follow it


@dataclass(frozen=True, eq=False)
class Shares:
    valuation: Valuation
    units: Floats  # of each option
    tolerance: float

    @classmethod
    def of(cls, market: Market, result: Result) -> Self:
        valuation = Valuation(market, in_markets_order(market, result, result.prices))
        units = valuation.units_in(holding_in(market, valuation.population, result))
        return cls.tidied(valuation, units, result.tolerance)

    @classmethod
    def tidied(cls, valuation: Valuation, units: Floats, tolerance: float) -> Self:
        """Rounding errors go, so that no good is oversold and a share of 2.9999999999 is 3."""
        supplies, sold = valuation.market.supplies, valuation.usage(units)
        kept = np.divide(supplies, sold, out=np.ones(len(sold)), where=sold > supplies)
        units = units * np.minimum.reduceat(kept[valuation.needs.indices], valuation.needs.indptr[:-1])
        units = np.where(np.abs(units - np.round(units)) < _ALL_BUT_WHOLE, np.round(units), units)
        return cls(valuation, units, min(tolerance, _LOOSEST))

    @property
    def market(self) -> Market:
        return self.valuation.market

    @cached_property
    def capacities(self) -> Floats:
        """Of each good: its supply, less the whole units that a reserve left unsold."""
        supplies, sold = self.market.supplies, self.valuation.usage(self.units)
        traces = np.minimum(self.tolerance * supplies, 1e-3)
        is_withheld = (self.market.reserves > 0) & (sold < supplies * (1 - self.tolerance))
        return np.where(is_withheld, np.maximum(np.ceil(sold - traces), 0.0), supplies)

    def spare(self, units: Floats) -> Floats:
        """What these units of the options leave of each good. It is negative where they do not fit."""
        return self.capacities * (1 + SUM_ERROR * self.has_fractional_needs) - self.valuation.usage(units)

    @cached_property
    def has_fractional_needs(self) -> Flags:
        """The goods of which some task needs an amount that is not whole."""
        needs = self.valuation.needs
        return totals(needs.indices, needs.data % 1, needs.shape[1]) > 0

    @cached_property
    def is_exact(self) -> Flags:
        """The options that get their share on average. A task of several units may not fit, or be in the way."""
        is_exact: Flags = self.valuation.is_one_unit & ~self.has_fractional_needs[self.valuation.first_goods]
        return is_exact

    @cached_property
    def pays(self) -> Flags:
        """The buyers whose money is real."""
        pays = np.zeros(len(self.market.buyers), dtype=bool)
        for kind in self.valuation.population.kinds:
            pays[kind.buyers] = kind.pays
        return pays
