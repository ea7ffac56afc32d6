"""One attempt at the exact finish: a round of shortlists, then proposals until no buyer finds anything better.

Nothing here is trusted to be true. A proposal is placed in an ordinary round, and only the reports on that round count.
"""

import logging
import math
from dataclasses import dataclass

import numpy as np

from coordinator.clock import Clock, Script
from coordinator.rounds.epoch import Epoch, FinishPlan, RoundOutcome
from coordinator.rounds.placement import BuyerShard
from coordinator.settings import Settings
from market_core.arrays import Floats, totals
from market_core.errors import InputError
from market_core.exact.problem import SOUND, Listing, Problem
from market_core.finish_step import FinishStep
from market_core.measures.verification import Claim
from market_wire.finish import proposal_message, shortlist_of
from market_wire.v1.buyer_session_pb2 import Shortlist

MOST_PROPOSALS = 12
_SHORTLIST_BYTES, _BYTES_A_CHOICE = 20_000, 1_000  # at most; the latter for each declared buyer, good and task
_PAIRS_A_SECOND = 50_000  # that the solver's time limit grows by
_NEGLIGIBLE = 1e-12  # a share of a good's money, such as the floors under other buyers' dead bids
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Solving:
    """Whoever drives the coordinator solves this elsewhere, fills in the answer, and steps it again."""

    problem: Problem
    limit_seconds: float
    is_done: bool = False
    proposals: list[Claim] | None = None  # None if the solver failed


class Attempt:
    def __init__(self, epoch: Epoch, willing: list[BuyerShard], settings: Settings, clock: Clock) -> None:
        self._epoch, self._settings, self._clock = epoch, settings, clock
        self._willing, self._listings = willing, dict[BuyerShard, Listing]()
        self._held_money: Floats | None = None
        self._proposal_count = 0
        self.step = FinishStep.SHORTLIST  # of the next round; NONE once the attempt is over
        self.solving_since = math.inf
        self.failure = ""
        self.is_confirmed, self.is_worth_repeating = False, True

    def plan(self, to_solve: list[Solving]) -> Script[FinishPlan]:
        """For the next round."""
        if self.step is FinishStep.PROPOSAL and (proposals := (yield from self._proposals(to_solve))) is not None:
            self._proposal_count += 1
            return FinishPlan(self.step, dict(zip(self._willing, map(proposal_message, proposals), strict=True)))
        return FinishPlan(self.step, dict.fromkeys(self._willing if self.step else ()))

    def review(self, outcome: RoundOutcome) -> None:
        if self.step in (FinishStep.NONE, FinishStep.RESTORE):
            self.step = FinishStep.NONE
            return
        grown = [shard for shard in self._willing if shard in outcome.shortlists]
        if self.step is FinishStep.SHORTLIST and len(grown) < len(self._willing):
            self._fail("a buyer's shortlist of its best goods did not arrive (that buyer's log may say why)")
        elif grown and self._proposal_count == MOST_PROPOSALS:
            self._fail(f"the buyers were still finding better goods after {MOST_PROPOSALS} proposals")
        elif grown:
            self.step = FinishStep.PROPOSAL
            self._hear({shard: outcome.shortlists[shard] for shard in grown})
        elif all((outcome.errors[shard.span] <= SOUND).all() for shard in self._willing):
            self.step, self.is_confirmed = FinishStep.NONE, True
        else:
            self._fail("a buyer did not confirm the proposed bids (that buyer's log may say why)")

    def withdraw(self) -> None:
        """Take back a proposal that was confirmed."""
        self.step, self.is_confirmed = FinishStep.RESTORE, False

    def _hear(self, shortlists: dict[BuyerShard, Shortlist]) -> None:
        for shard, message in shortlists.items():
            try:
                self._listings[shard] = _listing(shard, message, self._epoch.placement.market.budgets[shard.buyers])
            except InputError as error:
                self._epoch.refuse(shard, f"the shortlist was ignored: {error}")
                _log.warning("the shortlist of %s was ignored: %s", shard.session, error)
                self._fail("a buyer's shortlist of its best goods was not valid (the coordinator's log says whose)")
                return

    def _proposals(self, to_solve: list[Solving]) -> Script[list[Claim] | None]:
        market, clock = self._epoch.placement.market, self._clock
        if self._held_money is None:
            self._held_money = yield from self._money_of_the_others()
        listings = [self._listings[shard] for shard in self._willing]
        problem = Problem(listings, market.supplies, market.reserves, self._held_money, market.least_budget())
        seconds = self._settings.solve_seconds + len(self._epoch.placement.checkpoint.bids) / _PAIRS_A_SECOND
        to_solve.append(solving := Solving(problem, seconds))
        self.solving_since = clock.now
        is_in_time = yield from clock.until(lambda: solving.is_done, clock.now + seconds)
        self.solving_since = math.inf
        if not is_in_time:
            self._fail("the solver ran out of time")
            self.is_worth_repeating = False
        elif solving.proposals is None:
            self._fail("the solver failed")
        return solving.proposals

    def _money_of_the_others(self) -> Script[Floats]:
        placement = self._epoch.placement
        goods, count = placement.checkpoint.pair_goods, len(placement.market.goods)
        is_held = np.ones(len(goods), dtype=bool)
        for shard in self._willing:
            is_held[placement.pairs_of[shard]] = False
        if not is_held.any():
            return np.zeros(count)
        bids = (yield from self._epoch.collect())[0]
        held = totals(goods[is_held], bids[is_held], count)
        return np.where(held > _NEGLIGIBLE * totals(goods, bids, count), held, 0.0)

    def _fail(self, why: str) -> None:
        self.failure, self.step = why, FinishStep.RESTORE if self._proposal_count else FinishStep.NONE


def _listing(shard: BuyerShard, message: Shortlist, budgets: Floats) -> Listing:
    declaration = shard.declaration
    choices = len(budgets) + len(declaration.pair_goods) + declaration.task_count
    if (size := message.ByteSize()) > (most := _SHORTLIST_BYTES + _BYTES_A_CHOICE * choices):
        raise InputError(f"it has {size:,} bytes, and this declaration allows {most:,}")
    tasks = [(buyer, task) for buyer, own in declaration.declining.items() for task in own]
    shortlist = shortlist_of(message, shard.session.names, declaration.goods, tasks)
    for good in shortlist.segment_goods[shard.goods[shortlist.segment_goods] < 0][:1]:
        raise InputError(f"good {declaration.goods[good]!r} is not on offer")
    return Listing(shortlist.with_terms(budgets), shard.goods)
