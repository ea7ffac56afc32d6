"""When to stop waiting for a buyer. Its bids are then frozen, and the others clear against them.

- Silent: its bids are refused or missing, or it does not report, for `patience_seconds`. It thaws with its next report.
- Slow or faulty, in a live market: it has kept the others waiting for `patience_seconds` since the last result.
- Restless: a strategy that has not settled, when the market has made no progress for `patience_rounds`.
  A new low of φ or of the largest error is progress, and so are prices that travel steadily one way.
  The other buyers' momentum can make a sound strategy swing, so it is turned off halfway through that wait.
- Stuck, in a live market: it claims a built-in response, but stays unsettled at still prices for longer than one can.

The built-in responses are never restless, however slowly they converge. An agent frozen in one
clearing gets a fifth of the patience in the next.
"""

import logging
import math
from statistics import median_low

import numpy as np

from coordinator.membership.membership import Membership
from coordinator.membership.sessions import BuyerSession
from coordinator.membership.stall import StallDetector
from coordinator.rounds.epoch import RoundOutcome
from coordinator.rounds.placement import BuyerShard, Placement
from coordinator.settings import Settings
from market_core.arrays import Flags, Floats
from market_core.dynamics.schedule import Turns
from market_core.result import Result

_SILENT = "its bids were refused or missing, or it did not report (the agent's own log gives any refusal)"
_SLOW, _RESTLESS = "too slow", "does not settle"
# At still prices, a built-in response with error e raises its best bid by a factor of 1 + e a round, from
# no less than 1e-18 of its stake. So it has settled, or moved a price, well within this many times 1 / e rounds.
_REVIVAL = 100.0
_log = logging.getLogger(__name__)


