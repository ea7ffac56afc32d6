"""New bids, given as changes to those that stand. Near equilibrium, most of a large market's bids stand still."""

from typing import NamedTuple

from market_core.arrays import Floats, Indices


class Changes(NamedTuple):
    bids: Floats
    pairs: Indices | None = None  # that the bids are for; None means all

    def applied_to(self, standing: Floats) -> Floats:
        """Every pair's bid. `standing` is left as it is."""
        if self.pairs is None:
            return self.bids
        bids = standing.copy()
        bids[self.pairs] = self.bids
        return bids
