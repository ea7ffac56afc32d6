"""The part of a buyer process's goods, pairs and buyers that one process of goods deals with."""

import numpy as np

from market_core.arrays import Floats, Indices, run_starts, span_of
from market_core.changes import Changes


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
            start, end = np.searchsorted(changes.places, (self.pairs.start, self.pairs.stop))
            bids, places, first = (
                changes.amounts[start:end],
                changes.places[start:end] - self.pairs.start,
                self.pairs.start,
            )
        else:
            places = np.searchsorted(self.pairs, changes.places).clip(max=self.pair_count - 1)
            here = self.pairs[places] == changes.places
            bids, places, first = changes.amounts[here], places[here], self.pairs[0]
        if len(bids) == 0:  # no bids at all would mean a pass
            return Changes(standing[first : first + 1], np.zeros(1, dtype=np.intp))
        return Changes(bids, places)
