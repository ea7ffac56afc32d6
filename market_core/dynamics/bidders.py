"""Buyers that bid by proportional response, round after round, however many of them one process holds."""

from enum import StrEnum

import numpy as np

from market_core.arrays import Flags, Floats, Indices, bounds_of
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Context, Kind
from market_core.buyers.limited import Limited
from market_core.buyers.population import Population
from market_core.buyers.reports import Reports
from market_core.dynamics.active_set.block import ActiveSetBlock
from market_core.dynamics.active_set.reactivation import PriceAnchor
from market_core.dynamics.block import Block
from market_core.dynamics.changes import Changes
from market_core.dynamics.limited_block import LimitedBlock
from market_core.dynamics.momentum import MomentumBlock
from market_core.market import Market
from market_core.measures.figures import Summary
from market_core.segments import Prices

_BLOCK_SEGMENTS = 65_536


class Method(StrEnum):
    ACCELERATED = "accelerated"
    PR = "pr"


class Bidders:
    """A market's buyers, bidding. Each round is `propose`, `commit`, then `observe` at the new prices."""

    def __init__(self, market: Market, method: Method, context: Context | None = None) -> None:
        self.population = population = Population(market, context)
        self.parts = [part for kind in population.kinds for part in kind.blocks(_BLOCK_SEGMENTS)]
        anchor = PriceAnchor()
        self._blocks = [_block(part, method, anchor) for part in self.parts]
        self._pair_bounds = bounds_of(np.array([part.pair_count for part in self.parts], dtype=np.intp))
        self._summary_of_the_idle = Summary.of(population.idle_reports, market.budgets[population.idle])

    def pairs(self) -> tuple[Indices, Indices]:
        return self.population.pairs()

    def propose(self, *, momentum: bool = True, afresh: bool = False) -> Changes:
        """The next bids on `pairs`. `afresh` begins a clearing: from an even split, or from the standing bids."""
        parts = [block.propose(momentum, afresh) for block in self._blocks]
        bids = np.concatenate([np.empty(0), *(part.amounts for part in parts)])
        if len(bids) < self._pair_bounds[-1]:
            pairs = (np.arange(len(part.amounts)) if part.places is None else part.places for part in parts)
            changes = Changes(bids, np.concatenate(list(map(np.add, pairs, self._pair_bounds))))
        else:
            changes, bids.flags.writeable = Changes(bids), False
            for block, part, start in zip(self._blocks, self.parts, self._pair_bounds, strict=False):
                if part.segments_are_pairs:
                    block.share_memory(bids[start : start + len(part.goods)])
        places = self.population.pair_places
        return changes if places is None else changes.moved_to(places, self.population.pair_count)

    def commit(self, counted: Flags | None = None) -> None:
        """Let the proposal stand for the buyers that counted (by default all), and drop it for the rest."""
        for block in self._blocks:
            block.commit(counted)

    def observe(self, money: Floats) -> None:
        """Measure the standing bids, given the money on each good, for `reports` and `summary`."""
        prices = Prices(money)
        for block in self._blocks:
            block.observe(prices)

    def work_ahead(self) -> None:
        """Do now, while there is time, what `propose` will most likely need."""
        for block in self._blocks:
            block.work_ahead()

    def standing_bids(self) -> Floats:
        return self.population.join([block.standing_bids() for block in self._blocks])

    def reports(self) -> Reports:
        return self.population.for_every_buyer([block.reports() for block in self._blocks])

    def holding(self) -> Holding | None:
        """The most units that the buyers take, which is infinity where they do not decline. None if none does."""
        blocks = zip(self._blocks, self.parts, strict=True)
        return self.population.taken(self.parts, (block.holding() for block, part in blocks if part.declines))

    def summary(self) -> Summary:
        """That of `reports`, to rounding, for far less work."""
        parts = [part for block in self._blocks for part in block.summaries()]
        return Summary.joined([self._summary_of_the_idle, *parts])

    def adopt(self, pair_bids: Floats) -> None:
        """Take the goods' word for which bids stand. Momentum survives only if they are the bids we know."""
        for block, bids in zip(self._blocks, self.population.split(pair_bids, self.parts), strict=True):
            block.adopt(bids)


def _block(buyers: Kind, method: Method, anchor: PriceAnchor) -> Block:
    if isinstance(buyers, Limited):
        return LimitedBlock(buyers, may_accelerate=method is Method.ACCELERATED)
    if method is Method.PR:
        return Block(buyers)
    return ActiveSetBlock(buyers, anchor) if buyers.has_dead_bids else MomentumBlock(buyers)
