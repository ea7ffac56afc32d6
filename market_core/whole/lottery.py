"""One random allocation in whole units, whose mean is the fractional one."""

import numpy as np

from market_core.arrays import Floats
from market_core.whole.admission import admitted
from market_core.whole.circulation import Circulation
from market_core.whole.shares import Shares


def drawn_units(shares: Shares, seed: int) -> Floats:
    """Of each option."""
    circulation, rng, is_one_unit = Circulation.of(shares), np.random.default_rng(seed), shares.valuation.is_one_unit
    drawn, floors = circulation.units(circulation.rounded(rng)), circulation.floors
    tasks = circulation.options[~is_one_unit[circulation.options]]
    # The tasks that were drawn come first. What is then left would lie idle, so the others may have it.
    waits = rng.exponential(size=len(tasks)) / (shares.units - floors)[tasks]
    return admitted(shares, np.where(is_one_unit, drawn, floors), tasks[np.lexsort((waits, (floors - drawn)[tasks]))])
