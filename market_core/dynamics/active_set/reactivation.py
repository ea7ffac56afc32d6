"""Finds the dead segments that have become worth buying, without reading them all in every round.

Those near their buyer's marginal rate are read in each round, and the rest once prices have moved far enough to matter.
"""

from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, Indices
from market_core.segments import Prices, Segments

_NEAR = 0.06  # in log rate
# A rate and the marginal one close in by twice what prices move, and two rounds can lie either side of an anchor.
_DRIFT = _NEAR / 4


class PriceAnchor:
    """Recent log prices that are close to the present ones. A process's blocks share one, to compare prices once."""

    def __init__(self) -> None:
        self._compared: Prices | None = None
        self._logs = np.empty(0)

    def near(self, prices: Prices) -> Floats:
        """The same array each time, until some price has drifted from it."""
        if prices is not self._compared:
            if self._compared is None or not np.abs(prices.logs - self._logs).max() < _DRIFT:
                self._logs = prices.logs
            self._compared = prices
        return self._logs


class _Near(NamedTuple):
    anchor: Floats
    segments: Indices
    buyers: Indices
    goods: Indices
    log_values: Floats


class ReactivationCheck:
    def __init__(self, whole: Segments, dead: Flags, anchor: PriceAnchor) -> None:
        self._whole, self._dead, self._anchor = whole, dead, anchor
        self._near: _Near | None = None

    def tempting(self, prices: Prices, log_marginal_rates: Floats) -> Indices:
        """The dead segments that are as good as their buyer's marginal rate."""
        anchor = self._anchor.near(prices)
        if self._near is None or self._near.anchor is not anchor:
            self._near = self._survey(anchor, prices, log_marginal_rates)
        _, segments, buyers, goods, log_values = self._near
        return segments[log_values - prices.logs[goods] >= log_marginal_rates[buyers]] if len(segments) else segments

    def _survey(self, anchor: Floats, prices: Prices, log_marginal_rates: Floats) -> _Near:
        whole = self._whole
        log_rates = whole.log_values - prices.logs.take(whole.goods, mode="clip")
        near = np.flatnonzero(self._dead & (log_rates >= whole.by_buyer.spread(log_marginal_rates - _NEAR)))
        return _Near(anchor, near, whole.by_buyer.holding(near), whole.goods[near], whole.log_values[near])
