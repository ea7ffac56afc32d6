"""Buyers that bid by proportional response, round after round, however many of them one process holds."""

from enum import StrEnum

import numpy as np

from market_core.arrays import Flags, Floats, Indices, bounds_of
from market_core.changes import Changes
from market_core.demand import Demand
from market_core.dormancy import Dormancy
from market_core.figures import Summary
from market_core.lookout import anchored
from market_core.market import Market
from market_core.measures import Appraisal, Prices, Reports, for_every_buyer
from market_core.step import Position, choose, even_split, respond, taken_up

# Blocks of this many segments keep a step's arrays in the processor's cache.
_BLOCK_SEGMENTS = 65_536
_ROUNDS_BETWEEN_DROPS = 16
# The report of a buyer that has no bids to respond from: as far from settled as can be, and the rest unknown.
_WITHOUT_BIDS = Reports.filled(1, np.nan)._replace(regret=np.ones(1), misspend=np.ones(1))


class Method(StrEnum):
    ACCELERATED = "accelerated"
    PR = "pr"


class _Block:
    _standing: Position
    _proposed: Position
    _next: Position | Appraisal | None  # the response, or what it needs; None until the prices have been observed
    _prices: Prices
    _observed: tuple[Reports, Floats]

    def __init__(self, demand: Demand, with_momentum: bool) -> None:
        self.demand, self._with_momentum = demand, with_momentum
        self._take_up(np.zeros(demand.pair_count))

    def observe(self, prices: Prices) -> None:
        self._prices = prices
        dormancy, appraisal = self._dormancy, self._appraise(self._standing)
        if woken := dormancy.wake_the_tempting(self._standing, appraisal, prices):
            appraisal = self._appraise(woken)
        if dormancy.rounds % _ROUNDS_BETWEEN_DROPS == 0 and (left := dormancy.drop_the_dead(self._standing, appraisal)):
            appraisal = self._appraise(left)
        placed, self._next = self._standing.placed, appraisal
        reports = appraisal.reports if placed.all() else Reports(*np.where(placed, appraisal.reports, _WITHOUT_BIDS))
        self._observed = reports, appraisal.log_marginal_rates
        if len(appraisal.step) > _BLOCK_SEGMENTS // 4:  # too large to keep, and it is in the cache now
            self.work_ahead()

    def work_ahead(self) -> None:
        if isinstance(self._next, Appraisal):
            self._next = self._response_to(self._next)

    def reports(self) -> Reports:
        return self._dormancy.reports(*self._observed)

    def summaries(self) -> list[Summary]:
        return self._dormancy.summaries(*self._observed)

    def propose(self, with_momentum: bool, afresh: bool) -> Changes:
        if with_momentum != self._with_momentum and self._next is not None:
            self._next = self._appraise(self._standing)
        self._with_momentum = with_momentum
        self.work_ahead()
        if afresh or not isinstance(self._next, Position):
            self._standing = self._dormancy.wake_all(self._standing)
            self._proposed, self._dormancy.rounds = even_split(self.demand), 0
        else:
            self._proposed = self._next
        self._next = None
        return self._dormancy.changes(self._proposed)

    def share_memory(self, pair_bids: Floats) -> None:
        """Let go of the proposed bids in favour of an equal array that the caller keeps anyway."""
        if self.demand.segments_are_pairs:
            self._proposed = self._proposed._replace(bids=pair_bids)

    def commit(self, counted: Flags | None) -> None:
        awake = self._dormancy.awake
        self._dormancy.rounds += 1
        if counted is None:
            self._stand_at(self._proposed)
        else:
            self._stand_at(choose(awake, counted[awake.buyers], self._proposed, self._standing))

    def adopt(self, pair_bids: Floats) -> None:
        for known in (self._proposed, self._standing):
            if np.array_equal(pair_bids, self._dormancy.pair_bids(known)):
                self._stand_at(known)
                return
        self._take_up(pair_bids)

    def _take_up(self, pair_bids: Floats) -> None:
        self._dormancy = Dormancy(self.demand)
        self._stand_at(taken_up(self.demand, pair_bids))

    def _stand_at(self, position: Position) -> None:
        self._standing = self._proposed = position
        self._next = None

    def _appraise(self, position: Position) -> Appraisal:
        self._stand_at(position)
        return self._dormancy.appraise(position, self._prices)

    def _response_to(self, appraisal: Appraisal) -> Position:
        awake, standing = self._dormancy.awake, self._standing
        if not len(awake.buyers):
            return standing
        response = respond(awake, standing, appraisal, self._with_momentum)
        return response if standing.placed.all() else choose(awake, standing.placed, response, even_split(awake))


class Bidders:
    """A market's buyers, bidding. Each round is `propose`, `commit`, then `observe` at the new prices."""

    def __init__(self, market: Market, method: Method) -> None:
        self._market, self._method = market, method
        self._demand = demand = Demand.of(market)
        self._blocks = [_Block(part, method is Method.ACCELERATED) for part in demand.blocks(_BLOCK_SEGMENTS)]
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
