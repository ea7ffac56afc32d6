"""Buyers that bid by proportional response, round after round, however many of them one process holds."""

from enum import StrEnum

import numpy as np

from market_core.arrays import Flags, Floats, Indices, bounds_of
from market_core.block import Block
from market_core.changes import Changes
from market_core.demand import Demand
from market_core.figures import Summary
from market_core.lookout import anchored
from market_core.market import Market
from market_core.measures import Prices, Reports, for_every_buyer

_BLOCK_SEGMENTS = 65_536


class Method(StrEnum):
    ACCELERATED = "accelerated"
    PR = "pr"


class Bidders:
    """A market's buyers, bidding. Each round is `propose`, `commit`, then `observe` at the new prices."""

    def __init__(self, market: Market, method: Method) -> None:
        self._market, self._method = market, method
        self._demand = demand = Demand.of(market)
        self._blocks = [Block(part, method is Method.ACCELERATED) for part in demand.blocks(_BLOCK_SEGMENTS)]
        self._pair_bounds = bounds_of(np.array([block.demand.pair_count for block in self._blocks], dtype=np.intp))
        self._prices: Prices | None = None
        idle = for_every_buyer(market, demand, Reports.filled(len(demand.buyers), 0.0))
        self._summary_of_the_idle = Summary.of(idle, market.budgets)

    def pairs(self) -> tuple[Indices, Indices]:
        return self._demand.pairs()

    def propose(self, *, momentum: bool = True, afresh: bool = False) -> Changes:
        """The next bids on `pairs`. A buyer with no bids to respond from splits evenly."""
        with_momentum = momentum and self._method is Method.ACCELERATED
        parts = [block.propose(with_momentum, afresh) for block in self._blocks]
        bids = np.concatenate([np.empty(0), *(part.amounts for part in parts)])
        if len(bids) == self._pair_bounds[-1]:
            bids.flags.writeable = False
            for block, start, end in zip(self._blocks, self._pair_bounds, self._pair_bounds[1:], strict=False):
                block.share_memory(bids[start:end])
            return Changes(bids)
        pairs = (np.arange(len(part.amounts)) if part.places is None else part.places for part in parts)
        return Changes(bids, np.concatenate(list(map(np.add, pairs, self._pair_bounds))))

    def commit(self, counted: Flags | None = None) -> None:
        """Let the proposal stand for the buyers that counted (by default all), and drop it for the rest."""
        for block in self._blocks:
            block.commit(counted)

    def observe(self, money: Floats) -> None:
        """Measure the standing bids, given the money on each good, for `reports` and `summary`."""
        self._prices = anchored(Prices(money), self._prices)
        for block in self._blocks:
            block.observe(self._prices)

    def work_ahead(self) -> None:
        """Do now, while there is time, what `propose` will most likely need."""
        for block in self._blocks:
            block.work_ahead()

    def reports(self) -> Reports:
        return for_every_buyer(self._market, self._demand, Reports.joined([block.reports() for block in self._blocks]))

    def summary(self) -> Summary:
        """That of `reports`, to rounding, for far less work."""
        parts = [part for block in self._blocks for part in block.summaries()]
        return Summary.joined([self._summary_of_the_idle, *parts])

    def adopt(self, pair_bids: Floats) -> None:
        """Take the goods' word for which bids stand. Momentum survives only if they are the bids we know."""
        for block, start, end in zip(self._blocks, self._pair_bounds, self._pair_bounds[1:], strict=False):
            block.adopt(pair_bids[start:end])
