"""When to attempt the exact finish, and what a result says of it.

If every buyer that can move is willing, one attempt ends the clearing, and no result is published before it.
Otherwise an attempt only clears the willing buyers against the bids of the rest, so it is made when they lag behind.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from coordinator.clock import Clock, Script
from coordinator.exact.attempt import Attempt, Solving
from coordinator.rounds.epoch import ORDINARY, Epoch, FinishPlan, RoundOutcome
from coordinator.rounds.placement import BuyerShard
from coordinator.settings import Settings
from market_core.arrays import Flags
from market_core.errors import plural
from market_core.finish_step import FinishStep
from market_core.result import Result, Status

MOST_ATTEMPTS = 4  # in a clearing
_FIRST_ROUND = 20  # by when prices are within a few percent of their final values
_SPACING = 1.5  # each attempt waits for this many times the rounds that the last one followed
_LAG = 3.0  # the willing buyers' error over the others'
_GAIN = 10.0  # the largest error before a proposal, over that after it
_METHOD, _INEXACT = "exact", "The result is not exact, since "
_log = logging.getLogger(__name__)


class Finish:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        self.to_solve: list[Solving] = []  # for the state machine to hand on
        self._epoch: Epoch
        self._attempt: Attempt | None = None
        self._unwilling_count = 0  # of the buyers that can move
        self._error_before = math.inf  # the largest, when the attempt began
        self.begin_clearing()

    @property
    def is_under_way(self) -> bool:
        return self._attempt is not None

    @property
    def solving_since(self) -> float:
        """Infinity unless the solver is at work."""
        return math.inf if self._attempt is None else self._attempt.solving_since

    def begin_clearing(self) -> None:
        self._attempts_left = MOST_ATTEMPTS if self._settings.exact else 0
        self._due_round: float = _FIRST_ROUND
        self._attempt, self._failure, self._is_exact = None, "", False

    def begin_epoch(self, epoch: Epoch, frozen: Flags | None) -> None:
        """Call it once the buyers have been briefed. An attempt cannot outlive its epoch."""
        checkpoint, was_cut_short = epoch.placement.checkpoint, self.is_under_way
        self._epoch, self._attempt, self._is_exact = epoch, None, False
        if self._due_round == math.inf:  # that buyer may be back
            self._due_round = _FIRST_ROUND
        if was_cut_short:
            self._attempts_left, self._failure = self._attempts_left - 1, "a process left or returned during the finish"
        is_warm = checkpoint.round < 0 and checkpoint.bids.any()  # so the last result's prices are at hand
        if self._attempts_left > 0 and (is_warm or was_cut_short or checkpoint.round + 1 >= self._due_round):
            willing = self._willing(frozen)
            if not self._unwilling_count:
                self._begin_attempt(willing)

    def plan(self) -> Script[FinishPlan]:
        """For the next round. It may have to wait for the solver."""
        return ORDINARY if self._attempt is None else (yield from self._attempt.plan(self.to_solve))

    def review(self, outcome: RoundOutcome, frozen: Flags | None, could_end: bool) -> None:
        """`could_end` says that the clearing would be over, but for the finish."""
        self._is_exact = False
        if (attempt := self._attempt) is not None:
            if attempt.step is FinishStep.SHORTLIST:
                self._error_before = _worst(outcome, frozen)
            attempt.review(outcome)
            if attempt.is_confirmed and self._unwilling_count and not self._has_helped(outcome, frozen):
                attempt.withdraw()
            if attempt.step is FinishStep.NONE:
                self._end_attempt(attempt, outcome.number)
        elif self._attempts_left > 0 and (could_end or outcome.number + 1 >= self._due_round):
            willing = self._willing(frozen)
            if not self._unwilling_count or (not could_end and self._lag_behind(willing, outcome, frozen)):
                self._begin_attempt(willing)

    def described(self, result: Result) -> Result:
        """A result that should have been exact says whether it is."""
        if not self._settings.exact or result.status is Status.STOPPED or not result.buyers:
            return result
        if self._is_exact:
            return replace(result, method=f"{result.method}+{_METHOD}")
        why = self._failure or "the finish could not be attempted at the end"
        if self._unwilling_count:
            why = f"{plural(self._unwilling_count, 'buyer')} did not opt in with --share-rates"
        return replace(result, warnings=(*result.warnings, _INEXACT + why))

    def _willing(self, frozen: Flags | None) -> list[BuyerShard]:
        """The shards that can take part. It also counts the buyers that could move and cannot."""
        willing, self._unwilling_count = [], 0
        for shard in self._epoch.placement.buyer_shards:
            moving = len(shard.buyers) - (0 if frozen is None else int(np.count_nonzero(frozen[shard.span])))
            if shard.declaration.shares_rates and shard.session.open and moving == len(shard.buyers):
                willing.append(shard)
            elif shard.session.open:
                self._unwilling_count += moving
        return willing

    def _lag_behind(self, willing: list[BuyerShard], outcome: RoundOutcome, frozen: Flags | None) -> bool:
        is_willing = self._epoch.placement.buyers_of(willing)
        others = _worst(outcome, is_willing if frozen is None else is_willing | frozen)
        return _worst(outcome, ~is_willing) > _LAG * max(others, self._settings.tolerance)

    def _has_helped(self, outcome: RoundOutcome, frozen: Flags | None) -> bool:
        """The willing buyers would give up their momentum for the proposal, so it must be a good deal better."""
        return _worst(outcome, frozen) <= max(self._error_before / _GAIN, self._settings.tolerance)

    def _begin_attempt(self, willing: list[BuyerShard]) -> None:
        if willing and all(shard.session.ready for shard in willing):
            self._attempt = Attempt(self._epoch, willing, self._settings, self._clock)

    def _end_attempt(self, attempt: Attempt, number: int) -> None:
        self._attempt, self._failure = None, attempt.failure
        self._is_exact = attempt.is_confirmed and not self._unwilling_count
        # If the rounds go on after an exact result, they are waiting for an absent buyer. Its end is soon enough.
        self._due_round = math.inf if self._is_exact else max(_SPACING * number, _FIRST_ROUND)
        self._attempts_left = self._attempts_left - 1 if attempt.is_worth_repeating else 0
        if attempt.failure:
            _log.warning("the exact finish failed in round %d, so the rounds go on: %s", number, attempt.failure)


def _worst(outcome: RoundOutcome, left_out: Flags | None) -> float:
    """The largest error that is known."""
    return float(np.fmax.reduce(outcome.errors if left_out is None else outcome.errors[~left_out], initial=0.0))


def was_asked_to_be_exact(result: Result) -> bool:
    return _METHOD in result.method.split("+") or any(warning.startswith(_INEXACT) for warning in result.warnings)
