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

    def moved_to(self, new_places: Indices) -> "Changes":
        """The same changes, once each amount has moved to its new place. Their places still rise."""
        places = new_places if self.places is None else new_places[self.places]
        order = np.argsort(places, kind="stable")
        return Changes(self.amounts[order], None if self.places is None else places[order])
