"""Proportional response, plain or with momentum, for however many buyers one process holds.

With z the log bids, g the response step and `cap` the sharing out of the budget:

    x' = cap(z + g)        z' = cap(x' + k / (k + 3) * (x' - x))        k' = k + 1

The paper's algorithm is k = 0 throughout. A buyer halves its k when its last move went against g.
"""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from market_core.arrays import TINY, Flags, Floats, Indices, bounds_of, safe_log
from market_core.capping import share_out
from market_core.demand import Demand
from market_core.market import Market
from market_core.measures import Appraisal, Prices, Reports, appraise, for_every_buyer

# A bid of zero would stay zero for ever, so none falls below this share of its stake. The stake
# follows the price down, so the floor cannot swamp a good that is honestly cheap.
FLOOR = 1e-18
_REVIVED_SHARE = 1e-6
# Blocks of this many segments keep a step's arrays in the processor's cache.
_BLOCK_SEGMENTS = 16_384
# The report of a buyer that has no bids to respond from: as far from settled as can be, and the rest unknown.
_WITHOUT_BIDS = Reports.filled(1, np.nan)._replace(regret=np.ones(1), misspend=np.ones(1))


class Method(StrEnum):
    ACCELERATED = "accelerated"
    PR = "pr"


class _Position(NamedTuple):
    bids: Floats
    log_bids: Floats  # z
    log_response: Floats  # x
    previous_bids: Floats
    streak: Floats  # k, one entry a buyer
    placed: Flags  # one entry a buyer: whether it has bids to respond from

    @classmethod
    def at_rest(cls, bids: Floats, placed: Flags) -> "_Position":
        log_bids = safe_log(bids)
        return cls(bids, log_bids, log_bids, bids, np.zeros(len(placed)), placed)


class _Block:
    def __init__(self, demand: Demand) -> None:
        self.demand = demand
        self.pair_count = len(demand.pairs()[0])
        self.standing = _Position.at_rest(np.zeros(len(demand.goods)), np.zeros(len(demand.buyers), dtype=bool))
        self.proposed = self.standing
        self.appraisal: Appraisal | None = None

    def observe(self, prices: Prices) -> Reports:
        self.appraisal = appraise(self.demand, self.standing.bids, self.standing.log_bids, prices)
        if self.standing.placed.all():
            return self.appraisal.reports
        return Reports(*np.where(self.standing.placed, self.appraisal.reports, _WITHOUT_BIDS))

    def propose(self, with_momentum: bool) -> Floats:
        placed = self.standing.placed
        if self.appraisal is None or not placed.any():
            self.proposed = self._even_split()
        else:
            self.proposed = self._respond(self.appraisal, with_momentum)
            if not placed.all():
                self.proposed = self._choose(placed, self.proposed, self._even_split())
        return self.demand.pair_bids(self.proposed.bids)

    def commit(self, counted: Flags | None) -> None:
        self.standing = self.proposed if counted is None else self._choose(counted, self.proposed, self.standing)
        self.proposed, self.appraisal = self.standing, None

    def adopt(self, pair_bids: Floats) -> None:
        demand, by_buyer = self.demand, self.demand.by_buyer
        if np.array_equal(pair_bids, demand.pair_bids(self.proposed.bids)):
            self.standing = self.proposed
        elif not np.array_equal(pair_bids, demand.pair_bids(self.standing.bids)):
            # Bids that we could not have made, under other values or another budget, are no place to respond from.
            bids = demand.segment_bids(pair_bids)
            placed = np.isclose(by_buyer.sum(bids), demand.spendable, rtol=1e-9, atol=0)
            placed &= ~by_buyer.any(bids > demand.caps * (1 + 1e-9))
            unfit = (pair_bids == 0) | (pair_bids > demand.pair_bids(bids) * (1 + 1e-9))
            placed &= ~np.isin(demand.buyers, demand.pairs()[0][unfit])
            # Filling best first leaves segments empty. From the floor they would take long to revive.
            log_bids = safe_log(np.where(bids > 0, bids, by_buyer.spread(demand.budgets) * _REVIVED_SHARE))
            self.standing = _Position.at_rest(bids, placed)._replace(log_bids=log_bids, log_response=log_bids)
        self.proposed, self.appraisal = self.standing, None

    def _even_split(self) -> _Position:
        bids = np.exp(share_out(self.demand, np.zeros(len(self.demand.goods))))
        return _Position.at_rest(bids, np.ones(len(self.demand.buyers), dtype=bool))

    def _respond(self, appraisal: Appraisal, with_momentum: bool) -> _Position:
        demand, by_buyer, now = self.demand, self.demand.by_buyer, self.standing
        log_floor = np.log(appraisal.stake * FLOOR + TINY)
        if demand.has_caps:
            np.minimum(log_floor, demand.log_caps, out=log_floor)
        log_response = share_out(demand, np.maximum(now.log_bids, log_floor) + appraisal.step)
        log_bids = np.maximum(log_response, log_floor, out=log_response)
        streak = np.zeros(len(by_buyer))
        if with_momentum:
            overshot = by_buyer.sum(appraisal.step * (now.bids - now.previous_bids)) < 0
            streak = np.where(overshot, now.streak / 2, now.streak)
            momentum = by_buyer.spread(streak / (streak + 3)) * (log_response - now.log_response)
            log_bids = np.maximum(share_out(demand, log_response + momentum), log_floor)
            streak += 1
        return _Position(np.exp(log_bids), log_bids, log_response, now.bids, streak, now.placed)

    def _choose(self, buyers: Flags, theirs: _Position, others: _Position) -> _Position:
        segments = self.demand.by_buyer.spread(buyers)
        masks = (segments, segments, segments, segments, buyers, buyers)
        return _Position(*map(np.where, masks, theirs, others))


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
        if afresh:
            for block in self._blocks:
                block.appraisal = None
        with_momentum = momentum and self._method is Method.ACCELERATED
        return np.concatenate([np.empty(0), *(block.propose(with_momentum) for block in self._blocks)])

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
