"""Share each budget over its segments in proportion to weights, without passing any cap.

This is the paper's iterative capping (Theorem 12), in logarithms. Step 1 is corrected: what is left
to share is the budget less the caps of the segments already capped.
"""

import numpy as np

from market_core.arrays import Floats, safe_log
from market_core.demand import Demand

_LARGEST_LOG = 600.0  # weights are held within e to the power of this, either way, so that their sums are finite


def share_out(demand: Demand, log_weights: Floats) -> Floats:
    """The log bids min(cap, c * weight), with each buyer's c such that it spends all that it can."""
    by_buyer = demand.by_buyer
    log_weights = np.minimum(np.maximum(log_weights, -_LARGEST_LOG), _LARGEST_LOG)
    weights = np.exp(log_weights)
    log_scale = demand.log_budgets - np.log(by_buyer.sum(weights))
    log_bids = log_weights + by_buyer.spread(log_scale)
    if not demand.has_caps:
        return log_bids

    capped_count = 0
    while True:
        capped = log_bids >= demand.log_caps
        if (count := int(np.count_nonzero(capped))) == capped_count:
            return np.minimum(log_bids, demand.log_caps)
        capped_count = count
        left = demand.budgets - by_buyer.sum(np.where(capped, demand.caps, 0.0))
        open_weight = by_buyer.sum(weights * ~capped)
        # Capping frees money, so the scale only rises. Saying so covers caps that leave exactly nothing.
        log_scale = np.maximum(log_scale, safe_log(left) - safe_log(open_weight))
        log_bids = log_weights + by_buyer.spread(log_scale)
