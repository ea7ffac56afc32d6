"""Linear buyers that spend everything on their one best good. Their figures follow from its price alone."""

import numpy as np

from market_core.arrays import Flags, Floats, Indices, safe_exp
from market_core.buyers.reports import Reports
from market_core.measures.figures import Summary
from market_core.segments import Prices, Segments


class SingleGoodBuyers:
    """Its arrays have an entry for each buyer of the block, which means nothing for one that is active."""

    def __init__(self, whole: Segments, rests: Flags, segments: Indices) -> None:
        self._whole = whole
        self._goods, self._log_values = whole.goods[segments], whole.log_values[segments]
        self._budgets = np.where(rests, whole.budgets, 0.0)
        self._money = float(self._budgets.sum())
        self._weighted_log_budgets = float((self._budgets * whole.log_budgets).sum())

    def log_rates(self, prices: Prices) -> Floats:
        return self._log_values - prices.logs[self._goods]

    def reports(self, log_rates: Floats) -> Floats:
        """A row for each field of `Reports`."""
        rows = np.zeros((len(Reports._fields), len(log_rates)))
        reports = Reports(*rows)
        reports.phi[:], reports.phi_weight[:] = -self._budgets * log_rates, self._budgets
        reports.utility[:] = safe_exp(self._whole.log_budgets + log_rates)
        return rows

    def summary(self, log_rates: Floats) -> Summary:
        gained = float((self._budgets * log_rates).sum())
        return Summary(0.0, 0.0, 0.0, -gained, self._money, 0.0, self._weighted_log_budgets + gained)
