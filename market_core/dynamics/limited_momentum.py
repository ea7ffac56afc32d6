"""Momentum for buyers with limits or tasks.

Their bids do not descend a convex function. Units chase prices while prices chase units, so both can swing, and
momentum would feed the swing. So an overshoot ends a buyer's streak outright, and its caution weakens its momentum
as well as its strides. Caution fades again, since a swing early on says little about the end.
"""

import numpy as np

from market_core.arrays import TINY, Floats
from market_core.buyers.limited import Limited, LimitedEvaluation
from market_core.dynamics.momentum import FIRST_CAUTION, ROUNDS_A_STRIDE, MomentumBlock, MomentumIterate

_CAUTION_GROWTH, _CAUTION_KEPT, _MOST_CAUTION = 1.3, 0.995, 1e6
_FASTEST = 0.3  # the most that a stride moves a log bid, or that momentum raises it


class LimitedMomentumBlock(MomentumBlock):
    _buyers: Limited
    _evaluation: LimitedEvaluation

    def _accelerated(self) -> MomentumIterate:
        buyers, now, overshot = self._buyers, self._standing, self._overshot()
        streak = np.where(overshot, 0.0, now.streak)
        caution = np.clip(
            now.caution * np.where(overshot, _CAUTION_GROWTH, _CAUTION_KEPT), FIRST_CAUTION, _MOST_CAUTION
        )
        position, multipliers = self._evaluation.position, self._evaluation.multipliers
        log_response = buyers.next_log_bids(position, self._strides(streak, caution), multipliers)[0]
        weights = buyers.by_buyer.spread(streak / (streak + 3 * caution / FIRST_CAUTION))
        log_bids = buyers.respond(log_response, np.minimum(weights * (log_response - now.log_response), _FASTEST))
        bids = np.maximum(np.exp(log_bids), TINY)
        return MomentumIterate(bids, now.has_bids, log_response, now.bids, streak + 1, caution)

    def _strides(self, streak: Floats, caution: Floats) -> Floats:
        """Long where a task has too little of its goods to move their prices, or where those hardly matter to it."""
        buyers, (_, units, cost_shares, worths) = self._buyers, self._evaluation.position
        spread = buyers.limits.by_buyer.spread
        influence = units * buyers.largest_shares * np.minimum(cost_shares, 1.0) * spread(caution)
        steps = np.abs(1 - cost_shares - spread(self._evaluation.multipliers) / worths)
        least_damping = spread(ROUNDS_A_STRIDE / (streak + ROUNDS_A_STRIDE))
        damping: Floats = np.clip(np.maximum(influence, steps / _FASTEST), least_damping, 1.0)
        return 1 / damping
