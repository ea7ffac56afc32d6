"""Proportional response with capping (Birnbaum, Devanur and Xiao): how a buyer bids.

A buyer with budget B bids money b on a good that it values at u. The good's price p is the sum of the bids on it, and
the buyer gets the share x = b/p. In each round it bids in proportion to the utility that each good just gave it:

    b(t+1) = B · u·x(t) / Σ u·x(t)          equation (8)

A segment is one of a buyer's values for a good, with any cap on it (see segments.py).
Bids can shrink by hundreds of orders of magnitude, so the work is done in logarithms.
"""

import numpy as np

from market_core.arrays import Floats, safe_log
from market_core.segments import Prices, Segments

_LARGEST_LOG = 600.0  # weights are held within e to the power of this, either way, so that their sums are finite


def even_split(segments: Segments) -> Floats:
    """The log bids of round 0."""
    return share_out(segments, np.zeros(len(segments.goods)))


def log_rates(segments: Segments, prices: Prices) -> Floats:
    """The log of each segment's rate u/p, which is the value that a unit of money buys there."""
    return segments.log_values - prices.logs[segments.goods]


def respond(segments: Segments, log_bids: Floats, log_rates: Floats) -> Floats:
    """Equation (8), since u·x = b·u/p. The rates may be relative to the buyer's marginal one, which cancels."""
    log_utilities = log_bids + log_rates
    return share_out(segments, log_utilities)


def share_out(segments: Segments, log_weights: Floats) -> Floats:
    """Share each budget over its segments in proportion to the weights, with the capping of Theorem 12.

    Bids that pass their caps are cut to them, and the rest of the budget is shared among the other segments, until no
    more pass. (The paper's step 1 shares out another sum, which can overspend: see docs/mathematics.md.)
    """
    by_buyer = segments.by_buyer
    log_weights = np.minimum(np.maximum(log_weights, -_LARGEST_LOG), _LARGEST_LOG)
    weights = np.exp(log_weights)
    log_scale = segments.log_budgets - np.log(by_buyer.sum(weights))  # B / Σ u·x
    log_bids = log_weights + by_buyer.spread(log_scale)
    if not segments.has_caps:
        return log_bids

    capped_count = 0
    while True:
        capped = log_bids >= segments.log_caps
        if (count := int(np.count_nonzero(capped))) == capped_count:
            return np.minimum(log_bids, segments.log_caps)
        capped_count = count
        left = segments.budgets - by_buyer.sum(np.where(capped, segments.caps, 0.0))
        open_weight = by_buyer.sum(weights * ~capped)
        # Capping frees money, so the scale can only rise. The maximum keeps it finite when nothing is left to share.
        log_scale = np.maximum(log_scale, safe_log(left) - safe_log(open_weight))
        log_bids = log_weights + by_buyer.spread(log_scale)
