"""Buyers that bid by proportional response, round after round, however many of them one process holds."""

from enum import StrEnum

import numpy as np

from market_core.arrays import Flags, Floats, Indices, bounds_of
from market_core.demand import Demand
from market_core.dormancy import Dormancy
from market_core.market import Market
from market_core.measures import Appraisal, Prices, Reports, appraise, for_every_buyer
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
    _appraisal: Appraisal | None  # of the standing position, once it has been observed

    def __init__(self, demand: Demand) -> None:
        self.demand = demand
        self.pair_count = len(demand.pairs()[0])
        self._dormancy = Dormancy(demand)
        self._rounds = 0
        self._stand_at(taken_up(demand, np.zeros(self.pair_count)))

    def observe(self, prices: Prices) -> Reports:
        dormancy, appraisal = self._dormancy, self._appraise(self._standing, prices)
        if woken := dormancy.wake_the_tempting(self._standing, appraisal, prices):
            appraisal = self._appraise(woken, prices)
        if self._rounds % _ROUNDS_BETWEEN_DROPS == 0 and (left := dormancy.drop_the_dead(self._standing, appraisal)):
            appraisal = self._appraise(left, prices)
        if self._standing.placed.all():
            return appraisal.reports
        return Reports(*np.where(self._standing.placed, appraisal.reports, _WITHOUT_BIDS))

    def propose(self, with_momentum: bool, afresh: bool) -> Floats:
        if afresh or self._appraisal is None or not self._standing.placed.any():
            self._stand_at(self._dormancy.wake_all(self._standing))
            self._proposed, self._rounds = even_split(self.demand), 0
        else:
            awake, placed = self._dormancy.awake, self._standing.placed
            self._proposed = respond(awake, self._standing, self._appraisal, with_momentum)
            if not placed.all():
                self._proposed = choose(awake, placed, self._proposed, even_split(awake))
        self._appraisal = None
        return self._pair_bids(self._proposed)

    def commit(self, counted: Flags | None) -> None:
        self._rounds += 1
        if counted is None:
            self._stand_at(self._proposed)
        else:
            self._stand_at(choose(self._dormancy.awake, counted, self._proposed, self._standing))

    def adopt(self, pair_bids: Floats) -> None:
        for known in (self._proposed, self._standing):
            if np.array_equal(pair_bids, self._pair_bids(known)):
                self._stand_at(known)
                return
        self._dormancy = Dormancy(self.demand)
        self._stand_at(taken_up(self.demand, pair_bids))

    def _stand_at(self, position: Position) -> None:
        self._standing = self._proposed = position
        self._appraisal = None

    def _appraise(self, position: Position, prices: Prices) -> Appraisal:
        self._stand_at(position)
        self._appraisal = appraise(self._dormancy.awake, position.bids, position.log_bids, prices)
        return self._appraisal

    def _pair_bids(self, position: Position) -> Floats:
        return self.demand.pair_bids(self._dormancy.every_bid(position))


class Bidders:
    """A market's buyers, bidding. Each round is `propose`, `commit`, then `observe` at the new prices."""

    def __init__(self, market: Market, method: Method) -> None:
        self._market, self._method = market, method
        self._demand = Demand.of(market)
        self._blocks = [_Block(part) for part in self._demand.blocks(_BLOCK_SEGMENTS)]

    def pairs(self) -> tuple[Indices, Indices]:
        return self._demand.pairs()

    def propose(self, *, momentum: bool = True, afresh: bool = False) -> Floats:
        """The next bid on each of `pairs`. A buyer with no bids to respond from splits evenly."""
        with_momentum = momentum and self._method is Method.ACCELERATED
        return np.concatenate([np.empty(0), *(block.propose(with_momentum, afresh) for block in self._blocks)])

    def commit(self, counted: Flags | None = None) -> None:
        """Let the proposal stand for the buyers that counted (by default all), and drop it for the rest."""
        for block in self._blocks:
            block.commit(None if counted is None else counted[block.demand.buyers])

    def observe(self, money: Floats) -> Reports:
        """Measure the standing bids, given the money on each good."""
        prices = Prices(money)
        reports = Reports.joined([block.observe(prices) for block in self._blocks])
        return for_every_buyer(self._market, self._demand, reports)

    def adopt(self, pair_bids: Floats) -> None:
        """Take the goods' word for which bids stand. Momentum survives only if they are the bids we know."""
        bounds = bounds_of(np.array([block.pair_count for block in self._blocks], dtype=np.intp))
        for block, start, end in zip(self._blocks, bounds, bounds[1:], strict=False):
            block.adopt(pair_bids[start:end])
