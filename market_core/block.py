"""A run of buyers, few enough for a step's arrays to stay in the processor's cache, and where their bids stand."""

import numpy as np

from market_core.arrays import Flags, Floats
from market_core.changes import Changes
from market_core.demand import Demand
from market_core.dormancy import Dormancy
from market_core.figures import Summary
from market_core.measures import Appraisal, Prices, Reports
from market_core.step import Position, choose, even_split, respond, taken_up

_LARGEST_KEPT_APPRAISAL = 16_384  # segments; a larger one is responded to at once, to save memory
_ROUNDS_BETWEEN_DROPS = 16
# The report of a buyer that has no bids to respond from: as far from settled as can be, and the rest unknown.
_WITHOUT_BIDS = Reports.filled(1, np.nan)._replace(regret=np.ones(1), misspend=np.ones(1))


class Block:
    """See `Bidders` for the order of the calls."""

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
        if len(appraisal.step) > _LARGEST_KEPT_APPRAISAL:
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
            self._dormancy.end_streaks()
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
