"""Linear buyers that spend everything on their one best good. Their figures follow from its price alone."""

import numpy as np

from market_core.arrays import Flags, Floats, Indices
from market_core.demand import Demand
from market_core.figures import Summary
from market_core.measures import Prices, Reports, utility_of


class Sleepers:
    """Its arrays have an entry for each buyer of the demand, which means nothing for one that is awake."""

    def __init__(self, demand: Demand, asleep: Flags, segments: Indices) -> None:
        self._demand = demand
        self._goods, self._log_values = demand.goods[segments], demand.log_values[segments]
        self._budgets = np.where(asleep, demand.budgets, 0.0)
        self._money = float(self._budgets.sum())
        self._weighted_log_budgets = float((self._budgets * demand.log_budgets).sum())

    def log_rates(self, prices: Prices) -> Floats:
        return self._log_values - prices.logs[self._goods]

    def reports(self, log_rates: Floats) -> Floats:
        """A row for each field of `Reports`."""
        rows = np.zeros((len(Reports._fields), len(log_rates)))
        reports = Reports(*rows)
        reports.phi[:], reports.phi_weight[:] = -self._budgets * log_rates, self._budgets
        reports.utility[:] = utility_of(self._demand.log_budgets + log_rates)
        return rows

    def summary(self, log_rates: Floats) -> Summary:
        gained = float((self._budgets * log_rates).sum())
        return Summary(0.0, 0.0, 0.0, -gained, self._money, 0.0, self._weighted_log_budgets + gained)
