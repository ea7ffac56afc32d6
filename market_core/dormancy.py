"""Leaves dead segments out of the work. Near equilibrium most bids lie on the floor, and stay there.

A dormant segment keeps its bid. Its rate is still checked in every round, and it wakes, before anything is
reported, once it is as good as its buyer's marginal rate. Each segment's fate depends on its own buyer alone.
"""

import numpy as np

from market_core.arrays import Flags, Floats, safe_log
from market_core.demand import Demand
from market_core.measures import Appraisal, Prices
from market_core.step import FLOOR, Position

_MARGIN = 0.02  # a segment whose rate is this close to the marginal one would soon wake again


class Dormancy:
    """Positions and appraisals passed in and out are over the segments of `awake`."""

    def __init__(self, whole: Demand) -> None:
        self.whole = self.awake = whole
        self._indices = np.empty(0, dtype=np.intp)  # of the awake segments, while any are dormant
        self._bids = np.empty(0)  # of the dormant segments; the other entries are stale
        self._dormant_log_values = np.empty(0)  # -inf where awake

    def every_bid(self, position: Position) -> Floats:
        if self.awake is self.whole:
            return position.bids
        bids = self._bids.copy()
        bids[self._indices] = position.bids
        return bids

    def wake_all(self, position: Position) -> Position:
        return (
            position if self.awake is self.whole else self._keep(np.ones(len(self.whole.goods), dtype=bool), position)
        )

    def wake_the_tempting(self, position: Position, appraisal: Appraisal, prices: Prices) -> Position | None:
        """None if nothing changed."""
        if self.awake is self.whole:
            return None
        log_rates = self._dormant_log_values - prices.logs.take(self.whole.goods, mode="clip")
        kept = log_rates >= self.whole.by_buyer.spread(appraisal.log_marginal_rates)
        if not kept.any():
            return None
        kept[self._indices] = True
        return self._keep(kept, position)

    def drop_the_dead(self, position: Position, appraisal: Appraisal) -> Position | None:
        """None if nothing changed. Kept money stays, and so does every segment of a CES buyer."""
        awake = self.awake
        dead = (position.bids < 10 * FLOOR * appraisal.stake) & (appraisal.step < -_MARGIN)
        dead &= (awake.goods < awake.good_count) & awake.by_buyer.spread(position.placed & (awake.rho == 1))
        if not dead.any():
            return None
        if awake is self.whole:
            return self._keep(~dead, position)
        kept = np.zeros(len(self.whole.goods), dtype=bool)
        kept[self._indices] = ~dead
        return self._keep(kept, position)

    def _keep(self, kept: Flags, position: Position) -> Position:
        """A segment wakes at rest, with the bid that it had."""
        before = np.arange(len(kept)) if self.awake is self.whole else self._indices
        self._bids, self._indices = self.every_bid(position), np.flatnonzero(kept)
        self._dormant_log_values = np.where(kept, -np.inf, self.whole.log_values)
        self.awake = self.whole if len(self._indices) == len(kept) else self.whole.only(self._indices)

        bids, stays = self._bids[self._indices], kept[before]
        log_bids, places = safe_log(bids), np.searchsorted(self._indices, before[stays])
        moved = position._replace(bids=bids, log_bids=log_bids, log_response=log_bids.copy(), previous_bids=bids.copy())
        moved.log_bids[places] = position.log_bids[stays]
        moved.log_response[places] = position.log_response[stays]
        moved.previous_bids[places] = position.previous_bids[stays]
        return moved
