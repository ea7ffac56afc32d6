"""The rounds of buyers with limits or tasks, plain or with momentum.

Their bids do not descend a convex function. Units chase prices while prices chase units, so both can swing. Even plain
rounds therefore lean against the latest change in costs, and momentum is given up at the first sign of a swing.
docs/limits.md gives the reason for each rule.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from market_core.arrays import TINY, Flags, Floats, safe_log
from market_core.buyers.kind import Kind
from market_core.buyers.limited import Limited, LimitedEvaluation
from market_core.dynamics.changes import Changes
from market_core.dynamics.iterate import Iterate
from market_core.dynamics.momentum import FIRST_CAUTION, ROUNDS_A_STRIDE, MomentumBlock, MomentumIterate

_CAUTION_GROWTH, _CAUTION_KEPT, _MOST_CAUTION = 1.3, 0.995, 1e6
_WARM_CAUTION_GROWTH = 1.15  # small swings near equilibrium would otherwise use up all momentum
_CAUTION_AFTER_A_STALL = 8.0
_FASTEST = 0.3  # the most that a stride moves a log bid, or that momentum raises it
_REVIVAL = 0.03  # times its advantage: the least share of its most units that a task is asked for
_HELD = 1e-3  # a task is held once it is worth this share of the budget


@dataclass(eq=False, slots=True)
class LimitedIterate(MomentumIterate):
    # One entry a task, as it was when these bids were chosen. NaN before the first response.
    log_costs: Floats
    units: Floats
    advantages: Floats
    task_streak: Floats  # rounds for which its advantage has kept its sign

    @classmethod
    def at_rest(cls, buyers: Kind, bids: Floats, has_bids: Flags) -> Self:
        assert isinstance(buyers, Limited)
        still = MomentumIterate.at_rest(buyers, bids, has_bids)
        momentum, unknown = (still.log_response, bids, still.streak, still.caution), np.full(len(buyers.values), np.nan)
        return cls(bids, has_bids, *momentum, unknown, unknown, unknown, np.zeros(len(unknown)))


class LimitedBlock(MomentumBlock):
    _iterate_type = LimitedIterate
    _buyers: Limited
    _standing: LimitedIterate
    _evaluation: LimitedEvaluation

    def __init__(self, buyers: Limited, may_accelerate: bool) -> None:
        self._may_accelerate = self._has_momentum = may_accelerate
        self._least_caution = FIRST_CAUTION
        super().__init__(buyers)

    def propose(self, momentum: bool, afresh: bool) -> Changes:
        if afresh:
            self._least_caution = FIRST_CAUTION
        elif self._has_momentum and not momentum:  # the market has stalled, so momentum comes back weaker
            self._least_caution = min(self._least_caution * _CAUTION_AFTER_A_STALL, _MOST_CAUTION)
        return super().propose(momentum and self._may_accelerate, afresh)

    def _opening(self, starting: Flags) -> Iterate:
        return super()._opening(starting & self._may_accelerate)

    def _respond(self) -> LimitedIterate:
        buyers, now, evaluation = self._buyers, self._standing, self._evaluation
        position, multipliers = evaluation.position, evaluation.multipliers
        advantages = 1 - (position.costs + buyers.limits.by_buyer.spread(multipliers)) / position.worths
        streak, caution, task_streak = np.zeros(len(now.streak)), now.caution, np.zeros(len(advantages))
        if self._has_momentum:
            overshot = self._overshot() | self._units_overshot(advantages)
            streak = np.where(overshot, 0.0, now.streak)
            growth = np.where(overshot, _WARM_CAUTION_GROWTH if self._is_warm else _CAUTION_GROWTH, _CAUTION_KEPT)
            caution = np.clip(caution * growth, self._least_caution, _MOST_CAUTION)
            task_streak = np.where(advantages * now.advantages > 0, now.task_streak + 1, 0.0)
        strides = self._strides(advantages, np.maximum(task_streak, buyers.limits.by_buyer.spread(streak)), caution)

        start = position._replace(units=self._starting_units(advantages, strides))
        log_response = buyers.next_log_bids(start, strides, multipliers)[0]
        weights = buyers.by_buyer.spread(streak / (streak + 3 * caution / FIRST_CAUTION))
        log_bids = buyers.respond(log_response, np.minimum(weights * (log_response - now.log_response), _FASTEST))
        momentum = log_response, now.bids, streak + self._has_momentum, caution
        tasks = np.log(position.costs), position.units, advantages, task_streak
        return LimitedIterate(np.maximum(np.exp(log_bids), TINY), now.has_bids, *momentum, *tasks)

    def _units_overshot(self, advantages: Floats) -> Flags:
        """The bids can miss this, since they rise with the prices too."""
        buyers, position = self._buyers, self._evaluation.position
        can_move = position.units < buyers.limits.max_each * (1 - _HELD)
        gains = advantages * position.worths * (position.units - self._standing.units) * can_move
        return buyers.limits.by_buyer.sum(gains) < -1e-14 * buyers.budgets

    def _strides(self, advantages: Floats, streak: Floats, caution: Floats) -> Floats:
        """Long where a task has too little of its goods to move their prices, or where those hardly matter to it."""
        buyers, position = self._buyers, self._evaluation.position
        influence = (
            position.units * buyers.largest_shares * position.cost_shares * buyers.limits.by_buyer.spread(caution)
        )
        least_damping = np.maximum(ROUNDS_A_STRIDE / (streak + ROUNDS_A_STRIDE), np.abs(advantages) / _FASTEST)
        damping: Floats = np.minimum(np.maximum(influence, least_damping), 1.0)
        return 1 / damping

    def _starting_units(self, advantages: Floats, strides: Floats) -> Floats:
        """The units held, but with a head start for a task that has become worth having, and less where costs rise."""
        buyers, position, by_buyer = self._buyers, self._evaluation.position, self._buyers.limits.by_buyer
        units = np.maximum(position.units, _REVIVAL * advantages * position.most_units)
        is_held = units * position.worths > _HELD * by_buyer.spread(buyers.budgets)
        shares = position.cost_shares
        # A rise in cost has already cut the units held. If it cut all alike, `max_units` would undo that, so the
        # cut is eased for the tasks that the cost matters less to.
        lean = shares * (strides - 1) / 2 + np.minimum(shares - by_buyer.spread(by_buyer.max(shares * is_held)), 0.0)
        rises = np.nan_to_num(safe_log(position.costs) - self._standing.log_costs).clip(-1, 1)
        eased: Floats = units * np.exp(-np.clip(lean * rises, -1, 1))
        return eased