class StragglerPolicy:
    def __init__(self, settings: Settings, membership: Membership) -> None:
        self._settings, self._membership = settings, membership
        self._buyers: tuple[str, ...] = ()
        self._buyer_shards: list[BuyerShard] = []
        self._silent_since = np.empty(0)
        self._reviewed_at = 0.0
        self._lost_patience: dict[str, float] = {}  # in this clearing, by calls that have ended; 1 is all of it
        self._stall = StallDetector()
        self.frozen: Flags | None = None  # None when nobody is
        self.suspects_momentum = False

    def begin_clearing(self) -> None:
        self._lost_patience, self._buyer_shards = {}, []
        silent = {self._buyers[index] for index in np.flatnonzero(self._silent_since < np.inf)}
        for session in self._membership.buyer_sessions:
            session.on_probation = session.ready and session.names[0] in silent
            session.was_frozen = bool(session.why_frozen)
            session.why_frozen, session.sidelined, session.holdup_seconds = "", False, 0.0

    def begin_epoch(self, placement: Placement, now: float) -> None:
        """Silence is remembered by name, so that an agent cannot renew its patience by restarting."""
        silent = {
            self._buyers[index]: self._silent_since[index] for index in np.flatnonzero(self._silent_since < np.inf)
        }
        for name, since in self._membership.away_since.items():
            silent[name] = min(since, silent.get(name, since))
        if self._settings.live:
            self._remember_restarts(placement.buyer_shards)
        if placement.checkpoint.round < 0:
            self._stall, self.suspects_momentum = StallDetector(), False
        self._buyers, self._buyer_shards, self._reviewed_at = placement.market.buyers, placement.buyer_shards, now
        self._silent_since = np.fromiter((silent.get(name, math.inf) for name in self._buyers), np.float64)
        self._update(now)

    def review(self, outcome: RoundOutcome, now: float) -> None:
        error = outcome.errors
        unknown = np.isnan(error)
        if unknown.any():
            self._silent_since = np.where(unknown, np.minimum(self._silent_since, now), np.inf)
            for shard in self._buyer_shards:
                if shard.session.leaving and not shard.session.open:
                    self._silent_since[shard.buyers] = -np.inf
        else:
            self._silent_since.fill(np.inf)
        if self._settings.live:
            self._charge_for_waiting(outcome)
            self._charge_for_faults(outcome, unknown, now)
        free = [shard for shard in self._buyer_shards if not shard.session.why_frozen]
        strategies = [shard for shard in free if not shard.declaration.method]
        if strategies or self._settings.live:
            worst = _worst(error if self.frozen is None else error[~self.frozen])
            self._stall.record(outcome.figures.phi, worst, outcome.money)
            self._freeze_the_restless({shard: _worst(error[shard.buyers]) for shard in strategies})
            if self._settings.live and self._settings.schedule.turns is Turns.SYNCHRONOUS:
                self._freeze_the_stuck(free, error)
        self._update(now)

    def reasons(self) -> dict[str, str]:
        """Why each buyer is frozen, or not heard from."""
        reasons = {}
        for index in np.flatnonzero(self._silent_since < np.inf):
            name = self._buyers[index]
            reasons[name] = "absent" if name in self._membership.away_since else _SILENT
        for shard in self._buyer_shards:
            if why := shard.session.why_frozen or (_SLOW if shard.session.open and shard.session.late else ""):
                reasons.update(dict.fromkeys(shard.session.names, why))
        return reasons

    def _remember_restarts(self, buyer_shards: list[BuyerShard]) -> None:
        """An agent that restarts may have been mended, so it gets its patience back. But only once in a clearing."""
        for ended in (shard.session for shard in self._buyer_shards if not shard.session.open):
            lost = 1.0 if ended.why_frozen else ended.holdup_seconds / self._settings.patience_seconds
            self._lost_patience[ended.names[0]] = self._lost_patience.get(ended.names[0], 0.0) + lost
        for shard in buyer_shards:
            if self._lost_patience.get(shard.session.names[0], 0.0) >= 2:
                self._charge(shard.session, math.inf, "keeps restarting")

    def _charge_for_waiting(self, outcome: RoundOutcome) -> None:
        for shard in outcome.missed:
            self._charge(shard.session, self._settings.deadline_seconds, _SLOW)
        for shard in self._buyer_shards:
            # Each return of a straggler starts a clearing, so one that returns only to miss again must not count.
            if shard.session.on_probation and shard.session.late:
                self._charge(shard.session, math.inf, _SLOW)
        for seconds in (outcome.bid_seconds, outcome.report_seconds):
            # Built-in responses set the pace where there are any, or a majority of slow strategies would.
            usual = [taken for shard, taken in seconds.items() if shard.declaration.method] or seconds.values() or [0.0]
            free = 3 * median_low(usual) + self._settings.pace_seconds
            for shard, taken in seconds.items():
                if taken > free:
                    self._charge(shard.session, taken - free, _SLOW)

    def _charge_for_faults(self, outcome: RoundOutcome, unknown: Flags, now: float) -> None:
        """An agent that fails in most rounds is never silent for long, yet the market waits for it as if it were."""
        anyone = unknown.any()
        for shard in outcome.report_seconds:
            if anyone and unknown[shard.buyers].all():
                self._charge(shard.session, now - self._reviewed_at, _SILENT)
            else:
                shard.session.on_probation = False
        self._reviewed_at = now

    def _charge(self, session: BuyerSession, seconds: float, why: str) -> None:
        session.holdup_seconds += seconds
        if session.holdup_seconds >= self._settings.patience_seconds * _share_of_patience(session):
            session.sidelined = True
            _freeze(session, why)

    def _freeze_the_restless(self, errors: dict[BuyerShard, float]) -> None:
        """The worst goes first, since the rest may only be reacting to it. If that was not enough, those near it go."""
        tolerance, worst = self._settings.tolerance, max(errors.values(), default=0.0)
        if worst <= tolerance and self._stall.churn <= tolerance:
            self._stall.idle_rounds = 0  # they say that they have settled, and the prices bear them out
        bar = worst / 10 if any(shard.session.why_frozen == _RESTLESS for shard in self._buyer_shards) else worst
        for shard, error in errors.items():
            patience_rounds = self._settings.patience_rounds * _share_of_patience(shard.session)
            if (error >= bar or worst <= tolerance) and self._stall.idle_rounds >= patience_rounds:
                _freeze(shard.session, _RESTLESS)
        if errors and self._stall.idle_rounds >= self._settings.patience_rounds / 2:
            self.suspects_momentum = True
        if any(shard.session.why_frozen for shard in errors):
            self._stall, self.suspects_momentum = StallDetector(), False

    def _freeze_the_stuck(self, buyer_shards: list[BuyerShard], errors: Floats) -> None:
        if (overdue_rounds := self._stall.still_rounds - self._settings.patience_rounds) > 0:
            for shard in buyer_shards:
                if _worst(errors[shard.buyers]) > max(_REVIVAL / overdue_rounds, self._settings.tolerance):
                    _freeze(shard.session, _RESTLESS)

    def _update(self, now: float) -> None:
        frozen = self._silent_since <= now - self._settings.patience_seconds
        for shard in self._buyer_shards:
            if shard.session.why_frozen:
                frozen[shard.buyers] = True
        self.frozen = frozen if frozen.any() else None


def was_restless(result: Result) -> Flags:
    """Which of a result's buyers were frozen because they did not settle."""
    return np.array([result.unsettled.get(name, "").startswith(_RESTLESS) for name in result.buyers], dtype=bool)


def _worst(errors: Floats) -> float:
    return float(np.fmax.reduce(errors, initial=0.0))


def _share_of_patience(session: BuyerSession) -> float:
    return 0.2 if session.was_frozen else 1.0


def _freeze(session: BuyerSession, why: str) -> None:
    if not session.why_frozen:
        session.why_frozen = why
        _log.warning("the bids of %s are frozen for this clearing: %s", session, why)
