"""A layer over the plain block that needs far fewer rounds: momentum, and longer steps for small bids.

With z the log bids, g the step of proportional response, ḡ its mean, and `cap` the sharing out of the budget:

    w' = cap(z + s * (g - ḡ))        z' = cap(w' + k / (k + 3) * (w' - w))        k' = k + 1

The paper's algorithm is k = 0 and a stride s = 1 throughout. A buyer halves its k when its last move went against g.
A buyer that begins a clearing with bids from the last one starts from those: this is a warm start.
docs/mathematics.md gives the reason for each rule.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from market_core.arrays import TINY, Flags, Floats, safe_log
from market_core.buyers.kind import Evaluation, Kind
from market_core.dynamics.block import Block, Phase
from market_core.dynamics.changes import Changes
from market_core.dynamics.iterate import Iterate

_JITTER = 1e-13  # a bid that moves by less than this share is only being rounded
# A buyer cannot see how many others move with it. So each overshoot makes it more cautious, until it strides no more.
FIRST_CAUTION, _CAUTION_GROWTH, _MOST_CAUTION = 2.0, 1.05, 1e12
ROUNDS_A_STRIDE = 4  # the longest stride grows by one in this many rounds without an overshoot
_SAFE_RISE, _HEADROOM_A_ROUND = 0.05, 0.1
_WARM_STREAK = 30  # near equilibrium there is no need to gather speed slowly
MOST_WARM_ROUNDS = 1_000  # by then the old bids are a hindrance, so the buyers start again from an even split
_REVIVAL = 0.03  # times its advantage: the least share of its stake that a segment is bid after a warm start


@dataclass(eq=False, slots=True)
class MomentumIterate(Iterate):
    # One entry a segment.
    log_response: Floats  # w
    previous_bids: Floats
    # One entry a buyer.
    streak: Floats  # k
    caution: Floats

    @classmethod
    def at_rest(cls, buyers: Kind, bids: Floats, has_bids: Flags) -> Self:
        return cls(bids, has_bids, safe_log(bids), bids, np.zeros(len(has_bids)), np.full(len(has_bids), FIRST_CAUTION))


class MomentumBlock(Block):
    _iterate_type: ClassVar[type[MomentumIterate]] = MomentumIterate
    _standing: MomentumIterate
    _has_momentum = True  # the coordinator can ask for plain rounds
    _is_warm, _warm_rounds = False, 0

    def propose(self, momentum: bool, afresh: bool) -> Changes:
        if momentum != self._has_momentum and self._phase in (Phase.EVALUATED, Phase.RESPONDED):
            self._change_method()
        self._has_momentum = momentum
        self._warm_rounds = self._warm_rounds + 1 if self._is_warm and not afresh else 0
        return super().propose(momentum, afresh or self._warm_rounds == MOST_WARM_ROUNDS)

    def _change_method(self) -> None:
        self._evaluate()  # a response that is ready was worked out by the other method

    def _opening(self, starting: Flags) -> Iterate:
        buyers, bids, cold = self._buyers, self._standing.bids, self._iterate_type.opening(self._buyers)
        is_warm = starting & buyers.by_buyer.any((bids > 0) & (buyers.goods < buyers.good_count))
        self._is_warm = (self._is_warm or bool(is_warm.any())) and self._warm_rounds < MOST_WARM_ROUNDS
        if not (self._is_warm and is_warm.any()):
            return cold
        within_budget = np.exp(buyers.respond(safe_log(bids), np.zeros(len(bids))))
        warm = self._iterate_type.at_rest(buyers, within_budget, cold.has_bids)
        warm.streak += _WARM_STREAK
        return warm.where(buyers, is_warm, cold)

    def _respond(self) -> MomentumIterate:
        buyers, now, evaluation = self._buyers, self._standing, self._evaluation
        if not self._has_momentum:
            log_bids = self._plain_log_bids()
            return MomentumIterate(np.exp(log_bids), now.has_bids, log_bids, now.bids, now.streak * 0, now.caution)

        overshot = self._overshot()
        streak = np.where(overshot, now.streak / 2, now.streak)
        caution = np.where(overshot, np.minimum(now.caution * _CAUTION_GROWTH, _MOST_CAUTION), now.caution)
        step, fastest_rise = _strides(buyers, now.bids, evaluation, streak, caution)

        log_start, log_floor = now.log_start_and_floor(buyers, evaluation.stake)
        last_response = now.log_response
        if self._is_warm and buyers.has_dead_bids:
            lift = np.maximum(_log_revived_bids(buyers, now.bids, evaluation) - log_start, 0.0)
            log_start, last_response = log_start + lift, last_response + lift  # so the lift gains no momentum
        log_response = np.maximum(buyers.respond(log_start, step), log_floor)
        momentum = buyers.by_buyer.spread(streak / (streak + 3)) * (log_response - last_response)
        log_bids = np.maximum(buyers.respond(log_response, np.minimum(momentum, fastest_rise)), log_floor)
        return MomentumIterate(np.exp(log_bids), now.has_bids, log_response, now.bids, streak + 1, caution)

    def _overshot(self) -> Flags:
        bids, moves = self._standing.bids, self._standing.bids - self._standing.previous_bids
        return self._buyers.by_buyer.sum(self._evaluation.step * moves * (np.abs(moves) > _JITTER * bids)) < 0


def _strides(
    buyers: Kind, bids: Floats, evaluation: Evaluation, streak: Floats, caution: Floats
) -> tuple[Floats, Floats]:
    """The steps, each lengthened as far as its bid is too small to move its price, and how fast each log bid may rise.

    Steps are measured from their mean, so that what one segment gives up, the others take. A reviving bid must slow
    down before it tells on its price. Or it drives that price far too high, which revives others, in an avalanche.
    """
    by_buyer, shares = buyers.by_buyer, bids / evaluation.money
    least_damping = by_buyer.spread(np.maximum(ROUNDS_A_STRIDE / (streak + ROUNDS_A_STRIDE), buyers.least_damping))
    damping = np.minimum(np.maximum(shares * by_buyer.spread(caution), least_damping), 1.0)
    step = _from_their_mean(buyers, bids, evaluation.step, bids / damping)
    log_headroom = np.log(np.maximum(step / (shares + TINY), 1.0))  # to the bid that would use up the advantage
    fastest_rise = _SAFE_RISE + least_damping + _HEADROOM_A_ROUND * log_headroom
    return np.minimum(step / damping, np.maximum(step, fastest_rise)), fastest_rise


def _log_revived_bids(buyers: Kind, bids: Floats, evaluation: Evaluation) -> Floats:
    """A dead bid would take longer to grow from the floor than an even split takes to converge.

    So one that has become better than what its buyer holds gets a small part of the money that would use up that lead.
    """
    leads = _from_their_mean(buyers, bids, evaluation.step, bids).clip(0.0, 1.0)
    return safe_log(np.minimum(_REVIVAL * leads * evaluation.stake, buyers.caps))


def _from_their_mean(buyers: Kind, bids: Floats, steps: Floats, weights: Floats) -> Floats:
    if buyers.has_caps:
        weights = weights * np.maximum(1 - bids / buyers.caps, 0.0)  # a full segment can take no more
    by_buyer = buyers.by_buyer
    return steps - by_buyer.spread(by_buyer.sum(weights * steps) / (by_buyer.sum(weights) + TINY))
