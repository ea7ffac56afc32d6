"""What stood after the last round that a buyer process saw."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from market_core.arrays import Flags, Floats, Indices, bounds_of
from market_core.buyers.holding import Holding
from market_core.dynamics.changes import Changes
from market_core.market import Market


class Holdings(NamedTuple):
    round: int
    market: Market  # with the budgets and supplies in force
    pair_bounds: Indices  # where each buyer's pairs start, and where the last one's end
    pair_goods: Indices
    bids: Floats
    money: Floats
    taken: Callable[[], Holding | None] = lambda: None  # the most that is taken of what the bids buy

    @classmethod
    def none(cls, market: Market, pair_buyers: Indices, pair_goods: Indices) -> Self:
        bounds = bounds_of(np.bincount(pair_buyers, minlength=len(market.buyers)))
        return cls(-1, market, bounds, pair_goods, np.zeros(len(pair_goods)), np.zeros(len(market.goods)))

    def after(self, number: int, placed: Changes | None, counted: Flags | None, money: Floats) -> Self:
        """Changes to some pairs are made in place. A strategy, whose holdings another thread reads, changes all."""
        bids = self.bids
        if placed is not None and counted is not None:
            bids = np.where(counted.repeat(np.diff(self.pair_bounds)), placed.applied_to(bids), bids)
        elif placed is not None and placed.places is not None:
            bids = bids if bids.flags.writeable else bids.copy()
            bids[placed.places] = placed.amounts
        elif placed is not None:
            bids = placed.amounts
        return self._replace(round=number, bids=bids, money=money)
