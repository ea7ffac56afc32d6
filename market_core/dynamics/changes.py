"""New amounts, given as changes to those that stand. Near equilibrium, most of a large market's bids stand still."""

from typing import NamedTuple

import numpy as np

from market_core.arrays import Floats, Indices


class Changes(NamedTuple):
    amounts: Floats
    places: Indices | None = None  # None means all

    def applied_to(self, standing: Floats) -> Floats:
        """Every amount. `standing` is left as it is."""
        if self.places is None:
            return self.amounts
        amounts = standing.copy()
        amounts[self.places] = self.amounts
        return amounts

    def moved_to(self, new_places: Indices, count: int) -> "Changes":
        """The same changes, once each amount has moved to its place among `count`. The other places become 0."""
        others = np.flatnonzero(np.bincount(new_places, minlength=count) == 0)
        places = np.append(new_places if self.places is None else new_places[self.places], others)
        order, amounts = np.argsort(places, kind="stable"), np.append(self.amounts, np.zeros(len(others)))
        return Changes(amounts[order], None if self.places is None else places[order])
