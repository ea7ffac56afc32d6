"""Finds the dormant segments that have become worth buying, without reading them all in every round.

Those near their buyer's marginal rate are read in each round, and the rest once prices have moved far enough to matter.
"""

from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, Indices
from market_core.demand import Demand
from market_core.measures import Prices

_NEAR = 0.06  # in log rate
# A rate and the marginal one close in by twice what prices move, and two rounds can lie either side of an anchor.
_DRIFT = _NEAR / 4


def anchored(prices: Prices, before: Prices | None) -> Prices:
    """These prices, on the same anchor as those before unless one of them has drifted from it."""
    if before is not None and np.abs(prices.logs - before.anchor).max() < _DRIFT:
        prices.anchor = before.anchor
    return prices


class _Near(NamedTuple):
    anchor: Floats
    segments: Indices
    buyers: Indices
    goods: Indices
    log_values: Floats


class Lookout:
    def __init__(self, demand: Demand, dormant: Flags) -> None:
        self._demand, self._dormant = demand, dormant
        self._near: _Near | None = None

    def tempting(self, prices: Prices, log_marginal_rates: Floats) -> Indices:
        """The dormant segments that are as good as their buyer's marginal rate."""
        if self._near is None or self._near.anchor is not prices.anchor:
            self._near = self._survey(prices, log_marginal_rates)
        _, segments, buyers, goods, log_values = self._near
        return segments[log_values - prices.logs[goods] >= log_marginal_rates[buyers]] if len(segments) else segments

    def _survey(self, prices: Prices, log_marginal_rates: Floats) -> _Near:
        demand = self._demand
        log_rates = demand.log_values - prices.logs.take(demand.goods, mode="clip")
        near = np.flatnonzero(self._dormant & (log_rates >= demand.by_buyer.spread(log_marginal_rates - _NEAR)))
        return _Near(prices.anchor, near, demand.by_buyer.holding(near), demand.goods[near], demand.log_values[near])
