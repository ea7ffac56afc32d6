"""Plays plain proportional response for a block: buyers of one kind, few enough to stay in the processor's cache."""

from enum import Enum, auto
from typing import ClassVar

import numpy as np

from market_core.arrays import Flags, Floats
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Evaluation, Kind
from market_core.buyers.reports import Reports
from market_core.dynamics.changes import Changes
from market_core.dynamics.iterate import Iterate
from market_core.measures.figures import Summary
from market_core.segments import Prices

_LARGEST_KEPT_EVALUATION = 16_384  # segments; a larger one is responded to at once, to save memory
# The report of a buyer that has no bids to respond from: as far from settled as can be, and the rest unknown.
_WITHOUT_BIDS = Reports.filled(1, np.nan)._replace(regret=np.ones(1), misspend=np.ones(1))


class Phase(Enum):
    """A round goes through these in order."""

    AWAITING_PRICES = auto()  # until `observe`
    EVALUATED = auto()  # the reports are ready; until `work_ahead` or `propose`
    RESPONDED = auto()  # the next bids are ready too; until `propose`
    PROPOSED = auto()  # until `commit`, or `adopt` if the round's end was missed


class Block:
    """See `Bidders` for the meaning of the calls."""

    _iterate_type: ClassVar[type[Iterate]] = Iterate
    _phase: Phase
    _standing: Iterate
    _proposed: Iterate
    _evaluation: Evaluation  # only while EVALUATED
    _response: Iterate  # only while RESPONDED

    def __init__(self, buyers: Kind) -> None:
        self._buyers = buyers
        self._take_up(np.zeros(buyers.pair_count))

    def observe(self, prices: Prices) -> None:
        self._prices = prices
        self._evaluate()
        if len(self._evaluation.step) > _LARGEST_KEPT_EVALUATION:
            self.work_ahead()

    def work_ahead(self) -> None:
        if self._phase is Phase.EVALUATED:
            response, has_bids = self._respond(), self._standing.has_bids
            if not has_bids.all():
                response = response.where(self._buyers, has_bids, self._opening(~has_bids))
            self._response = response
            self._phase = Phase.RESPONDED
            del self._evaluation

    def propose(self, momentum: bool, afresh: bool) -> Changes:
        if afresh or self._phase not in (Phase.EVALUATED, Phase.RESPONDED):
            self._start_afresh()
        else:
            self.work_ahead()
            self._proposed = self._response
            del self._response
        self._phase = Phase.PROPOSED
        return self._changes()

    def share_memory(self, bids: Floats) -> None:
        """Let go of the proposed bids in favour of an equal array that the caller keeps anyway."""
        self._proposed.bids = bids

    def commit(self, counted: Flags | None) -> None:
        if counted is None:
            self._stand_at(self._proposed)
        else:
            self._stand_at(self._proposed.where(self._buyers, counted[self._buyers.buyers], self._standing))

    def adopt(self, pair_bids: Floats) -> None:
        for known in (self._proposed, self._standing):
            if np.array_equal(pair_bids, self._pair_bids(known)):
                self._stand_at(known)
                return
        self._take_up(pair_bids)

    def standing_bids(self) -> Floats:
        """On each pair. The array is good until the next call."""
        return self._pair_bids(self._standing)

    def reports(self) -> Reports:
        return self._reports

    def holding(self) -> Holding:
        return self._buyers.holding(self._standing.bids, self._prices)

    def summaries(self) -> list[Summary]:
        return [Summary.of(self._reports, self._buyers.budgets)]

    def _evaluate(self) -> None:
        self._evaluation, self._phase = self._buyers.evaluate(self._standing.bids, self._prices), Phase.EVALUATED
        reports, has_bids = self._evaluation.reports, self._standing.has_bids
        self._reports = reports if has_bids.all() else Reports(*np.where(has_bids, reports, _WITHOUT_BIDS))

    def _respond(self) -> Iterate:
        return Iterate(np.exp(self._plain_log_bids()), self._standing.has_bids)

    def _plain_log_bids(self) -> Floats:
        """The paper's update, held above a floor."""
        log_bids, log_floor = self._standing.log_start_and_floor(self._buyers, self._evaluation.stake)
        return np.maximum(self._buyers.respond(log_bids, self._evaluation.step), log_floor)

    def _opening(self, starting: Flags) -> Iterate:
        """The first bids of a clearing. Only those of the buyers that are `starting` will be used."""
        return self._iterate_type.opening(self._buyers)

    def _start_afresh(self) -> None:
        self._proposed = self._opening(np.ones(len(self._buyers.buyers), dtype=bool))

    def _take_up(self, pair_bids: Floats) -> None:
        self._stand_at(self._iterate_type.taken_up(self._buyers, pair_bids))

    def _stand_at(self, iterate: Iterate) -> None:
        self._standing = self._proposed = iterate
        self._phase = Phase.AWAITING_PRICES

    def _pair_bids(self, iterate: Iterate) -> Floats:
        return self._buyers.pair_bids(iterate.bids)

    def _changes(self) -> Changes:
        return Changes(self._pair_bids(self._proposed))
