"""New amounts, given as changes to those that stand. Near equilibrium, most of a large market's bids stand still."""

from typing import NamedTuple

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
