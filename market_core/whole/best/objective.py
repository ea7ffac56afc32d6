"""Which whole bundles a buyer may have, and how much each adds to what `--whole` maximises."""

import numpy as np
from scipy.sparse import csr_array, eye_array

from market_core.arrays import Flags, Floats, Indices
from market_core.valuation import Table
from market_core.whole.shares import SUM_ERROR, Shares

_LEAST_LOG = 1e-3


class Objective:
    """A buyer's welfare is its share of the money times the log of its utility, or NaN if it is not served."""

    def __init__(self, shares: Shares) -> None:
        self.shares, self.valuation, market = shares, shares.valuation, shares.market
        valuation, needs = self.valuation, self.valuation.needs
        self.money_unit = float(market.budgets[market.budgets > 0].mean())
        self.weights = market.budgets / self.money_unit
        self._most_costs = np.where(shares.pays, market.budgets * (1 + shares.tolerance), np.inf)
        of_kinds = [kind.most_whole_units(valuation.prices, shares.tolerance) for kind, _ in valuation.kinds()]
        supplied = np.minimum.reduceat(shares.capacities[needs.indices] / needs.data, needs.indptr[:-1])
        self.most_units = np.floor(np.minimum(np.concatenate(of_kinds), supplied * (1 + SUM_ERROR)))
        # Where not all can be served, a negative log would count a buyer's budget against it. So all values are scaled
        # up until none is below 1, which changes nothing else.
        self._lift = max(_LEAST_LOG - float(np.log(valuation.values.min())), 0.0)

    def is_allowed(self, bundles: Table, buyers: Indices) -> Flags:
        """Whether each bundle keeps to its buyer's limits, and to its caps and budget if its money is real."""
        allowed: Flags = bundles.sum(axis=1) <= self.shares.market.max_units[buyers]
        allowed[bundles.tocoo().row[bundles.data > self.most_units[bundles.indices]]] = False
        return allowed & (bundles @ self.valuation.costs <= self._most_costs[buyers])

    def is_allowed_for_owners(self, units: Floats) -> Flags:
        """The same for an allocation, with the answer for each option's buyer."""
        valuation = self.valuation
        return self.is_allowed(valuation.bundles_of(units), np.arange(len(self.weights)))[valuation.buyers]

    def welfare(self, bundles: Table, buyers: Indices) -> Floats:
        return self.welfare_at(self.valuation.log_utilities(bundles), buyers)

    def welfare_at(self, log_utilities: Floats, buyers: Indices) -> Floats:
        market, logs = self.shares.market, np.where(log_utilities > -np.inf, log_utilities, np.nan)
        if market.keeps_money.any():
            # As in the market's own program, a buyer that keeps money tops its utility up to its budget, at a cost.
            log_budgets = np.log(market.budgets[buyers])
            is_topped_up = market.keeps_money[buyers] & (logs < log_budgets)
            logs = np.where(is_topped_up, log_budgets + np.expm1(np.minimum(logs - log_budgets, 0.0)), logs)
        welfare: Floats = self.weights[buyers] * (logs + self._lift)
        return welfare

    def is_served(self, units: Floats) -> Flags:
        """For each of the market's buyers."""
        return self.valuation.log_utilities(self.valuation.bundles_of(units)) > -np.inf

    def welfare_of_one_unit(self) -> Floats:
        """Of each option, or NaN where that alone is not allowed or does not serve its buyer."""
        singles, buyers = csr_array(eye_array(len(self.valuation))), self.valuation.buyers
        return np.where(self.is_allowed(singles, buyers), self.welfare(singles, buyers), np.nan)
