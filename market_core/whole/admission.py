"""Tasks that need several units cannot all be rounded up by a flow, so they are let in one by one while they fit."""

import numpy as np

from market_core.arrays import Floats, Indices
from market_core.whole.shares import Shares


def admitted(shares: Shares, units: Floats, queue: Indices) -> Floats:
    """These units, and one more of each option in the queue that still fits. No buyer passes its total, rounded up."""
    valuation, units = shares.valuation, units.copy()
    totals = np.minimum(np.ceil(valuation.per_buyer(shares.units)), shares.market.max_units)
    spare, rooms = shares.spare(units).tolist(), (totals - valuation.per_buyer(units)).tolist()
    needs = valuation.needs[queue]
    bounds, needed = needs.indptr.tolist(), list(zip(needs.indices.tolist(), needs.data.tolist(), strict=True))
    for place, (option, buyer) in enumerate(zip(queue.tolist(), valuation.buyers[queue].tolist(), strict=True)):
        own = needed[bounds[place] : bounds[place + 1]]
        if rooms[buyer] >= 1 and all(amount <= spare[good] for good, amount in own):
            units[option] += 1
            rooms[buyer] -= 1
            for good, amount in own:
                spare[good] -= amount
    return units
