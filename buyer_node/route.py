"""The part of a buyer process's goods, pairs and buyers that one process of goods deals with."""

import numpy as np

from market_core.arrays import Floats, Indices, run_starts, span_of
from market_core.dynamics.changes import Changes


class Route:
    def __init__(self, goods: Indices, pairs: Indices, pair_buyers: Indices) -> None:
        self.goods, self.good_count = span_of(goods), len(goods)
        self.pairs, self.pair_count = span_of(pairs), len(pairs)
        buyers = pair_buyers[self.pairs]
        self.buyers = buyers[run_starts(buyers)]

    def part_of(self, changes: Changes, standing: Floats) -> Changes:
        """The changes that fall to this route, by position among its pairs."""
        if changes.places is None:
            return Changes(changes.amounts[self.pairs])
        if self.pair_count == 0:
            return Changes(np.empty(0))
        if isinstance(self.pairs, slice):
            first, here = self.pairs.start, slice(*np.searchsorted(changes.places, (self.pairs.start, self.pairs.stop)))
            own = Changes(changes.amounts[here], changes.places[here] - first)
        else:
            first, places = self.pairs[0], np.searchsorted(self.pairs[:-1], changes.places)
            found = self.pairs[places] == changes.places
            own = Changes(changes.amounts[found], places[found])
        # No bids at all would mean a pass.
        return own if len(own.amounts) else Changes(standing[first : first + 1], np.zeros(1, dtype=np.intp))
