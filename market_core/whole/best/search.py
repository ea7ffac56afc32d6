"""Round the fractional allocation, and improve that for as long as the search finds a way."""

import numpy as np

from market_core.arrays import Floats
from market_core.whole.best.exchanges import with_exchanges
from market_core.whole.best.objective import Objective
from market_core.whole.best.serving import with_most_served
from market_core.whole.best.single_moves import with_single_moves
from market_core.whole.lottery import drawn_units
from market_core.whole.shares import Shares


def best_units(shares: Shares) -> Floats:
    """Of each option. No step serves fewer buyers, and the last one leaves no envy beyond one unit."""
    if not len(shares.valuation):
        return np.zeros(0)
    objective, units = Objective(shares), drawn_units(shares, 0)
    for stricter in (np.minimum(units, objective.most_units), np.floor(shares.units), 0.0):  # a draw may overspend
        units = np.where(objective.is_allowed_for_owners(units), units, np.minimum(units, stricter))
    units = with_single_moves(objective, with_most_served(objective, units))
    return with_single_moves(objective, with_exchanges(objective, units))
